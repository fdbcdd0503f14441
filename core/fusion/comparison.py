"""Scores a prediction against a reference, tile by tile."""

from __future__ import annotations

import math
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
#: Each band's sums, the sum and count of the spectral angles, and both images thinned.
TileScores = tuple[np.ndarray, np.ndarray, np.ndarray]
_PREVIEW_PIXELS = 480**2
#: A coarse pixel is compared only if the fused image shows nearly all of it.
MIN_COVERAGE = 0.95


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


@dataclass(frozen=True)
class Scorer:
    """Scores one tile. Every `step`-th pixel is kept for plots."""

    area: Window
    measures: Sequence[Yardstick]
    step: int

    def needed(self, window: Window) -> Window:
        """The pixels that scoring a tile looks at."""
        return window.grown(HALO) & self.area

    def score(self, predicted: np.ndarray, reference: np.ndarray, window: Window) -> TileScores:
        padded = window.grown(HALO)
        pair = np.full((2, len(self.measures), *padded.shape), np.nan, np.float32)
        pair[self.needed(window).within(padded)] = predicted, reference
        sums = [band_sums(p, r, measure) for p, r, measure in zip(*pair, self.measures)]
        inner = pair[window.within(padded)]
        return np.array(sums), angle_sums(*inner), thinned(inner, window, self.step).copy()


class Tally:
    """Adds up the scores of tiles."""

    def __init__(self, area: Window, measures: Sequence[Yardstick]) -> None:
        step = thinning(area, _PREVIEW_PIXELS)
        self.scorer = Scorer(area, measures, step)
        shape = math.ceil(area.height / step), math.ceil(area.width / step)
        self._previews = np.full((2, len(measures), *shape), np.nan, np.float32)
        self._sums = np.zeros(())
        self._angles = np.zeros(2)

    def add(self, window: Window, scores: TileScores) -> None:
        sums, angles, preview = scores
        self._sums = self._sums + sums
        self._angles = self._angles + angles
        top = math.ceil(window.row / self.scorer.step)
        left = math.ceil(window.column / self.scorer.step)
        self._previews[..., top : top + preview.shape[2], left : left + preview.shape[3]] = preview

    def include(self, other: Tally) -> None:
        """Add the scores, but not the pictures, of another area with the same yardsticks."""
        self._sums = self._sums + other._sums
        self._angles = self._angles + other._angles

    def result(self) -> Comparison:
        bands = [Scores.from_sums(*pair) for pair in zip(self._sums, self.scorer.measures)]
        total, count = self._angles
        mean_angle = float(total / count) if count else np.nan
        predicted, reference = self._previews
        return Comparison(bands, mean_angle, predicted, reference)


def yardsticks(read: Read, area: Window, runner: Runner, progress: Progress) -> list[Yardstick]:
    """One per band of the reference."""
    patches = runner.results(read, sample_windows(area, count=64, size=128), progress)
    return [Yardstick.of(band) for band in zip(*patches)]


def compare(
    predict: Read,
    read: Read,
    area: Window,
    measures: Sequence[Yardstick],
    runner: Runner,
    progress: Progress,
) -> Comparison:
    """Compare where both are clear."""
    tally = Tally(area, measures)
    task = partial(_score_tile, predict, read, tally.scorer)
    for window, part in runner.map(task, runner.tiles(area, 40), progress):
        tally.add(window, part)
    return tally.result()


def read_where_clear(read: Read, other: Read, window: Window) -> np.ndarray:
    """With `partial`: one image's values where the other has some too."""
    return read(window) + 0 * other(window)  # 0 * NaN is NaN


def read_array(values: np.ndarray, window: Window) -> np.ndarray:
    """With `partial`: makes an array that is held in memory a `Read`."""
    _, height, width = values.shape
    return values[window.within(Window(0, 0, width, height))]


def _score_tile(predict: Read, read: Read, scorer: Scorer, window: Window) -> TileScores:
    known = scorer.needed(window)
    return scorer.score(predict(known), read(known), window)
