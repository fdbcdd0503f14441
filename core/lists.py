"""Lists as users type and read them."""

from __future__ import annotations

import re
from collections.abc import Sequence


def items_in(text: str) -> list[str]:
    """The items between commas or semicolons, without spaces around them or empty ones.

    >>> items_in(" red, nir;; swir1 ,")
    ['red', 'nir', 'swir1']
    """
    return [item.strip() for item in re.split("[,;]", text) if item.strip()]


def some(names: Sequence[str], most: int = 6) -> str:
    """A list for a message.

    >>> some("abcde", 2)
    'a, b and 3 more'
    """
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def first_of(names: Sequence[str]) -> str:
    """The subject of a sentence that holds for all of them."""
    if len(names) == 1:
        return names[0]
    return f"{names[0]} (and {len(names) - 1} more)"


def numbered(stem: str, taken: set[str]) -> str:
    """`stem`, or `stem_2` and so on if it is taken, whatever the case. It is then taken too."""
    name = stem
    number = 1
    while name.casefold() in taken:
        number += 1
        name = f"{stem}_{number}"
    taken.add(name.casefold())
    return name


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "date"), counted(1200, "fine image")
    ('1 date', '1,200 fine images')
    """
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
