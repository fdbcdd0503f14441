"""Fills the gaps of a fine image of the date itself.

A first guess is improved by a regression on images of other dates (the guides), which is fitted
on the image's clear pixels. The result is then joined to the clear pixels at the gaps' edges.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...libraries import ndimage
from ...methods.change.features import local_steps
from ...methods.change.parameters import Parameters
from ...methods.change.seams import JOIN_REACH, join_observed
from ...methods.fusion.gap_regression import LEAST_SAMPLES, NEAREST_GUIDES, GapModel, GapPredictors
from ...methods.fusion.memberships import chunks
from ...progress import Progress
from ...raster.image import Image
from ...raster.sampling import sample_of, sample_windows
from ...raster.tiles import Runner, checkpoint
from ...raster.window import Window

#: A window's values and, if they are wanted, their standard errors.
Estimate = tuple[np.ndarray, "np.ndarray | None"]
#: The first guess for a window, given the guides' values in it.
Guess = Callable[[Window, np.ndarray], Estimate]

# Guides times bands.
_GUIDE_LAYERS = 36
_LEAST_GUIDES = 3
_MOST_GUIDES = 8
_WINDOWS = 40
_SAMPLE_PIXELS = 14_000
# The sample is split in two halves, as the colours of a chessboard with squares of this side.
_SQUARE_SIDE = 32
#: Fewer gaps than this are mostly narrow, and their edges tell enough.
FEW_GAPS = 0.002


@dataclass(frozen=True, eq=False)
class GapFiller:
    """Fills the gaps of the `observed` image.

    Parameters
    ----------
    guides
        Images of other dates, the most telling first.
    errors
        The standard errors of the observed pixels, if they have any.
    limits
        (lower and upper, band). No pixel goes beyond them, or further than the first guess.
    """

    observed: Image
    errors: Image | None
    guides: Sequence[Image]
    limits: np.ndarray
    model: GapModel | None = None

    def fitted(
        self, guess: Guess, parameters: Parameters, runner: Runner, progress: Progress
    ) -> GapFiller:
        """A copy with its model, if there are gaps to fill and enough is clear to learn from."""
        if not self.guides:
            return self
        area = self.observed.grid.window
        is_clear = np.isfinite(sample_of(self.observed.read, area, 81)).all(axis=0)
        clear_share = is_clear.mean()
        if not 0 < clear_share < 1 - FEW_GAPS:
            return self
        # Under more cloud it takes more windows to find as many clear pixels.
        window_count = round(_WINDOWS / max(clear_share, 0.1))
        windows = sample_windows(area, window_count, whole=2**18)
        per_window = _SAMPLE_PIXELS if len(windows) == 1 else _SAMPLE_PIXELS // _WINDOWS
        found = runner.results(partial(self._sample, guess, per_window), windows, progress)
        samples = [sample for sample in found if sample]
        if not samples:
            return self
        arrays = [np.concatenate(parts, axis=-1) for parts in zip(*samples)]
        pixel_count = arrays[0].shape[-1]
        if pixel_count < LEAST_SAMPLES:
            return self
        order = np.random.default_rng(0).permutation(pixel_count)
        guessed, guides, textures, observed, half = (array[..., order] for array in arrays)
        predictors = GapPredictors(guessed, guides, textures)
        model = GapModel(predictors, observed, half, float(clear_share), parameters)
        return replace(self, model=model)

    def fill(self, guess: Guess, with_errors: bool, window: Window) -> Estimate:
        around = window.grown(JOIN_REACH) & self.observed.grid.window
        inner = window.within(around)
        observed = self.observed.read(around)
        values = observed[inner].copy()
        gaps = np.isnan(values)
        errors = None
        if with_errors:
            errors = self.errors.read(window) if self.errors else np.zeros_like(values)
        if gaps.any():
            filled, filled_errors = self._predict(guess, around, observed)
            np.copyto(values, filled[inner], where=gaps)
            if errors is not None and filled_errors is not None:
                np.copyto(errors, filled_errors[inner], where=gaps)
        return values, errors

    def _predict(self, guess: Guess, window: Window, observed: np.ndarray) -> Estimate:
        """The window's prediction, joined to the `observed` pixels at the edges of their gaps."""
        predictors, errors = self._predictors(guess, window)
        guessed = predictors.guess.reshape(observed.shape)
        predicted = guessed.copy()
        if self.model:
            # The clear pixels near a gap are predicted too, since their residuals correct it.
            is_near = ndimage.maximum_filter(np.isnan(observed).any(axis=0), 2 * JOIN_REACH + 1)
            wanted = np.flatnonzero(is_near & np.isfinite(guessed).all(axis=0))
            for chunk in chunks(len(wanted), len(predictors.guides) * len(observed)):
                checkpoint()
                rows, columns = np.divmod(wanted[chunk], window.width)
                values, variances = self.model.predict(predictors[wanted[chunk]])
                predicted[:, rows, columns] = values
                if errors is not None:
                    errors[:, rows, columns] = np.sqrt(variances)
        lower, upper = self.limits[:, :, None, None]
        joined = join_observed(predicted, observed)
        return np.clip(joined, np.fmin(lower, guessed), np.fmax(upper, guessed)), errors

    def _predictors(self, guess: Guess, window: Window) -> tuple[GapPredictors, np.ndarray | None]:
        """The regression's inputs at every pixel, and the first guess's standard errors."""
        padded = [guide.read(window.grown(1)) for guide in self.guides]
        guides = np.array([one[:, 1:-1, 1:-1] for one in padded], np.float32)
        textures = np.array([local_steps(one)[1] for one in padded[:NEAREST_GUIDES]], np.float32)
        guessed, errors = guess(window, guides)
        bands = len(self.observed.bands)
        predictors = GapPredictors(
            guessed.reshape(bands, window.size),
            guides.reshape(-1, bands, window.size),
            textures.reshape(-1, bands, window.size),
        )
        return predictors, errors

    def _sample(self, guess: Guess, count: int, window: Window) -> tuple[np.ndarray, ...]:
        """Of `count` clear pixels: the three predictors, the values, and which half each is in."""
        observed = self.observed.read(window).reshape(-1, window.size)
        if np.isnan(observed).all():
            return ()
        predictors, _ = self._predictors(guess, window)
        known = np.flatnonzero(np.isfinite(observed + predictors.guess).all(axis=0))
        random = np.random.default_rng([window.column, window.row])
        chosen = random.permutation(known)[:count]
        rows, columns = np.divmod(chosen, window.width)
        squares = (rows + window.row) // _SQUARE_SIDE + (columns + window.column) // _SQUARE_SIDE
        half = squares % 2 == 0
        predictors = predictors[chosen]
        return predictors.guess, predictors.guides, predictors.textures, observed[:, chosen], half


def guide_count(bands: int) -> int:
    return int(np.clip(_GUIDE_LAYERS // bands, _LEAST_GUIDES, _MOST_GUIDES))
