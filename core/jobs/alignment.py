"""Measures a coarse image's shift and blur on a few patches of the fine image."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..methods.registration import Registration, register
from ..progress import Progress
from ..raster.footprints import Footprints, Layers, gather_cells
from ..raster.image import Image
from ..raster.sampling import sample_windows
from ..raster.tiles import Runner
from ..raster.window import Window

_PATCH_CELLS = 28
_PARTS = 4


def measure_alignment(
    layers: Layers,
    count: int,
    coarse: Image,
    footprints: Footprints,
    runner: Runner,
    progress: Progress,
    patches: int = 4,
) -> Registration | None:
    """Register `coarse` against `count` fine layers; None if too little of them is clear."""
    area = footprints.area
    for tries in (patches, 6 * patches):  # look at more places if the first are cloudy
        windows = sample_windows(area, tries, _PATCH_CELLS, whole=2 * patches * _PATCH_CELLS**2)
        if len(windows) > 1:
            windows = [_inside(window, area) for window in windows]
        found = runner.results(
            partial(_patch, layers, count, coarse, footprints), windows, progress
        )
        found.sort(key=lambda patch: -_usable_share(*patch))
        if len(windows) == 1 or _usable_share(*found[len(found) // 2]) > 0.5:
            break
    return register(*map(np.stack, zip(*found[: 2 * patches])))


def _inside(window: Window, area: Window) -> Window:
    """A full-sized patch at the window's place, so that all the patches stack."""
    width, height = min(_PATCH_CELLS, area.width), min(_PATCH_CELLS, area.height)
    return Window(
        min(window.column, area.width - width), min(window.row, area.height - height), width, height
    )


def _usable_share(sums: np.ndarray, coarse: np.ndarray) -> float:
    return float(sums[-1].mean() * np.isfinite(coarse).mean())


def _patch(
    layers: Layers, count: int, coarse: Image, footprints: Footprints, cells: Window
) -> tuple[np.ndarray, np.ndarray]:
    parts = int(np.clip(footprints.ratio + 1e-6, 1, _PARTS))
    pieces = Window(*(parts * side for side in (cells.column, cells.row, *cells.shape[::-1])))
    pixels = footprints.pixels_under(cells)
    sums = gather_cells(layers, count, footprints.subdivided(parts), pieces, pixels)
    values = footprints.read(coarse, cells)
    originals = footprints.geometry.originals(
        cells.moved(footprints.cells.column, footprints.cells.row)
    )
    if originals is not None:
        values[:, np.bincount(originals.ravel())[originals] > 1] = np.nan
    return sums[:-1], values
