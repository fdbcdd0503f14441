"""Lays fine and coarse images on one tile of the fine grid."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Optional

import numpy as np

from ..raster.footprints import Footprints
from ..raster.image import Image
from ..raster.tile_footprints import TileFootprints
from ..raster.tiles import checkpoint
from ..raster.window import Window

_TILES_REMEMBERED = 12
#: An image, its validity and, if it is coarse, its footprints.
Input = tuple[Image, float, Optional[Footprints]]


class Resampling(IntEnum):
    BILINEAR = 0
    NEAREST = 1


class TileReader:
    """Reads images onto one tile, each once however many dates use it."""

    def __init__(self, window: Window, resampling: int = Resampling.BILINEAR) -> None:
        self._window = window
        self._resampling = resampling
        self._values: dict[Image, np.ndarray] = {}
        self._tiles: dict[Footprints, TileFootprints] = {}

    def each(self, inputs: Sequence[Input]) -> Iterator[tuple[np.ndarray, float]]:
        """Each input's (band, row, column) values and its validity, read only when reached."""
        for image, validity, footprints in inputs:
            checkpoint()
            values = self._values.get(image)
            if values is None:
                values = self._read(image, footprints)
                if len(self._values) < _TILES_REMEMBERED:
                    self._values[image] = values
            yield values, validity

    def _read(self, image: Image, footprints: Footprints | None) -> np.ndarray:
        if footprints is None:
            return image.read(self._window)
        tile = self._tiles.setdefault(footprints, footprints.tile(self._window))
        if not tile.cells:
            return np.full((len(image.bands), *self._window.shape), np.nan, np.float32)
        values = footprints.read(image, tile.cells)
        is_nearest = self._resampling == Resampling.NEAREST
        return tile.nearest(values) if is_nearest else tile.interpolate(values)
