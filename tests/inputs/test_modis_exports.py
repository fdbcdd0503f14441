"""MODIS layers as AppEEARS, Earth Engine, MODIStsp and GDAL save them."""

import numpy as np
from export_support import check_understood, netcdf, understood
from osgeo import gdal
from product_support import modis
from sensor_support import COUNTS, DAY, EIGHT, NAN, SIXTEEN, as_stack

from support import NORTH, PRODUCTS, WEST, needs_products, read, write
from tempofuse.core.jobs.import_scenes import ImportSettings, import_scenes


def test_an_appeears_cube_with_a_julian_calendar(tmp_path):
    variables = {
        "_250m_16_days_NDVI": ([[[7000, -3000], [7000] * 2]] * 2, {"scale_factor": 1e-4}),
        "_250m_16_days_pixel_reliability": ([[[0, 0], [0, 0]], [[0, 0], [3, 1]]], {}),
        "_250m_16_days_view_zenith_angle": (np.ones((2, 2, 2)), {}),
    }
    time = {"units": "days since 2000-01-01 00:00:00.0 UTC", "calendar": "julian"}
    path = netcdf(tmp_path / "MOD13Q1.061_250m_aid0001.nc", [7449, 7465], variables, **time)
    expected = {
        "2020-05-24/2020-06-08": {"ndvi": [[0.7, NAN], [0.7, 0.7]]},
        SIXTEEN: {"ndvi": [[0.7, NAN], [NAN, 0.7]]},
    }
    for given in (path, f'NETCDF:"{path}":_250m_16_days_NDVI'):
        check_understood([given], expected)


def test_modis_temperature_by_day(tmp_path):
    layers = {"LST_Day_1km": [[15000, 15000, 0]], "QC_Day": [[65, 2, 0]]}
    modis(tmp_path, "MOD11A2", {**layers, "LST_Night_1km": [[14000] * 3], "QC_Night": [[2] * 3]})
    for path in tmp_path.glob("*LST*"):  # on the grid of their quality layers
        gdal.Open(str(path), gdal.GA_Update).SetGeoTransform((WEST, 500, 0, NORTH, 0, -500))
    check_understood([tmp_path], {EIGHT: {"thermal": [300, NAN, NAN]}})


def test_the_500_m_state_layer_masks_appeears_250_m_bands(tmp_path, log):
    name = "{}.061_{}_doy2020153000000_aid0001.tif".format
    write(tmp_path / name("MOD09GQ", "sur_refl_b01_1"), [[500] * 8], 250, dtype="int16")
    write(tmp_path / name("MOD09GA", "state_1km_1"), [[8, 9]], 1000, dtype="uint16")
    write(tmp_path / name("MYD09GA", "state_1km_1"), [[9, 8]], 1000, dtype="uint16")
    check_understood([tmp_path], {DAY: {"red": [0.05] * 4 + [NAN] * 4}}, log)
    assert not log.warnings


def test_zeros_are_gaps_in_an_export_that_states_no_nodata(tmp_path):
    path = as_stack(tmp_path, "MOD09GA", ["2020_06_01_sur_refl_b01"], [[500, 0]], "int16")
    check_understood([path], {DAY: {"red": [0.05, NAN]}})


@needs_products
def test_real_modis_layers_saved_under_other_names_are_known_by_their_metadata(tmp_path):
    (granule,) = (PRODUCTS / "modis").glob("MOD09A1*")
    layers = [name for name, _ in gdal.Open(str(granule)).GetSubDatasets()]
    for name, index in (("one", 1), ("two", 0), ("three", 11)):
        gdal.Translate(str(tmp_path / f"{name}_MOD09A1_2017193.tif"), layers[index])
    (whole,) = understood([granule]).items()
    check_understood([tmp_path], {whole[0]: {name: whole[1][name] for name in ("nir", "red")}})


def test_an_export_without_its_cloud_layer_is_imported_with_one_warning(tmp_path, log):
    names = [f"2020_06_0{day}_sur_refl_b0{band}" for day in (1, 2, 3) for band in (1, 2)]
    path = as_stack(tmp_path, "MOD09GA", names, COUNTS * 3)
    result = import_scenes(path, tmp_path / "out", ImportSettings("ndvi"), progress=log)
    np.testing.assert_allclose([read(one) for one in result.layers], 35 / 45, rtol=1e-5)
    (warning,) = log.warnings
    assert "(and 2 more) has no state layer" in warning


def test_modistsp_files_in_folders_named_for_the_product(tmp_path):
    for layer, values in (("NDVI", [7000] * 2), ("Rely", [0, 3]), ("DOY", [161, 170])):
        write(tmp_path / "MOD13Q1" / f"{layer}_2020_161.tif", [values], dtype="int16")
    check_understood([tmp_path], {SIXTEEN: {"ndvi": [0.7, NAN]}})
