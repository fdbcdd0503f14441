"""Fills the gaps of a fine image of the date itself.

A first guess is improved by a regression on images of other dates (the guides), which is learnt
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

_GUIDE_LAYERS = 36
_LEAST_GUIDES = 3
_MOST_GUIDES = 8
_WINDOWS = 40
_SAMPLE_PIXELS = 14_000
_HALF_SQUARE = 32
#: Fewer gaps than this are mostly narrow, and their edges tell enough.
FEW_GAPS = 0.002


@dataclass(frozen=True, eq=False)
class GapFiller:
    """`guides` are images of other dates, the most telling first.

    Parameters
    ----------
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

    def learnt(
        self, guess: Guess, parameters: Parameters, runner: Runner, progress: Progress
    ) -> GapFiller:
        """With a model, if there are gaps to fill and enough is clear to learn from."""
        if not self.guides:
            return self
        area = self.observed.grid.window
        clear = np.isfinite(sample_of(self.observed.read, area, 81)).all(axis=0).mean()
        if not 0 < clear < 1 - FEW_GAPS:
            return self
        windows = sample_windows(area, round(_WINDOWS / max(clear, 0.1)), whole=2**18)
        count = _SAMPLE_PIXELS if len(windows) == 1 else _SAMPLE_PIXELS // _WINDOWS
        found = runner.results(partial(self._sample, guess, count), windows, progress)
        samples = [sample for sample in found if sample]
        if not samples:
            return self
        parts = [np.concatenate(part, axis=-1) for part in zip(*samples)]
        pixels = parts[0].shape[-1]
        if pixels < LEAST_SAMPLES:
            return self
        order = np.random.default_rng(0).permutation(pixels)
        *evidence, observed, half = (part[..., order] for part in parts)
        model = GapModel(GapPredictors(*evidence), observed, half, float(clear), parameters)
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
        evidence, errors = self._evidence(guess, window)
        first = evidence.guess.reshape(observed.shape)
        predicted = first.copy()
        if self.model:
            # The clear pixels near a gap are predicted too, since their residuals correct it.
            is_near = ndimage.maximum_filter(np.isnan(observed).any(axis=0), 2 * JOIN_REACH + 1)
            wanted = np.flatnonzero(is_near & np.isfinite(first).all(axis=0))
            for chunk in chunks(len(wanted), len(evidence.guides) * len(observed)):
                checkpoint()
                rows, columns = np.divmod(wanted[chunk], window.width)
                values, variances = self.model.predict(evidence[wanted[chunk]])
                predicted[:, rows, columns] = values
                if errors is not None:
                    errors[:, rows, columns] = np.sqrt(variances)
        lower, upper = self.limits[:, :, None, None]
        joined = join_observed(predicted, observed)
        return np.clip(joined, np.fmin(lower, first), np.fmax(upper, first)), errors

    def _evidence(self, guess: Guess, window: Window) -> tuple[GapPredictors, np.ndarray | None]:
        padded = [guide.read(window.grown(1)) for guide in self.guides]
        shape = -1, len(self.observed.bands), window.size
        guides = np.array([one[:, 1:-1, 1:-1] for one in padded], np.float32)
        textures = np.array([local_steps(one)[1] for one in padded[:NEAREST_GUIDES]], np.float32)
        first, errors = guess(window, guides)
        evidence = GapPredictors(
            first.reshape(shape[1:]), guides.reshape(shape), textures.reshape(shape)
        )
        return evidence, errors

    def _sample(self, guess: Guess, count: int, window: Window) -> tuple[np.ndarray, ...]:
        """Some clear pixels: their evidence, their values, and which half they belong to."""
        observed = self.observed.read(window).reshape(-1, window.size)
        if np.isnan(observed).all():
            return ()
        evidence = self._evidence(guess, window)[0]
        known = np.flatnonzero(np.isfinite(observed + evidence.guess).all(axis=0))
        chosen = np.random.default_rng([window.column, window.row]).permutation(known)[:count]
        rows, columns = np.divmod(chosen, window.width)
        squares = (rows + window.row) // _HALF_SQUARE + (columns + window.column) // _HALF_SQUARE
        half = squares % 2 == 0  # a chessboard
        evidence = evidence[chosen]
        return evidence.guess, evidence.guides, evidence.textures, observed[:, chosen], half


def guide_count(bands: int) -> int:
    return int(np.clip(_GUIDE_LAYERS // bands, _LEAST_GUIDES, _MOST_GUIDES))
