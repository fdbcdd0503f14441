"""A mask that was decided on coarse cells."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from .footprints import Footprints
from .grid import Grid
from .image import Image
from .window import Window


@dataclass(frozen=True, eq=False, repr=False)
class CellMask:
    """1 in the `hidden` cells of `footprints`: on their fine grid, or on their own if given."""

    hidden: np.ndarray
    footprints: Footprints
    own_grid: Grid | None = None
    files: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"CellMask({hashlib.sha256(self.hidden.tobytes()).hexdigest()})"

    @property
    def grid(self) -> Grid:
        return self.own_grid or self.footprints.grid

    def read(self, window: Window) -> np.ndarray:
        values, cells = np.zeros(window.shape, np.float32), self.footprints.cells
        if self.own_grid:
            if shared := window & cells:
                values[shared.within(window)] = self.hidden[shared.within(cells)]
            return values
        tile = self.footprints.blurred(0).tile(window)
        near = self.hidden[tile.cells.within(self.footprints.area)]
        if tile.cells and near.any():
            values[:] = tile.nearest(near[None].astype(np.float32))[0] > 0
        return values

    def over(self, image: Image) -> Image:
        patches = (replace(patch, masks=(*patch.masks, self)) for patch in image.patches)
        return replace(image, patches=tuple(patches))
