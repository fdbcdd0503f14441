"""VIIRS from NASA's catalogue, and its Earthdata token.

localhost, by https, stands in for Earthdata's host. It redirects to a store at 127.0.0.1.
"""

# ruff: noqa: F811

import json
from base64 import urlsafe_b64encode
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from network_support import InQgis, company, download, secure, way  # noqa: F401
from osgeo import gdal, gdal_array
from stac_support import ALWAYS, made_item
from test_download_tiffs import URL, Stored

from support import PRODUCTS, band_names, needs_products, read
from tempofuse.core.errors import InputError
from tempofuse.core.inputs.stac import earthdata
from tempofuse.core.inputs.stac.collections import NASA, Collection, resolve
from tempofuse.core.inputs.stac.items import Asset
from tempofuse.core.inputs.stac.remote import file as remote_file
from tempofuse.core.inputs.stac.remote.hdf5 import fetch_layer
from tempofuse.core.jobs.import_scenes import ImportSettings, import_scenes
from tempofuse.core.raster.grid import Extent

SIDE = 120
#: In tile h18v04; and on both sides of its border with h17v04.
INLAND, BORDER = Extent(3, 45, 4, 46, "EPSG:4326"), Extent(-0.5, 45, 0.5, 46, "EPSG:4326")
RED = 500 + np.arange(SIDE**2).reshape(SIDE, SIDE) % 997
STATE = np.where(np.arange(SIDE) == 30, 1, 8) * np.ones((SIDE, 1), int)
LAYERS = {
    "09H1": {"I1": RED, "I2": 3000, "I3": 2000, "QC_500m": 1, "State_500m": STATE},
    "09A1": {f"M{n}": 100 * n for n in (1, 2, 3, 4, 7, 8, 10, 11)} | {"M5": RED, "State": STATE},
}


def token(expiry=4e9):
    claims = urlsafe_b64encode(json.dumps({"exp": expiry}).encode()).decode().rstrip("=")
    return f"head.{claims}.SECRET"


def write_tile(path, layers, side=SIDE):
    """In HDF-EOS5's layout, with the attributes of the real layers."""
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(path))
    group = dataset.GetRootGroup()
    for name in ("HDFEOS", "GRIDS", "VIIRS_Grid_2D", "Data Fields"):
        group = group.CreateGroup(name)
    axes = [group.CreateDimension(axis, "", "", side) for axis in ("YDim", "XDim")]
    for name, values in layers.items():
        kind = np.int16 if name[0] in "IM" else np.uint16
        code = gdal.ExtendedDataType.Create(gdal_array.NumericTypeCodeToGDALTypeCode(kind))
        array = group.CreateMDArray(f"SurfReflect_{name}", axes, code, ["COMPRESS=DEFLATE"])
        array.SetNoDataValueDouble(-28672 if kind is np.int16 else 65535)
        if kind is np.int16:
            array.SetScale(0.0001)
        array.WriteArray((values * np.ones((side, side))).astype(kind))


class Nasa:
    def __init__(self, server, secure):
        self._server, self._secure = server, secure
        self.host = f"localhost:{secure.port}"
        secure.script = self._gate

    def _gate(self, request):
        if request.host != self.host:
            return None
        if request.headers["Authorization"] != f"Bearer {token()}":
            return 302, {"Location": f"{self._secure.url}/oauth/authorize?client_id=1"}, b""
        name = Path(request.path).name
        return 303, {"Location": f"{self._secure.url}/{name}?Signature=SECRET"}, b""

    def publish(self, product, day=date(2024, 6, 1), tile="h18v04", layers=None, side=SIDE):
        """As CMR-STAC describes a granule. Returns its file."""
        name = f"{product}.A{day:%Y%j}.{tile}.002.2024162101500"
        path = self._server.folder / f"{name}.h5"
        path.parent.mkdir(exist_ok=True)
        write_tile(path, layers or LAYERS[product[3:]], side)
        times = {
            "start_datetime": f"{day}T00:00:00.000Z",
            "end_datetime": f"{day + timedelta(7)}T23:59:59.000Z",
        }
        item = made_item(name, f"{product}_002", day, **times)
        place = f"{product}.002/{name}/{name}"
        item["assets"] = {
            "browse": {"href": f"https://{self.host}/lp-prod-public/{place}.jpg"},
            f"s3_{name}": {"href": f"s3://lp-prod-protected/{place}.h5", "roles": ["data"]},
            name[-13:]: {"href": f"https://{self.host}/lp-prod-protected/{place}.h5"},
        }
        self._server.items.append(item)
        return path


@pytest.fixture
def nasa(server, secure, monkeypatch):
    monkeypatch.setattr(earthdata, "_DOMAINS", ("localhost",))
    monkeypatch.setenv("EARTHDATA_TOKEN", f" Bearer {token()}\n")
    return Nasa(server, secure)


@pytest.fixture(scope="module")
def trusted_by_qgis(request, company):
    """Once for all these tests, since QGIS is slow to rebuild its list of authorities."""
    InQgis(request).trust(company.authority)


@pytest.fixture
def viirs(download, way, company, request):
    if isinstance(way, InQgis):
        request.getfixturevalue("trusted_by_qgis")
    else:
        way.trust(company.authority)
    return lambda choice=9, extent=INLAND, **settings: download(choice, extent, **settings)


@pytest.mark.parametrize(("choice", "product"), [(9, "VJ109H1"), (10, "VJ109A1")])
def test_a_tile_is_as_imported_and_its_token_goes_no_further(
    nasa, viirs, server, secure, log, tmp_path, monkeypatch, choice, product
):
    monkeypatch.setattr(remote_file, "_HEAD_BYTES", 9000)
    monkeypatch.setattr(remote_file, "_PIECE_BYTES", 9000)
    tile = nasa.publish(product)
    found = viirs(choice)
    (path,) = found.layers
    (twin,) = import_scenes(tile, tmp_path / "twin", ImportSettings(extent=INLAND)).layers
    assert (Path(path).name, band_names(path)) == (f"{product}_2024-06-01.tif", band_names(twin))
    np.testing.assert_array_equal(read(path), read(twin))
    red = np.where(STATE == 1, np.nan, RED / 1e4)[48:60, 25:34]
    np.testing.assert_allclose(read(path)[band_names(path).index("red")], red, rtol=1e-6)
    ours, theirs = gdal.Open(path), gdal.Open(twin)
    assert ours.GetGeoTransform() == pytest.approx(theirs.GetGeoTransform())
    assert ours.GetMetadataItem("TEMPOFUSE_LAST_DAY") == "2024-06-08"
    assert (log.warnings, round(found.megabytes * 1e6)) == ([], tile.stat().st_size)
    requests = server.requests + secure.requests
    assert {one.host for one in requests if "Authorization" in one.headers} == {nasa.host}
    assert "SECRET" not in str([found, log.lines, log.details, Path(path).read_bytes()])


def test_noaa_20_is_taken_first_unless_another_has_more_of_the_area(nasa, viirs, secure):
    days = [date(2024, 6, 1) + timedelta(8 * step) for step in range(3)]
    for tile in ("h17v04", "h18v04"):
        for day, satellites in zip(days, (["VNP", "VJ1", "VJ2"], ["VNP", "VJ2"], ["VNP"])):
            for satellite in satellites:
                nasa.publish(f"{satellite}09H1", day, tile)
    nasa.publish("VJ109H1", days[2])
    nasa.publish("VJ109H1", days[0], "h19v04")
    paths = viirs(extent=BORDER, bands="ndvi").layers
    assert [Path(path).name[:3] for path in paths] == ["VJ1", "VJ2", "VNP"]
    assert all(np.isfinite(read(path)).all() for path in paths)
    assert len({one.path for one in secure.requests if one.host == nasa.host}) == 6


def test_a_dry_run_measures_a_tile_or_tells_of_the_missing_token(nasa, viirs, log, monkeypatch):
    size = nasa.publish("VJ109H1").stat().st_size
    assert viirs(dry_run=True).megabytes == pytest.approx(size / 1e6)
    monkeypatch.delenv("EARTHDATA_TOKEN")
    planned = viirs(dry_run=True)
    assert (len(planned.scenes), planned.megabytes) == (1, 25)
    assert "Generate Token" in log.warnings[0]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("", "none is given"),
        (token(1.7e9), "expired on 2023-11-14"),
        ("SECRET\nHost: b", "signs that no token has"),
        ("SECRET", "localhost refuses the Earthdata token"),
    ],
)
def test_a_bad_token_stops_the_run_and_says_how_to_get_one(
    nasa, viirs, secure, tmp_path, monkeypatch, given, cause
):
    for step in range(5):
        nasa.publish("VJ109H1", date(2024, 6, 1) + timedelta(8 * step))
    monkeypatch.setenv("EARTHDATA_TOKEN", given)
    with pytest.raises(InputError, match=f"{cause}.* Generate Token") as caught:
        viirs(connections=1)
    assert "SECRET" not in str(caught.value) and not any(tmp_path.glob("out/*"))
    assert len(secure.requests) == ("refuses" in cause)


@pytest.mark.parametrize("status", [401, 403])
def test_only_earthdatas_own_refusal_is_laid_to_the_token(nasa, viirs, secure, status):
    nasa.publish("VJ109H1")
    gate = secure.script
    secure.script = lambda request: gate(request) or (status, {}, b"")
    with pytest.raises(InputError, match=f"Nothing was downloaded.* HTTP error {status}") as caught:
        viirs()
    assert "SECRET" not in str(caught.value)
    secure.script = lambda _: (status, {}, b"")
    with pytest.raises(InputError, match="refuses the Earthdata token"):
        viirs()


def test_a_tile_on_another_host_gets_no_token_and_needs_none(nasa, viirs, server, monkeypatch):
    tile = nasa.publish("VJ109H1")
    server.items[0]["assets"] = {"data": {"href": f"{server.url}/{tile.name}"}}
    assert viirs().layers and not any("Authorization" in one.headers for one in server.requests)
    monkeypatch.delenv("EARTHDATA_TOKEN")
    assert viirs(bands="red").layers


@pytest.mark.parametrize("how", ["truncated", "a page", "no state"])
def test_a_bad_tile_is_named_and_skipped(nasa, viirs, how):
    nasa.publish("VJ109H1")
    layers = {"I1": 1, "I2": 2, "I3": 3} if how == "no state" else None
    bad = nasa.publish("VJ109H1", date(2024, 6, 9), layers=layers)
    if how != "no state":
        bad.write_bytes(bad.read_bytes()[:-999] if how == "truncated" else b"<html>Sign in</html>")
    found = viirs()
    assert len(found.layers) == 1
    assert f"{bad.name} is not a usable HDF5 file" in found.skipped[0]


@needs_products
def test_a_real_hdf_eos5_tile_is_cut_where_its_structure_places_it(tmp_path):
    (real,) = PRODUCTS.glob("viirs/*.h5")
    asset, area = (
        Asset("DNB_Lunar_Irradiance", URL, {}, True),
        Extent(-75, 34, -74.5, 35, "EPSG:4326"),
    )
    tile, part = str(tmp_path / "tile.h5"), str(tmp_path / "part.tif")
    assert fetch_layer(asset, Stored(real.read_bytes()), area, 0, tile, part)
    whole = gdal.Open(f'HDF5:"{real}"://HDFEOS/GRIDS/VNP_Grid_DNB/Data_Fields/{asset.key}')
    cut = gdal.Open(part)
    assert cut.GetGeoTransform()[::3] == pytest.approx((-75 - 2 / 240, 35 + 2 / 240))
    np.testing.assert_array_equal(cut.ReadAsArray(), whole.ReadAsArray(1198, 1198, 124, 244))


@pytest.mark.parametrize(
    ("url", "is_sent"),
    [
        ("https://data.lpdaac.earthdatacloud.nasa.gov/lp-prod-protected/a.h5", True),
        ("https://opendap.earthdata.nasa.gov/a.h5", True),
        ("https://data.lpdaac.earthdatacloud.nasa.gov/lp-prod-public/a.tif", False),
        ("http://data.lpdaac.earthdatacloud.nasa.gov/a.h5", False),
        ("https://earthdatacloud.nasa.gov.b.example/a.h5", False),
        ("https://notearthdata.nasa.gov/a.h5", False),
        ("https://earthdata.nasa.gov@b.example/a.h5", False),
        ("https://b.example\\.earthdata.nasa.gov/a.h5", False),
        ("https://b.example/earthdata.nasa.gov", False),
    ],
)
def test_which_addresses_get_the_token(url, is_sent):
    assert earthdata.takes_token(url) is is_sent


def test_one_satellites_id_finds_nasas_catalogue():
    assert resolve("VNP09A1_002", "") == (NASA, ["VNP09A1_002"])
    assert resolve(Collection.VIIRS_09H1, "")[1][0] == "VJ109H1_002"


@pytest.mark.parametrize(
    ("name", "key"), [("Earthdata", "password"), ("Mine", "token"), ("Mine", "Authorization")]
)
def test_the_algorithm_takes_the_token_from_qgis_store(
    nasa, server, trusted_by_qgis, run, request, qgis_app, tmp_path, monkeypatch, name, key
):
    from qgis.core import QgsAuthMethodConfig, QgsProcessingException, QgsProcessingFeedback

    nasa.publish("VJ109H1")
    store, config = qgis_app.authManager(), QgsAuthMethodConfig("Basic")
    config.setName(name)
    config.setConfigMap({"username": "me", key: token()})
    assert store.setMasterPassword("master", True) and store.storeAuthenticationConfig(config)[0]
    request.addfinalizer(lambda: store.removeAuthenticationConfig(config.id()))
    given = {"EXTENT": "3,4,45,46 [EPSG:4326]", "PERIOD": ALWAYS, "COLLECTION": 9}
    given |= {"CATALOG_URL": server.url, "OUTPUT": tmp_path / "out"}
    with pytest.raises(QgsProcessingException, match="EARTHDATA_LOGIN is not the id") as caught:
        run("downloadscenes", EARTHDATA_LOGIN=token(), **given)
    if name == "Earthdata":
        monkeypatch.delenv("EARTHDATA_TOKEN")
    else:
        monkeypatch.setenv("EARTHDATA_TOKEN", "another")
        given["EARTHDATA_LOGIN"] = config.id()
    feedback = QgsProcessingFeedback()
    result = run("downloadscenes", feedback=feedback, **given)
    assert len(result["LAYERS"]) == 1
    assert "SECRET" not in f"{result} {feedback.textLog()} {caught.value}"
