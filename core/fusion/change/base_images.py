"""The fine images that change fusion starts from, each as the coarse sensor would see it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from ...libraries import ndimage
from ...methods.change.features import Features, local_steps_at
from ...progress import Progress
from ...raster.footprints import Degraded, Footprints, Layers, clear_layers, degrade
from ...raster.image import Image
from ...raster.running.cache import Cache, SpillingCache
from ...raster.running.memory import release_memory
from ...raster.sampling import clear_windows, sample_windows
from ...raster.tiles import Runner
from ...raster.window import Window
from ..alignment import SHIFT_WORTH_A_WARNING, USUAL_SIGMA, describe_shift, measure_alignment
from .probe import Probe

_KEPT_BYTES = 32 * 2**20
_SAMPLE_WINDOWS = 64
_SAMPLE_PIXELS = 20_000
_PROBE_PIXELS = 4000
# From here on, arrays on cells take most of the memory.
_MANY_CELLS = 2**17
# With so many pixels along a cell, every second one is enough for the cell's mean.
_RATIO_FOR_THINNING = 11.5
# A cell with this share hidden counts half.
_HALF_WEIGHT_GAP = 0.15
# A cell that counts less than this has no mean.
_LEAST_WEIGHT = 0.2


@dataclass(frozen=True, eq=False)
class Sample:
    """A seeded sample of one fine image.

    Parameters
    ----------
    pixels, steps
        (band, pixel) clear values, and each one less the mean of its 3 x 3 neighbourhood.
    clear
        The share of the image that is clear.
    probe
        Pixels that lie at the same places in every image, whether they are clear or not.
    """

    pixels: np.ndarray
    steps: np.ndarray
    clear: float
    probe: Probe


@dataclass(frozen=True, eq=False)
class BaseImage:
    """A fine image, the features of its pixels, and where the coarse cells truly lie over it."""

    image: Image
    features: Features
    footprints: Footprints
    probe: Probe

    def layers(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """(feature, row, column) features, and which pixels are clear."""
        return self.features.of(self.image.read(window.grown(1)))

    def thinned_layers(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """`layers` on a grid of every second row and column."""
        pixels = Window(2 * window.column, 2 * window.row, 2 * window.width, 2 * window.height)
        return self.features.of_every_second(self.image.read(pixels.grown(1)))


@dataclass(frozen=True, eq=False)
class DegradedFeatures:
    """A base's features per cell, how much each cell counts, and which cells have gaps."""

    features: np.ndarray
    weights: np.ndarray
    gaps: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.features.nbytes


class BaseImages:
    """Does each image's whole-image work when first asked, and keeps it for other dates."""

    def __init__(self, footprints: Footprints, runner: Runner) -> None:
        self.footprints = footprints
        self.runner = runner
        self._samples: dict[Image, Sample] = {}
        self._bases: dict[tuple[Image, Image | None], BaseImage] = {}
        # For each result of `with_hidden_cells`: the base that it came from, and those cells.
        self._origins: dict[BaseImage, tuple[BaseImage, np.ndarray]] = {}
        self._clear: dict[Image, tuple[np.ndarray, np.ndarray]] = {}
        self._degraded = SpillingCache(_KEPT_BYTES)
        self._means = Cache(_KEPT_BYTES)
        self._has_told_shift = False
        self.is_large = footprints.area.size > _MANY_CELLS

    def release_memory(self) -> None:
        if self.is_large:
            release_memory()

    def forget(self) -> None:
        self._degraded.clear()
        self._means.clear()

    def _averaged(
        self, layers: Layers, count: int, cells: Footprints, progress: Progress
    ) -> Degraded:
        self.release_memory()
        found = degrade(layers, count, cells, self.runner, progress)
        self.release_memory()
        return found

    def sample(self, image: Image, progress: Progress) -> Sample:
        if image not in self._samples:
            area = image.grid.window
            found = self._sample_at(image, sample_windows(area, _SAMPLE_WINDOWS), progress)
            if not found.clear:  # the even sample may have missed a small clear part
                windows = clear_windows(image, _SAMPLE_WINDOWS, self.runner, progress)
                if windows:
                    in_clear = self._sample_at(image, windows, progress)
                    share = min(sum(window.size for window in windows) / area.size, 1)
                    found = replace(in_clear, clear=in_clear.clear * share, probe=found.probe)
            self._samples[image] = found
        return self._samples[image]

    def _sample_at(self, image: Image, windows: list[Window], progress: Progress) -> Sample:
        task = partial(_sample, image, self.footprints, len(windows))
        parts = self.runner.results(task, windows, progress)
        return Sample(
            pixels=np.hstack([part.pixels for part in parts]),
            steps=np.hstack([part.steps for part in parts]),
            clear=float(np.mean([part.clear for part in parts])),
            probe=Probe.joined([part.probe for part in parts]),
        )

    def base(self, image: Image, coarse: Image, progress: Progress) -> BaseImage:
        """The image with its features, registered against `coarse`, the nearest in time."""
        if (image, coarse) not in self._bases:
            layers = partial(clear_layers, image.read)
            bands = len(image.bands)
            found = measure_alignment(layers, bands, coarse, self.footprints, self.runner, progress)
            footprints = self.footprints.blurred(found.sigma if found else USUAL_SIGMA)
            if found and found.is_reliable:
                footprints = footprints.shifted(found.shift)
                if found.distance > SHIFT_WORTH_A_WARNING and not self._has_told_shift:
                    progress.warn(f"{describe_shift(coarse, found)}. The shift is corrected.")
                    self._has_told_shift = True
            sample = self.sample(image, progress)
            features = Features.learn(sample.pixels, sample.steps)
            places = sample.probe.places - np.array(footprints.shift, np.float32)[:, None]
            probe = replace(sample.probe, places=places)
            self._bases[image, coarse] = BaseImage(image, features, footprints, probe)
        return self._bases[image, coarse]

    def with_hidden_cells(self, base: BaseImage, image: Image, hidden: np.ndarray) -> BaseImage:
        """The base for `image`, which is `base.image` less the `hidden` cells, without a read."""
        if (image, None) not in self._bases:
            is_kept = base.probe.of_cells(hidden[None].astype(np.float32))[0] < 0.5
            probe = replace(base.probe, clear=base.probe.clear & is_kept)
            new = replace(base, image=image, probe=probe)
            self._bases[image, None] = new
            self._origins[new] = base, hidden
        return self._bases[image, None]

    def degraded(self, base: BaseImage, progress: Progress) -> DegradedFeatures:
        """The base's features, averaged over each cell's footprint."""
        if base in self._origins:
            origin, hidden = self._origins[base]
            whole = self.degraded(origin, progress)
            with_rim = ndimage.binary_dilation(hidden, np.ones((3, 3)))
            return DegradedFeatures(whole.features, whole.weights * ~hidden, whole.gaps | with_rim)

        def make() -> DegradedFeatures:
            layers = base.layers
            footprints = base.footprints
            if footprints.ratio >= _RATIO_FOR_THINNING:
                layers = base.thinned_layers
                footprints = footprints.of_every_second()
            found = self._averaged(layers, base.features.count, footprints, progress)
            weights = _cell_weights(found.shown)
            # Blur smears a gap over its neighbours; only the cells that hold it are wanted.
            least_gap = 0.02 if base.footprints.sigma else 1e-4
            gaps = found.hidden > least_gap
            return DegradedFeatures(np.nan_to_num(found.means, copy=False), weights, gaps)

        return self._degraded.get(base, make)

    def means(self, base: BaseImage, bands: int, progress: Progress) -> np.ndarray:
        """The first bands per cell, NaN where too little is clear; far smaller than `degraded`."""

        def make() -> np.ndarray:
            degraded = self.degraded(base, progress)
            values = base.features.bands_of(degraded.features[:bands])
            return np.where(degraded.weights > _LEAST_WEIGHT, values, np.float32(np.nan))

        return self._means.get(base, make)

    def clear_cells(self, image: Image, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
        """Which cells an image shows any of, and which it has gaps in; cheaper than `degraded`."""
        if image not in self._clear:
            layers = partial(_clear_only, image)
            found = self._averaged(layers, count=0, cells=self.footprints, progress=progress)
            self._clear[image] = found.shown > 0, found.hidden > 1e-5
        return self._clear[image]


def _cell_weights(clear_share: np.ndarray) -> np.ndarray:
    """How much each cell counts: 1 for the clearest, and 0 for one that is all but hidden."""
    weights = 1 / (1 + ((1 - clear_share) / _HALF_WEIGHT_GAP) ** 2)
    weights = np.where(clear_share > 0.02, weights, 0)
    return (weights / max(weights.max(), 1e-30)).astype(np.float32)


def _clear_only(image: Image, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """`Layers` with no layer at all, which only say where the image is clear."""
    values = image.read(window)
    return values[:0], ~np.isnan(values).any(axis=0)


@lru_cache(80)
def _shuffled(window: Window) -> np.ndarray:
    """The window's pixels, in an order that is the same for every image."""
    order = np.random.default_rng([window.column, window.row]).permutation(window.size)
    return order.astype(np.int32)


def _sample(image: Image, footprints: Footprints, window_count: int, window: Window) -> Sample:
    """One window's part of a sample of `window_count` windows."""
    values = image.read(window)
    clear = ~np.isnan(values).any(axis=0)
    shuffled = _shuffled(window)
    shuffled_clear = shuffled[clear.ravel()[shuffled]]
    sampled = shuffled_clear[: _SAMPLE_PIXELS // window_count]
    probed = shuffled[: _PROBE_PIXELS // window_count]
    rows, columns = np.divmod(np.concatenate([sampled, probed]), window.width)
    # Reading a margin would mean decoding the neighbouring blocks too.
    padded = np.pad(values, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
    pixels, steps, is_clear = local_steps_at(padded, rows, columns)
    split = len(sampled)
    probe = Probe(
        pixels=pixels[:, split:],
        steps=steps[:, split:],
        clear=is_clear[split:],
        places=_places_among_cells(footprints, window, probed),
    )
    return Sample(pixels[:, :split], steps[:, :split], clear.mean(), probe)


def _places_among_cells(footprints: Footprints, window: Window, pixels: np.ndarray) -> np.ndarray:
    """(2, pixel) columns and rows on the coarse grid, of these flat indices into the window."""
    rows, columns = np.divmod(pixels, window.width)
    centres = [np.broadcast_to(axis, window.shape) for axis in footprints.mapping.centres(window)]
    return np.array([axis[rows, columns] for axis in centres], np.float32)
