"""The MERIS and OLCI readers, on real files and on files built from their formats."""

import pickle
import re
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsPointXY, QgsRasterLayer
from swath_support import (
    MERIS,
    OLCI,
    SEN3,
    Made,
    copy_meris,
    detector_fluxes,
    meris_layer,
    whole,
    write_meris_netcdf,
    write_n1,
    write_sen3,
)

from support import PRODUCTS, needs_products
from tempofuse.core.errors import InputError
from tempofuse.core.inputs.series import open_image, open_series
from tempofuse.core.inputs.swaths.products import locate
from tempofuse.core.raster.grid import reproject
from tempofuse.core.raster.swaths.layers import ANGLES, FLUX_KEY


def fluxes(image):
    return [float(dict(band.metadata)[FLUX_KEY]) for band in image.bands]


def turned(degrees):
    return np.abs((degrees + 180) % 360 - 180).max()


def made_product(form, folder):
    made = Made(21 if "sen3" in form else 15)
    folder.mkdir()
    if "n1" in form:
        path = write_n1(folder / "scene.N1", made)
    elif "sen3" in form:
        path = write_sen3(folder / SEN3, made)
    else:
        path = write_meris_netcdf(folder / "scene.nc", made)
    if "zip" in form:
        if "alone" not in form:
            (folder / "README.txt").write_text("Terms of use")
        path = shutil.make_archive(folder.parent / "download", "zip", folder)
    return made, path


@pytest.mark.parametrize(
    "form", ["n1", "zipped n1", "n1 zipped alone", "netcdf", "sen3", "zipped sen3"]
)
def test_each_format_gives_back_what_was_put_in(form, tmp_path):
    made, path = made_product(form, tmp_path / "product")
    image = pickle.loads(pickle.dumps(open_image(path)))
    assert image.when.first == date(2010, 6, 1)
    assert not image.notes
    expected = np.where(made.is_invalid | made.is_bright, np.nan, made.radiances)
    np.testing.assert_allclose(whole(image), expected, rtol=1e-6)
    for name in ANGLES:
        assert turned(whole(image, name) - made.field(name)) < 1e-4
    for found, name in zip(image.swath.coordinates(image.grid.window), ("longitude", "latitude")):
        assert turned(found - made.field(name)) < 2e-6
    assert (whole(image, "detector_index") == made.detectors).all()
    originals = image.swath.originals(image.grid.window)
    assert ((originals.ravel() != np.arange(originals.size)) == made.is_duplicate.ravel()).all()
    if "sen3" in form:
        assert (whole(image, "solar_flux_3") == detector_fluxes(made)[2][made.detectors]).all()
        assert whole(image, "flags")[1, 0] == 2**31 + 1
    np.testing.assert_allclose(fluxes(image), made.fluxes + 11.17 * ("sen3" in form), atol=0.1)


def test_coordinates_corrected_for_relief_come_before_tie_points(tmp_path):
    made = Made(15)
    image = open_image(write_n1(tmp_path / "scene.N1", made, "MER_FSG_1P", corrected=True))
    latitudes = image.swath.coordinates(image.grid.window)[1]
    np.testing.assert_allclose(latitudes, made.field("latitude") + 0.001, atol=1e-6, rtol=0)


def test_an_export_without_flux_gets_that_of_its_date(tmp_path):
    image = open_image(write_meris_netcdf(tmp_path / "scene.nc", Made(15), with_flux=False))
    assert fluxes(image)[0] == pytest.approx(1713.69 / 1.0140**2, rel=1e-3)  # AU on 1 June
    assert "nominal flux" in image.notes[0]


def test_damaged_envisat_files_are_named(tmp_path):
    path = Path(write_n1(tmp_path / "scene.N1", Made(15)))
    data = path.read_bytes()
    for size in (100, 2000, len(data) - 1):
        path.write_bytes(data[:size])
        with pytest.raises(InputError, match=r"scene\.N1 is incomplete"):
            open_image(path)
    with pytest.raises(InputError, match="MER_RR__2P, not Level 1b"):
        open_image(write_n1(path, Made(15), "MER_RR__2P"))


def test_an_incomplete_sen3_says_what_it_lacks(tmp_path):
    folder = Path(write_sen3(tmp_path / SEN3, Made(21)))
    for name in ("qualityFlags", "tie_geometries", "Oa01_radiance"):
        (folder / f"{name}.nc").unlink()
    image = open_image(folder / "xfdumanifest.xml")
    assert len(image.bands) == 20
    assert all(word in " ".join(image.notes) for word in ("quality_flags", "SZA", "lacks 1 of"))
    assert [band.name for band in open_image(folder / "Oa08_radiance.nc").bands] == [
        "Oa08_radiance"
    ]
    (folder / "geo_coordinates.nc").unlink()
    with pytest.raises(InputError, match=r"geo_coordinates\.nc"):
        open_image(folder)


@needs_products
def test_the_real_meris_scene():
    image, flags = open_image(MERIS), meris_layer("l1_flags")
    assert (str(image.period), len(image.bands)) == ("2007-07-09", 15)
    assert (image.bands[0].wavelength, fluxes(image)[0]) == (412.691, 1660.5662)
    expected = np.where(flags & 160, np.nan, meris_layer("radiance_1") * 0.009474839083850384)
    np.testing.assert_allclose(whole(image)[0], expected, rtol=1e-6)
    # The tie point of column 1 and row 1 lies at -16.5 + 64 and -51.5 + 64.
    longitudes, latitudes = image.swath.coordinates(image.grid.window)
    for name, found in (("longitude", longitudes), ("latitude", latitudes)):
        assert found[12, 47] == meris_layer(f"tie_point_grids/{name}")[1, 1]
    originals = image.swath.originals(image.grid.window)
    assert ((originals.ravel() != np.arange(flags.size)) == (flags.ravel() & 2 > 0)).all()


@needs_products
def test_bands_by_common_name_and_ndvi():
    product = locate(str(MERIS)).read()
    image = product.image(product.choose(["nir", "b07", "ndvi", "radiance_2"]))
    assert [round(band.wavelength or 0) for band in image.bands] == [865, 665, 0, 443]
    nir, red = whole(image)[:2] / np.array(fluxes(image.select([0, 1])))[:, None, None]
    np.testing.assert_allclose(whole(image)[2], (nir - red) / (nir + red), atol=1e-6)


@needs_products
def test_band_files_of_one_product_are_one_swath(log):
    bands = [MERIS.with_suffix(".data") / f"radiance_{number}.img" for number in (7, 13)]
    (image,) = open_series(bands, "COARSE", log)
    np.testing.assert_array_equal(whole(image), whole(open_image(MERIS))[[6, 12]])
    assert image.swath


@needs_products
def test_a_renamed_or_damaged_dimap(tmp_path):
    header = copy_meris(tmp_path / "поле, 1")
    data = header.with_suffix(".data").rename(header.with_name("new.data"))
    header = header.rename(header.with_name("new.dim"))
    np.testing.assert_array_equal(whole(open_image(header)), whole(open_image(MERIS)))
    text = header.read_text("latin-1")
    header.write_text(text.replace("0.009474839083850384", "0,0094"), "latin-1")
    with pytest.raises(InputError, match="SCALING_FACTOR is '0,0094'"):
        open_image(header)
    header.write_text(text, "latin-1")
    (data / "radiance_9.img").write_bytes((data / "radiance_9.img").read_bytes()[:-2])
    with pytest.raises(InputError, match=r"radiance_9\.img is truncated"):
        open_image(header)
    (data / "tie_point_grids/latitude.img").unlink()
    with pytest.raises(InputError, match=r"latitude\.img is missing"):
        open_image(header)
    header.write_text(text[:20000], "latin-1")
    with pytest.raises(InputError, match="cut short"):
        open_image(header)


@needs_products
def test_a_dimap_that_snap_reprojected_lies_on_its_grid(tmp_path):
    header = copy_meris(tmp_path)
    placed = (
        '<WKT>GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
        'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433]]</WKT><Geoposition>'
        "<IMAGE_TO_MODEL_TRANSFORM>0.003,0.0,0.0,-0.002,-9.0,43.0</IMAGE_TO_MODEL_TRANSFORM>"
    )
    header.write_text(re.sub("<Geoposition>", placed, header.read_text("latin-1")), "latin-1")
    image = open_image(header)
    assert (image.swath, image.grid.transform) == (None, (-9, 0.003, 0, 43, 0, -0.002))
    np.testing.assert_array_equal(whole(image), whole(open_image(MERIS)))


@needs_products
@pytest.mark.parametrize("path", sorted(PRODUCTS.glob("olci/*.nc")), ids=lambda path: path.name[:3])
def test_real_olci_exports(path):
    dataset = gdal.OpenEx(str(path), gdal.OF_MULTIDIM_RASTER)

    def stored(name):
        array = dataset.GetRootGroup().OpenMDArray(name)
        return array.ReadAsArray() * (array.GetScale() or 1.0)

    image, flags = open_image(path), stored("quality_flags").astype(np.int64)
    assert str(image.period) == ("2018-01-08" if path == OLCI else "2017-03-13")
    assert (len(image.bands), image.bands[7].wavelength) == (21, 665)
    assert 1450 < fluxes(image)[7] < 1600
    clear = flags & (2**27 + 2**25) == 0
    assert (np.isfinite(whole(image)[7]) == clear).all()
    np.testing.assert_allclose(whole(image)[7][clear], stored("Oa08_radiance")[clear], rtol=1e-6)
    np.testing.assert_allclose(image.swath.coordinates(image.grid.window)[1], stored("latitude"))
    zeniths, originals = whole(image, "sun_zenith"), image.swath.originals(image.grid.window)
    if path == OLCI:
        assert zeniths[0, 0] == pytest.approx(
            np.interp(5.5, [0, 64], stored("SZA")[0, :2]), abs=0.01
        )
        assert len(np.unique(originals)) == (flags[:, :-1] & 2**23 == 0).sum() + 40
    else:  # thinned out, so that its flagged pixels have lost their twins
        np.testing.assert_allclose(zeniths, stored("SZA"))
        assert originals is None
    red = open_image(f'NETCDF:"{path}":Oa08_radiance')
    np.testing.assert_array_equal(whole(red)[0], whole(image)[7])


@needs_products
def test_an_imported_swath_keeps_its_layers_and_is_drawn_in_place(run, tmp_path):
    path = run("importscenes", INPUT=MERIS, BANDS="red,nir", OUTPUT=tmp_path)["LAYER"]
    imported, product = open_image(path), open_image(MERIS).select([6, 12])
    window = product.grid.window
    assert fluxes(imported) == fluxes(product)
    for name in (None, *ANGLES, "flags", "detector_index"):
        np.testing.assert_array_equal(whole(imported, name), whole(product, name))
    assert (imported.swath.originals(window) == product.swath.originals(window)).all()
    layer = QgsRasterLayer(path)
    columns, rows = np.random.default_rng(0).integers(2, 182, (2, 200))
    degrees = (axis[rows, columns] for axis in product.swath.coordinates(window))
    points = zip(*reproject(*degrees, "EPSG:4326", layer.crs().toWkt()))
    drawn = [layer.dataProvider().sample(QgsPointXY(*point), 2)[0] for point in points]
    nir = whole(product)[1]
    around = [nir[row - 1 : row + 2, column - 1 : column + 2] for row, column in zip(rows, columns)]
    assert all(value in near for value, near in zip(drawn, around))
    assert np.mean(drawn == nir[rows, columns]) > 0.6


def test_an_imported_olci_part_gives_the_products_reflectance(run, tmp_path):
    product = write_sen3(tmp_path / SEN3, Made(21))
    options = {"BANDS": "nir,Oa03", "EXTENT": "179.98,179.999,-40.04,-40.02 [EPSG:4326]"}
    part = run("importscenes", INPUT=product, **options, OUTPUT=tmp_path / "in")["LAYER"]
    fluxes_kept = {name for name in open_image(part).extras if name.startswith("solar_flux")}
    assert fluxes_kept == {"solar_flux_17", "solar_flux_3"}
    clipped, full = (
        open_image(run("radiometriccorrection", INPUT=one, OUTPUT=tmp_path / f"{n}.tif")["OUTPUT"])
        for n, one in enumerate((part, product))
    )
    assert clipped.grid.window.size < full.grid.window.size / 2
    found = full.swath.to_pixel(*clipped.swath.coordinates(clipped.grid.window))
    columns, rows = (axis.astype(int) for axis in found)
    np.testing.assert_array_equal(whole(clipped), whole(full)[[16, 2]][:, rows, columns])
