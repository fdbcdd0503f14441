"""Downloads give what Import scenes gives of the same products."""

# ruff: noqa: F811

from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from stac_support import (
    CLEAR,
    download,  # noqa: F401
    made_item,
    needs_stac,
    real_catalogue,
    recorded,
)

from support import NORTH, PRODUCTS, WEST, band_names, needs_products, read, write
from tempofuse.core.jobs.import_scenes import ImportSettings, import_scenes
from tempofuse.core.raster.grid import Extent, Grid


def middle_of(path):
    grid = Grid.of(gdal.Open(str(path)))
    x, y = grid.to_map([0.3 * grid.width, 0.8 * grid.width], [0.9 * grid.height, 0.2 * grid.height])
    return Extent(x[0], y[0], x[1], y[1], grid.crs)


def real_product(name, scratch):
    """Its recorded item, what Import scenes takes, its assets, and its bands."""
    if name == "landsat":
        (folder,) = PRODUCTS.glob("landsat/LC08*")
        own = {"red": "SR_B4", "nir08": "SR_B5", "swir16": "SR_B6", "qa_pixel": "QA_PIXEL"}
        item = {**recorded("pc-landsat"), "id": "LC08_L2SP_098084_20210503_02_T1"}
        item["properties"].update(datetime="2021-05-03T00:39:15Z", platform="landsat-8")
        return (
            item,
            folder,
            {k: next(folder.glob(f"*_{v}.TIF")) for k, v in own.items()},
            "swir1,ndvi",
        )
    if name == "modis":
        (file,) = PRODUCTS.glob("modis/MOD09A1*")
        item = {**recorded("pc-modis-09A1"), "id": file.stem}
        item["properties"].update(
            start_datetime="2017-07-12T00:00:00Z", end_datetime="2017-07-19T23:59:59Z"
        )
        layers = {
            path.rpartition(":")[2]: path for path, _ in gdal.Open(str(file)).GetSubDatasets()
        }
        return item, file, layers, ""
    (folder,) = PRODUCTS.glob("sentinel2/*.SAFE")
    item = recorded("pc-s2-new")
    item["properties"]["datetime"] = "2022-10-05T11:54:11Z"
    assets = {}
    for key in item["assets"]:
        for path in folder.rglob(f"*_{key}_60m.*"):
            # JPEG 2000 is slow to decode. This part has land, water, clouds and the swath's edge.
            assets[key] = scratch / f"{key}.vrt"
            gdal.Translate(str(assets[key]), str(path), srcWin=[576, 1152, 576, 576])
    return item, folder, assets, "green,red,nir"


@needs_stac
@needs_products
@pytest.mark.parametrize("name", ["landsat", "modis", "sentinel2"])
def test_real_products_from_a_real_catalogue_are_as_imported(name, server, download, tmp_path, log):
    item, product, assets, bands = real_product(name, tmp_path)
    server.publish(item, assets)
    area = middle_of(next(iter(assets.values())))
    with real_catalogue(server.items, tmp_path) as url:
        (path,) = download(
            item["collection"], area, bands=bands, max_cloud=100, catalog_url=url
        ).layers
    assert not log.warnings
    (twin,) = import_scenes(product, tmp_path / "twin", ImportSettings(bands, extent=area)).layers
    assert (Path(path).name, band_names(path)) == (Path(twin).name, band_names(twin))
    assert np.isfinite(read(twin)).any()
    np.testing.assert_array_equal(read(path), read(twin))
    ours, theirs = gdal.Open(path), gdal.Open(twin)
    assert ours.GetGeoTransform() == pytest.approx(theirs.GetGeoTransform())
    for key in ("TEMPOFUSE_FIRST_DAY", "TEMPOFUSE_LAST_DAY"):
        assert ours.GetMetadataItem(key) == theirs.GetMetadataItem(key)


def test_earth_searchs_keys_name_their_own_bands(server, download, tmp_path):
    layers = {"nir": 3000, "nir08": 3300, "nir09": 900, "scl": 5}
    files = {
        k: write(tmp_path / f"{k}.tif", v + 0 * CLEAR, 20, dtype="uint16")
        for k, v in layers.items()
    }
    server.publish(made_item("S2A_31TEL_20200601_0_L2A", "sentinel-2-l2a", "2020-06-01"), files)
    (path,) = download(bands="nir,nir08,nir09").layers
    assert read(path)[:, 0, 0] == pytest.approx([0.3, 0.33, 0.09])


@needs_stac
def test_terra_and_aqua_across_new_year_with_no_datetime(server, download, tmp_path):
    for platform, red in (("MYD", 500), ("MOD", 600)):
        item = recorded("pc-modis-09A1")
        item["id"], item["properties"]["platform"] = platform + item["id"][3:], ""
        layers = {"sur_refl_b01": red, "sur_refl_b02": 3000, "sur_refl_state_500m": 8}
        files = {
            k: write(tmp_path / f"{k}.tif", np.full((3, 3), v), 463, dtype="int16")
            for k, v in layers.items()
        }
        server.publish(item, files)
    paths = download("modis-09A1-061", period="2020-01-02/2020-01-20").layers
    assert [Path(path).name for path in paths] == [
        "MOD09A1_2019-12-27.tif",
        "MYD09A1_2019-12-27.tif",
    ]
    assert [read(path)[0, 0, 0] for path in paths] == pytest.approx([0.06, 0.05])
    assert gdal.Open(paths[0]).GetMetadataItem("TEMPOFUSE_LAST_DAY") == "2020-01-03"


NADIR = {f"Nadir_Reflectance_Band{n}": value for n, value in ((1, 500), (2, 3000))}
NADIR |= {f"BRDF_Albedo_Band_Mandatory_Quality_Band{n}": [0, 255 * (n == 2)] for n in (1, 2)}
INDICES = {
    "red_reflectance": 500,
    "NIR_reflectance": 3000,
    "NDVI": 7143,
    "pixel_reliability": [0, 3],
}
INDICES = {f"250m_16_days_{name}": value for name, value in {**INDICES, "VI_Quality": 0}.items()}


@pytest.mark.parametrize(
    ("choice", "collection", "name", "layers", "written"),
    [
        (
            2,
            "hls2-s30",
            "HLS.S30.T31TEL.2020153T1.v2.0",
            {"B04": 500, "B08": 9, "B8A": 3000, "Fmask": [0, 2]},
            "hls_s30_2020-06-01",
        ),
        (
            2,
            "hls2-l30",
            "HLS.L30.T31TEL.2020153T1.v2.0",
            {"B04": 500, "B05": 3000, "Fmask": [0, 8]},
            "hls_l30_2020-06-01",
        ),
        (
            3,
            "modis-09Q1-061",
            "MOD09Q1.A2020153.h18v04.061",
            {
                "sur_refl_b01": 500,
                "sur_refl_b02": 3000,
                "sur_refl_qc_250m": 0,
                "sur_refl_state_250m": [0, 1],
            },
            "MOD09Q1_2020-06-01",
        ),
        (5, "modis-13Q1-061", "MYD13Q1.A2020153.h18v04.061", INDICES, "MYD13Q1_2020-06-01"),
        (6, "modis-43A4-061", "MCD43A4.A2020161.h18v04.061.2020170", NADIR, "MCD43A4_2020-06-09"),
    ],
)
def test_the_other_ready_choices(
    server, download, tmp_path, choice, collection, name, layers, written
):
    files = {
        key: write(tmp_path / f"{key}.tif", np.ones((2, 2)) * value, 240, dtype="int16")
        for key, value in layers.items()
    }
    server.publish(made_item(name, collection, "2020-06-01"), files)
    (path,) = download(choice, bands="red,nir").layers
    assert Path(path).stem == written
    assert [collection] in [one.body["collections"] for one in server.requests if one.body]
    np.testing.assert_allclose(read(path)[:, 0], [[0.05, np.nan], [0.3, np.nan]], rtol=1e-5)


def test_an_unknown_collection_goes_by_its_own_description(server, download, tmp_path):
    classes = [{"value": 1, "name": "clear"}, {"value": 7, "name": "thick_cloud"}]
    coding = {"scale": 0.01, "offset": -0.1, "nodata": 99}
    item = made_item("one", "../My cam", "2020-06-01")
    item["assets"] = {
        "picture": {
            "eo:bands": [{"common_name": "nir"}, {"common_name": "red"}],
            "raster:bands": [coding] * 2,
        },
        "sky": {"classification:classes": classes},
    }
    values = np.array([40, 15])[:, None, None] * np.ones((2, 2))
    values[:, 1, 1] = 99
    files = {
        "picture": write(
            tmp_path / "a.tif", values, 240, dtype="uint8", metadata={"DATE": "1999-01-01"}
        ),
        "sky": write(tmp_path / "b.tif", [[1, 7], [1, 1]], 240, dtype="uint8"),
    }
    server.publish(item, files)
    (path,) = download("../My cam", bands="red,ndvi").layers
    assert Path(path) == tmp_path / "out" / "My-cam_2020-06-01.tif"
    np.testing.assert_allclose(read(path)[..., 0].T, [[0.05, 0.25 / 0.35]] * 2, rtol=1e-5)
    assert np.isnan(read(path)[..., 1]).all()


def test_from_an_area_to_season_dates_through_qgis_process(server, qgis_process, tmp_path):
    peaks = np.where(np.arange(480) < 240, 150, 190) * np.ones((480, 1))
    for step, day in enumerate(np.datetime64("2020-03-05") + 24 * np.arange(9)):
        green = np.exp(-0.5 * ((68 + 24 * step - peaks) / 32) ** 2)
        red, nir = 1500 - 1000 * green, 2000 + 2500 * green
        if step % 2:
            server.sentinel2(str(day), red, nir, np.full((240, 240), 5))
        layers = {"sur_refl_b01": red, "sur_refl_b02": nir, "sur_refl_state_250m": 0 * red}
        files = {
            k: write(tmp_path / f"{k}.tif", v[::24, ::24], 240, dtype="int16")
            for k, v in layers.items()
        }
        times = {"start_datetime": f"{day}T00:00:00Z", "end_datetime": f"{day + 7}T23:59:59Z"}
        server.publish(made_item(f"MOD09Q1-{step}", "modis-09Q1-061", day, **times), files)
    result = qgis_process(
        "seasonfromanarea",
        EXTENT=f"{WEST + 1400},{WEST + 3400},{NORTH - 3400},{NORTH - 1400} [EPSG:32631]",
        PERIOD="2020-03-01/2020-10-31",
        CATALOG_URL=server.url,
        **{name: tmp_path / name[:4] for name in ("fine:FINE", "coarse:COARSE", "index:NDVI")},
        **{"seasons:PIXELS": tmp_path / "seasons.tif"},
    )
    found = read(result["seasons:PIXELS"])[1]
    assert found.shape == (200, 200)
    assert np.median(found[:, :90]) == pytest.approx(150, abs=3)
    assert np.median(found[:, 110:]) == pytest.approx(190, abs=3)
