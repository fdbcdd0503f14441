"""A catalogue's items and assets. Nothing in them is trusted to have its type, or to be there."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any
from urllib.parse import unquote, urlsplit

from osgeo import ogr

from ...dates import Period, calendar_date
from ...errors import InputError
from ...raster.gdal_calls import reading
from ..expanding.hdf_eos import tile_named
from .addresses import host_of, joined
from .sinusoidal import Box, true_footprint

_LONGEST_TEXT = 200


def mapping(value: object) -> Mapping[str, Any]:
    """A JSON object; an empty one for anything else."""
    return value if isinstance(value, dict) else {}


def mappings(value: object) -> list[Mapping[str, Any]]:
    """The objects in a JSON array; none for anything else."""
    if not isinstance(value, list):
        return []
    return [one for one in value if isinstance(one, dict)]


def number(value: object) -> float | None:
    """A finite number; None for anything else."""
    if isinstance(value, (int, float)) and math.isfinite(value):
        return float(value)
    return None


def printable(value: object) -> str:
    return "".join(filter(str.isprintable, str(value)))[:_LONGEST_TEXT]


def link_of(document: Mapping[str, Any], relation: str) -> Mapping[str, Any] | None:
    """An item's or a page's first link with this `rel`."""
    for link in mappings(document.get("links")):
        if link.get("rel") == relation:
            return link
    return None


@dataclass(frozen=True, eq=False)
class Asset:
    """A file of an item, and the `facts` that the catalogue states of it.

    With `is_layer`, it is the layer named `key` in an HDF5 file that holds a whole tile.
    """

    key: str
    url: str
    facts: Mapping[str, Any]
    is_layer: bool = False

    @property
    def file_name(self) -> str:
        return unquote(urlsplit(self.url).path.rpartition("/")[2])

    @property
    def is_usable(self) -> bool:
        """Whether it is a GeoTIFF or a layer on the web, as far as its description tells."""
        media_type = str(self.facts.get("type") or "")
        may_be_tiff = "tiff" in media_type or media_type in ("", "application/octet-stream")
        return bool(host_of(self.url)) and (may_be_tiff or self.is_layer)

    @property
    def bands(self) -> list[dict[str, Any]]:
        """What is said of each band, in STAC 1.0's form or 1.1's, without the keys' prefixes."""
        lists = [mappings(self.facts.get(key)) for key in ("eo:bands", "raster:bands", "bands")]
        band_count = max(1, *map(len, lists))
        bands = []
        for index in range(band_count):
            band = _without_prefixes(self.facts)
            for listed in lists:
                if index < len(listed):
                    band.update(_without_prefixes(listed[index]))
            bands.append(band)
        return bands


@dataclass(frozen=True, eq=False)
class Item:
    """A scene or a tile in a catalogue. `footprint` is an OGR geometry in degrees, or None."""

    id: str
    collection: str
    properties: Mapping[str, Any]
    assets: list[Asset]
    footprint: Any

    @classmethod
    def of(cls, feature: Mapping[str, Any], page: str) -> Item:
        """The item of a GeoJSON feature. `page` is the address that it came from."""
        self_link = link_of(feature, "self") or {"href": page}
        base = joined(page, self_link.get("href")) or page
        assets = [
            Asset(printable(key), _address(base, facts), facts)
            for key, facts in mapping(feature.get("assets")).items()
            if isinstance(facts, dict)
        ]
        name = printable(feature.get("id") or "")
        collection = printable(feature.get("collection") or "")
        properties = mapping(feature.get("properties"))
        tiles = _sinusoidal_boxes(name, properties, assets)
        footprint = true_footprint(_stated_footprint(feature), tiles)
        return cls(name, collection, properties, assets, footprint)

    def text(self, *keys: str) -> str:
        """The first of these properties that it has; empty if it has none."""
        for key in keys:
            if value := self.properties.get(key):
                return printable(value)
        return ""

    @property
    def period(self) -> Period | None:
        """Its days. A composite's start and end come before its `datetime`, which is often null."""
        first = self._day("start_datetime")
        last = self._day("end_datetime")
        if first and last and (last - first).days > 1:
            return Period(first, last)
        day = self._day("datetime") or first
        return Period.starting(day) if day else None

    def _day(self, key: str) -> date | None:
        match = re.match(r"(\d{4})-(\d\d)-(\d\d)", self.text(key))
        return calendar_date(*match.groups()) if match else None


def _without_prefixes(facts: Mapping[str, Any]) -> dict[str, Any]:
    """With `scale` for `raster:scale`, and so on."""
    return {key.rpartition(":")[2]: value for key, value in facts.items()}


def _stated_footprint(feature: Mapping[str, Any]) -> Any:
    with suppress(InputError), reading("a footprint"):
        shape = ogr.CreateGeometryFromJson(json.dumps(mapping(feature.get("geometry"))))
        if shape is not None and shape.IsValid() and shape.GetArea():
            return shape
    return None


def _sinusoidal_boxes(name: str, properties: Mapping[str, Any], assets: list[Asset]) -> list[Box]:
    """Where an item lies on the sinusoidal map, if it does: by its grid, and by its tile number."""
    boxes = []
    for facts in (properties, *(asset.facts for asset in assets)):
        if by_grid := _grid_box({**properties, **facts}):
            boxes.append(by_grid)
            break
    if by_number := tile_named(name):
        boxes.append(by_number)
    return boxes


def _grid_box(facts: Mapping[str, Any]) -> Box | None:
    """The bounds of a sinusoidal grid, as the projection extension states it."""
    if "sinusoidal" not in str(facts.get("proj:wkt2")).lower():
        return None
    with suppress(TypeError, ValueError, KeyError, OverflowError):
        x_step, _, left, _, y_step, top = map(float, facts["proj:transform"][:6])
        rows, columns = map(float, facts["proj:shape"])
        right = left + columns * x_step
        bottom = top + rows * y_step
        box = left, bottom, right, top
        if all(map(math.isfinite, box)) and left < right and bottom < top:
            return box
    return None


def _address(base: str, facts: Mapping[str, Any]) -> str:
    """An asset's first web address, which for one in a cloud store is often an alternate."""
    main_url = joined(base, facts.get("href"))
    alternates = mapping(facts.get("alternate")).values()
    other_urls = [joined(base, mapping(one).get("href")) for one in alternates]
    for url in (main_url, *other_urls):
        if host_of(url):
            return url
    return main_url
