"""The part of a large scene on which change fusion calibrates itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...progress import Progress
from ...raster.footprints import Footprints
from ...raster.image import Image
from ...raster.window import Window
from .bases import Bases
from .season import Season

_SIDE_PIXELS, _LEAST_CELLS, _MOST_CELLS = 480, 16, 48


class SampleArea:
    """Keeps its images and their bases, so that seasons with fewer of them share the work."""

    def __init__(self, bases: Bases) -> None:
        self._whole = bases
        self._bases: dict[Window, Bases] = {}
        self._images: dict[tuple[Image, Window], Image] = {}

    def of(self, season: Season, progress: Progress) -> Season:
        """The season itself if it is small; else the part that most of its images show."""
        footprints = self._whole.footprints
        ratio, area = footprints.ratio, footprints.grid.window
        side = round(np.clip(_SIDE_PIXELS, _LEAST_CELLS * ratio, _MOST_CELLS * ratio))
        if area.size <= 3 * side**2:
            return season
        window = self._clearest(season.fine, side, progress)
        if window not in self._bases:
            grid = footprints.grid.shifted(window.column, window.row)
            grid = replace(grid, width=window.width, height=window.height)
            cells = Footprints.between(grid, footprints.geometry, season.raw.images[0].name)
            self._bases[window] = Bases(cells, self._whole.runner)
        bases = self._bases[window]
        fine = [
            self._images.setdefault((image, window), image.on(bases.footprints.grid))
            for image in season.fine
        ]
        return Season(fine, season.raw.images, bases, season.parameters, season.screens)

    def _clearest(self, images: Sequence[Image], side: int, progress: Progress) -> Window:
        """Of nine places the middle one, unless another is clearly better in a few images."""
        area = self._whole.footprints.grid.window
        width, height = min(side, area.width), min(side, area.height)
        best, most = area, -1.0
        for down, across in sorted(np.ndindex(3, 3), key=lambda place: place != (1, 1)):
            column = (area.width - width) * (1 + 2 * across) // 6
            window = Window(column, (area.height - height) * (1 + 2 * down) // 6, width, height)
            middle = Window(window.column + width // 2, window.row + height // 2, 1, 1).grown(16)
            progress.update(0)
            clear = np.mean(
                [np.isfinite(one.read(middle)).mean() for one in images[:: -(-len(images) // 6)]]
            ) * bool(self._whole.footprints.tile(middle).cells)
            if clear > most + 0.15:
                best, most = window, float(clear)
            if most > 0.85:
                break
        return best
