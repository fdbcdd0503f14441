"""Gives a coarse image that was resampled to small pixels its true pixels back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .footprints import Footprints, clear_layers, gather_cells
from .grid import Grid
from .image import Image, Patch
from .window import Window

_PROBE_PIXELS = 512


@dataclass(frozen=True)
class Averaged:
    """A one-band image averaged over the larger pixels of `grid`."""

    image: Image
    grid: Grid

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(self.image.files)

    def read(self, window: Window) -> np.ndarray:
        footprints = Footprints.between(self.image.grid, self.grid, self.image.name)
        layers, pixels = partial(clear_layers, self.image.read), footprints.pixels_under(window)
        total, clear, whole = gather_cells(layers, 1, footprints, window, pixels)
        return total / np.where(clear > whole / 2, clear, np.nan)


def with_true_pixels(image: Image, size: float) -> Image:
    """The image on pixels of `size` map units, lined up with its blocks where those show."""
    grid = image.grid.with_pixel_size(size)
    spans = np.abs(np.diff(image.grid.to_pixel(*grid.to_map([0, 1], [0, 1])))).ravel()
    probe = image.read(Window(0, 0, _PROBE_PIXELS, _PROBE_PIXELS) & image.grid.window)
    starts = [_first_edge(probe, axis, span) for axis, span in zip((2, 1), spans)]
    if any(starts):
        before = [span - start if start else 0 for start, span in zip(starts, spans)]
        grown = replace(
            image.grid.shifted(-before[0], -before[1]),
            width=image.grid.width + round(before[0]),
            height=image.grid.height + round(before[1]),
        )
        grid = grown.with_pixel_size(size)
    sources = tuple(Averaged(image.select([band]), grid) for band in range(len(image.bands)))
    return replace(image, grid=grid, patches=(Patch(sources),))


def _first_edge(values: np.ndarray, axis: int, span: float) -> float:
    """Where blocks `span` pixels long begin along an axis; 0 if no blocks stand out."""
    steps = np.nan_to_num(np.abs(np.diff(values, axis=axis))).sum(axis=(0, 3 - axis))
    beat = steps @ np.exp(2j * np.pi * np.arange(1, len(steps) + 1) / span)
    if abs(beat) <= 0.7 * steps.sum():
        return 0.0
    start = np.angle(beat) / (2 * np.pi) * span
    return 0.0 if abs(start) < 0.5 else float(start % span)
