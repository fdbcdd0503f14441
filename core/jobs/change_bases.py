"""The fine images that change fusion starts from, each as the coarse sensor would see it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..methods.change_features import Features, stand_out
from ..progress import Progress
from ..raster.cache import Cache
from ..raster.footprints import Footprints, clear_layers, degrade
from ..raster.image import Image
from ..raster.sampling import clear_windows, sample_windows
from ..raster.tiles import Runner
from ..raster.window import Window
from .alignment import measure_alignment
from .scene import SHIFT_WORTH_A_WARNING, describe_shift

_KEPT_BYTES = 64 * 2**20
_SAMPLE_PIXELS = 20_000
_RATIO_FOR_THINNING = 11.5
# A cell with this share hidden counts half.
_HALF_WEIGHT_GAP = 0.15
# Where the blur cannot be measured, about that of a whisk-broom sensor's gridded product.
_USUAL_SIGMA = 0.3


@dataclass(frozen=True, eq=False)
class Sample:
    """(band, pixel) clear values, their steps above their neighbours, and the clear share."""

    pixels: np.ndarray
    steps: np.ndarray
    clear: float


@dataclass(frozen=True, eq=False)
class Base:
    """A fine image, the features of its pixels, and where the coarse cells truly lie over it."""

    image: Image
    features: Features
    footprints: Footprints

    def layers(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        features, _, clear = self.features.of(self.image.read(window.grown(1)))
        return features, clear

    def thinned_layers(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        pixels = Window(2 * window.column, 2 * window.row, 2 * window.width, 2 * window.height)
        return self.features.of_every_second(self.image.read(pixels.grown(1)))


@dataclass(frozen=True, eq=False)
class Seen:
    """A base's features per cell, how much each cell counts, and which cells have gaps."""

    features: np.ndarray
    weights: np.ndarray
    gaps: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.features.nbytes


class Bases:
    """Does each image's whole-image work when first asked, and keeps it for other dates."""

    def __init__(self, footprints: Footprints, runner: Runner) -> None:
        self._footprints, self._runner = footprints, runner
        self._samples: dict[Image, Sample] = {}
        self._bases: dict[Image, Base] = {}
        self._clear: dict[Image, tuple[np.ndarray, np.ndarray]] = {}
        self._seen = Cache(_KEPT_BYTES)
        self._has_told_shift = False

    def sample(self, image: Image, progress: Progress) -> Sample:
        if image not in self._samples:
            area = image.grid.window
            found = self._sample_at(image, sample_windows(area, 64), progress)
            if not found.clear and (windows := clear_windows(image, 64, self._runner, progress)):
                found = self._sample_at(image, windows, progress)
                share = min(sum(window.size for window in windows) / area.size, 1)
                found = replace(found, clear=found.clear * share)
            self._samples[image] = found
        return self._samples[image]

    def _sample_at(self, image: Image, windows: list[Window], progress: Progress) -> Sample:
        task = partial(_sample, image, _SAMPLE_PIXELS // len(windows))
        pixels, steps, shares = zip(*self._runner.results(task, windows, progress))
        return Sample(np.hstack(pixels), np.hstack(steps), float(np.mean(shares)))

    def base(self, image: Image, coarse: Image, progress: Progress) -> Base:
        """`coarse` is the coarse image nearest in time, against which it is registered."""
        if image not in self._bases:
            layers, bands = partial(clear_layers, image.read), len(image.bands)
            found = measure_alignment(
                layers, bands, coarse, self._footprints, self._runner, progress
            )
            footprints = self._footprints.blurred(found.sigma if found else _USUAL_SIGMA)
            if found and found.is_reliable:
                footprints = footprints.shifted(found.shift)
                if found.distance > SHIFT_WORTH_A_WARNING and not self._has_told_shift:
                    progress.warn(f"{describe_shift(coarse, found)}. The shift is corrected.")
                    self._has_told_shift = True
            sample = self.sample(image, progress)
            features = Features.learn(sample.pixels, sample.steps)
            self._bases[image] = Base(image, features, footprints)
        return self._bases[image]

    def seen(self, base: Base, progress: Progress) -> Seen:
        def make() -> Seen:
            layers, footprints = base.layers, base.footprints
            if footprints.ratio >= _RATIO_FOR_THINNING:
                layers, footprints = base.thinned_layers, footprints.of_every_second()
            found = degrade(layers, base.features.count, footprints, self._runner, progress)
            weights = (found.shown > 0.02) / (1 + ((1 - found.shown) / _HALF_WEIGHT_GAP) ** 2)
            weights = (weights / max(weights.max(), 1e-30)).astype(np.float32)
            # Blur smears a gap over its neighbours; only the cells that hold it are wanted.
            gaps = found.hidden > (0.02 if base.footprints.sigma else 1e-4)
            return Seen(np.nan_to_num(found.means, copy=False), weights, gaps)

        return self._seen.get(base, make)

    def clear_cells(self, image: Image, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
        """Which cells an image shows any of, and which it has gaps in; cheaper than `seen`."""
        if image not in self._clear:
            layers = partial(_clear_only, image)
            found = degrade(layers, 0, self._footprints, self._runner, progress)
            self._clear[image] = found.shown > 0, found.hidden > 1e-5
        return self._clear[image]


def _clear_only(image: Image, window: Window) -> tuple[np.ndarray, np.ndarray]:
    values = image.read(window)
    return values[:0], ~np.isnan(values).any(axis=0)


def _sample(image: Image, count: int, window: Window) -> tuple[np.ndarray, np.ndarray, float]:
    # Read without a margin, which would mean decoding the neighbouring blocks too.
    values = np.pad(image.read(window), ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
    values, steps, clear = stand_out(values)
    rows, columns = np.nonzero(clear)
    chosen = np.random.default_rng([window.column, window.row]).permutation(len(rows))[:count]
    index = np.s_[:, rows[chosen], columns[chosen]]
    return values[index], steps[index], float(clear.mean())
