"""An image of wide pixels, sharpened window by window as it is read."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from ...lazy import lazy
from ...methods.change.parameters import Parameters
from ...methods.sensors.sharpening import REACH, CellDetail, Sharpener
from ...raster.footprints import Footprints, clear_layers, degrade_cells
from ...raster.grid import Grid
from ...raster.image import Image, Patch
from ...raster.sampling import sample_windows
from ...raster.tiles import checkpoint
from ...raster.window import Window

_SAMPLE_WINDOWS = 9
_SAMPLE_SIDE = 48
_ENOUGH_CELLS = 2000
# The matrices that move values between cells and pixels are dense, so larger parts cost more.
_PART_PIXELS = 384
# Bands are read one by one, but worked out together, so each thread keeps its latest window.
_THREAD = threading.local()


@dataclass(frozen=True, eq=False)
class Sharpened:
    """A `wide` image with the detail of sharp images of other dates.

    Parameters
    ----------
    wide
        On its own grid, whose pixels are called cells here.
    guides
        The sharp images, on the fine grid, the best first.
    error_scale, level_error
        Per band: error variance = unexplained detail's variance * error_scale² + level_error².
    """

    wide: Image
    guides: Sequence[Image]
    footprints: Footprints = field(repr=False)
    parameters: Parameters = field(repr=False)
    error_scale: tuple[float, ...]
    level_error: tuple[float, ...]

    def __repr__(self) -> str:
        placing = self.footprints.shift, self.footprints.sigma
        return f"Sharpened{self.wide, self.guides, placing, self.error_scale, self.level_error}"

    def images(self) -> tuple[Image, Image]:
        """Its values, and their standard errors."""
        bands = len(self.wide.bands)
        layers = tuple(_Layer(self, index) for index in range(2 * bands))
        image = replace(self.wide, grid=self.footprints.grid, patches=(Patch(layers[:bands]),))
        return image, replace(image, patches=(Patch(layers[bands:]),))

    def read(self, window: Window) -> np.ndarray:
        """The bands, then their standard errors."""
        if not hasattr(_THREAD, "latest"):
            _THREAD.latest = WeakKeyDictionary()
        latest_window, layers = _THREAD.latest.get(self, (None, None))
        if latest_window != window:
            layers = np.empty((2 * len(self.wide.bands), *window.shape), np.float32)
            for part in window.tiles(_PART_PIXELS):
                checkpoint()
                layers[part.within(window)] = self._sharpen(part)
            _THREAD.latest.clear()
            _THREAD.latest[self] = window, layers
        return layers

    @lazy
    def _sharpener(self) -> Sharpener:
        details: list[CellDetail] = []
        for count in (_SAMPLE_WINDOWS, 8 * _SAMPLE_WINDOWS):  # look harder under many clouds
            details = []
            for cells in sample_windows(self.footprints.area, count, _SAMPLE_SIDE, whole=2**15):
                details.append(CellDetail.of(*self._on_cells(cells)))
            is_whole_image = len(details) == 1
            clear_cells = sum(one.is_shown.sum() for one in details)
            if is_whole_image or clear_cells > _ENOUGH_CELLS:
                break
        return Sharpener.learn(details, self.parameters)

    def _on_cells(self, cells: Window) -> tuple[np.ndarray, np.ndarray]:
        """The wide (band, row, column) values, and the (guide, band, row, column) cell means."""
        wide = self.footprints.read(self.wide, cells)
        guides = []
        for guide in self.guides:
            layers = partial(clear_layers, guide.read)
            seen = degrade_cells(layers, len(guide.bands), self.footprints, cells)
            guides.append(seen.mostly_clear_means)
        lacks_a_band = np.isnan(wide).any(axis=0)
        return np.where(lacks_a_band, np.float32(np.nan), wide), np.array(guides)

    def _sharpen(self, window: Window) -> np.ndarray | float:
        tile = self.footprints.blurred(0).tile(window)
        if not tile.cells or np.isnan(self.footprints.read(self.wide, tile.cells)).all():
            return np.nan
        cells = tile.cells.grown(REACH) & self.footprints.area
        guides = np.array([guide.read(window) for guide in self.guides])

        def to_pixels(layers: np.ndarray) -> np.ndarray:
            return tile.interpolate(layers[tile.cells.within(cells)])

        sharpener = self._sharpener
        wide, guide_means = self._on_cells(cells)
        values, unexplained = sharpener.sharpen(wide, guide_means, guides, to_pixels)
        scale = np.array(self.error_scale, np.float32)[:, None, None]
        level = np.array(self.level_error, np.float32)[:, None, None]
        errors = np.sqrt(np.maximum(unexplained, 0) * scale**2 + level**2)
        errors = np.where(np.isfinite(values), errors, np.float32(np.nan))
        return np.concatenate([values, errors])


@dataclass(frozen=True)
class _Layer:
    """One of the layers that `Sharpened.read` gives, as a source for an image's band."""

    sharpened: Sharpened
    index: int

    @property
    def grid(self) -> Grid:
        return self.sharpened.footprints.grid

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(self.sharpened.wide.files)

    def read(self, window: Window) -> np.ndarray:
        return self.sharpened.read(window)[self.index]
