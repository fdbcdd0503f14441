"""The ready choices. Only VIIRS needs an account."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum

from ...errors import InputError
from ...lists import items_in
from .addresses import host_of, shown

PLANETARY_COMPUTER = "https://planetarycomputer.microsoft.com/api/stac/v1"
EARTH_SEARCH = "https://earth-search.aws.element84.com/v1"
NASA = "https://cmr.earthdata.nasa.gov/stac/LPCLOUD"


class Collection(IntEnum):
    SENTINEL_2 = 0
    LANDSAT = 1
    HLS = 2
    MODIS_09Q1 = 3
    MODIS_09A1 = 4
    MODIS_13Q1 = 5
    MODIS_43A4 = 6
    SENTINEL_2_EARTH_SEARCH = 7
    SENTINEL_2_EARTH_SEARCH_C1 = 8
    VIIRS_09H1 = 9
    VIIRS_09A1 = 10


# Earth Search's Landsat lies in a store that charges the reader.
_READY = {
    Collection.SENTINEL_2: (PLANETARY_COMPUTER, "sentinel-2-l2a"),
    Collection.LANDSAT: (PLANETARY_COMPUTER, "landsat-c2-l2"),
    Collection.HLS: (PLANETARY_COMPUTER, "hls2-s30,hls2-l30"),
    Collection.MODIS_09Q1: (PLANETARY_COMPUTER, "modis-09Q1-061"),
    Collection.MODIS_09A1: (PLANETARY_COMPUTER, "modis-09A1-061"),
    Collection.MODIS_13Q1: (PLANETARY_COMPUTER, "modis-13Q1-061"),
    Collection.MODIS_43A4: (PLANETARY_COMPUTER, "modis-43A4-061"),
    Collection.SENTINEL_2_EARTH_SEARCH: (EARTH_SEARCH, "sentinel-2-l2a"),
    Collection.SENTINEL_2_EARTH_SEARCH_C1: (EARTH_SEARCH, "sentinel-2-c1-l2a"),
    Collection.VIIRS_09H1: (NASA, "VJ109H1_002,VJ209H1_002,VNP09H1_002"),
    Collection.VIIRS_09A1: (NASA, "VJ109A1_002,VJ209A1_002,VNP09A1_002"),
}


def resolve(collection: int | str, catalogue: str) -> tuple[str, Sequence[str]]:
    """The API's address and the ids in it, for a ready choice or for ids as text."""
    if isinstance(collection, int):
        if collection not in _READY:
            raise InputError(f"COLLECTION is {collection}. Choose from 0 to {max(Collection):d}.")
        usual_catalogue, listed = _READY[Collection(collection)]
        ids = items_in(listed)
    else:
        ids = items_in(collection)
        usual_catalogue = _catalogue_with(ids)
    catalogue = catalogue.strip() or usual_catalogue
    if not host_of(catalogue):
        raise InputError(
            f"CATALOG_URL: {shown(catalogue)} is not a plain http or https address. Give that of "
            f"a STAC API, such as {EARTH_SEARCH}."
        )
    if not ids:
        raise InputError("COLLECTION is empty. Choose one, or give a collection's id.")
    return catalogue, ids


def _catalogue_with(ids: Sequence[str]) -> str:
    """The catalogue of the first ready choice that has all these ids; else Planetary Computer."""
    for catalogue, listed in _READY.values():
        if set(ids) <= set(items_in(listed)):
            return catalogue
    return PLANETARY_COMPUTER
