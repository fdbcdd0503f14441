"""The part of a large scene on which change fusion calibrates itself."""

from __future__ import annotations

import numpy as np

from ...progress import Progress
from ...raster.footprints import Footprints
from ...raster.image import Image
from ...raster.sampling import few
from ...raster.window import Window
from ..sample_areas import clear_share
from .base_images import BaseImages
from .season import SeasonImages

_SIDE_PIXELS = 480
_LEAST_CELLS = 16
_MOST_CELLS = 48
_LEAST_CLEAR = 0.05
_CLEAR_ENOUGH = 0.85
# A place must be this many times as clear as the best so far to replace it.
_CLEARLY_BETTER = 1.2


class SampleArea:
    """Keeps its images and their bases, so that seasons with fewer of them share the work."""

    def __init__(self, bases: BaseImages) -> None:
        self._whole = bases
        self._bases: dict[Window, BaseImages] = {}
        self._images: dict[tuple[Image, Window], Image] = {}

    def of(self, season: SeasonImages, progress: Progress) -> SeasonImages | None:
        """The season itself if it is small; else the part that both series show, if any."""
        footprints = self._whole.footprints
        ratio = footprints.ratio
        side = round(np.clip(_SIDE_PIXELS, _LEAST_CELLS * ratio, _MOST_CELLS * ratio))
        if footprints.grid.window.size <= 3 * side**2:
            return season
        window = self._clearest(season, side, progress)
        if window is None:
            return None
        if window not in self._bases:
            grid = footprints.grid.cut(window)
            cells = Footprints.between(grid, footprints.geometry, season.raw.images[0].name)
            self._bases[window] = BaseImages(cells, self._whole.runner)
        bases = self._bases[window]
        fine = [
            self._images.setdefault((image, window), image.on(bases.footprints.grid))
            for image in season.fine
        ]
        return SeasonImages(fine, season.raw.images, bases, season.parameters, season.screens)

    def _clearest(self, season: SeasonImages, side: int, progress: Progress) -> Window | None:
        """Of nine places the middle one, unless another is clearly better in a few images."""
        footprints = self._whole.footprints
        images = few(season.fine)
        area = footprints.grid.window
        views = (season.raw.on(image.when.middle, progress) for image in images)
        seen = np.mean([view.is_seen for view in views], axis=0)
        width, height = min(side, area.width), min(side, area.height)
        best = None
        best_share = _LEAST_CLEAR
        middle_first = sorted(np.ndindex(3, 3), key=lambda place: place != (1, 1))
        for down, across in middle_first:
            # At 1/6, 3/6 or 5/6 of the way.
            column = (area.width - width) * (1 + 2 * across) // 6
            row = (area.height - height) * (1 + 2 * down) // 6
            window = Window(column, row, width, height)
            progress.update(0)
            share = clear_share(images, seen, footprints, window)
            if share > _CLEARLY_BETTER * best_share:
                best = window
                best_share = share
            if best_share > _CLEAR_ENOUGH:
                break
        return best
