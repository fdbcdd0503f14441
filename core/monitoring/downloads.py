"""Downloads the images around some fields, from whichever sensors have any."""

from __future__ import annotations

import os
from collections.abc import Callable
from datetime import timedelta

from ..dates import Period, periods_in_name
from ..errors import InputError
from ..inputs.stac.collections import Collection
from ..progress import Progress, Quieter
from ..raster.grid import Extent
from ..vegetation.index_bands import NEEDS, Index

# A composite of 8 days is published within so long of its end.
_USUAL_LAG = timedelta(20)
_COMMON_BANDS = {"blue", "green", "red", "nir", "swir1", "swir2"}
_RED_EDGE_BANDS = "B04,B05,B06,B08"
#: Gives the rasters of a collection, for some bands, an extent, a period and a folder.
Download = Callable[[Collection, str, Extent, Period, str, Progress], list[str]]


def download_for_fields(
    extents: dict[str, Extent],
    period: Period,
    index: str,
    home: str,
    download: Download,
    has_token: Callable[[], bool],
    progress: Progress,
) -> dict[str, list[str]]:
    """The fine and the coarse rasters. It fails only if no fine sensor gives any."""
    needs = {need.name for one in Index if one.name == index.upper() for need in NEEDS[one]}
    has_common_bands = needs <= _COMMON_BANDS  # only Sentinel-2 has a red edge
    bands = ",".join(sorted(needs)) if has_common_bands else _RED_EDGE_BANDS
    faults: dict[str, InputError] = {}

    def fetch(name: str, collection: Collection, role: str, days: Period, step: int) -> list[str]:
        folder = os.path.join(home, name.lower())
        part = Quieter(progress.step(step, 4))
        try:
            return download(collection, bands, extents[role], days, folder, part)
        except InputError as error:
            faults[name] = error
            return []

    fine = fetch("Sentinel-2", Collection.SENTINEL_2, "fine", period, 0)
    if has_common_bands:
        fine += fetch("Landsat", Collection.LANDSAT, "fine", period, 1)
    if not fine:
        raise faults["Sentinel-2"]
    if not has_common_bands:
        return {"fine": fine, "coarse": []}
    is_red_and_nir = needs == {"red", "nir"}
    modis = Collection.MODIS_09Q1 if is_red_and_nir else Collection.MODIS_09A1
    coarse = fetch("MODIS", modis, "coarse", period, 2)
    modis_end = period.first
    if coarse:
        modis_end = periods_in_name(os.path.basename(coarse[-1]))[0].last
    if modis_end + _USUAL_LAG < period.last and has_token():
        viirs = Collection.VIIRS_09H1 if is_red_and_nir else Collection.VIIRS_09A1
        coarse += fetch("VIIRS", viirs, "coarse", Period(modis_end, period.last), 3)
    for name, error in faults.items():
        progress.warn(f"The run goes on without new images of {name}. {error}")
    return {"fine": fine, "coarse": coarse}
