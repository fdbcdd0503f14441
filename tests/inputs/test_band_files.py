"""Bands that come as separate files, or as the variables of a netCDF file."""

from datetime import date

import numpy as np
import pytest
from osgeo import gdal, osr

from support import NORTH, WEST, Log, box, read, wkt, write, write_vector
from tempofuse.core.errors import InputError
from tempofuse.core.inputs.series import open_series

ONES = np.ones((4, 5))
DAYS = [date(2001, 5, 24), date(2001, 7, 11)]


def cube(path, variables, axis="time", times=(143, 191), **attributes):
    """`variables` maps names to their attributes. Variable v holds 10 v + t at time step t."""
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(path))
    root, number = dataset.GetRootGroup(), gdal.ExtendedDataType.Create(gdal.GDT_Float64)

    def add(name, dimensions, values, facts):
        array = root.CreateMDArray(name, dimensions, number)
        array.Write(np.array(values, float).tobytes())
        for key, text in facts.items():
            array.CreateAttribute(key, [], gdal.ExtendedDataType.CreateString()).WriteString(text)
        return array

    sizes = {axis: 2, "y": 4, "x": 5, "ends": 2}
    t, y, x, ends = (root.CreateDimension(name, None, None, size) for name, size in sizes.items())
    add(axis, [t], times, {"units": "days since 2001-01-01", **attributes})
    add("time_ends", [t, ends], np.zeros((2, 2)), {})
    add("y", [y], NORTH - 30 * np.arange(0.5, 4), {"standard_name": "projection_y_coordinate"})
    add("x", [x], WEST + 30 * np.arange(0.5, 5), {"standard_name": "projection_x_coordinate"})
    for index, (name, facts) in enumerate(variables.items()):
        values = [ONES * (10 * index + step) for step in range(2)]
        shape = ([y, x], values[0]) if "timeless" in facts else ([t, y, x], values)
        add(name, *shape, facts).SetSpatialRef(osr.SpatialReference(wkt("EPSG:32631")))
    return str(path)


def contents(paths, log=None):
    return [
        (
            image.when.first,
            {b.name: v.mean() for b, v in zip(image.bands, image.read(image.grid.window))},
        )
        for image in open_series(paths, "FINE", log or Log())
    ]


@pytest.mark.parametrize("names", [("red", "nir"), ("B04", "B08")])
def test_variables_are_bands_whether_the_file_or_each_is_given(tmp_path, names):
    path = cube(tmp_path / "a cube.nc", {name: {} for name in names})
    expected = [(day, dict(zip(names, (step, 10 + step)))) for step, day in enumerate(DAYS)]
    assert contents([path]) == expected
    assert contents([f'NETCDF:"{path}":{name}' for name in names]) == expected


def test_flags_are_no_band(tmp_path):
    path, log = cube(tmp_path / "a.nc", {"red": {}, "qa": {"flag_meanings": "cloud"}}), Log()
    assert contents([path], log)[1] == (DAYS[1], {"red": 1})
    assert "not applied" in log.warnings[0]


def test_a_variable_without_time_is_named_and_left_out(tmp_path):
    path, log = cube(tmp_path / "a.nc", {"red": {}, "height": {"timeless": "yes"}}), Log()
    assert contents([path], log) == [(DAYS[0], {"red": 0}), (DAYS[1], {"red": 1})]
    assert "left out: a.nc (height)" in log.lines[-1]


def test_a_raster_translated_to_netcdf_keeps_its_bands(tmp_path):
    source, path = write(tmp_path / "a.tif", [ONES, 2 * ONES]), str(tmp_path / "a_2001-07-11.nc")
    gdal.Translate(path, source, format="netCDF")
    (image,) = open_series([path], "FINE", Log())
    assert image.read(image.grid.window).mean(axis=(1, 2)).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("axis", "units", "calendar", "first", "per_day"),
    [
        ("t", "day since 2001-1-1", "standard", 143, 1),
        ("valid_time", "s since 2001-01-01T00:00:00", "gregorian", 143 * 86400, 86400),
        ("time", "milliseconds since 2001-01-01", "standard", 143 * 864e5, 864e5),
        # By Julian day numbers: 1721424 is 1 January of the Julian year 1, 2452054 the first date.
        ("time", "hours since 1-1-1 00:00:0.0", "standard", (2452054 - 1721424) * 24, 24),
        ("time", "days since 0001-01-01", "proleptic_gregorian", DAYS[0].toordinal() - 1, 1),
        ("time", "days since 1582-10-04", "standard", 2452054 - 2299160, 1),
    ],
)
def test_time_axes(tmp_path, axis, units, calendar, first, per_day):
    times = first, first + 48 * per_day
    path = cube(tmp_path / "a.nc", {"red": {}}, axis, times, units=units, calendar=calendar)
    assert [day for day, _ in contents([f'NETCDF:"{path}":red'])] == DAYS


def test_a_time_that_is_no_date_is_named(tmp_path):
    with pytest.raises(InputError, match="which is no date"):
        contents([cube(tmp_path / "a.nc", {"red": {}}, times=(1, 1e12))])


def test_numbered_bands_of_a_date_are_stacked_and_not_mosaicked(tmp_path):
    paths = [write(tmp_path / f"{n}_2001-07-11.tif", n * ONES, names=[f"B0{n}"]) for n in (4, 8)]
    assert contents(paths) == [(DAYS[1], {"B04": 4, "B08": 8})]


def test_band_files_are_named_by_the_word_in_which_they_differ(tmp_path):
    bands = {"red": 1, "NIR": 2}
    paths = [write(tmp_path / f"blue_lake_2001-07-11_{b}.tif", v * ONES) for b, v in bands.items()]
    assert contents(paths) == [(DAYS[1], {"red": 1, "nir": 2})]
    assert contents(paths[:1]) == [(DAYS[1], {"": 1})]


def test_differently_named_bands_are_stacked_and_differently_named_tiles_warned_of(tmp_path):
    paths, log = [write(tmp_path / f"{n}_2001-07-11.tif", ONES, names=[n]) for n in "vw"], Log()
    assert contents(paths, log) == [(DAYS[1], {"v": 1, "w": 1})]
    write(paths[1], ONES, origin=(WEST + 150, NORTH), names=["w"])
    assert contents(paths, log) == [(DAYS[1], {"v": 1})]
    assert "two tiles of one band" in log.warnings[0]


def test_paths_that_qgis_process_takes_for_vectors_are_read_as_rasters(tmp_path, qgis_process):
    write(tmp_path / "scenes" / "a_2001-08-12.tif", [ONES, 3 * ONES], names=["red", "nir"])
    fields = write_vector(tmp_path / "fields.gpkg", [("a", box(0, 0, 2, 2))])
    gdal.VectorTranslate(str(tmp_path / "scenes" / "fields.shp"), fields)
    netcdf = cube(tmp_path / "a.nc", {"red": {}, "nir": {}})
    for path, last in ((tmp_path / "scenes", 0.5), (netcdf, 10 / 12)):
        made = qgis_process("vegetationindex", INPUT=path, OUTPUT=tmp_path / "out")
        assert np.allclose(read(made["LAYERS"][-1]), last)
