"""Made-up curves, and series of them."""

from datetime import date, timedelta

import numpy as np
from osgeo import ogr

from support import band_names, read, write
from tempofuse.core.methods.phenology import SeasonRules, all_seasons

EVERY_8 = np.arange(1.0, 365, 8)


def bell(days, peak, width=28.0, height=0.6):
    return height * np.exp(-0.5 * ((np.asarray(days, float) - peak) / width) ** 2)


def reach(threshold, width=28.0):
    """Days from a bell's peak to a share of its height."""
    return width * np.sqrt(-2 * np.log(threshold))


def find_seasons(days, values, errors=None, rules=None, sightings=None):
    """(season, measure, curve): the two largest that peak within the rules' days."""
    rules = rules or SeasonRules()
    seasons = all_seasons(days, values, errors, rules, sightings)
    return seasons.within(*rules.peaks_within).main(values.shape[1])[0]


def seasons_of(days, values, errors=None, **rules):
    errors = None if errors is None else errors[:, None]
    return find_seasons(days, values[:, None], errors, SeasonRules(**rules))[..., 0]


def series(folder, days, values, year=2021, name="ndvi", **options):
    """`values` are (date, row, column); `days` count from 1 January of `year`."""
    options.setdefault("names", ["NDVI"])
    options.setdefault("nodata", -32768 if options.get("dtype") == "int16" else np.nan)
    dates = (date(year, 1, 1) + timedelta(int(day) - 1) for day in days)
    return [
        write(folder / f"{name}_{day}.tif", layer, **options) for day, layer in zip(dates, values)
    ]


def rows_of(path):
    package = ogr.Open(str(path))
    return [{**feature.items(), "fid": feature.GetFID()} for feature in package.GetLayer(0)]


def layers_of(path):
    return dict(zip(band_names(path), read(path)))
