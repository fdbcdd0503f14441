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
        reason = "a fused image, not an observed one"
        strays = {one: LeftOut(one.name, reason, is_warning=True) for one in fused}
    elif fused:
        progress.warn(
            f"{role} holds only fused images ({some([image.name for image in fused])}), so their "
            "errors pass into the result. Give observed images if you have them."
        )
    grids = dict.fromkeys(image.grid for image in fine)
    if len(grids) > 1 and coarse:
        # Pixel sizes, in those of the first fine image.
        sizes = {grid: size_ratio(fine[0].grid, grid) for grid in grids}
        finest = np.nanmin(list(sizes.values()))
        cell = size_ratio(fine[0].grid, coarse[0].geometry)
        near_cell = max(cell / _MUCH_LARGER, min(_MUCH_LARGER * finest, 0.8 * cell))
        halfway = np.sqrt(finest * cell)
        largest_fine = max(near_cell, halfway, 1.5 * finest)
        reason = "a coarse image, by its pixel size; it belongs in COARSE"
        for image in fine:
            if sizes[image.grid] > largest_fine:
                strays[image] = LeftOut(image.name, reason, is_warning=True)
    return strays if len(strays) < len(fine) else {}
