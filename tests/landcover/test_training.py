"""Endmembers and maximum likelihood, which learn from known classes alike."""

import numpy as np
import pytest
from scipy import stats

from support import NORTH, WEST, block_means, box, patchwork, read, rows_of, write, write_vector
from tempofuse.core.errors import InputError
from tempofuse.core.jobs.endmembers import extract_endmembers
from tempofuse.core.jobs.maximum_likelihood import LikelihoodSettings, maximum_likelihood
from tempofuse.core.landcover.training import TrainingSettings
from tempofuse.core.raster.tiles import Execution

RANDOM = np.random.default_rng(0)
LABELS, CODES = patchwork((48, 60), 3, size=6), np.array([0, 7, 300])
MEANS, SHAPES = RANDOM.uniform(0.1, 0.16, (3, 3)), RANDOM.normal(0, 0.02, (3, 3, 3))
NOISE = np.einsum("hwab,hwb->hwa", SHAPES[LABELS], RANDOM.normal(size=(48, 60, 3)))
IMAGE = (MEANS[LABELS] + NOISE).transpose(2, 0, 1).astype("float32").astype(float)


@pytest.fixture
def class_map(tmp_path):
    return write(tmp_path / "map.tif", CODES[LABELS], dtype="uint16")


@pytest.fixture
def extract(tmp_path, log):
    def extract(values, training, size=30, tile_size=13, **settings):
        paths = [str(tmp_path / name) for name in ("e.csv", "jm.csv")]
        return extract_endmembers(
            write(tmp_path / "image.tif", values, size),
            training,
            paths[0],
            TrainingSettings(**settings),
            paths[1],
            execution=Execution(tile_size=tile_size),
            progress=log,
        )

    return extract


@pytest.fixture
def classify(tmp_path, log):
    def classify(values, training, **settings):
        paths = [str(tmp_path / name) for name in ("c.tif", "p.tif")]
        image = write(tmp_path / "image.tif", values)
        options = {"execution": Execution(tile_size=25), "progress": log}
        maximum_likelihood(
            image, training, paths[0], LikelihoodSettings(**settings), paths[1], **options
        )
        return [read(path)[0] for path in paths]

    return classify


@pytest.mark.parametrize("tile_size", [0, 13])
def test_means_counts_and_distances(extract, class_map, tmp_path, tile_size):
    values = IMAGE.copy()
    values[1, :5] = np.nan
    extract(values, class_map, tile_size=tile_size)
    header, *rows = rows_of(tmp_path / "e.csv")
    assert header == ["name", "band 1", "band 2", "band 3", "pixels", "colour", "code"]
    groups = [IMAGE[:, 5:][:, LABELS[5:] == label] for label in range(3)]
    for row, group, code in zip(rows, groups, CODES):
        np.testing.assert_allclose(np.array(row[1:4], float), group.mean(axis=1), rtol=1e-8)
        assert (int(row[4]), int(row[6])) == (group.shape[1], code)
    distances = np.array([row[1:] for row in rows_of(tmp_path / "jm.csv")[1:]], float)
    for first, second in np.ndindex(3, 3):
        # By its definition, the integral of the squared gap between the densities' roots.
        p, q = (
            stats.multivariate_normal(groups[n].mean(1), np.cov(groups[n])) for n in (first, second)
        )
        points = np.vstack([one.rvs(100_000, random_state=1) for one in (p, q)])
        a, b = p.pdf(points), q.pdf(points)
        expected = ((np.sqrt(a) - np.sqrt(b)) ** 2 / ((a + b) / 2)).mean()
        assert distances[first, second] == pytest.approx(expected, abs=0.01)


def test_polygons_count_each_pixel_once_and_names_stay_text(run, tmp_path):
    name = "=<b>$\\x$</b>"
    features = [
        (name, box(0, 0, 6, 4)),
        ("Rye", box(4, 0, 10, 4)),
        ("rye ", box(8, 0, 12, 4)),
        (None, box(0, 0, 60, 48)),
    ]
    result = run(
        "extractendmembers",
        INPUT=write(tmp_path / "image.tif", IMAGE),
        FEATURES=write_vector(tmp_path / "поля, 1.gpkg", features),
        BANDS="3,1",
        OUTPUT=tmp_path / "e.csv",
        REPORT=tmp_path / "e.html",
    )
    header, first, second = rows_of(result["OUTPUT"])
    assert header[:4] == ["name", "band 3", "band 1", "pixels"]
    assert [(row[0], row[3]) for row in (first, second)] == [(f"'{name}", "16"), ("Rye", "24")]
    assert float(second[1]) == pytest.approx(IMAGE[2, :4, 6:12].mean())
    report = (tmp_path / "e.html").read_text()
    assert "&lt;b&gt;" in report
    assert "<b>" not in report


def test_a_finer_map_trains_only_on_pixels_that_one_class_covers(extract, class_map):
    coarse = block_means(IMAGE, 4)
    for cover in (0.9, 0.6):
        for label, moments in enumerate(extract(coarse, class_map, 120, min_cover=cover).moments):
            chosen = block_means(label == LABELS, 4) >= cover
            assert moments.count == chosen.sum()
            np.testing.assert_allclose(moments.mean, coarse[:, chosen].mean(axis=1), rtol=1e-6)


def test_a_constant_image_and_one_pixel(extract, classify, class_map):
    found = extract(np.full((2, 48, 60), 0.3), class_map)
    assert not found.distances.any()
    assert [one.count for one in extract(IMAGE[:, :1, :1], class_map).moments] == [1]
    with pytest.raises(InputError, match="is constant"):
        classify(np.full((2, 48, 60), 0.3), class_map)
    with pytest.raises(InputError, match="at least two classes"):
        classify(IMAGE[:, :1, :1], class_map)


@pytest.mark.parametrize("priors", [0, 1])
def test_classes_and_probability_match_scipy(classify, class_map, priors, log):
    values = IMAGE.copy()
    values[0, 0, 0] = np.nan
    clear = np.isfinite(values[0])
    groups = [IMAGE[:, clear & (label == LABELS)] for label in range(3)]
    densities = np.array(
        [
            stats.multivariate_normal(group.mean(1), np.cov(group)).pdf(IMAGE.transpose(1, 2, 0))
            * group.shape[1] ** priors
            for group in groups
        ]
    )
    classes, probability = classify(values, class_map, priors=priors)
    np.testing.assert_array_equal(classes, np.where(clear, CODES[densities.argmax(0)], np.nan))
    expected = densities.max(axis=0) / densities.sum(axis=0)
    np.testing.assert_allclose(probability[clear], expected[clear], atol=1e-6)
    assert not log.warnings


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e4, 0), (1, 300)])
def test_dependent_and_constant_bands_change_nothing(classify, class_map, scale, offset):
    mixed = np.einsum("nb,bhw->nhw", np.random.default_rng(1).normal(size=(9, 3)), IMAGE)
    values = np.concatenate([IMAGE, mixed, IMAGE[:1], np.ones((1, 48, 60))]) * scale + offset
    assert (classify(values, class_map)[0] == classify(IMAGE, class_map)[0]).mean() > 0.998


def test_classes_with_no_spread_of_their_own(classify, class_map, tmp_path, log):
    flat = MEANS[LABELS].transpose(2, 0, 1)
    np.testing.assert_array_equal(classify(flat, class_map)[0], CODES[LABELS])
    assert "borrow" in log.warnings[0]
    # One point stands for a whole class, and takes its spread from the others.
    training = np.where(LABELS == 1, np.nan, CODES[LABELS])
    training[tuple(np.argwhere(LABELS == 1)[0])] = 7
    noisy = flat + np.random.default_rng(2).normal(0, 0.002, flat.shape)
    classes, _ = classify(noisy, write(tmp_path / "few.tif", training))
    assert (classes == CODES[LABELS]).mean() > 0.99


def test_a_background_of_zeros_is_pointed_out(extract, tmp_path, log):
    extract(IMAGE, write(tmp_path / "areas.tif", np.pad(LABELS[:9] + 1, ((0, 39), (0, 0)))))
    assert "If 0 means unknown" in log.warnings[0]


def test_bad_training_is_named_and_writes_nothing(classify, class_map, tmp_path):
    far = write_vector(tmp_path / "far.gpkg", [("a", box(900, 0, 910, 9))])
    many = write_vector(tmp_path / "many.gpkg", [(f"f{n}", box(0, 0, 1, 1)) for n in range(256)])
    elsewhere = write(tmp_path / "else.tif", LABELS, origin=(WEST + 9e4, NORTH))
    for values, training, settings, message in (
        (IMAGE * np.nan, class_map, {}, "all cloud"),
        (IMAGE, far, {}, "No pixel of .* same area"),
        (IMAGE, far, {"field": "crop"}, "no field 'crop'"),
        (IMAGE, many, {}, "256 different values"),
        (IMAGE, elsewhere, {}, "do not overlap"),
        (IMAGE, write(tmp_path / "ndvi.tif", IMAGE[0]), {}, "not a class map"),
        (IMAGE, str(tmp_path / "gone.shp"), {}, r"gone\.shp"),
    ):
        with pytest.raises(InputError, match=message):
            classify(values, training, **settings)
    assert not [*tmp_path.glob("?.tif"), *tmp_path.glob(".*")]
