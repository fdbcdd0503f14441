"""Smile, vicarious calibration and reflectance."""

import shutil
from datetime import date

import numpy as np
import pytest
from osgeo import gdal
from swath_support import (
    MERIS,
    OLCI,
    SEN3,
    SMILE_TABLES,
    Made,
    detector_fluxes,
    meris_layer,
    whole,
    write_n1,
    write_sen3,
)

from support import PRODUCTS, band_names, needs_products, read, write
from tempofuse.core.errors import InputError, OutputError
from tempofuse.core.inputs.series import open_image
from tempofuse.core.jobs.radiometry import RadiometrySettings, radiometric_correction
from tempofuse.core.progress import Progress
from tempofuse.core.raster.tiles import Execution
from tempofuse.core.tables.table import read_table
from tempofuse.core.tables.vicarious import Meaning, read_calibration

BEFORE = PRODUCTS / "meris/smile-pair/MER_FRS_1PNMAP20051130_TestInput_Rad.dim"
AFTER = BEFORE.with_name(f"{BEFORE.stem}_Smile.dim")
THESIS_TABLE = (
    "Band\t3\t4\t5\t6\t7\t8\t9\t10\t12\t13\t14\n"
    "VC\t1.004\t0.985\t0.989\t0.988\t0.959\t0.976\t0.979\t0.997\t0.987\t0.990\t0.997\n"
)
SMILE = {"smile": True, "smile_tables": SMILE_TABLES, "reflectance": False}


def correct(source, output, log=None, tile_size=0, **settings):
    options = {"execution": Execution(tile_size=tile_size), "progress": log or Progress()}
    radiometric_correction(source, output, RadiometrySettings(**settings), **options)
    return read(output)


def radiances(header):
    images = [str(header.with_suffix(".data") / f"radiance_{n}.img") for n in range(1, 16)]
    datasets = [gdal.Open(image) for image in images]
    gains = [float(one.GetMetadata("ENVI")["data_gain_values"].strip("{}")) for one in datasets]
    return np.array([one.ReadAsArray() * gain for one, gain in zip(datasets, gains)])


def calibration(folder, text, meaning=Meaning.AUTOMATIC):
    (folder / "table.csv").write_text(text)
    return read_calibration(read_table(str(folder / "table.csv")), meaning, 15)


@pytest.fixture
def n1(tmp_path):
    return write_n1(tmp_path / "scene.N1", Made(15))


@needs_products
def test_the_smile_agrees_with_beam(qgis_process, tmp_path):
    options = {"SMILE": True, "SMILE_TABLES": SMILE_TABLES, "REFLECTANCE": False}
    result = qgis_process(
        "radiometriccorrection", INPUT=BEFORE, **options, OUTPUT=tmp_path / "s.tif"
    )
    valid = meris_layer("l1_flags", BEFORE) & 128 == 0
    ours, before, beam = (
        v[:, valid] for v in (read(result["OUTPUT"]), *map(radiances, (BEFORE, AFTER)))
    )
    assert np.median(np.abs(ours / beam - 1), axis=1).max() < 0.0005
    assert np.median(np.abs(before / beam - 1), axis=1).max() > 0.002


@needs_products
def test_the_pair_is_met_closely_with_the_thesis_bands_switched_on(tmp_path):
    shutil.copytree(SMILE_TABLES, tmp_path / "tables", copy_function=shutil.copyfile)
    info = tmp_path / "tables/band_info.txt"
    rules = np.loadtxt(info, skiprows=1)
    rules[3:, 1] = 0
    np.savetxt(info, rules, "%g", "\t", header=info.read_text().splitlines()[0], comments="")
    found = correct(BEFORE, tmp_path / "smile.tif", **{**SMILE, "smile_tables": info.parent})
    differences = np.abs(radiances(AFTER) / found - 1)
    assert np.nanmedian(differences, axis=(1, 2)).max() < 0.00012
    assert np.nanmax(differences) < 0.0007


@needs_products
@pytest.mark.parametrize("slope", [False, True])
def test_the_smile_pixel_by_pixel_over_land_and_water(slope, tmp_path):
    found = correct(MERIS, tmp_path / "smile.tif", tile_size=64, **SMILE, smile_slope=slope)
    names = "band_info", "sun_spectral_flux_fr", "central_wavelen_fr"
    info, flux, centre = (np.loadtxt(SMILE_TABLES / f"{name}.txt", skiprows=1) for name in names)
    raw, detectors, flags = radiances(MERIS), meris_layer("detector_index"), meris_layer("l1_flags")
    for row, column in np.random.default_rng(0).integers(0, 184, (60, 2)):
        detector = detectors[row, column]
        ratios, seen = raw[:, row, column] / flux[detector, 1:], centre[detector, 1:]
        for band, line in enumerate(info):
            is_on, low, high = (line[1:4] if flags[row, column] & 16 else line[4:7]).astype(int)
            gradient = (ratios[high - 1] - ratios[low - 1]) / (seen[high - 1] - seen[low - 1])
            expected = line[8] * (ratios[band] + slope * is_on * gradient * (line[7] - seen[band]))
            assert found[band, row, column] == pytest.approx(expected, rel=2e-5)


@needs_products
def test_smile_tables_are_chosen_by_resolution_and_checked(n1, tmp_path):
    made, tables = Made(15), tmp_path / "tables"
    found = correct(n1, tmp_path / "rr.tif", **SMILE, smile_slope=False)
    flux = np.loadtxt(SMILE_TABLES / "sun_spectral_flux_rr.txt", skiprows=1)[made.detectors, 1]
    np.testing.assert_allclose(found[0, 1:], (made.radiances[0] * 1713.69 / flux)[1:], rtol=1e-6)
    shutil.copytree(SMILE_TABLES, tables, copy_function=shutil.copyfile)
    lines = (tables / "sun_spectral_flux_rr.txt").read_text().splitlines()
    for kept, cause in ((lines[:110], "lists only 109"), (lines[:5] + lines[6:], "4 should come")):
        (tables / "sun_spectral_flux_rr.txt").write_text("\n".join(kept))
        with pytest.raises(InputError, match=cause):
            correct(
                n1, tmp_path / "bad.tif", **{**SMILE, "smile_tables": tables}, smile_slope=False
            )
    assert not list(tmp_path.glob("*bad*"))


@needs_products
def test_steps_one_by_one_equal_steps_at_once(tmp_path):
    table = tmp_path / "table.txt"
    table.write_text(THESIS_TABLE)
    at_once = correct(
        MERIS, tmp_path / "all.tif", **{**SMILE, "reflectance": True}, vicarious=table
    )
    correct(MERIS, tmp_path / "1.tif", **SMILE)
    correct(tmp_path / "1.tif", tmp_path / "2.tif", vicarious=table, reflectance=False)
    np.testing.assert_allclose(correct(tmp_path / "2.tif", tmp_path / "3.tif"), at_once, rtol=1e-6)
    with pytest.raises(InputError, match="had its smile correction already"):
        correct(tmp_path / "2.tif", tmp_path / "4.tif", **SMILE)
    with pytest.raises(InputError, match="holds reflectance"):
        correct(tmp_path / "3.tif", tmp_path / "4.tif")


def test_reflectance_and_the_thesis_factors(n1, tmp_path, log):
    made, table = Made(15), tmp_path / "table.txt"
    table.write_text(THESIS_TABLE)
    found = correct(n1, tmp_path / "toa.tif", log, vicarious=table)
    sunlight = made.fluxes[:, None, None] * np.cos(np.radians(made.field("sun_zenith")))
    expected = np.where(made.is_invalid, np.nan, np.pi * made.radiances / sunlight)
    np.testing.assert_allclose(found[[0, 6]], expected[[0, 6]] * [[[1]], [[0.959]]], rtol=1e-5)
    assert "radiance_1, radiance_2, radiance_11, radiance_15" in log.warnings[0]
    image = open_image(tmp_path / "toa.tif")
    assert (image.bands[0].name, image.bands[0].unit) == ("reflectance_1", "")
    assert (str(image.period), bool(image.swath)) == ("2010-06-01", True)
    hidden = np.isnan(correct(n1, tmp_path / "clear.tif", mask_clouds=True)[0])
    assert (hidden == (made.is_invalid | made.is_bright)).all()


def test_olci_uses_each_detectors_flux(tmp_path):
    made = Made(21)
    product, flux = write_sen3(tmp_path / SEN3, made), detector_fluxes(made)[:, made.detectors]
    even = correct(product, tmp_path / "smile.tif", smile=True, reflectance=False)
    expected = made.radiances * flux.mean(axis=(1, 2), keepdims=True, dtype=float) / flux
    np.testing.assert_allclose(even[:, 1:], expected[:, 1:], rtol=1e-6)
    expected = np.pi * made.radiances / (flux * np.cos(np.radians(made.field("sun_zenith"))))
    for source in (product, tmp_path / "smile.tif"):
        found = correct(source, tmp_path / "toa.tif")
        np.testing.assert_allclose(found[:, 1:], expected[:, 1:], rtol=1e-5)


@needs_products
def test_real_olci_reflectance_is_plausible(tmp_path):
    found = correct(OLCI, tmp_path / "toa.tif")
    assert band_names(tmp_path / "toa.tif")[7] == "Oa08_reflectance"
    assert 0.03 < np.median(found[7]) < np.median(found[0]) < 0.3
    assert np.isfinite(whole(open_image(tmp_path / "toa.tif"), "view_azimuth")).all()


def test_a_plain_raster_needs_its_flux_and_sun(tmp_path):
    path = write(tmp_path / "plain.tif", [[[100.0]], [[np.nan]]])
    with pytest.raises(InputError, match="set SOLAR_FLUX and SUN_ZENITH"):
        correct(path, tmp_path / "toa.tif")
    found = correct(path, tmp_path / "toa.tif", solar_flux=(1000 * np.pi, 900), sun_zenith=60)
    np.testing.assert_allclose(found.ravel(), [0.2, np.nan], rtol=1e-6)


def test_bad_requests_name_their_remedy(n1, tmp_path):
    for settings, remedy in (
        ({"reflectance": False}, "Nothing is to be corrected"),
        ({"smile": True}, "Give their folder in SMILE_TABLES"),
        ({"smile": True, "smile_tables": tmp_path}, r"has no band_info\.txt"),
        ({"solar_flux": (1500,)}, "Give one for each"),
        ({"sun_zenith": 95}, "SUN_ZENITH is 95"),
    ):
        with pytest.raises(InputError, match=remedy):
            correct(n1, tmp_path / "out.tif", **settings)
    correct(
        n1,
        tmp_path / "out.tif",
        smile=False,
        vicarious=calibration(tmp_path, "3,1.1").path,
        reflectance=False,
    )
    with pytest.raises(OutputError, match="one of the inputs"):
        correct(tmp_path / "out.tif", tmp_path / "out.tif")


@pytest.mark.parametrize(
    "text",
    [
        "band,3,4\nVC,1.004,0.985",
        "radiance_3;radiance_4\n1,004;0,985",
        "Band,3,4\nWavelength,490,510\nVC,1.004,0.985",
        "band,wavelength,factor\nB4,510,0.985\nB3,490,1.004",
        "3,1.004\n4,0.985",
        "band,RME (%)\n3,-0.4\n4,1.5",
        "band,value\n3,-0.4%\n4,1.5%",
        "date,3,4\n2003-07-09,-0.8,1\n2003-07-19,0,2",
        "date,3,4\n2003-07-09,-0.8,1\n2003-07-12,,\n2003-07-19,0,2",
        "date,band,error\n19/07/2003,3,0\n09/07/2003,3,-0.8\n09/07/2003,4,1\n19/07/2003,4,2",
        "band,2003-07-09,2003-07-19\n3,-0.8,0\n4,1,2",
        "date,band,factor\n2003-07-09,3,1.008\n2003-07-19,3,1\n2003-07-01,4,0.985",
    ],
)
def test_every_layout_gives_the_same_factors(text, tmp_path):
    assert calibration(tmp_path, text).on(date(2003, 7, 14)) == pytest.approx({3: 1.004, 4: 0.985})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,3,4\n2003-07-09,0.9,1.1\n2003-07-19,1,1", "factors or errors"),
        ("band,value\n3,-0.4\n4,1.5", "factors or errors"),
        ("band,factor\n3,1\n3,0.9", "line 3.*given twice"),
        ("band,factor\n0,1\n1,0.9", "'0' is not a band"),
        ("band,factor\n3,98.5\n4,1", "multiply the radiance by 98.5"),
        ("band,factor\n3,1\n4,", "the cell is empty"),
        ("Band,3,4x,5\nVC,1,0.9,1", "'4x' holds numbers"),
        ("band,2003-07-09,2003-07-39\n3,1,2", "'2003-07-39' holds numbers"),
        ("date,band,error\n2003-07-09,3,\n2003-07-19,3,2", "the cell is empty"),
        ("band,a,b\n3,1,1.1\n4,1,0.9", "which column"),
        ("date,band,error\n01/02/2003,3,1\n03/04/2003,3,2", "ambiguous"),
        ("date,band,error\n2003-07-09,3,1\nlater,3,2", "'later' is no date"),
    ],
)
def test_doubtful_tables_are_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        calibration(tmp_path, text)


def test_a_date_beyond_the_campaigns_takes_the_nearest_with_a_warning(n1, tmp_path, log):
    table = calibration(tmp_path, "date,1\n2003-07-09,5\n2003-07-19,2").path
    found = correct(n1, tmp_path / "out.tif", log, vicarious=table, reflectance=False)
    np.testing.assert_allclose(found[0, 1:], 0.98 * Made(15).radiances[0, 1:], rtol=1e-6)
    assert "outside the campaigns" in log.warnings[0]
