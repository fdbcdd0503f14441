"""Asks a STAC API for the items of an area and a period, page after page."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any
from urllib.parse import urlencode, urlsplit

import numpy as np
from osgeo import ogr

from ...dates import Period
from ...errors import InputError
from ...progress import Progress
from ...raster.derived import ground_spacing
from ...raster.grid import Extent, Grid, outline, reproject
from ...raster.swaths.geometry import WGS84
from .addresses import host_of, joined, shown
from .items import Item, link_of, mapping, mappings
from .sinusoidal import Box, is_sinusoidal, widened
from .transport import WebError, is_offline
from .web import Web

MAX_PAGES = 100
PAGE_SIZE = 100
_NO_POST_STATUSES = (405, 501)
_METRES_PER_DEGREE = 111_195.0


@dataclass(frozen=True)
class Area:
    """An extent with a CRS, and its boxes in degrees: two, if it crosses the antimeridian."""

    extent: Extent
    boxes: tuple[Box, ...]

    @classmethod
    def of(cls, extent: Extent, margin: float = 0) -> Area:
        """The area of an extent, grown by `margin` metres. With no CRS, it is in degrees."""
        extent = Extent(*_corners(extent), crs=extent.crs or WGS84)
        extent = _grown(extent, margin)
        x, y = outline(*_corners(extent))
        longitudes, latitudes = reproject(x, y, extent.crs, WGS84)
        is_ordered = extent.left < extent.right and extent.bottom < extent.top
        is_on_earth = (np.abs(latitudes) <= 90).all() and (np.abs(longitudes) <= 360).all()
        if not (is_ordered and is_on_earth):
            raise InputError(
                "EXTENT is not an area on the Earth. Write xmin,xmax,ymin,ymax with its CRS, as "
                "in 5.5,5.8,51.9,52.1 [EPSG:4326]."
            )
        return cls(extent, _boxes_around(longitudes, latitudes))

    @property
    def shape(self) -> Any:
        """An OGR geometry in degrees, repeated 360 to either side: footprints may run past 180."""
        polygons = [
            _rectangle_wkt(west + turn, south, east + turn, north)
            for west, south, east, north in self.boxes
            for turn in (0, -360, 360)
        ]
        return ogr.CreateGeometryFromWkt(f"MULTIPOLYGON({','.join(polygons)})").UnionCascaded()

    @property
    def sides(self) -> tuple[float, float]:
        """Its width and height in metres."""
        _, south, _, north = self.boxes[0]
        longitude_span = sum(east - west for west, _, east, _ in self.boxes)
        middle = np.radians((south + north) / 2)
        width = longitude_span * float(np.cos(middle)) * _METRES_PER_DEGREE
        height = (north - south) * _METRES_PER_DEGREE
        return width, height


def search(
    catalogue: str,
    collections: Sequence[str],
    area: Area,
    period: Period,
    web: Web,
    progress: Progress,
) -> list[Item]:
    """The items of these collections over the area and in the period, each once.

    An item's collection and place are checked here too, since services drop filters.
    Collections are asked for one by one, as NASA's link to a next page runs their ids together.
    """
    found: dict[tuple[str, str], Item] = {}
    shape = area.shape
    for collection, box in product(collections, area.boxes):
        if is_sinusoidal(collection):
            box = widened(box)
        terms = {
            "collections": [collection],
            "bbox": list(box),
            "datetime": f"{period.first}T00:00:00Z/{period.last}T23:59:59Z",
            "limit": PAGE_SIZE,
        }
        try:
            for item in _items(catalogue, terms, web, progress):
                is_there = item.footprint is None or item.footprint.Intersects(shape)
                if is_there and item.collection in ("", *collections):
                    found.setdefault((item.collection, item.id), item)
        except WebError as error:
            raise _with_remedy(error) from None
    return list(found.values())


def _with_remedy(error: WebError) -> InputError:
    if error.remedy:
        return InputError(f"The catalogue {error}.")
    if is_offline(error):
        remedy = "check your internet connection and the proxy in QGIS's network settings"
    else:
        remedy = "check CATALOG_URL and COLLECTION, or try again later"
    return InputError(f"The catalogue {error}: {remedy}.")


def _items(catalogue: str, terms: dict[str, Any], web: Web, progress: Progress) -> Iterator[Item]:
    """The items on every page of one search. It is a POST, unless the catalogue takes none."""
    url = _search_url(catalogue)
    body: Mapping[str, Any] | None = terms
    headers: dict[str, str] = {}
    asked: set[str] = set()
    while True:
        request = json.dumps([url, body, headers], sort_keys=True)
        if request in asked:
            progress.warn(
                f"The pages of {shown(url)} go round in a circle, so scenes may be missing."
            )
            return
        if len(asked) == MAX_PAGES:
            raise InputError(
                f"{shown(url)} has more than {MAX_PAGES} pages of scenes, the limit of one run. "
                "Shorten PERIOD, or make EXTENT smaller."
            )
        asked.add(request)
        progress.update(0)
        try:
            page = web.fetch_json(url, body, headers)
        except WebError as error:
            is_first_post = body is terms
            if not is_first_post or error.status not in _NO_POST_STATUSES:
                raise
            url = _with_query(url, terms)
            body = None
            continue
        if not isinstance(page.get("features"), list):
            raise WebError(url, "did not answer with STAC items", status=200)
        for feature in mappings(page["features"]):
            yield Item.of(feature, url)

        link = link_of(page, "next")
        if link is None:
            return
        next_url = joined(url, link.get("href"))
        if host_of(next_url) != host_of(catalogue):
            cause = f"puts its next page on another host, at {shown(next_url)}"
            raise WebError(url, cause, status=200)
        url = next_url
        body = _body_of(link, terms)
        headers = {key: str(value) for key, value in mapping(link.get("headers")).items()}


def _search_url(catalogue: str) -> str:
    parts = urlsplit(catalogue)
    root = parts.path.rstrip("/").removesuffix("/search")
    return parts._replace(path=f"{root}/search").geturl()


def _with_query(url: str, terms: dict[str, Any]) -> str:
    """The address of the same search as a GET."""
    query = {}
    for key, value in terms.items():
        values = value if isinstance(value, list) else [value]
        query[key] = ",".join(map(str, values))
    separator = "&" if urlsplit(url).query else "?"
    return url + separator + urlencode(query)


def _body_of(link: Mapping[str, Any], terms: dict[str, Any]) -> Mapping[str, Any] | None:
    """What to POST for the page that a link leads to; None if that takes a GET."""
    if str(link.get("method")).upper() != "POST":
        return None
    body = mapping(link.get("body"))
    if link.get("merge"):
        return {**terms, **body}
    return body


def _boxes_around(longitudes: np.ndarray, latitudes: np.ndarray) -> tuple[Box, ...]:
    """The box around these points; or one on each side of the antimeridian, if that is narrower."""
    longitudes = (longitudes + 180) % 360 - 180
    south, north = float(latitudes.min()), float(latitudes.max())
    span_over_antimeridian = np.ptp(longitudes % 360)
    if np.ptp(longitudes) <= span_over_antimeridian + 1e-9:
        west, east = float(longitudes.min()), float(longitudes.max())
        return ((west, south, east, north),)
    west = float(longitudes[longitudes > 0].min())
    east = float(longitudes[longitudes < 0].max())
    boxes = []
    if west < 180:
        boxes.append((west, south, 180.0, north))
    if east > -180:
        boxes.append((-180.0, south, east, north))
    return tuple(boxes)


def _rectangle_wkt(west: float, south: float, east: float, north: float) -> str:
    return f"(({west} {south},{east} {south},{east} {north},{west} {north},{west} {south}))"


def _corners(extent: Extent) -> Box:
    return extent.left, extent.bottom, extent.right, extent.top


def _grown(extent: Extent, metres: float) -> Extent:
    if not metres:
        return extent
    left, bottom, right, top = _corners(extent)
    width, height = right - left, top - bottom
    transform = left, width or 1, 0, top, 0, -height or 1
    as_one_pixel = Grid(width=1, height=1, transform=transform, crs=extent.crs)
    height_metres, width_metres = ground_spacing(as_one_pixel)
    x_margin = width * metres / width_metres
    y_margin = height * metres / height_metres
    return Extent(left - x_margin, bottom - y_margin, right + x_margin, top + y_margin, extent.crs)
