"""Finds the images that have strayed into a fine series: coarse ones, and our own fused ones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...lists import some
from ...progress import Progress
from ...raster.grid import size_ratio
from ...raster.image import Image
from .messages import LeftOut

ALGORITHM_KEY = "TEMPOFUSE_ALGORITHM"
# Landsat's pixels are three times Sentinel-2's, and both are fine.
_MUCH_LARGER = 3.5


def strays_among(
    fine: Sequence[Image], coarse: Sequence[Image], role: str, progress: Progress
) -> dict[Image, LeftOut]:
    strays = {}
    fused = [image for image in fine if ALGORITHM_KEY in image.metadata]
    if len(fused) < len(fine):
        strays = {
            one: LeftOut(one.name, "a fused image, not an observed one", True) for one in fused
        }
    elif fused:
        progress.warn(
            f"{role} holds only fused images ({some([image.name for image in fused])}), so their "
            "errors pass into the result. Give observed images if you have them."
        )
    grids = dict.fromkeys(image.grid for image in fine)
    if len(grids) > 1 and coarse:
        sizes = {grid: size_ratio(fine[0].grid, grid) for grid in grids}
        finest = np.nanmin(list(sizes.values()))
        cell = size_ratio(fine[0].grid, coarse[0].geometry)
        near_cell = max(cell / _MUCH_LARGER, min(_MUCH_LARGER * finest, 0.8 * cell))
        limit = max(near_cell, np.sqrt(finest * cell), 1.5 * finest)
        reason = "a coarse image, by its pixel size; it belongs in COARSE"
        strays.update(
            {one: LeftOut(one.name, reason, True) for one in fine if sizes[one.grid] > limit}
        )
    return strays if len(strays) < len(fine) else {}
