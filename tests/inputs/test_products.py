"""The readers: on products built from their descriptions, and on real ones."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from product_support import CLEAR, hls, landsat, modis, sentinel2, stored_landsat

from support import PRODUCTS, band_names, needs_products, read, write
from tempofuse.core.errors import InputError
from tempofuse.core.inputs.series import open_image, open_series
from tempofuse.core.jobs.import_scenes import ImportSettings, import_scenes
from tempofuse.core.raster.window import Window

NAN = np.nan
MOD09A1 = PRODUCTS / "modis/MOD09A1.A2017193.h18v04.006.2017202035302.hdf"
MOD13A2 = PRODUCTS / "modis/MOD13A2.A2016145.h18v04.006.2016166145124.hdf"
SAFE = PRODUCTS / "sentinel2/S2A_MSIL2A_20221005T115411_N0400_R023_T29UNU_20221005T164454.SAFE"


@pytest.fixture
def imported(tmp_path_factory, log):
    def imported(source, bands="", **settings):
        folder = tmp_path_factory.mktemp("out")
        return import_scenes(source, folder, ImportSettings(bands, **settings), progress=log).layers

    return imported


def values_of(image):
    return image.read(image.grid.window)


def check(path, expected):
    np.testing.assert_allclose(read(path).squeeze(), expected, atol=3e-5)


def stored(path):
    return gdal.Open(str(path)).ReadAsArray().astype(int)


def subdataset(path, ending):
    names = [name for name, _ in gdal.Open(str(path)).GetSubDatasets()]
    return next(name for name in names if name.rstrip('"').endswith(ending))


@pytest.mark.parametrize(
    ("sensor", "red", "nir"),
    [("LT04", 3, 4), ("LT05", 3, 4), ("LE07", 3, 4), ("LC08", 4, 5), ("LC09", 4, 5)],
)
def test_landsat_band_numbers_follow_the_sensor(tmp_path, imported, sensor, red, nir):
    bands = {number: [[stored_landsat(number / 10)]] for number in (3, 4, 5)}
    landsat(tmp_path, bands, name=f"{sensor}_L2SP_199026_20200601")
    (path,) = imported(tmp_path, "NIR, red,ndvi,SR_B5,b03")
    assert Path(path).name == f"landsat{sensor[3]}_2020-06-01.tif"
    assert band_names(path) == ["nir", "red", "ndvi", "SR_B5", "B3"]
    check(path, [nir / 10, red / 10, (nir - red) / (nir + red), 0.5, 0.3])


def test_landsat_quality_bits(tmp_path, imported):
    quality = [[CLEAR | 1 << bit for bit in range(8)] + [CLEAR]]
    landsat(tmp_path, {4: [[10000] * 8 + [0]]}, quality)
    check(imported(tmp_path)[0], [NAN] * 5 + [0.075] * 3 + [NAN])
    check(imported(tmp_path, mask_clouds=False)[0], [NAN] + [0.075] * 7 + [NAN])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_mtl_is_believed_however_it_was_saved(tmp_path, imported, encoding):
    mtl = Path(landsat(tmp_path, {4: [[10000]]}) + "_MTL.txt")
    text = mtl.read_text().replace("2.75e-05", "5.0E-05").replace("\n", "\r\n")
    mtl.write_bytes(text.encode(encoding))
    check(imported(tmp_path)[0], 0.3)


@pytest.mark.parametrize(
    "damage", [("2.75e-05", "2,75e-05"), ("LEVEL2", "LEVEL3"), ("2.75e-05", "0")]
)
def test_a_damaged_mtl_is_named(tmp_path, imported, damage):
    mtl = Path(landsat(tmp_path, {4: [[10000]]}) + "_MTL.txt")
    mtl.write_text(mtl.read_text().replace(*damage))
    with pytest.raises(InputError, match=r"_MTL\.txt.*ownload it again"):
        imported(tmp_path)


def test_landsat_without_its_mtl_warns(tmp_path, imported, log):
    landsat(tmp_path, {4: [[10000]]}, mtl=False)
    check(imported(tmp_path)[0], 0.075)
    assert "no MTL" in log.warnings[0]


@pytest.mark.parametrize(
    "name",
    [
        "LC08_L1TP_199026_20200601_20200824_02_T1_B4.TIF",
        "LC08_L1TP_199026_20200601_20200608_01_T1_sr_band4.tif",
        "T31UEQ_20220601T105031_B04.tif",
        "MOD15A2H.A2020153.h18v04.061.2020340110000.Lai_500m.tif",
    ],
)
def test_other_levels_are_not_taken_for_ours(tmp_path, imported, log, name):
    path = write(tmp_path / name, [[10000]], dtype="uint16")
    with pytest.raises(InputError, match=r"Level-2|09GA"):
        imported(path)
    (image,) = open_series([path], "FINE", log)
    assert values_of(image).item() == 10000
    assert len(log.warnings) == 1


@pytest.mark.parametrize(
    ("baseline", "expected"), [("03.01", 0.25), ("04.00", 0.15), ("05.00", 0.15)]
)
@pytest.mark.parametrize("has_header", [True, False])
def test_sentinel2_offset_follows_the_baseline(tmp_path, imported, baseline, expected, has_header):
    layers = {"B04_20m": [[2500, 0, 65535]], "SCL_20m": [[4, 4, 4]]}
    safe = sentinel2(tmp_path, layers, baseline, day="20190601")
    if not has_header:
        (safe / "MTD_MSIL2A.xml").unlink()
    check(imported(safe)[0], [expected, NAN, NAN])


def test_sentinel2_offsets_are_per_band(tmp_path, imported):
    layers = {f"{band}_20m": [[5000]] for band in ("B02", "B8A", "B11", "B12")}
    safe = sentinel2(tmp_path, layers, offsets=range(0, -1300, -100))
    check(imported(safe, mask_clouds=False)[0], [0.49, 0.42, 0.39, 0.38])


def test_sentinel2_takes_the_finest_of_each_band(tmp_path, imported):
    red = np.arange(8).reshape(2, 4) * 100 + 2000
    layers = {"B04_10m": red, "B04_20m": [[9, 9]], "B08_10m": red + 1000, "B8A_20m": [[7000, 7000]]}
    safe = sentinel2(tmp_path, {**layers, "B11_20m": [[3000, 4000]], "SCL_20m": [[4, 9]]})
    values = read(imported(safe, "red,nir,swir1,B8A")[0])
    assert np.isnan(values[:, :, 2:]).all()
    np.testing.assert_allclose(values[0, :, :2], red[:, :2] / 1e4 - 0.1, atol=1e-6)
    np.testing.assert_allclose(values[1:, 0, 0], [0.2, 0.2, 0.6], atol=1e-6)
    assert read(imported(safe, "swir1")[0]).shape == (1, 1, 2)


def test_sentinel2_scene_classes(tmp_path, imported):
    safe = sentinel2(tmp_path, {"B04_20m": [[2000] * 12], "SCL_20m": [range(12)]})
    for mask_clouds, hidden in ((True, [0, 1, 3, 8, 9, 10]), (False, [0, 1])):
        values = read(imported(safe, mask_clouds=mask_clouds)[0])
        assert np.flatnonzero(np.isnan(values)).tolist() == hidden


def test_loose_sentinel2_bands_need_a_header_only_if_the_offset_is_in_doubt(tmp_path, log):
    loose = tmp_path / "loose"
    loose.mkdir()
    for day, baseline in (("20190601", "02.12"), ("20230601", "05.09")):
        safe = sentinel2(tmp_path, {"B04_10m": [[2500]]}, baseline, day)
        shutil.copy(next(safe.rglob("*.tif")), loose)
    old, new = sorted(loose.iterdir())
    with pytest.raises(InputError, match=r"no MTD_MSIL2A\.xml.*Put it beside"):
        open_image(old)
    shutil.copy(next(tmp_path.glob("*N0212*/MTD*")), loose)
    images = open_series([old, new], "FINE", log)
    assert [values_of(image).item() for image in images] == pytest.approx([0.25, 0.15])


@pytest.mark.parametrize(
    ("kind", "expected"), [("L30", [0.04, 0.05, 0.06, 0.07]), ("S30", [0.04, 0.085, 0.11, 0.12])]
)
def test_hls(tmp_path, imported, kind, expected):
    numbers = {"B04": 400, "B05": 500, "B06": 600, "B07": 700, "B08": 800, "B8A": 850}
    numbers.update(B11=1100, B12=1200)
    layers = {name: [[value] * 9 + [-9999]] for name, value in numbers.items()}
    hls(tmp_path, kind, {**layers, "Fmask": [[1 << bit for bit in range(8)] + [255, 0]]})
    (path,) = imported(tmp_path)
    assert Path(path).name == f"hls_{kind.lower()}_2020-06-01.tif"
    check(path, np.outer(expected, [NAN] * 4 + [1] * 4 + [NAN] * 2))


STATES = [8, 9, 10, 11, 8 | 4, 8 | 0x100, 8 | 0x300, 8 | 0x400]
CLEAR_STATES = np.array([1, NAN, NAN, 1, NAN, 1, NAN, NAN])


@pytest.mark.parametrize(
    ("product", "state", "period"),
    [
        ("MOD09A1", "sur_refl_state_500m", "2020-06-01/2020-06-08"),
        ("MYD09Q1", "sur_refl_state_250m", "2020-06-01/2020-06-08"),
        ("MYD09GA", "state_1km_1", "2020-06-01"),
    ],
)
def test_modis_surface_reflectance(tmp_path, imported, product, state, period):
    repeat, ending = (2, "_1") if "1km" in state else (1, "")
    red = [[500] * 8 * repeat, [-28672, 16001] * 4 * repeat]
    bands = {f"sur_refl_b01{ending}": red, f"sur_refl_b02{ending}": np.full(np.shape(red), 3000)}
    modis(tmp_path, product, {**bands, state: [STATES] * (3 - repeat)})
    (path,) = imported(tmp_path)
    assert str(open_image(path).period) == period
    check(path, np.multiply.outer([[0.05, NAN], [0.3, 0.3]], CLEAR_STATES.repeat(repeat)))


def test_the_daily_250_m_product_takes_its_clouds_from_the_500_m_one(tmp_path, imported, log):
    layers = {"sur_refl_b01_1": [[500] * 8], "QC_250m_1": [[0, 2, 0, 0, 0, 0, 0, 0]]}
    band = modis(tmp_path, "MOD09GQ", layers, 250) + ".sur_refl_b01_1.tif"
    modis(tmp_path, "MOD09GA", {"state_1km_1": [[9, 9]]}, day="2020154")
    check(imported(band)[0], [0.05, NAN] + [0.05] * 6)
    assert "MOD09GA" in log.warnings.pop()
    modis(tmp_path, "MOD09GA", {"state_1km_1": [[8, 9]]})
    check(imported(band)[0], [0.05, NAN, 0.05, 0.05] + [NAN] * 4)
    assert not log.warnings


@pytest.mark.parametrize(
    ("product", "size", "quality"),
    [
        ("MOD13Q1", "250m", {"pixel reliability": [[0, 1, 3, 255, 0]]}),
        ("MYD13A1", "500m", {"VI Quality": [[2112, 2113, 2114, 2115, 2112]]}),
    ],
)
def test_modis_vegetation_indices(tmp_path, imported, product, size, quality):
    layers = {"NDVI": [[7000] * 4 + [-3000]], "EVI": [[4000] * 5], **quality}
    layers.update({"red reflectance": [[500] * 4 + [-1000]], "MIR reflectance": [[900] * 5]})
    modis(tmp_path, product, {f"{size} 16 days {name}": values for name, values in layers.items()})
    (path,) = imported(tmp_path, "ndvi,red,evi,swir2")
    assert str(open_image(path).period) == "2020-06-01/2020-06-16"
    expected = np.outer([0.7, 0.05, 0.4, 0.09], [1, 1, NAN, NAN, 1])
    expected[:2, 4] = NAN
    check(path, expected)


def test_nadir_reflectance_is_dated_to_its_own_day(tmp_path, imported):
    layers = {f"Nadir_Reflectance_Band{n}": [[n * 100] * 3 + [32767]] for n in range(1, 8)}
    modis(
        tmp_path,
        "MCD43A4",
        {**layers, "BRDF_Albedo_Band_Mandatory_Quality_Band1": [[0, 1, 255, 0]]},
    )
    (path,) = imported(tmp_path)
    assert str(open_image(path).period) == "2020-06-01"
    check(path, np.outer([0.03, 0.04, 0.01, 0.02, 0.06, 0.07], [1, 1, NAN, NAN]))
    check(imported(tmp_path, "nir")[0], [0.02, 0.02, 0.02, NAN])


@needs_products
@pytest.mark.parametrize(("sensor", "numbers"), [("LC08", "234567"), ("LT05", "123457")])
def test_real_landsat(imported, tmp_path, sensor, numbers):
    (folder,) = (PRODUCTS / "landsat").glob(f"{sensor}*")
    counts = np.array([stored(folder / f"{folder.name}_SR_B{number}.TIF") for number in numbers])
    hidden = (stored(folder / f"{folder.name}_QA_PIXEL.TIF") & 31 > 0) | (counts == 0)
    expected = np.where(hidden, NAN, counts * 2.75e-5 - 0.2)
    check(imported(folder)[0], expected)
    assert 270 < np.nanmean(read(imported(folder, "thermal")[0])) < 320
    for header in folder.glob("*MTL.[xj]*"):
        (tmp_path / header.suffix).mkdir()
        for file in (header, *folder.glob("*.TIF")):
            (tmp_path / header.suffix / file.name).symlink_to(file)
        check(imported(tmp_path / header.suffix / header.name)[0], expected)


@needs_products
def test_real_sentinel2(imported):
    _, red, nir, classes = map(stored, sorted(SAFE.rglob("*.jp2")))
    counts = np.array([red, nir])
    hidden = np.isin(classes, [0, 1, 3, 8, 9, 10]) | (counts == 0)
    check(imported(SAFE, "red,nir")[0], np.where(hidden, NAN, (counts - 1000) / 1e4))
    whole = open_image(SAFE / "manifest.safe")
    assert [band.name for band in whole.bands] == ["green", "red", "nir"]


@needs_products
@pytest.mark.parametrize(
    ("size", "names"), [(10, "B4 B3 B2 B8"), (20, "B5 B6 B7 B8A B11 B12"), (60, "B1 B9")]
)
def test_a_sentinel2_subdataset_has_the_bands_that_qgis_shows(tmp_path, size, names):
    safe = Path(shutil.copytree(SAFE, tmp_path / SAFE.name, copy_function=shutil.copyfile))
    (granule,) = safe.glob("GRANULE/*/IMG_DATA")
    side, start = 109800 // size, f"{granule}/R{size}m/T29UNU_20221005T115411"
    Path(start).parent.mkdir(exist_ok=True)
    for index, name in enumerate(names.split()):  # GDAL goes by the contents, not by the .jp2
        path, options = f"{start}_B{name[1:]:0>2}_{size}m.jp2", ["TILED=YES", "SPARSE_OK=YES"]
        band = gdal.GetDriverByName("GTiff").Create(path, side, side, 1, gdal.GDT_UInt16, options)
        band.GetRasterBand(1).WriteArray(
            np.full((side // 1830, side), 2000 + 100 * index), 0, side // 2
        )
        band = None
    image = open_image(f"SENTINEL2_L2A:{safe}/MTD_MSIL2A.xml:{size}m:EPSG_32629")
    assert [band.name for band in image.bands] == names.split()
    assert image.patches[0].masks
    (sources,), row = (p.sources for p in image.patches), Window(0, side // 2, 1, 1)
    expected = 0.1 + 0.01 * np.arange(len(sources))
    np.testing.assert_allclose([one.read(row).item() for one in sources], expected, atol=1e-6)


@needs_products
def test_real_modis_reflectance(imported):
    red, state = (stored(subdataset(MOD09A1, name)) for name in ("b01", "state_500m"))
    cloudy = np.isin(state & 3, [1, 2]) | (state & 0x404 > 0) | (state >> 8 & 3 == 3)
    assert 0 < cloudy.mean() < 0.2
    check(imported(MOD09A1, "sur_refl_b01")[0], np.where(cloudy, NAN, red / 1e4))


@needs_products
def test_real_modis_ndvi_as_product_subdataset_and_copy(imported, tmp_path):
    name = subdataset(MOD13A2, "NDVI")
    counts, reliability = stored(name), stored(subdataset(MOD13A2, "reliability"))
    unmasked = np.where(counts == -3000, NAN, counts / 1e4)
    expected = np.where(reliability == 3, NAN, unmasked)
    check(imported(MOD13A2, "ndvi")[0], expected)
    for path in (name, name.replace(':"1 km 16 days NDVI"', ":1 km 16 days NDVI"), MOD13A2):
        image = open_image(path)
        assert (str(image.period), image.bands[0].name) == ("2016-05-24/2016-06-08", "ndvi")
        np.testing.assert_allclose(values_of(image)[0], expected, atol=1e-6)
    gdal.Translate(str(tmp_path / "copy.tif"), name)
    np.testing.assert_allclose(values_of(open_image(tmp_path / "copy.tif"))[0], unmasked, atol=1e-6)


@needs_products
def test_real_fmask_is_incomplete_alone_and_masks_a_band(imported, tmp_path):
    (fmask,) = (PRODUCTS / "hls").iterdir()
    with pytest.raises(InputError, match=r"HLS\.S30.*incomplete.*bands"):
        imported(fmask)
    (tmp_path / fmask.name).symlink_to(fmask)
    band = tmp_path / fmask.name.replace("Fmask", "B04")
    write(band, np.full((900, 900), 700), origin=(300000, 3300000), crs="EPSG:32613", dtype="int16")
    cloudy = stored(fmask)[:900, :900] & 15 > 0
    assert cloudy.any()
    check(imported(band)[0], np.where(cloudy, NAN, 0.07))
