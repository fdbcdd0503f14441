"""Lists as users type them."""

from __future__ import annotations

import re


def items_in(text: str) -> list[str]:
    """The items between commas or semicolons, without spaces around them or empty ones.

    >>> items_in(" red, nir;; swir1 ,")
    ['red', 'nir', 'swir1']
    """
    return [item.strip() for item in re.split("[,;]", text) if item.strip()]
