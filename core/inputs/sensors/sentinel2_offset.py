"""Whether Sentinel-2 counts are 1000 too high: one decision for files, arrays and catalogues.

`presume` weighs what is said of the counts, and `settle` checks that against the darkest of them.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from enum import Enum
from functools import lru_cache

import numpy as np

from .table import find, words

OFFSET = -1000
FIRST_WITH_OFFSET = date(2022, 1, 25)  # baseline 04.00
EARTH_ENGINE_ID = r"\d{8}t\d{6}_\d{8}t\d{6}_t\d\d[a-z]{3}"
#: With the offset, hardly any pixel of any band is stored below this count.
_DARK_COUNT = 900
# The shares of dark pixels that overrule an offset. Real scenes have about 0.05% even with one,
# and a small area on a swath's edge has more.
_IF_GUESSED = 0.002
_IF_LIKELY = 0.02
_IF_CERTAIN = 0.25
# Dark pixels that are allowed on top of that share, but no more than one pixel in 30.
_STRAY_PIXELS = 3

# Metadata, xarray attributes and a catalogue's properties, by their keys as `words` spells them.
_APPLIED = "earthsearch_boa_offset_applied"
_BASELINE = r"(s2_)?processing_baseline|processing_version"
_PRODUCT = r"(s2_)?product_(uri|id)|id"
_MAKER = r"system_(id|index|time_start)|institution|source|processing_software"
# Those who take the offset off: Earth Engine, openEO and Earth Search's first collection.
_REMOVERS = (
    rf"{EARTH_ENGINE_ID}|system_(id|index|time_start)|harmoni[sz]ed|openeo"
    r"|s2[a-d]_\d\d[a-z]{3}_\d{8}_\d+_l2a"
)
# Earth Engine's retired collection kept it.
_KEEPERS = r"copernicus_s2_sr_\d{8}t\d{6}"

_OVERRULED = (
    f"What is said of {{}} implies an offset of {OFFSET} in its counts, but its dark pixels show "
    "that there is none, so none is applied."
)
_UNPROVEN = (
    f"{{}} has no MTD_MSIL2A.xml. Scenes before {FIRST_WITH_OFFSET} exist both with and without "
    "an offset of 1000, and only that file tells which. Put it beside the band files, or keep "
    "them in their .SAFE folder."
)
_UNTOLD = (
    "{} does not say whether its Sentinel-2 counts have the offset of 1000, and no pixel is dark "
    "enough to tell. They are taken to have "
)
_GUESSED_WITH = _UNTOLD + "it. If that is wrong, set the series' offset to 0."
_GUESSED_WITHOUT = _UNTOLD + "none. If that is wrong, set the series' offset to -0.1."


class Origin(Enum):
    """How close some counts are to those that ESA made."""

    ESA = "ESA's own file, by its name or from a catalogue"
    COPY = "a copy that spells its bands as ESA does, or whose maker leaves counts as they are"
    OTHER = "any other"


@dataclass(frozen=True)
class Presumption:
    """The offset in counts, going by names, metadata and date, before any pixel is seen.

    Parameters
    ----------
    dark_share
        More dark pixels than this in any band show that there is no offset. None: do not look.
    is_guess
        Whether users are told if no pixel is dark enough to settle it.
    needs_proof
        Whether it is no better than a coin's toss, so that each scene must settle its own.
    """

    offset: int
    dark_share: float | None = None
    is_guess: bool = False
    needs_proof: bool = False

    @property
    def is_doubtful(self) -> bool:
        return self.dark_share not in (None, _IF_CERTAIN)


@dataclass(frozen=True)
class Verdict:
    """The offset in counts. A warning, or a reason to refuse, has {} for the scene's name."""

    offset: int
    warning: str = ""
    refusal: str = ""


@lru_cache(maxsize=4096)
def is_evidence(key: str) -> bool:
    """Whether `presume` reads the metadata of this name."""
    return bool(re.fullmatch(f"{_APPLIED}|{_BASELINE}|{_PRODUCT}|{_MAKER}", _plain(key)))


def presume(
    facts: Mapping[str, object],
    names: str,
    day: date | None,
    origin: Origin,
    declared: float | None = None,
) -> Presumption:
    """The offset by a catalogue's word; else by the file's maker, its baseline or its date.

    `names` has been through `words`. `declared` is the offset that a catalogue gives to a band.

    >>> tags = {"PROCESSING_BASELINE": "05.09"}
    >>> presume(tags, "farm", None, Origin.OTHER).offset
    -1000
    >>> presume({**tags, "system-time_start": "1685616991000"}, "farm", None, Origin.OTHER).offset
    0
    """
    applied = "".join(_values(facts, _APPLIED)).lower()
    if applied == "true":  # Earth Search declares the offset even then
        return Presumption(0)
    # Some of Earth Search's items that say they keep the offset have had it removed.
    share = _IF_CERTAIN if origin is Origin.ESA and not applied else _IF_LIKELY
    with_offset = Presumption(OFFSET, dark_share=share)
    without_offset = Presumption(0)
    if declared is not None:
        return with_offset if declared < 0 else without_offset
    is_recent = bool(day and day >= FIRST_WITH_OFFSET)
    if not applied and _is_removed(facts, names):
        return _guess(0) if is_recent else without_offset
    baseline = _baseline(facts, names)
    if baseline is not None:
        return with_offset if baseline >= 4 else without_offset
    if origin is Origin.ESA and is_recent:
        return with_offset
    if origin is Origin.ESA:  # older scenes were reprocessed under the same names
        return Presumption(OFFSET, dark_share=_IF_GUESSED, is_guess=True, needs_proof=True)
    if origin is Origin.COPY:
        return _guess(OFFSET if is_recent else 0)
    return _guess(0) if is_recent else without_offset


def left_esa_with_offset(facts: Mapping[str, object], names: str, day: date | None) -> bool:
    """Whether ESA's original has the offset, by its baseline or, if none is told, its date."""
    baseline = _baseline(facts, names)
    if baseline is None:
        return bool(day and day >= FIRST_WITH_OFFSET)
    return baseline >= 4


def settle(presumed: Presumption, bands: Iterable[np.ndarray]) -> Verdict:
    """The presumed offset, unless a band has too many dark pixels for there to be one.

    `bands` gives a sample of each band's counts, without no data, and is read as needed.
    """
    if presumed.dark_share is None:
        return Verdict(presumed.offset)
    has_pixels = False
    for counts in bands:
        if counts.size:
            has_pixels = True
        strays = min(_STRAY_PIXELS, counts.size // 30)
        allowed = presumed.dark_share * counts.size + strays
        if np.count_nonzero(counts < _DARK_COUNT) > allowed:
            return Verdict(0, warning="" if presumed.is_guess else _OVERRULED)
    if presumed.needs_proof:
        return Verdict(presumed.offset, refusal=_UNPROVEN)
    if presumed.is_guess and has_pixels:  # an empty layer cannot be misread
        warning = _GUESSED_WITH if presumed.offset else _GUESSED_WITHOUT
        return Verdict(presumed.offset, warning=warning)
    return Verdict(presumed.offset)


def _guess(offset: int) -> Presumption:
    return Presumption(offset, dark_share=_IF_GUESSED, is_guess=True)


def _is_removed(facts: Mapping[str, object], names: str) -> bool:
    """Whether the names or metadata point to a service that takes the offset off."""
    marks = (f"{key} {value}" for key, value in facts.items() if is_evidence(key))
    said = words(" ".join([names, *marks]))
    return bool(find(_REMOVERS, said) and not find(_KEEPERS, said))


def _baseline(facts: Mapping[str, object], names: str) -> int | None:
    """The processing baseline's major number, from metadata or else the product's name."""
    for value in _values(facts, _BASELINE):
        if stated := re.match(r"(\d\d?)(\.|$)", value):
            return int(stated[1])
    products = words(" ".join([*_values(facts, _PRODUCT), names]))
    named = find(r"msil\w\w_\d{8}t\d{6}_n(\d\d)\d\d", products)
    return int(named[1]) if named else None


def _values(facts: Mapping[str, object], keys: str) -> list[str]:
    """The values of the facts whose key matches the pattern `keys`."""
    relevant = filter(is_evidence, facts)
    return [str(facts[key]) for key in relevant if re.fullmatch(keys, _plain(key))]


def _plain(key: str) -> str:
    return words(key.removeprefix("NC_GLOBAL#"))
