"""Each sensor's bands, scale and masks, as Earth Engine, AppEEARS and others save them."""

from pathlib import Path

import numpy as np
import pytest
from export_support import check_understood, netcdf, understood
from product_support import CLEAR
from sensor_support import (
    COUNTS,
    DAY,
    EIGHT,
    LANDSAT,
    MASKED,
    NAN,
    S2_ID,
    SIXTEEN,
    as_files,
    as_float_stack,
    as_stack,
)

from support import band_names, read, write
from tempofuse.core.jobs.import_scenes import import_scenes

UDM2_BANDS = ["clear", "snow", "shadow", "haze_light", "haze_heavy", "cloud", "confidence", "udm1"]
PRODUCT_LAYERS = {
    "LC08_199024_20200601": (DAY, "SR_B4 SR_B5 QA_PIXEL", LANDSAT, [CLEAR, CLEAR | 8]),
    "LE07_199024_20200601": (DAY, "SR_B3 SR_B4 QA_PIXEL", LANDSAT, [CLEAR, CLEAR | 16]),
    "L09.002_doy2020153": (DAY, "SR_B4 SR_B5 QA_PIXEL", LANDSAT, [CLEAR, CLEAR | 2]),
    "landsat5_2020-06-01": (DAY, "SR_B3 SR_B4 QA_PIXEL", LANDSAT, [CLEAR, 1]),
    S2_ID: ("2023-06-01", "B4 B8 SCL", COUNTS, [4, 9]),
    "farm_2020-06-01": (DAY, "B4 B8 QA60", COUNTS, [0, 1024]),
    "HLSS30.020_doy2020153": (DAY, "B04 B8A Fmask", COUNTS, [64, 66]),
    "HLSL30.020_doy2020153": (DAY, "B04 B05 Fmask", COUNTS, [64, 72]),
    "MOD09GA.061_doy2020153000000": (
        DAY,
        "sur_refl_b01_1 sur_refl_b02_1 state_1km_1",
        COUNTS,
        [8, 9],
    ),
    "MYD09Q1.061_20200601T000000": (EIGHT, "sur_refl_b01 sur_refl_b02 State", COUNTS, [8, 12]),
    "export_2020_06_01": (DAY, "sur_refl_b01 sur_refl_b02 state_1km", COUNTS, [8, 10]),
    "export_2020_06_09": (SIXTEEN, "sur_refl_b01 sur_refl_b02 SummaryQA", COUNTS, [1, 3]),
    "MCD43A4.061_doy2020153": (
        DAY,
        "Nadir_Reflectance_Band1 Nadir_Reflectance_Band2 BRDF_Albedo_Band_Mandatory_Quality_Band2",
        COUNTS,
        [1, 255],
    ),
    "VNP09GA_2020_06_01": (DAY, "I1 I2 QF1", COUNTS, [7, 11]),
    "VJ109GA.002_doy2020153": (
        DAY,
        "SurfReflect_M5_1 SurfReflect_M7_1 SurfReflect_QF2_1",
        COUNTS,
        [1, 9],
    ),
    "VJ209H1.002_doy2020153": (
        EIGHT,
        "SurfReflect_I1 SurfReflect_I2 SurfReflect_State_500m",
        COUNTS,
        [8, 9],
    ),
    # Reliability 3 is cloud for MODIS, but only marginal here.
    "VNP13A1.002_doy2020161": (
        SIXTEEN,
        "red_reflectance NIR_reflectance pixel_reliability",
        COUNTS,
        [3, 9],
    ),
}


def as_dated_bands(folder, stem, names, values):
    return as_stack(folder, "download", [f"{stem}_{name}" for name in names], values)


def as_bands_without_their_mask(folder, stem, names, values):
    as_files(folder, stem, names, values)
    return [folder / f"{stem}_{name}.tif" for name in names[:2]]


@pytest.mark.parametrize("stem", PRODUCT_LAYERS)
@pytest.mark.parametrize("save", [as_stack, as_float_stack, as_dated_bands, as_files])
def test_a_product_reads_and_imports_alike_however_it_is_saved(tmp_path, stem, save):
    period, names, counts, quality = PRODUCT_LAYERS[stem]
    path = save(tmp_path / "in", stem, names.split(), [*counts, quality])
    (found,) = understood([path]).items()
    assert (found[0], sorted(found[1])) == (period, ["nir", "red"])
    np.testing.assert_allclose(
        [found[1][name][0] for name in MASKED], [*MASKED.values()], atol=1e-4
    )
    result = import_scenes(path, tmp_path / "out")
    assert (band_names(result.layers[0]), result.skipped) == (["red", "nir"], [])
    np.testing.assert_allclose(read(result.layers[0])[:, 0], [*MASKED.values()], atol=1e-4)


@pytest.mark.parametrize("stem", [stem for stem in PRODUCT_LAYERS if stem[0].isupper()])
def test_a_mask_that_was_not_ticked_is_found_beside_its_bands(tmp_path, stem):
    period, names, counts, quality = PRODUCT_LAYERS[stem]
    paths = as_bands_without_their_mask(tmp_path, stem, names.split(), [*counts, quality])
    check_understood(paths, {period: MASKED})


@pytest.mark.parametrize(("bands", "is_described"), [(4, False), (8, False), (8, True)])
def test_a_planetscope_order(tmp_path, bands, is_described):
    stem = tmp_path / "PSScene" / "20200601_101530_12_2274_3B"
    names, mask_names = [], []
    if is_described:
        names = ["coastal_blue", "blue", "green_i", "green", "yellow", "red", "rededge", "nir"]
        mask_names = UDM2_BANDS
    counts = np.outer(np.arange(1, bands + 1) * 100, [1, 1, 1, 0])[:, None]
    asset = "AnalyticMS_SR_8b" if bands == 8 else "AnalyticMS_SR"
    write(f"{stem}_{asset}_clip.tif", counts, names=names, dtype="uint16")
    mask = np.zeros((8, 1, 4))
    mask[0, 0, 0], mask[5, 0, 1], mask[2, 0, 2], mask[7, 0, 3], mask[6] = 1, 1, 1, 1, 90
    write(f"{stem}_udm2_clip.tif", mask, names=mask_names, dtype="uint8")
    Path(f"{stem}_AnalyticMS_metadata_clip.xml").write_text("<a/>")
    red = 0.03 if bands == 4 else 0.06
    for given in (tmp_path, next(tmp_path.rglob("*_SR*"))):
        np.testing.assert_allclose(understood([given])[DAY]["red"], [[red, NAN, NAN, NAN]])
    (path,) = import_scenes(tmp_path, tmp_path / "out").layers
    assert Path(path).name == f"planetscope_{DAY}.tif"
    assert band_names(path) == ["blue", "green", "red", "nir"]


def test_ndvi300_has_flags_for_values_and_counts_beside_it(tmp_path):
    flags = {"scale_factor": 0.004, "add_offset": -0.08, "flag_values": np.int16([252, 254])}
    variables = {"NDVI": ([[[170, 254], [0, 255]]], flags), "NOBS": (np.full((1, 2, 2), 3), {})}
    cube = netcdf(tmp_path / "c_gls_NDVI300_202002210000_GLOBE_OLCI_V2.0.1.nc", [-101], variables)
    for layer, (values, _) in variables.items():
        name = f"tif/c_gls_NDVI300-{layer}_202002210000_CUSTOM_OLCI_V2.0.1.tiff"
        write(tmp_path / name, values, dtype="uint8")
    for path in (cube, tmp_path / "tif"):
        check_understood([path], {"2020-02-21/2020-02-29": {"ndvi": [[0.6, NAN], [-0.08, NAN]]}})
