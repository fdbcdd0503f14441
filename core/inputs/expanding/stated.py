"""Facts that a file states where GDAL does not look for them: its CRS, and its scale."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ...errors import InputError
from ...raster.grid import spatial_reference

#: The divisor of MODIS and FORCE, which they state where a factor belongs.
DIVISOR = 10000
_CRS_KEYS = (
    "crs_wkt", "spatial_ref", "crs", "proj_wkt2", "proj_code", "proj_epsg", "epsg", "epsg_code",
    "srs", "projection", "esri_pe_string", "proj4", "proj4string", "proj4_string", "proj4text",
)  # fmt: skip
# GDAL would take any other text for a file or an address to read the CRS from.
_CRS_TEXT = re.compile(r"\+proj=|[A-Z]+\[|(ESRI|OGC):\w+$")
_EPSG_CODE = re.compile(r"(?:(?:\+init=)?epsg:+)?(\d{4,6})(?:\.0)?(?:\s.*)?", re.IGNORECASE)
# These describe the file's storage, or hold whole documents.
_OTHER_DOMAINS = re.compile(r"xml:|json:|vrt_|new_vrt|image_structure|derived_|subdatasets|$", re.I)


def all_metadata(owner: Any) -> dict[str, str]:
    """A band's or a dataset's items of every domain. Those of the default one win."""
    items: dict[str, str] = {}
    for domain in owner.GetMetadataDomainList() or ():
        if not _OTHER_DOMAINS.match(domain):
            items.update(owner.GetMetadata_Dict(domain))
    return {**items, **owner.GetMetadata()}


def crs_in(*holders: Mapping[Any, Any]) -> str:
    """The WKT of the first CRS that these attributes give; else empty.

    >>> "UTM zone 31N" in crs_in({"projection": "UTM"}, {"NC_GLOBAL#crs": "+init=epsg:32631"})
    True
    """
    for facts in map(_by_plain_key, holders):
        for text in (facts[key] for key in _CRS_KEYS if key in facts):
            code = _EPSG_CODE.fullmatch(text)
            if code or _CRS_TEXT.match(text):
                with suppress(InputError):
                    return str(spatial_reference(f"EPSG:{code[1]}" if code else text).ExportToWkt())
    return ""


def coding_in(holder: Mapping[str, str], pixel_size: float) -> tuple[float, float] | None:
    """The factor and offset that these metadata give.

    >>> coding_in({"Scale": "10000.000"}, 30), coding_in({"scale": "30"}, 30)
    ((0.0001, 0.0), None)
    """
    facts = _by_plain_key(holder)
    if divisor := _number(facts, "reflectance_scale_factor"):  # ENVI's
        return min(divisor, 1 / divisor), 0.0
    scale = _number(facts, "scale_factor", "scale")
    offset = _number(facts, "add_offset", "offset")
    if math.isclose(scale, pixel_size, rel_tol=0.01):  # which Earth Engine calls the scale
        return None
    if scale == DIVISOR and not offset:
        return 1 / scale, 0.0
    return (scale, offset) if 0 < scale < 1 else None


def _by_plain_key(holder: Mapping[Any, Any]) -> dict[str, str]:
    return {
        re.sub(r"\W", "_", str(key).removeprefix("NC_GLOBAL#")).lower(): str(value).strip()
        for key, value in holder.items()
    }


def _number(facts: Mapping[str, str], *keys: str) -> float:
    """The number under the first of the keys that is there; 0 if there is none."""
    with suppress(ValueError):
        number = float(next((facts[key] for key in keys if key in facts), ""))
        return number if math.isfinite(number) else 0.0
    return 0.0
