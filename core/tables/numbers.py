"""Numbers as people type them: with decimal points or commas, and with grouped thousands."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

_GROUPING_SPACE = re.compile(r"(?<=\d)[\u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_MARK_AND_GROUP = ((".", ","), (",", "."))
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in _MARK_AND_GROUP
}


def readings(text: str) -> dict[str, float]:
    """The text's value for each decimal mark with which it is a finite number.

    >>> readings("0,985"), readings("1,004"), readings("wheat")
    ({',': 0.985}, {'.': 1004.0, ',': 1.004}, {})
    """
    text = _GROUPING_SPACE.sub("", text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    values = {
        mark: float(text.replace(group, "").replace(mark, "."))
        for mark, group in _MARK_AND_GROUP
        if _FORMS[mark].fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


@dataclass(frozen=True)
class Notation:
    """How one table writes numbers.

    Parameters
    ----------
    mark
        Its decimal mark; empty if its cells leave that open or use both.
    groups
        Whether it is seen to group thousands with the other mark, as in 1.234,5.
    """

    mark: str = "."
    groups: bool = False

    @classmethod
    def of(cls, cells: Iterable[str]) -> Notation:
        marks: set[str] = set()
        has_comma = groups = False
        for text in cells:
            if "," in text or ("." in text and "." not in marks):
                found = readings(text)
                has_comma |= bool(found) and "," in text
                if len(found) == 1:
                    marks.update(found)
                    groups |= "," in text and "." in text
        if not has_comma:
            return cls()
        return cls(marks.pop() if len(marks) == 1 else "", groups)

    def values(self, text: str) -> list[float]:
        """What the text may mean: nothing, one number, or two if it is ambiguous."""
        found = readings(text)
        # Beside 0,985, a 1.004 is as likely a slip as a thousand and four.
        if self.mark in found and (self.mark in text or self.groups):
            return [found[self.mark]]
        return sorted(set(found.values()))
