"""Keeps a spreadsheet from running text in a CSV file as a formula, in a way that can be undone."""

from __future__ import annotations

import re

# Text that is guarded already matches too, so that exactly one apostrophe can always be removed.
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


def guard(text: str) -> str:
    """The text as it should be written.

    >>> [guard(text) for text in ("=1+1", "-3", "Wheat")]
    ["'=1+1", '-3', 'Wheat']
    """
    return f"'{text}" if _FORMULA.match(text) and not re.fullmatch(r"-\d+", text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
