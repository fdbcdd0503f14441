"""A mask that the user describes, as in "QA: 3, 8-10" or "QA: bits 1, 2"."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

from ...errors import InputError
from ..sensors.table import QualityFacts, Rules, any_bit, find, words

_FORM = re.compile(r"(.+?)\s*[:=]\s*(not\b)?\s*(bits?|values?)?\s*([-\d].*)", re.IGNORECASE)
_RANGE = re.compile(r"(-?\d{1,10})(?:-(-?\d{1,10}))?")
_LOWEST = -(2**31)
_HIGHEST = 2**32 - 1
_LAST_BIT = 31
EXAMPLES = "'QA: 3, 8-10', 'QA: not 0' or 'QA: bits 1, 2'"


@dataclass(frozen=True)
class ToldMask:
    """`layer` is a band's name or number, or a word of a file's name."""

    layer: str
    quality: QualityFacts

    def place_in(self, name: str) -> tuple[int, int] | None:
        """Where a file's name has the layer's."""
        found = None if self.layer.isdecimal() else find(self.quality.pattern, words(name))
        return found.span() if found else None


@lru_cache(maxsize=64)
def told_mask(text: str, parameter: str = "mask") -> ToldMask | None:
    """The mask that the text describes; None for empty text.

    >>> told_mask("QA: bits 1-2").quality.clouds
    ((2, 2), (4, 4))
    """
    if not text.strip():
        return None
    form = _FORM.fullmatch(text.strip())
    ranges = _ranges(form[4]) if form else []
    pattern = words(form[1]).strip("_") if form else ""
    if not (form and ranges and pattern):
        raise InputError(
            f"{parameter}: '{text}' does not name a layer and its cloud values or bits. Write it "
            f"as in {EXAMPLES}."
        )
    is_inverted = bool(form[2])
    is_bits = (form[3] or "").lower().startswith("bit")
    if is_bits:
        rules = _bit_rules(ranges, is_inverted, f"{parameter}: '{text}'")
    else:
        cloudy = _others(ranges) if is_inverted else ranges
        rules = tuple(rule for low, high in cloudy for rule in _range_rules(low, high))
    return ToldMask(form[1], QualityFacts(pattern, rules))


def _ranges(text: str) -> list[tuple[int, int]]:
    """(lowest, highest) ranges in rising order; none if any item is no range of stored numbers."""
    text = re.sub(r"(?<=\d)\s*(?:to|\u2013)\s*|(?<=\d)\s+-\s+", "-", text)
    ranges = []
    for item in filter(None, re.split(r"[,;\s]+|and", text)):
        if not (ends := _RANGE.fullmatch(item)):
            return []
        ranges.append((int(ends[1]), int(ends[2] or ends[1])))
    is_sound = all(_LOWEST <= low <= high <= _HIGHEST for low, high in ranges)
    return sorted(ranges) if is_sound else []


def _bit_rules(ranges: list[tuple[int, int]], is_inverted: bool, given: str) -> Rules:
    """Rules that hide a pixel if any of the bits is set or, inverted, if none is."""
    if any(low < 0 or high > _LAST_BIT for low, high in ranges):
        raise InputError(f"{given} has a bit outside 0 to {_LAST_BIT}. Count them from 0.")
    bits = sorted({bit for low, high in ranges for bit in range(low, high + 1)})
    return ((sum(1 << bit for bit in bits), 0),) if is_inverted else any_bit(*bits)


def _others(ranges: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """The ranges of all other stored numbers."""
    others = []
    start = _LOWEST
    for low, high in ranges:
        others.append((start, low - 1))
        start = max(start, high + 1)
    return [*others, (start, _HIGHEST)]


def _range_rules(low: int, high: int) -> Rules:
    """A range as a few aligned blocks, each of which one test of the upper bits finds."""
    rules = []
    while low <= high:
        size = 1
        while low % (2 * size) == 0 and low + 2 * size - 1 <= high:
            size *= 2
        rules.append((-size, low))
        low += size
    return tuple(rules)
