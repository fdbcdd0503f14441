"""A small made-up season with a known answer, and netCDF cubes as services write them."""

import numpy as np
from scipy.io import netcdf_file

from support import NORTH, WEST, Log, block_means, patchwork, wkt, write
from tempofuse.core.inputs.series import open_series

RED_NIR = ["red", "nir"]
RATIO = 8
_FIELDS = patchwork((96, 96), 6, seed=3, size=5)


def reflectance(days):
    """Blue, green, red and nir, this many days after 1 June 2020."""
    cover = np.linspace(0.1, 0.5, 6) + np.array([3, 1, 5, 2, 6, 4]) * days / 600
    bare, closed = np.array([[0.09, 0.12, 0.18, 0.25], [0.03, 0.06, 0.03, 0.52]])[..., None, None]
    return bare + (closed - bare) * cover[_FIELDS]


def ndvi(days):
    red, nir = reflectance(days)[2:]
    return (nir - red) / (nir + red)


def coarse(values):
    return block_means(values, RATIO)


def tidy_fine(folder, values=None, names=RED_NIR):
    values = reflectance(0)[2:] if values is None else values
    return write(folder / "fine_2020-06-01.tif", values, names=names)


def tidy_coarse(folder, make=lambda days: reflectance(days)[2:], names=RED_NIR):
    return [
        write(folder / f"coarse_2020-{month}-01.tif", coarse(make(days)), 30 * RATIO, names=names)
        for month, days in (("06", 0), ("07", 30))
    ]


def understood(paths, log=None, **overrides):
    """{period: {what each band is: its values}}."""
    return {
        str(image.period): {
            band.common or band.name: values
            for band, values in zip(image.bands, image.read(image.grid.window))
        }
        for image in open_series(paths, "FINE", log or Log(), **overrides)
    }


def check_understood(paths, expected, log=None, within=1e-4, **overrides):
    found = understood(paths, log, **overrides)
    assert {day: list(bands) for day, bands in found.items()} == {
        day: list(bands) for day, bands in expected.items()
    }
    for day, bands in expected.items():
        for name, values in bands.items():
            np.testing.assert_allclose(found[day][name].squeeze(), values, atol=within)


def netcdf(path, times, variables, order="tyx", north_up=True, degrees=False, **time_attributes):
    """`variables` maps names to (time, row, column) counts and attributes. `order` is as stored."""
    _, height, width = np.shape(next(iter(variables.values()))[0])
    size, left, top = (0.01, 3, 45) if degrees else (30 * RATIO, WEST, NORTH)
    flip = slice(None, None, 1 if north_up else -1)
    axes = {
        "t": ("time", times, {"units": "days since 2020-06-01", **time_attributes}),
        "y": ("lat" if degrees else "y", (top - size * (np.arange(height) + 0.5))[flip], {}),
        "x": ("lon" if degrees else "x", left + size * (np.arange(width) + 0.5), {}),
    }
    for letter, way in (("x", "east"), ("y", "north")):
        projected = {"units": "m", "standard_name": f"projection_{letter}_coordinate"}
        axes[letter][2].update({"units": f"degrees_{way}"} if degrees else projected)
    with netcdf_file(path, "w") as file:

        def add(name, kind, dimensions, values, attributes):
            variable = file.createVariable(name, kind, dimensions)
            variable[...] = values
            for key, value in attributes.items():
                setattr(variable, key, value)

        for name, values, attributes in axes.values():
            file.createDimension(name, len(values))
            add(name, "d", (name,), values, attributes)
        if not degrees:
            file.createVariable("crs", "i", ()).crs_wkt = wkt("EPSG:32631")
        for name, (values, attributes) in variables.items():
            stored = np.round(values)[:, flip].transpose(["tyx".index(one) for one in order])
            mapping = {} if degrees else {"grid_mapping": "crs"}
            add(name, "h", [axes[one][0] for one in order], stored, {**attributes, **mapping})
    return str(path)
