"""Known class values, recovered through the real MERIS scene's geometry."""

import numpy as np
import pytest
from scipy import interpolate, ndimage, spatial
from swath_support import MERIS, copy_meris, meris_layer, whole

from support import needs_products, patchwork, read, write
from tempofuse.core.inputs.series import open_image
from tempofuse.core.raster.grid import reproject
from tempofuse.core.raster.swaths.layers import FLUX_KEY

pytestmark = needs_products
CRS, SIZE, SIDE = "EPSG:32629", 25, 480
COUNTS = np.array([2000, 9000, 5000, 14000])
SCALE = 0.009474839083850384


def sample_centres():
    """Metres of each instrument sample, and each pixel's sample, without TempoFuse's geometry."""
    is_duplicate = meris_layer("l1_flags") & 2 > 0
    pixels = np.stack(np.indices(is_duplicate.shape) + 0.5, axis=-1)
    axes = -51.5 + 64 * np.arange(5), -16.5 + 64 * np.arange(6)
    degrees = [
        interpolate.interpn(axes, meris_layer(f"tie_point_grids/{name}").astype(float), pixels)
        for name in ("longitude", "latitude")
    ]
    starts = np.pad(~is_duplicate[:, :-1], ((0, 0), (1, 0)), constant_values=True)
    samples = starts.cumsum().reshape(starts.shape) - 1
    index = np.arange(samples.max() + 1)
    metres = [ndimage.mean(axis, samples, index) for axis in reproject(*degrees, "EPSG:4326", CRS)]
    return np.transpose(metres), samples


def known_scene(folder, blur=0.0):
    """A class map, and the real product with each sample the mean of the ground nearest to it."""
    centres, samples = sample_centres()
    west, north = np.round(centres[samples[90, 110]] + np.array([-1, 1]) * SIZE * SIDE / 2)
    classes = patchwork((SIDE, SIDE), len(COUNTS), size=8)
    rows, columns = np.indices(classes.shape) + 0.5
    ground = np.stack([west + SIZE * columns, north - SIZE * rows], axis=-1)
    seen_by = spatial.cKDTree(centres).query(ground)[1].ravel()
    light = ndimage.gaussian_filter(COUNTS[classes].astype(float), blur / SIZE).ravel()
    sums, areas = (np.bincount(seen_by, weights, len(centres)) for weights in (light, None))
    header = copy_meris(folder)
    (sums / np.maximum(areas, 1))[samples].round().astype(">u2").tofile(
        header.with_suffix(".data") / "radiance_1.img"
    )
    class_map = write(folder / "map.tif", classes + 1, SIZE, (west, north), crs=CRS, dtype="uint8")
    return header, class_map, COUNTS[classes] * SCALE


def error(path, truth):
    """The mean error as a share of the mean radiance."""
    return np.abs(read(path)[0] - truth).mean() / truth.mean()


def test_known_class_values_are_recovered(run, tmp_path):
    header, class_map, truth = known_scene(tmp_path)
    for window, limit in ((0, 0.005), (9, 0.008)):
        options = {"WINDOW": window, "REGULARIZATION": 0, "OUTPUT": tmp_path / str(window)}
        fused = run("unmixingfusion", CLASS_MAP=class_map, COARSE=[header], **options)["LAYER"]
        assert error(fused, truth) < limit


def test_the_blur_follows_the_footprints(run, tmp_path):
    header, class_map, truth = known_scene(tmp_path, blur=140)
    errors = []
    for sigma in (0, 0.5):
        options = {"WINDOW": 0, "REGULARIZATION": 0, "OUTPUT": tmp_path / str(sigma)}
        result = run(
            "unmixingfusion", CLASS_MAP=class_map, COARSE=[header], PSF_SIGMA=sigma, **options
        )
        errors.append(error(result["LAYER"], truth))
    assert errors[1] < 0.01 < 0.05 < errors[0]


def test_duplicates_count_once(run, tmp_path):
    header, class_map, _ = known_scene(tmp_path)
    options = {"CLASS_MAP": class_map, "COARSE": [header], "WINDOW": 0}
    before = read(run("unmixingfusion", **options, OUTPUT=tmp_path / "before")["LAYER"])
    band = meris_layer("radiance_1", header)
    band[meris_layer("l1_flags") & 2 > 0] = 30000
    band.astype(">u2").tofile(header.with_suffix(".data") / "radiance_1.img")
    after = read(run("unmixingfusion", **options, OUTPUT=tmp_path / "after")["LAYER"])
    np.testing.assert_array_equal(before, after)


def test_a_fused_radiance_image_becomes_reflectance(run, tmp_path):
    header, class_map, truth = known_scene(tmp_path)
    options = {"WINDOW": 0, "REGULARIZATION": 0, "OUTPUT": tmp_path / "fused"}
    fused = run("unmixingfusion", CLASS_MAP=class_map, COARSE=[header], **options)["LAYER"]
    found = read(run("radiometriccorrection", INPUT=fused, OUTPUT=tmp_path / "toa.tif")["OUTPUT"])
    zenith = whole(open_image(MERIS), "sun_zenith")[90, 110]
    expected = np.pi * truth / (1660.5662 * np.cos(np.radians(zenith)))
    assert np.abs(found[0] - expected).mean() < 0.003 * expected.mean()
    with pytest.raises(Exception, match="which detector saw each pixel"):
        run("radiometriccorrection", INPUT=fused, SMILE=True, OUTPUT=tmp_path / "smile.tif")


def test_each_fused_date_inherits_its_own_flux(run, tmp_path):
    header, class_map, _ = known_scene(tmp_path)
    later = copy_meris(tmp_path / "later")
    text = later.read_text("latin-1").replace("09-JUL", "19-AUG").replace("1660.5662", "1675.5")
    later.write_text(text, "latin-1")
    options = {"COARSE": [header, later], "WINDOW": 0, "OUTPUT": tmp_path / "fused"}
    images = map(open_image, run("unmixingfusion", CLASS_MAP=class_map, **options)["LAYERS"])
    assert [dict(one.bands[0].metadata)[FLUX_KEY] for one in images] == ["1660.5662", "1675.5"]
