import numpy as np
import pytest
from osgeo import gdal

from support import NORTH, WEST, block_means, box, patchwork, rows_of, write, write_vector
from tempofuse.core.errors import InputError
from tempofuse.core.jobs.classification_accuracy import AccuracySettings, classification_accuracy
from tempofuse.core.raster.tiles import Execution

# Zurita-Milla (2008), Tables 4-3 and 4-4: a row per classified class, a column per actual class.
FUSED = [
    [64542, 40, 669, 11, 24, 8, 0, 37],
    [29007, 272294, 84149, 27301, 30147, 8256, 9937, 4940],
    [5742, 64704, 925884, 10184, 182531, 37473, 2389, 831],
    [3854, 22135, 34952, 633418, 3020, 54996, 22463, 541],
    [9968, 82598, 142704, 15425, 130272, 20843, 9203, 5714],
    [7909, 45711, 115779, 107860, 95145, 185731, 5344, 549],
    [3227, 36045, 51514, 79117, 8304, 7758, 176726, 1539],
    [0, 2, 229, 95, 0, 0, 259, 5928],
]
LANDSAT = [
    [78313, 78, 1037, 433, 106, 45, 104, 41],
    [7426, 278608, 59312, 22392, 18068, 3658, 9857, 4053],
    [3446, 41854, 859289, 6703, 104996, 19927, 4164, 1334],
    [3624, 18533, 30262, 655732, 2673, 33760, 15545, 419],
    [10786, 79204, 129618, 15704, 155259, 12918, 1978, 1084],
    [4509, 21975, 161126, 110338, 146015, 234045, 2823, 413],
    [16081, 80797, 110394, 61491, 20121, 10678, 190243, 2397],
    [64, 2480, 4842, 618, 2205, 34, 1607, 10338],
]
FUSED_USERS = [98.79, 58.43, 75.29, 81.69, 31.26, 32.93, 48.52, 91.02]
FUSED_PRODUCERS = [51.95, 52.01, 68.29, 72.52, 28.99, 58.95, 78.09, 29.52]
LANDSAT_USERS = [97.70, 69.07, 82.49, 86.22, 38.19, 34.36, 38.65, 46.59]
LANDSAT_PRODUCERS = [63.03, 53.22, 63.38, 75.08, 34.54, 74.28, 84.06, 51.49]
FINE, COARSE = patchwork((60, 75), 3, size=5) + 1, patchwork((12, 15), 3, seed=1, size=1) + 1


def write_map(path, values, names=None, size=30, **options):
    legend = {f"TEMPOFUSE_CLASS_{code}": name for code, name in (names or {}).items()}
    return write(path, values, size, dtype="uint8", nodata=0, metadata=legend, **options)


def tally(classified, reference):
    return [[((classified == i) & (reference == j)).sum() for j in (1, 2, 3)] for i in (1, 2, 3)]


@pytest.fixture
def compare(log):
    def compare(classified, reference, **settings):
        options = {"execution": Execution(tile_size=7), "progress": log}
        return classification_accuracy(
            classified, reference, AccuracySettings(**settings), **options
        )

    return compare


@pytest.mark.parametrize(
    ("matrix", "overall", "kappa", "users", "producers"),
    [
        (FUSED, 61.59, 0.519, FUSED_USERS, FUSED_PRODUCERS),
        (LANDSAT, 63.32, 0.550, LANDSAT_USERS, LANDSAT_PRODUCERS),
    ],
)
def test_the_thesis_tables(run, tmp_path, matrix, overall, kappa, users, producers):
    cells = np.repeat(np.arange(64, dtype="uint8"), np.ravel(matrix))
    maps = [
        np.pad(part + 1, (0, 2000**2 - len(cells))).reshape(2000, -1) for part in divmod(cells, 8)
    ]
    result = run(
        "classificationaccuracy",
        INPUT=write_map(tmp_path / "classified.tif", maps[0]),
        REFERENCE=write_map(tmp_path / "actual.tif", maps[1]),
        OUTPUT=tmp_path / "matrix.csv",
        REPORT=tmp_path / "report.html",
    )
    assert round(100 * result["OVERALL_ACCURACY"], 2) == overall
    assert (round(result["KAPPA"], 3), result["COMPARED"]) == (kappa, 3887977)
    rows = rows_of(result["OUTPUT"])
    assert [list(map(int, row[1:9])) for row in rows[1:9]] == matrix
    assert [round(100 * float(row[10]), 2) for row in rows[1:9]] == users
    assert [round(100 * float(cell), 2) for cell in rows[10][1:9]] == producers
    assert f"{overall}%" in (tmp_path / "report.html").read_text()


def test_a_finer_reference_by_majority_or_pixel_by_pixel(compare, tmp_path):
    maps = write_map(tmp_path / "c.tif", COARSE, size=150), write_map(tmp_path / "f.tif", FINE)
    majority = block_means(np.arange(1, 4)[:, None, None] == FINE, 5).argmax(axis=0) + 1
    assert compare(*maps).counts.tolist() == tally(COARSE, majority)
    enlarged = np.kron(COARSE, np.ones((5, 5)))
    assert compare(*maps, per_reference_pixel=True).counts.tolist() == tally(enlarged, FINE)
    assert compare(*maps[::-1]).counts.tolist() == tally(FINE, enlarged)


def test_a_reference_on_another_grid(compare, tmp_path):
    classified = write_map(tmp_path / "c.tif", FINE)
    moved = write_map(tmp_path / "m.tif", FINE, origin=(WEST + 70, NORTH - 10))
    assert compare(classified, moved).counts.tolist() == tally(FINE[:, 2:], FINE[:, :-2])
    gdal.Warp(str(tmp_path / "w.tif"), classified, dstSRS="EPSG:4326", width=400, height=400)
    found = compare(classified, str(tmp_path / "w.tif"))
    assert (found.total, found.overall_accuracy) == (FINE.size, 1)


def test_maps_with_no_georeferencing(compare, tmp_path):
    maps = [
        write_map(tmp_path / f"{n}.tif", np.kron(COARSE, np.ones((n, n))), size=0, crs=None)
        for n in (1, 4)
    ]
    for pair in (maps, maps[::-1], maps[:1] * 2):
        assert compare(*pair).overall_accuracy == 1


def test_polygons_and_points(run, compare, tmp_path):
    from qgis.core import QgsVectorLayer

    classified = write_map(tmp_path / "c.tif", FINE, {1: "Rye", 2: "Oats", 3: "Beet"})
    shapes = [("rye", box(0, 0, 30, 60)), ("Rye", box(9, 9, 20, 20)), ("BEET", box(30, 0, 75, 60))]
    polygons = write_vector(tmp_path / "p.gpkg", shapes)
    found = compare(classified, polygons)
    correct = (FINE[:, :30] == 1).sum() + (FINE[:, 30:] == 3).sum()
    assert (found.total, np.trace(found.counts)) == (FINE.size, correct)
    layer = QgsVectorLayer(polygons)
    layer.setSubsetString("name = 'BEET'")
    result = run("classificationaccuracy", INPUT=classified, REFERENCE=layer, FIELD="name")
    assert result["OVERALL_ACCURACY"] == pytest.approx((FINE[:, 30:] == 3).mean())
    spot = f"POINT({WEST + 45} {NORTH - 45})"
    codes = FINE[1, 1], FINE[1, 1], FINE[1, 1] % 3 + 1
    points = [*((str(code), spot) for code in codes), ("1", f"POINT({WEST - 9} {NORTH})")]
    found = compare(classified, write_vector(tmp_path / "s.gpkg", points))
    assert (found.total, found.overall_accuracy) == (3, 2 / 3)


NAMES = {1: "Rye", 2: "Oats", 3: "Sugar beet"}


@pytest.mark.parametrize(
    ("ours", "codes", "theirs", "pairs", "warning"),
    [
        (NAMES, (3, 1, 2), {3: "rye", 1: "OATS", 2: "sugar_beet"}, "", ""),
        (NAMES, (1, 2, 3), {}, "", "paired by code"),
        ({}, (1, 2, 3), NAMES, "", "paired by code"),
        (NAMES, (1, 2, 3), {1: "Roggen", 2: "Hafer", 3: "Rübe"}, "", "Rye = Roggen"),
        (NAMES, (3, 1, 2), {3: "Rye", 1: "Oats", 2: "Roots"}, "Sugar beet:roots", ""),
        ({}, (20, 30, 10), {}, "1:20,2:30;3:10", ""),
        ({}, (2, 1, 3), {}, "1:2,2:1", ""),
        ({}, (9, 9, 3), {}, "1:9,2:9", ""),
    ],
)
def test_the_right_classes_are_compared(
    compare, tmp_path, log, ours, codes, theirs, pairs, warning
):
    reference = write_map(tmp_path / "r.tif", np.array(codes)[FINE - 1], theirs)
    found = compare(write_map(tmp_path / "c.tif", FINE, ours), reference, class_pairs=pairs)
    assert (found.overall_accuracy, len(found.names)) == (1, len(set(codes)))
    assert warning in log.warnings[0] if warning else not log.warnings


def test_equal_codes_do_not_pair_different_names(compare, tmp_path, log):
    reference = write_map(tmp_path / "r.tif", FINE, {**NAMES, 3: "Maize"})
    found = compare(write_map(tmp_path / "c.tif", FINE, NAMES), reference)
    assert found.overall_accuracy == (FINE < 3).mean()
    assert "Sugar beet" in log.warnings[0]
    assert "Maize" in log.warnings[1]


def test_exactly_one_reference_is_needed(run, tmp_path):
    from qgis.core import QgsProcessingException

    path = write_map(tmp_path / "c.tif", FINE)
    polygons = write_vector(tmp_path / "p.gpkg", [("1", box(0, 0, 9, 9))])
    for given in ({}, {"REFERENCE": path, "FEATURES": polygons}):
        with pytest.raises(QgsProcessingException, match="either REFERENCE"):
            run("classificationaccuracy", INPUT=path, **given)


def test_one_class_has_no_kappa(run, tmp_path):
    path = write_map(tmp_path / "one.tif", [[4]])
    result = run("classificationaccuracy", INPUT=path, REFERENCE=path, REPORT=tmp_path / "r.html")
    assert (result["OVERALL_ACCURACY"], result["KAPPA"]) == (1, None)


def test_what_cannot_be_compared_is_named(compare, tmp_path):
    classified = write_map(tmp_path / "c.tif", np.where(FINE == 1, 1, 0))
    for reference, settings, message in (
        (
            write_vector(tmp_path / "n.gpkg", [("Rye", box(0, 0, 9, 9))]),
            {},
            "CLASS_PAIRS, as in 1:Rye",
        ),
        (
            write_map(tmp_path / "rest.tif", np.where(FINE == 1, 0, 1)),
            {},
            "No pixel has a class in both",
        ),
        (write_map(tmp_path / "bare.tif", FINE, crs=None), {}, r"bare\.tif has no CRS"),
        (write_map(tmp_path / "empty.tif", FINE * 0), {}, "only nodata"),
        (classified, {"class_pairs": "1:5"}, "'5' is not a class"),
    ):
        with pytest.raises(InputError, match=message):
            compare(classified, reference, **settings)
