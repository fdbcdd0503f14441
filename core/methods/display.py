"""Which bands to show, on the map and in reports alike."""

from __future__ import annotations

from collections.abc import Sequence

_RED, _GREEN, _BLUE, _NIR, _SWIR = (620, 700), (520, 590), (440, 510), (760, 920), (1500, 1750)
_COMPOSITES = ((_RED, _GREEN, _BLUE), (_NIR, _RED, _GREEN), (_SWIR, _NIR, _RED), (_NIR, _RED, _RED))


def colour_bands(centres: Sequence[float | None]) -> list[int]:
    """Indices for red, green and blue, or a single index, from the bands' wavelengths in nm.

    True colour if it can be had, else false colour, else the first three bands reversed.

    >>> colour_bands([560, 660, 860])
    [2, 1, 0]
    """
    for composite in _COMPOSITES:
        found = [
            min(
                (i for i, centre in enumerate(centres) if centre and low <= centre <= high),
                key=lambda i: abs((centres[i] or 0) - (low + high) / 2),
                default=None,
            )
            for low, high in composite
        ]
        if None not in found:
            return [index for index in found if index is not None]
    return [2, 1, 0] if len(centres) >= 3 else [0]
