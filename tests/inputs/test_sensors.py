"""Each sensor's bands, scale and masks, as Earth Engine, AppEEARS and others save them."""

from pathlib import Path

import numpy as np
import pytest
from export_support import check_understood, netcdf, understood
from osgeo import gdal
from product_support import CLEAR, modis, stored_landsat

from support import NORTH, PRODUCTS, WEST, band_names, needs_products, read, write
from tempofuse.core.errors import InputError
from tempofuse.core.inputs.series import open_image
from tempofuse.core.jobs.import_scenes import ImportSettings, import_scenes

NAN = np.nan
DAY, EIGHT, SIXTEEN = "2020-06-01", "2020-06-01/2020-06-08", "2020-06-09/2020-06-24"
S2_ID = "20230601T105631_20230602T001122_T31UFS"
#: Two pixels, of which the second is under a cloud.
MASKED = {"red": [0.05, NAN], "nir": [0.4, NAN]}
COUNTS = [500, 500], [4000, 4000]
LANDSAT = [stored_landsat(0.05)] * 2, [stored_landsat(0.4)] * 2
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


def as_stack(folder, stem, names, values, dtype="uint16"):
    return write(folder / f"{stem}.tif", np.array(values)[:, None], names=names, dtype=dtype)


def as_float_stack(folder, stem, names, values):
    return as_stack(folder, stem, names, values, "float32")


def as_dated_bands(folder, stem, names, values):
    return as_stack(folder, "download", [f"{stem}_{name}" for name in names], values)


def as_files(folder, stem, names, values):
    for name, layer in zip(names, values):
        write(folder / f"{stem}_{name}.tif", [layer], dtype="uint16")
    return folder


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


def test_a_merged_landsat_stack_follows_each_satellites_numbers(tmp_path):
    ids = "1_LE07_199024_20200601", "2_LC08_199024_20200609"
    names = [f"{one}_SR_B{number}" for one in ids for number in (3, 4, 5)]
    path = as_stack(tmp_path, "merged", names, stored_landsat([[0.1], [0.2], [0.3]] * 2))
    first, second = understood([path]).values()
    assert (list(first), list(second)) == (["red", "nir", "swir1"], ["green", "red", "nir"])


def test_landsat_of_no_stated_satellite_is_scaled_but_its_bands_are_not_guessed(tmp_path, log):
    path = as_stack(tmp_path, f"farm_{DAY}", ["SR_B4", "SR_B5"], LANDSAT)
    check_understood([path], {DAY: {"SR_B4": 0.05, "SR_B5": 0.4}}, log)
    assert "LC08 or LE07" in log.warnings[0]
    path = as_stack(tmp_path, "farm_2010-06-01", ["SR_B3", "SR_B4"], LANDSAT)
    check_understood([path], {"2010-06-01": {"red": 0.05, "nir": 0.4}})


def test_landsat_that_a_user_has_scaled_is_not_scaled_again(tmp_path, log):
    names, stem = ["SR_B4", "SR_B5"], "LC08_199024_20200601"
    floats = as_float_stack(tmp_path / "a", stem, names, [[0.05], [0.4]])
    check_understood([floats], {DAY: {"red": 0.05, "nir": 0.4}})
    whole = as_stack(tmp_path / "b", stem, names, COUNTS)
    check_understood([whole], {DAY: {"red": 500, "nir": 4000}}, log)
    assert "do not fit" in log.warnings[0]
    check_understood([whole], {DAY: {"red": 0.05, "nir": 0.4}}, scale=1e-4)


@pytest.mark.parametrize(
    ("stem", "bands", "metadata", "red", "expected", "is_doubted"),
    [
        ("clip_20221005", "B4 B8", {"PROCESSING_BASELINE": "04.00"}, 1500, 0.05, False),
        ("clip_20190601", "B4 B8", {"PROCESSING_BASELINE": "05.00"}, 1500, 0.05, False),
        ("clip_20190601", "B4 B8", {"PROCESSING_BASELINE": "02.12"}, 1500, 0.15, False),
        (
            "S2B_MSIL2A_20190601T105031_N0500_R051_T31UEQ_20230101T000000",
            "B4 B8",
            {},
            1500,
            0.05,
            False,
        ),
        (S2_ID, "B4 B8", {}, 500, 0.05, False),
        (S2_ID, "B4 B8", {}, 1500, 0.15, True),
        ("S2_20200601", "B4 B8", {}, 1500, 0.15, False),
        ("S2_20230601", "B04 B08", {}, 1500, 0.05, True),
        ("S2_20230601", "B04 B08", {}, 500, 0.05, False),
        ("S2_harmonized_20230601", "B04 B08", {}, 1500, 0.15, True),
    ],
)
def test_the_sentinel2_offset(tmp_path, log, stem, bands, metadata, red, expected, is_doubted):
    values, names = [[[red]], [[4000]]], bands.split()
    path = write(tmp_path / f"{stem}.tif", values, names=names, metadata=metadata, dtype="uint16")
    (found,) = understood([path], log).values()
    assert found["red"].item() == pytest.approx(expected)
    assert any("offset of 1000" in warning for warning in log.warnings) == is_doubted


def test_a_clip_saved_by_gdal_keeps_sentinel2s_date_and_offset(tmp_path):
    names = [f"B{number}, central wavelength {nm} nm" for number, nm in ((4, 665), (8, 842))]
    facts = {"PROCESSING_BASELINE": "04.00", "PRODUCT_START_TIME": "2022-10-05T11:54:11.024Z"}
    path = write(
        tmp_path / "a.tif", [[[1500]], [[5000]]], names=names, metadata=facts, dtype="uint16"
    )
    check_understood([path], {"2022-10-05": {"red": 0.05, "nir": 0.4}})


def test_one_dark_date_settles_the_offset_of_its_folder(tmp_path):
    for day, red in (("2023-06-01", 400), ("2023-07-01", 1500)):
        as_stack(tmp_path, f"S2_{day}", ["B04"], [[red]])
    check_understood([tmp_path], {"2023-06-01": {"red": 0.04}, "2023-07-01": {"red": 0.15}})


@pytest.mark.parametrize(("dtype", "factor"), [("float32", 1), ("uint16", 65536), ("uint8", 256)])
def test_copernicus_browser_files(tmp_path, dtype, factor):
    stem = tmp_path / f"{DAY}-00_00_{DAY}-23_59_Sentinel-2_L2A"
    write(f"{stem}_B04_(Raw).tiff", [[[0.125 * factor] * 2], [[1, 0]]], dtype=dtype)
    write(f"{stem}_B08_(Raw).tiff", [[0.5 * factor] * 2], dtype=dtype)
    write(f"{stem}_True_color.tiff", np.ones((3, 1, 2)), dtype=dtype)
    check_understood([tmp_path], {DAY: {"red": [0.125, NAN], "nir": [0.5, NAN]}})


@pytest.mark.parametrize(("bands", "is_described"), [(4, False), (8, False), (8, True)])
def test_a_planetscope_order(tmp_path, bands, is_described):
    stem = tmp_path / "PSScene" / "20200601_101530_12_2274_3B"
    names = [
        "coastal_blue",
        "blue",
        "green_i",
        "green",
        "yellow",
        "red",
        "rededge",
        "nir",
    ]
    names *= is_described
    counts = np.outer(np.arange(1, bands + 1) * 100, [1, 1, 1, 0])[:, None]
    write(
        f"{stem}_AnalyticMS_SR{'_8b' * (bands == 8)}_clip.tif", counts, names=names, dtype="uint16"
    )
    mask = np.zeros((8, 1, 4))
    mask[0, 0, 0], mask[5, 0, 1], mask[2, 0, 2], mask[7, 0, 3], mask[6] = 1, 1, 1, 1, 90
    names = [
        "clear",
        "snow",
        "shadow",
        "haze_light",
        "haze_heavy",
        "cloud",
        "confidence",
        "udm1",
    ]
    names *= is_described
    write(f"{stem}_udm2_clip.tif", mask, names=names, dtype="uint8")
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


def test_scenes_in_dated_folders(tmp_path):
    for name, values in zip(("B04", "B08", "SCL"), (*COUNTS, [4, 8])):
        write(tmp_path / "S2A_31UFS_20230601_0_L2A" / f"{name}.tif", [values], dtype="uint16")
    check_understood([tmp_path], {"2023-06-01": MASKED})


@pytest.mark.parametrize(
    ("stem", "names"),
    [
        ("s2", ["red", "nir"]),
        ("hyperspectral", [f"B{number}" for number in range(1, 16)]),
        ("modis_ndvi", [""]),
        ("LC08_199024_ratio_B5_B4", [""]),
    ],
)
def test_a_name_that_only_hints_at_a_sensor_scales_nothing(tmp_path, stem, names):
    path = as_stack(tmp_path, f"{stem}_{DAY}", names, [[9000]] * len(names))
    image = open_image(path)
    assert (image.read(image.grid.window) == 9000).all()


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


def test_a_quality_layer_alone_is_no_series(tmp_path):
    with pytest.raises(InputError, match=r"holds no imagery.*QA_PIXEL.* is a quality layer"):
        understood([write(tmp_path / "LC08_199024_20200601_QA_PIXEL.tif", [[1]], dtype="uint16")])


def test_all_the_bands_of_a_sentinel2_scene_get_one_offset(tmp_path):
    for name, count in (("B04", 1500), ("B8A", 5000), ("B11", 3000)):
        write(tmp_path / f"S2_2022-06-01_{name}.tif", [[count]], dtype="uint16")
    check_understood([tmp_path], {"2022-06-01": {"red": 0.05, "swir1": 0.2, "nir": 0.4}})


@pytest.mark.parametrize("folder", ["hls_comparison", "to_be_harmonized", "from_L1C"])
def test_no_folder_overrules_esas_file_name(tmp_path, folder):
    path = write(tmp_path / folder / "T31UFS_20220601T105631_B04_10m.tif", [[1500]], dtype="uint16")
    check_understood([path], {"2022-06-01": {"red": 0.05}})


def test_one_old_scenes_dark_pixels_say_nothing_of_anothers(tmp_path):
    for day, count in (("20200601", 500), ("20210601", 1500)):
        write(tmp_path / f"T31UFS_{day}T105631_B04_10m.tif", [[count]], dtype="uint16")
    with pytest.raises(InputError, match=r"20210601.*with and without an offset"):
        understood([tmp_path])


@pytest.mark.parametrize("ending", ["masked", "cloud_masked", "filtered"])
def test_a_band_that_was_masked_is_still_that_band(tmp_path, ending):
    path = tmp_path / f"LC08_L2SP_199026_20200601_20200824_02_T1_SR_B4_{ending}.tif"
    check_understood([write(path, [LANDSAT[0]], dtype="uint16")], {DAY: {"red": 0.05}})


def test_renamed_bands_are_known_by_their_sensors_mask_and_a_vrts_by_its_files(tmp_path):
    values = [*LANDSAT, [CLEAR, CLEAR | 8]]
    renamed = as_stack(tmp_path, f"Landsat8_{DAY}", ["red", "nir", "QA_PIXEL"], values)
    folder = as_files(
        tmp_path / "in",
        "LC08_L2SP_199026_20200601_20200824_02_T1",
        ["SR_B4", "SR_B5", "QA_PIXEL"],
        values,
    )
    gdal.BuildVRT(str(tmp_path / "a.vrt"), [*map(str, sorted(folder.iterdir()))], separate=True)
    for path in (renamed, tmp_path / "a.vrt"):
        check_understood([path], {DAY: MASKED})


@pytest.mark.parametrize(
    ("name", "bands", "value", "dtype", "is_warned"),
    [
        ("MOD09GA", ["b1", "b2", "b3", "b4"], 500, "int16", False),
        ("MOD11A1_LST_Day", [""], 27, "int16", False),
        ("MOD13Q1_NDVI", [""], 70, "uint8", True),
        ("MOD13Q1_NDVI", [""], 7e7, "float32", True),
        ("L8_B4", [""], 9000, "uint16", True),
    ],
)
def test_what_is_not_the_products_counts_is_left_as_stored(
    tmp_path, log, name, bands, value, dtype, is_warned
):
    image = open_image(
        as_stack(tmp_path, f"{name}_{DAY}", bands, [[value]] * len(bands), dtype), progress=log
    )
    assert (image.read(image.grid.window) == value).all()
    assert any("left as they are stored" in warning for warning in log.warnings) == is_warned


def test_an_fmask_of_classes_is_not_read_as_hls_bits(tmp_path, log):
    path = as_stack(tmp_path, DAY, ["ndvi", "fmask"], [[5, 5], [1, 2]])
    check_understood([path], {DAY: {"ndvi": [5, 5]}}, log)
    assert "not applied" in log.warnings[0]


def test_another_sensors_mask_and_a_backup_folder_are_not_used(tmp_path):
    write(tmp_path / f"S2_{DAY}_NDVI.tif", [[0.5]])
    write(tmp_path / "LC08_199024_20200601_QA_PIXEL.tif", [[CLEAR | 8]], dtype="uint16")
    write(tmp_path / "Backup" / "LC08_199024_20200609_SR_B4.tif", [[9000]], dtype="uint16")
    check_understood([tmp_path], {DAY: {"ndvi": 0.5}})


def test_modistsp_files_in_folders_named_for_the_product(tmp_path):
    for layer, values in (("NDVI", [7000] * 2), ("Rely", [0, 3]), ("DOY", [161, 170])):
        write(tmp_path / "MOD13Q1" / f"{layer}_2020_161.tif", [values], dtype="int16")
    check_understood([tmp_path], {SIXTEEN: {"ndvi": [0.7, NAN]}})
