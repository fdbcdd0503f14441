"""Measures a coarse image's shift and blur on a few patches of the fine image."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..methods.sensors.registration import Registration, register
from ..progress import Progress
from ..raster.footprints import Footprints, Layers, gather_cells
from ..raster.image import Image
from ..raster.pixel_map import LatticeMap
from ..raster.sampling import sample_windows
from ..raster.tiles import Runner
from ..raster.window import Window

SHIFT_WORTH_A_WARNING = 0.25
#: Where the blur cannot be measured, about that of a whisk-broom sensor's gridded product.
USUAL_SIGMA = 0.3
_PATCH_CELLS = 28
_PARTS = 4
_DENSE = 25  # fine pixels along a cell; from here on, half of one is too little to matter
_WORTH_REFINING = 0.5


def measure_alignment(
    layers: Layers,
    count: int,
    coarse: Image,
    footprints: Footprints,
    runner: Runner,
    progress: Progress,
    patches: int = 4,
    rough: bool = False,
) -> Registration | None:
    """Register `coarse` against `count` fine layers; None if too little of them is clear."""
    measure = partial(_measure, layers, count, coarse, runner, patches, rough)
    found = measure(footprints, progress.part(0, 0.5))
    if found is None or not found.is_match or found.distance <= _WORTH_REFINING:
        return found
    # Cells near a patch's edge see outside it when shifted, so a second look starts from there.
    rest = measure(footprints.shifted(found.shift), progress.part(0.5, 1))
    if rest is None or rest.distance > 1:
        return found
    columns, rows = np.add(found.shift, rest.shift).round(3).tolist()
    return replace(found, shift=(columns, rows), sigma=rest.sigma, after=rest.after)


def describe_shift(coarse: Image, found: Registration) -> str:
    return (
        f"{coarse.name} lies {found.distance:.2f} of its pixels off the fine image "
        f"({found.shift[0]:+.2f} columns, {found.shift[1]:+.2f} rows)"
    )


def _measure(
    layers: Layers,
    count: int,
    coarse: Image,
    runner: Runner,
    patches: int,
    rough: bool,
    footprints: Footprints,
    progress: Progress,
) -> Registration | None:
    area = footprints.area
    for tries in (patches, 6 * patches):  # look at more places if the first are cloudy
        windows = sample_windows(area, tries, _PATCH_CELLS, whole=2 * patches * _PATCH_CELLS**2)
        if len(windows) > 1:
            windows = [_inside(window, area) for window in windows]
        task = partial(_patch, layers, count, coarse, footprints)
        found = runner.results(task, windows, progress)
        found.sort(key=lambda patch: -_usable_share(*patch))
        median_patch = found[len(found) // 2]
        if len(windows) == 1 or _usable_share(*median_patch) > 0.5:
            break
    clearest = found[: 2 * patches]
    sums = np.stack([fine_sums for fine_sums, _ in clearest])
    values = np.stack([coarse_values for _, coarse_values in clearest])
    best = register(sums, values, partial(progress.update, 1), rough)
    if best is None:
        return None
    bias = np.mean([_binning_bias(footprints, window) for window in windows], axis=0)
    columns, rows = (bias + best.shift).round(3).tolist()
    return replace(best, shift=(columns, rows), sigma=_whole_sigma(best.sigma, footprints))


def _binning_bias(footprints: Footprints, cells: Window) -> np.ndarray:
    """How far, in cells, the fine pixels lie off the middle of the parts that they count in.

    Between CRSs each pixel goes whole to one part, which matters where the two grids run parallel.
    """
    pixels = footprints.pixels_under(cells)
    if not (pixels and isinstance(footprints.mapping, LatticeMap) and footprints.ratio < _DENSE):
        return np.zeros(2)
    parts = _parts(footprints)
    place_in_part = np.array(footprints.mapping.centres(pixels)) * parts % 1
    return (place_in_part.mean(axis=(1, 2), dtype=float) - 0.5) / parts


def _whole_sigma(sigma: float, footprints: Footprints) -> float:
    """The measured blur, plus the little that summing fine pixels into parts of a cell did."""
    if not sigma:
        return 0.0
    binning_variance = max(_parts(footprints) ** -2 - footprints.ratio**-2, 0) / 6
    return round(sigma * math.sqrt(1 + binning_variance / (sigma**2 + binning_variance)), 3)


def _parts(footprints: Footprints) -> int:
    """Into how many parts a cell is cut along each side, so that it can be shifted by less."""
    return int(np.clip(footprints.ratio + 1e-6, 1, _PARTS))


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
    """The fine layers summed over the parts of these cells, and the cells' coarse values."""
    parts = _parts(footprints)
    pieces = Window(
        parts * cells.column, parts * cells.row, parts * cells.width, parts * cells.height
    )
    pixels = footprints.pixels_under(cells)
    sums = gather_cells(layers, count, footprints.subdivided(parts), pieces, pixels)
    values = footprints.read(coarse, cells)
    originals = footprints.geometry.originals(
        cells.moved(footprints.cells.column, footprints.cells.row)
    )
    if originals is not None:  # a swath, which repeats some of its cells
        is_repeated = np.bincount(originals.ravel())[originals] > 1
        values[:, is_repeated] = np.nan
    return sums[:-1], values
