"""Scores a prediction against a reference, tile by tile."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..methods.quality import HALO, Scores, Yardstick, angle_sums, band_sums
from ..progress import Progress
from ..raster.sampling import sample_windows, thinned, thinning
from ..raster.tiles import Runner
from ..raster.window import Window

Read = Callable[[Window], np.ndarray]
_PREVIEW_PIXELS = 480**2


@dataclass(frozen=True, eq=False)
class Comparison:
    """Scores per band, the mean spectral angle in degrees, and both images thinned for plots."""

    bands: list[Scores]
    sam: float
    predicted: np.ndarray
    reference: np.ndarray

    @property
    def mean(self) -> Scores:
        return Scores.mean(self.bands)


def yardsticks(read: Read, area: Window, runner: Runner, progress: Progress) -> list[Yardstick]:
    """One per band of the reference."""
    patches = runner.results(read, sample_windows(area, 64, 128), progress)
    return [Yardstick.of(band) for band in zip(*patches)]


def compare(
    predict: Read,
    read: Read,
    area: Window,
    measures: Sequence[Yardstick],
    runner: Runner,
    progress: Progress,
    structure: bool = True,
) -> Comparison:
    """Compare where both are clear. Without `structure`, SSIM, Edge and LBP are left out."""
    step = thinning(area, _PREVIEW_PIXELS)
    shape = -(-area.height // step), -(-area.width // step)
    previews = np.full((2, len(measures), *shape), np.nan, np.float32)
    sums, angles = np.zeros(()), np.zeros(2)
    task = partial(_score_tile, predict, read, area, measures, structure, step)
    for window, (part, angle, preview) in runner.map(task, runner.tiles(area, 40), progress):
        sums, angles = sums + part, angles + angle
        top, left = -(-window.row // step), -(-window.column // step)
        previews[..., top : top + preview.shape[2], left : left + preview.shape[3]] = preview
    bands = [Scores.from_sums(total, measure) for total, measure in zip(sums, measures)]
    return Comparison(bands, float(angles[0] / angles[1]) if angles[1] else np.nan, *previews)


def read_where_clear(read: Read, other: Read, window: Window) -> np.ndarray:
    """With `partial`: one image's values where the other has some too."""
    return read(window) + 0 * other(window)


def read_array(values: np.ndarray, window: Window) -> np.ndarray:
    """With `partial`: makes an array that is held in memory a `Read`."""
    return values[window.within(Window(0, 0, *values.shape[:0:-1]))]


def _score_tile(
    predict: Read,
    read: Read,
    area: Window,
    measures: Sequence[Yardstick],
    structure: bool,
    step: int,
    window: Window,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    padded = window.grown(HALO)
    known = padded & area if structure else window
    pair = np.full((2, len(measures), *padded.shape), np.nan, np.float32)
    pair[0][known.within(padded)], pair[1][known.within(padded)] = predict(known), read(known)
    sums = [band_sums(p, r, measure, structure) for p, r, measure in zip(*pair, measures)]
    inner = pair[window.within(padded)]
    return np.array(sums), angle_sums(*inner), thinned(inner, window, step).copy()
