"""The vegetation indices, and which of an image's bands each of them takes."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..errors import InputError
from ..lists import items_in, some
from ..methods.vegetation import evi, evi2, mgvi, mtci, ndvi, normalised_difference, savi
from ..raster.bands import Band, find_band, label, labels
from ..raster.image import Image


class Index(IntEnum):
    NDVI = 0
    MTCI = 1
    MGVI = 2
    EVI = 3
    EVI2 = 4
    SAVI = 5
    NDRE = 6
    NDWI = 7
    NDMI = 8
    NBR = 9


@dataclass(frozen=True)
class Need:
    """A band of an index: its centre and accepted range in nm, and its MERIS and OLCI numbers."""

    name: str
    centre: float
    accepted: tuple[float, float]
    meris: int = 0
    olci: int = 0


FORMULAS: dict[Index, Callable[..., np.ndarray]] = {
    Index.NDVI: ndvi,
    Index.MTCI: mtci,
    Index.MGVI: mgvi,
    Index.EVI: evi,
    Index.EVI2: evi2,
    Index.SAVI: savi,
    Index.NDRE: ndvi,
    Index.NDWI: normalised_difference,
    Index.NDMI: normalised_difference,
    Index.NBR: normalised_difference,
}
#: These hold constants in reflectance, so a scale does not cancel as it does in a ratio.
NEED_TRUE_UNITS = (Index.MGVI, Index.EVI, Index.EVI2, Index.SAVI)
# These are defined on MERIS's narrow bands; the others on any sensor's broad ones.
_NARROW = (Index.MTCI, Index.MGVI)
_RED, _NIR = Need("red", 665, (620, 690), 7, 8), Need("nir", 865, (770, 920), 13, 17)
NEEDS = {
    Index.NDVI: (_RED, _NIR),
    Index.MTCI: (
        Need("red", 681.25, (660, 690), 8, 10),
        Need("edge", 708.75, (700, 715), 9, 11),
        Need("nir", 753.75, (735, 758), 10, 12),
    ),
    Index.MGVI: (
        Need("blue", 442.5, (433, 453), 2, 3),
        Need("red", 681.25, (671, 691), 8, 10),
        Need("nir", 865, (855, 875), 13, 17),
    ),
    Index.EVI: (Need("blue", 480, (450, 520), 3, 4), _RED, _NIR),
    Index.EVI2: (_RED, _NIR),
    Index.SAVI: (_RED, _NIR),
    Index.NDRE: (Need("edge", 710, (695, 735), 9, 11), _NIR),
    Index.NDWI: (Need("green", 560, (520, 600), 5, 6), _NIR),
    Index.NDMI: (_NIR, Need("swir1", 1620, (1550, 1750))),
    Index.NBR: (_NIR, Need("swir2", 2200, (2080, 2350))),
}
_EDGE_NAMES = ("rededge", "rededge1")
_SAME_BAND_NM = 5
_MERIS_NAME = re.compile(r"m(\d\d)(?:radiance|reflectance)|(?:radiance|reflec|reflectance)(\d+)")
_OLCI_NAME = re.compile(r"oa(\d\d)(?:radiance|reflectance)?")
_MERIS_NUMBERS = [f"b{number}" for number in range(1, 16)]


def index_bands(index: Index, image: Image, override: str, parameter: str) -> list[int]:
    """The bands in the formula's order. `override` is `3,4` or `red:3,nir:4`, whole or in part."""
    needs = NEEDS[index]
    given = _given(index, override, parameter)
    found = []
    for need in needs:
        if need.name in given:
            found.append(find_band(image.bands, given[need.name], parameter, image.name))
        elif (band := _search(index, need, image.bands)) is not None:
            found.append(band)
        else:
            low, high = need.accepted
            example = _example(index)
            if index <= Index.MGVI:
                example += " on MERIS"
            raise InputError(
                f"{index.name} needs a band at about {need.centre:g} nm ({low} to {high}), but "
                f"none in {image.name} is known to lie there: {described(image.bands)}. Give "
                f"images that have it, or say which band is which in {parameter}, by number or "
                f"name ({example})."
            )
    if len(set(found)) < len(found):
        raise InputError(
            f"{parameter}: '{override}' takes one band of {image.name} twice. "
            f"{index.name} needs {len(needs)} different bands, as in {_example(index)}."
        )
    return found


def ready_made(index: Index, image: Image, override: str) -> int | None:
    """The band that is the index already, if it cannot be computed from the others."""
    meanings = [band.meaning for band in image.bands]
    if index.name.lower() not in meanings or (override.strip() and len(meanings) > 1):
        return None
    return None if has_bands(index, image) else meanings.index(index.name.lower())


def has_bands(index: Index, image: Image) -> bool:
    return all(_search(index, need, image.bands) is not None for need in NEEDS[index])


def doubts(index: Index, bands: Sequence[Band]) -> list[str]:
    """Why the chosen bands may not give the index as it is defined."""
    found = []
    for position, (need, band) in enumerate(zip(NEEDS[index], bands)):
        low, high = need.accepted
        if index in _NARROW:
            low, high = need.centre - _SAME_BAND_NM, need.centre + _SAME_BAND_NM
        if band.centre and not low <= band.centre <= high:
            found.append(
                f"{index.name} is defined at {need.centre:g} nm, but {label(bands, position)} lies "
                f"at about {band.centre:g} nm, so the values will differ from the true index."
            )
    return found


def described(bands: Sequence[Band], shown: int = 21) -> str:
    names = [
        f"{name} ({band.wavelength:g} nm)" if band.wavelength else name
        for name, band in zip(labels(bands), bands)
    ]
    return some(names, shown)


def _example(index: Index) -> str:
    needs = NEEDS[index]
    numbers = [need.meris for need in needs] if index <= Index.MGVI else range(1, len(needs) + 1)
    return ",".join(f"{need.name}:{number}" for need, number in zip(needs, numbers))


def _given(index: Index, override: str, parameter: str) -> dict[str, str]:
    names = [need.name for need in NEEDS[index]]
    items = [re.split("[:=]", item, maxsplit=1) for item in items_in(override)]
    if len(items) == len(names) and all(len(item) == 1 for item in items):
        return {name: item[0] for name, item in zip(names, items)}
    given = {item[0].strip().lower(): item[1] for item in items if len(item) == 2}
    if len(given) < len(items) or not set(given) <= set(names):
        raise InputError(
            f"{parameter}: '{override}' does not give the bands of {index.name}, which are "
            f"{', '.join(names)}. Write them as in {_example(index)}."
        )
    return given


def _search(index: Index, need: Need, bands: Sequence[Band]) -> int | None:
    low, high = need.accepted
    fitting = [i for i, band in enumerate(bands) if low <= (band.wavelength or 0) <= high]
    names = (need.name, *(_EDGE_NAMES if need.name == "edge" else ()))
    named = [i for i, band in enumerate(bands) if band.meaning in names]
    if index not in _NARROW and len(named) == 1 and named[0] in fitting:
        return named[0]  # Sentinel-2's usual NDVI takes the wide band, not the nearest one
    if fitting:
        return min(fitting, key=lambda i: abs((bands[i].wavelength or 0) - need.centre))
    keys = [re.sub(r"^b0", "b", band.key) for band in bands]
    if index is Index.MTCI and need.name == "nir":
        named = []  # a band that is just called so lies far beyond the red edge
    numbered = [i for i, key in enumerate(keys) if _is_numbered(key, need, keys == _MERIS_NUMBERS)]
    return next((i for i in numbered + named if not bands[i].wavelength), None)


def _is_numbered(key: str, need: Need, is_meris: bool) -> bool:
    if match := _OLCI_NAME.fullmatch(key):
        return int(match[1]) == need.olci
    if match := _MERIS_NAME.fullmatch(key):
        return int(match[1] or match[2]) == need.meris
    return is_meris and key == f"b{need.meris}"
