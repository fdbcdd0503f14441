"""Learnt numbers are rounded, so that the last bits of a sum do not restart a resumed run."""

from __future__ import annotations

from collections.abc import Iterable


def significant(values: Iterable[float], digits: int) -> tuple[float, ...]:
    """The values, rounded to so many significant digits.

    >>> significant([0.012345, 987.6], 2)
    (0.012, 990.0)
    """
    return tuple(float(f"{value:.{digits}g}") for value in values)
