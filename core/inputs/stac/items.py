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
from urllib.parse import quote, unquote, urljoin, urlsplit

from osgeo import ogr

from ...dates import Period, calendar_date
from ...errors import InputError
from ...raster.gdal_calls import reading
from .web import host_of


def mapping(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, dict) else {}


def mappings(value: object) -> list[Mapping[str, Any]]:
    return [one for one in value if isinstance(one, dict)] if isinstance(value, list) else []


def number(value: object) -> float | None:
    is_number = isinstance(value, (int, float)) and math.isfinite(value)
    return float(value) if is_number else None  # type: ignore[arg-type]


def printable(value: object) -> str:
    return "".join(filter(str.isprintable, str(value)))[:200]


def joined(base: str, href: object) -> str:
    with suppress(ValueError):
        return quote(urljoin(base, href), "%/:?&=@#+,;~[]") if isinstance(href, str) else ""
    return ""


@dataclass(frozen=True, eq=False)
class Asset:
    key: str
    url: str
    facts: Mapping[str, Any]

    @property
    def file_name(self) -> str:
        return unquote(urlsplit(self.url).path.rpartition("/")[2])

    @property
    def is_usable(self) -> bool:
        """Whether it is a GeoTIFF on the web, as far as its description tells."""
        kind = str(self.facts.get("type") or "")
        is_tiff = "tiff" in kind or (kind in ("", "application/octet-stream"))
        return bool(host_of(self.url)) and is_tiff

    @property
    def bands(self) -> list[dict[str, Any]]:
        """What is said of each band, in STAC 1.0's form or 1.1's, without the keys' prefixes."""
        lists = [mappings(self.facts.get(key)) for key in ("eo:bands", "raster:bands", "bands")]
        return [
            {
                key.rpartition(":")[2]: value
                for facts in (self.facts, *(each[index] for each in lists if index < len(each)))
                for key, value in facts.items()
            }
            for index in range(max(1, *map(len, lists)))
        ]


@dataclass(frozen=True, eq=False)
class Item:
    """`footprint` is an OGR geometry in degrees, or None."""

    id: str
    collection: str
    properties: Mapping[str, Any]
    assets: list[Asset]
    footprint: Any

    @classmethod
    def of(cls, feature: Mapping[str, Any], page: str) -> Item:
        """`page` is the address that it came from."""
        own = (
            one.get("href") for one in mappings(feature.get("links")) if one.get("rel") == "self"
        )
        base = joined(page, next(own, page)) or page
        assets = [
            Asset(printable(key), _address(base, facts), facts)
            for key, facts in mapping(feature.get("assets")).items()
            if isinstance(facts, dict)
        ]
        footprint = None
        with suppress(InputError), reading("a footprint"):
            shape = ogr.CreateGeometryFromJson(json.dumps(mapping(feature.get("geometry"))))
            footprint = shape if shape is not None and shape.IsValid() and shape.GetArea() else None
        names = (printable(feature.get(key) or "") for key in ("id", "collection"))
        return cls(next(names), next(names), mapping(feature.get("properties")), assets, footprint)

    def text(self, *keys: str) -> str:
        """The first of these properties that it has."""
        return next((printable(value) for key in keys if (value := self.properties.get(key))), "")

    @property
    def period(self) -> Period | None:
        """By its own times. Those of a composite win, whose `datetime` is often null."""
        first, last, day = map(self._day, ("start_datetime", "end_datetime", "datetime"))
        if first and last and (last - first).days > 1:
            return Period(first, last)
        return Period.starting(day) if (day := day or first) else None

    def _day(self, key: str) -> date | None:
        match = re.match(r"(\d{4})-(\d\d)-(\d\d)", self.text(key))
        return calendar_date(*match.groups()) if match else None


def _address(base: str, facts: Mapping[str, Any]) -> str:
    """An asset in a cloud store often has a web address as well."""
    others = (mapping(one).get("href") for one in mapping(facts.get("alternate")).values())
    urls = [joined(base, href) for href in (facts.get("href"), *others)]
    return next(filter(host_of, urls), urls[0])
