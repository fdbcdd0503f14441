import csv

import numpy as np
import pytest
from scipy import ndimage

from support import block_means, write
from tempofuse.core.errors import InputError
from tempofuse.core.jobs.assessment import AssessmentSettings, assess
from tempofuse.core.raster.tiles import Execution

RANDOM = np.random.default_rng(0)
TRUTH = (0.1 + 0.3 * RANDOM.random((3, 32, 40))).astype("f4").astype(float)
FUSED = (ndimage.gaussian_filter(TRUTH, (0, 0.6, 0.6)) + 0.01).astype("f4").astype(float)
SIZE = AssessmentSettings(coarse_pixel_size=240)


@pytest.fixture
def files(tmp_path):
    return write(tmp_path / "fused.tif", FUSED), write(tmp_path / "truth.tif", TRUTH)


def test_pixel_measures_follow_their_equations_on_common_pixels(tmp_path):
    fused, truth = FUSED.copy(), TRUTH.copy()
    fused[:, :5], truth[:, :, :7] = np.nan, np.nan
    files = write(tmp_path / "fused.tif", fused), write(tmp_path / "truth.tif", truth)
    found = assess(*files, settings=SIZE, execution=Execution(tile_size=13))
    p, r = (image[:, 5:, 7:].reshape(3, -1) for image in (FUSED, TRUTH))
    errors = np.sqrt(((p - r) ** 2).mean(axis=1))
    correlations = np.array([np.corrcoef(a, b)[0, 1] for a, b in zip(p, r)])
    means, spreads = p.mean(1) / r.mean(1), p.std(1) / r.std(1)
    skills = (1 + correlations) ** 4 / ((means + 1 / means) ** 2 * (spreads + 1 / spreads) ** 2)
    cosines = (p * r).sum(0) / np.linalg.norm(p, axis=0) / np.linalg.norm(r, axis=0)
    assert [band.rmse for band in found.fine.bands] == pytest.approx(errors)
    assert found.ergas_fine == pytest.approx(100 / 8 * np.sqrt(np.mean((errors / r.mean(1)) ** 2)))
    assert found.mean.bias == pytest.approx((p - r).mean())
    assert found.mean.accuracy == pytest.approx(1 - np.abs(p - r).mean())
    assert found.mean.correlation == pytest.approx(correlations.mean())
    assert found.mean.skill == pytest.approx(skills.mean())
    assert found.sam == pytest.approx(np.degrees(np.arccos(cosines)).mean())


@pytest.mark.parametrize("tile_size", [0, 11])
def test_structure_measures_match_slow_loops(files, tile_size):
    found = assess(*files, settings=SIZE, execution=Execution(tile_size=tile_size)).fine.bands[0]
    p, r = FUSED[0], TRUTH[0]

    def contrast(a, b):
        return np.mean((a - b) / (np.abs(a + b) + 1e-5))

    def roberts(x):
        cells = np.ndindex(31, 39)
        return np.array(
            [abs(x[i, j] - x[i + 1, j + 1]) + abs(x[i, j + 1] - x[i + 1, j]) for i, j in cells]
        )

    def codes(x):
        ring = [(0, 0), (0, 1), (0, 2), (1, 2), (2, 2), (2, 1), (2, 0), (1, 0)]
        return np.array(
            [
                sum(
                    2 ** (7 - bit)
                    for bit, (a, b) in enumerate(ring)
                    if x[i + a, j + b] > x[i + 1, j + 1] + 0.005
                )
                / 255
                for i, j in np.ndindex(30, 38)
            ]
        )

    bell = np.exp(-(np.arange(-5, 6) ** 2) / 4.5)
    weights, ssim = np.outer(bell, bell).ravel(), []
    for i, j in np.ndindex(22, 30):
        a, b = p[i : i + 11, j : j + 11].ravel(), r[i : i + 11, j : j + 11].ravel()
        ma, mb = np.average([a, b], axis=1, weights=weights)
        (va, c), (_, vb) = np.cov(a, b, aweights=weights, ddof=0)
        ssim.append(
            (2 * ma * mb + 1e-4) * (2 * c + 9e-4) / ((ma**2 + mb**2 + 1e-4) * (va + vb + 9e-4))
        )
    strong = roberts(r) >= np.percentile(roberts(r), 90)
    assert found.edge == pytest.approx(contrast(roberts(p)[strong], roberts(r)[strong]), abs=1e-5)
    assert found.edge < -0.1
    assert found.lbp == pytest.approx(contrast(codes(p), codes(r)), abs=1e-5)
    assert found.ssim == pytest.approx(np.mean(ssim), abs=1e-5)


def test_the_coarse_scale_averages_over_footprints(files, tmp_path):
    coarse = block_means(TRUTH, 8)
    found = assess(files[0], coarse=write(tmp_path / "coarse.tif", coarse, 240))
    errors = np.sqrt(((block_means(FUSED, 8) - coarse) ** 2).mean(axis=(1, 2)))
    expected = 100 / 8 * np.sqrt(np.mean((errors / coarse.mean(axis=(1, 2))) ** 2))
    assert found.ergas_coarse == pytest.approx(expected, rel=1e-4)
    assert np.isnan(found.ergas_fine)


def test_band_pairs_choose_the_bands(files, tmp_path):
    reference = write(tmp_path / "two.tif", FUSED[[2, 0]])
    assert assess(files[0], reference, settings=AssessmentSettings(240, "3:1,1:2")).mean.rmse == 0


def test_a_mean_near_zero_is_warned_of(tmp_path, log):
    files = write(tmp_path / "a.tif", FUSED - 0.25), write(tmp_path / "b.tif", TRUTH - 0.25)
    assess(*files, settings=SIZE, progress=log)
    assert "ERGAS is meaningless" in log.warnings[-1]


@pytest.mark.parametrize(
    ("values", "message"), [(TRUTH * 1e4, "REFERENCE_SCALE"), (TRUTH * np.nan, "No pixel is clear")]
)
def test_an_unusable_reference_is_refused(files, tmp_path, values, message):
    with pytest.raises(InputError, match=message):
        assess(
            files[0],
            write(tmp_path / "bad.tif", values),
            settings=SIZE,
            output=str(tmp_path / "t.csv"),
        )
    assert not list(tmp_path.glob("*csv*"))


def test_band_names_stay_text_in_the_table_and_report(tmp_path):
    names = ["=1+1", "<script>$a_$", "ближний"]
    files = [
        write(tmp_path / f"{n}.tif", v, names=names) for n, v in (("a&b", FUSED), ("c", TRUTH))
    ]
    table, report = tmp_path / "t.csv", tmp_path / "r.html"
    assess(*files, settings=SIZE, output=str(table), report=str(report))
    rows = list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))
    assert [row["band"] for row in rows] == ["'=1+1", *names[1:], "all"]
    assert "<script>" not in report.read_text()
    assert "a&amp;b" in report.read_text()
    assert report.read_text().count("data:image/png") == 2
