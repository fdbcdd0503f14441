import numpy as np
import pytest
from osgeo import gdal
from scipy import io

from support import PRODUCTS, band_names, by_scipy, needs_products, read, write
from tempofuse.core.errors import InputError, OutputError
from tempofuse.core.jobs.spectral_unmixing import SpectralUnmixingSettings, spectral_unmixing
from tempofuse.core.raster.tiles import Execution

BANDS, WAVELENGTHS = ["blue", "green", "red", "nir"], [482, 562, 655, 865]
NAMES = ["Лес", "=Water", "Bare, <dry>"]
SPECTRA = np.array([[0.02, 0.05, 0.03, 0.4], [0.06, 0.05, 0.02, 0.01], [0.1, 0.15, 0.22, 0.3]])
RANDOM = np.random.default_rng(0)
PIXELS = SPECTRA.T @ RANDOM.dirichlet(np.ones(3), 120).T + RANDOM.normal(0, 0.01, (4, 120))
PIXELS = PIXELS.astype("float32")


def table(header=BANDS, columns=(0, 1, 2, 3), spectra=SPECTRA, names=NAMES):
    rows = [[name, *row[list(columns)]] for name, row in zip(names, spectra)]
    return "\n".join(";".join(map(str, row)) for row in [["name", *header], *rows])


@pytest.fixture
def unmix(tmp_path, log):
    def unmix(text, pixels=PIXELS, is_named=True, **settings):
        facts = {"names": BANDS, "wavelengths": WAVELENGTHS} if is_named else {}
        values = pixels.reshape(len(pixels), -1, min(pixels.shape[1], 12))
        image = write(tmp_path / "снимок 1,a.tif", values, **facts)
        (tmp_path / "e.csv").write_text(text, "utf-8")
        paths = [str(tmp_path / name) for name in ("e.csv", "f.tif", "r.tif", "c.tif")]
        settings = SpectralUnmixingSettings(**settings)
        options = {"execution": Execution(tile_size=7), "progress": log}
        spectral_unmixing(image, *paths[:2], settings, *paths[2:], **options)
        return read(paths[1]).reshape(-1, pixels.shape[1])

    return unmix


def test_fractions_errors_and_classes(unmix, tmp_path, log):
    pixels, expected = PIXELS.copy(), by_scipy(SPECTRA, PIXELS)
    pixels[2, 5] = expected[:, 5] = np.nan
    np.testing.assert_allclose(unmix(table(), pixels), expected, atol=1e-6)
    errors = np.sqrt(((SPECTRA.T @ expected - PIXELS) ** 2).mean(axis=0))
    np.testing.assert_allclose(read(tmp_path / "r.tif").ravel(), errors, atol=1e-7)
    winners = np.where(np.isnan(errors), np.nan, expected.argmax(axis=0) + 1)
    np.testing.assert_array_equal(read(tmp_path / "c.tif").ravel(), winners)
    assert band_names(tmp_path / "f.tif") == NAMES
    assert gdal.Open(str(tmp_path / "c.tif")).GetMetadataItem("TEMPOFUSE_CLASS_3") == NAMES[2]
    assert not log.warnings


@pytest.mark.parametrize(
    ("header", "columns", "is_named", "bands"),
    [
        (["w", "x", "y", "z"], (0, 1, 2, 3), True, ""),
        (["B2", "B3", "B4", "B8"], (0, 1, 2, 3), True, ""),
        (["NIR", "Red", "Green", "Blue"], (3, 2, 1, 0), True, ""),
        (["865 nm", "0.655", "R562", "490"], (3, 2, 1, 0), True, ""),
        (["b4", "b3", "b2", "b1"], (3, 2, 1, 0), False, ""),
        (["0", "1", "2", "3"], (0, 1, 2, 3), False, ""),
        (["482", "562", "655", "865"], (0, 1, 2, 3), False, ""),
        (["nir", "red", "blue"], (3, 2, 0), True, ""),
        (["band 2", "band 4", "band 3"], (1, 3, 2), False, ""),
        (["x", "y", "z"], (3, 1, 2), True, "nir,2-3"),
    ],
)
def test_each_column_finds_its_band(unmix, header, columns, is_named, bands):
    expected = by_scipy(SPECTRA[:, columns], PIXELS[list(columns)])
    found = unmix(table(header, columns), is_named=is_named, bands=bands)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_library_with_a_row_per_wavelength(unmix, tmp_path):
    rows = [["Wavelength (nm)", *NAMES], *([w, *row] for w, row in zip(WAVELENGTHS, SPECTRA.T))]
    found = unmix("\n".join(";".join(map(str, row)).replace(".", ",") for row in rows))
    np.testing.assert_allclose(found, by_scipy(SPECTRA, PIXELS), atol=1e-6)
    assert band_names(tmp_path / "f.tif") == NAMES


def test_bands_and_weights(unmix):
    pixels, roots = PIXELS.copy(), np.sqrt([4, 0.5, 1])
    pixels[0] = np.nan
    expected = by_scipy(SPECTRA[:, 1:] * roots, PIXELS[1:] * roots[:, None])
    for bands, weights in (("2-4", (4, 0.5, 1)), ("", (0, 4, 0.5, 1)), ("2,3,4", (9, 4, 0.5, 1))):
        found = unmix(table(), pixels, bands=bands, weights=weights)
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_endmembers_of_one_name_make_one_class(unmix, tmp_path):
    expected = by_scipy(SPECTRA, PIXELS)
    found = unmix(table(names=["40", "10", "40"]))
    np.testing.assert_allclose(found, [expected[0] + expected[2], expected[1]], atol=1e-6)
    assert set(read(tmp_path / "c.tif").ravel()) == {10, 40}


def test_too_many_endmembers_are_pointed_out(unmix, log):
    assert np.allclose(unmix(table(), bands="nir").sum(axis=0), 1)
    assert "3 endmembers, but 1 band(s)" in log.warnings[0]


def test_one_pixel(unmix):
    np.testing.assert_allclose(unmix(table(), SPECTRA[1][:, None]).ravel(), [0, 1, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table(spectra=SPECTRA * 100), {}, "units plainly differ.*ENDMEMBER_SCALE"),
        (table(), {"pixels": PIXELS * 5000}, "units plainly differ.*INPUT_SCALE"),
        (table("xyz", (0, 1, 2)), {}, "3 columns of values, but .* 4 bands"),
        (table(["nir", "x", "y", "z"]), {}, "'nir' is value column 1, but band 4"),
        (table(BANDS[1:], (1, 2, 3)), {"bands": "1-4"}, "no column for blue"),
        (table(names=NAMES[:1]), {}, "1 row"),
        (table(names=["a", "", "b"]), {}, "line 3.*no name"),
        ("b,g,r,n\n.1,.2,.3,.4\n.2,.2,.2,.2", {}, "no column of names"),
        (table(spectra=SPECTRA[[0, 0, 0]]), {}, "all the same"),
        (table(), {"pixels": PIXELS * np.nan}, "all cloud"),
        (table(), {"weights": (1, 2)}, "WEIGHTS has 2"),
        (table(), {"weights": (1, -2, 1, 1)}, "negative"),
        (table(), {"bands": "3-2"}, "backward"),
        (table(), {"bands": "1-9"}, "no band '9'"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(unmix, tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        unmix(text, **options)
    assert len(list(tmp_path.iterdir())) == 2


def test_the_scales_mend_the_units(unmix):
    found = unmix(
        table(spectra=SPECTRA * 100), PIXELS * 5000, input_scale=2e-4, endmember_scale=0.01
    )
    np.testing.assert_allclose(found, by_scipy(SPECTRA, PIXELS), atol=1e-5)


def test_the_image_is_never_overwritten(tmp_path):
    image = write(tmp_path / "i.tif", PIXELS.reshape(4, 10, 12))
    (tmp_path / "e.csv").write_text(table(), "utf-8")
    with pytest.raises(OutputError, match="one of the inputs"):
        spectral_unmixing(image, str(tmp_path / "e.csv"), image)


@needs_products
def test_jasper_ridge_matches_scipy(qgis_process, tmp_path):
    jasper = io.loadmat(PRODUCTS / "Jasper.mat")
    counts, spectra = jasper["Y"], jasper["GT"] * 5000
    image = write(tmp_path / "j.tif", counts.reshape(198, 100, 100), 0, crs=None, dtype="uint16")
    names = ["tree", "water", "dirt", "road"]
    (tmp_path / "e.csv").write_text(table(range(1, 199), range(198), spectra, names))
    qgis_process(
        "spectralunmixing", INPUT=image, ENDMEMBERS=tmp_path / "e.csv", OUTPUT=tmp_path / "f.tif"
    )
    found = read(tmp_path / "f.tif").reshape(4, -1)
    np.testing.assert_allclose(found, by_scipy(spectra, counts), atol=1e-6)
