"""The target: what the fine sensor would have seen in each cell on the date to be made.

There are two estimates of it: the corrected coarse image C, and the fine images interpolated in
time, F. A Wiener filter believes C as far as their difference exceeds its noise. With D the part
of C - F at one of `SCALES`,

    target = C - sum over the scales of D * N / (N + mean(D ** 2))

N is the noise of C at that scale, times a parameter such as `sharp_noise`, and 0 if there is only
one fine image. Close to a fine image's date, the target is then drawn further toward F:

    pull = sum over the images of (approach_days / days away) ** 2 * noise / mean(D ** 2)
    target = target - (target - F) * pull ** 2 / (1 + pull ** 2)

There, the noise and the mean squares are summed over the scales. C and F are (band, row, column).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.filters import Weighted, spread
from . import other_bands
from .pairs import SCALES, Cells, Pair, rounding_variance, split
from .parameters import Parameters
from .sensor import Corrected

# What belongs to one fine image alone is gone after about this many days.
_NUGGET_DAYS = 1.5


@dataclass(frozen=True, eq=False)
class Target:
    """(band, row, column) cell values, and the variance of their error as (scale, band, 1, 1)."""

    values: np.ndarray
    noise: np.ndarray


def time_weights(pairs: Sequence[Pair], parameters: Parameters) -> tuple[np.ndarray, float]:
    """The images' weights by date, which add up to 1, and their age.

    The weights are those of simple kriging, times each image's clear share. The age is the kriging
    variance: 0 on an image's date, and 1 far from all of them.
    """

    def covariance(apart: np.ndarray) -> np.ndarray:
        own = parameters.nugget * np.exp(-np.abs(apart) / _NUGGET_DAYS)
        return (np.exp(-np.abs(apart) / parameters.ageing_days) + own) / (1 + parameters.nugget)

    days = np.array([pair.days for pair in pairs], float)
    among_images = covariance(days[:, None] - days) + 1e-6 * np.eye(len(days))
    with_date = covariance(days)
    kriged = np.linalg.solve(among_images, with_date)
    clear_shares = [pair.shown.mean() + 1e-6 for pair in pairs]
    weights = (np.maximum(kriged, 0) + 1e-3) * clear_shares
    age = max(1 - float(kriged @ with_date), 0)
    return weights / weights.sum(), age


def estimate(
    pairs: Sequence[Pair], now: Cells, coarse: Corrected, bands: int, parameters: Parameters
) -> Target:
    """The target in the first `bands` fine bands, which may be more than the coarse sensor has."""
    shared = len(now.values)
    interpolated = _interpolated(pairs, coarse, bands, parameters)
    known = np.minimum(sum(pair.known for pair in pairs), 1)
    cells = Weighted(now.weights * known)
    floor = rounding_variance(now.values)
    values = coarse.values.copy()
    parts = split(values - interpolated[:shared], cells)
    remaining_noise, mean_squares = [], []
    for scale, part, noise in zip(SCALES, parts, coarse.noise):
        mean_square = (part**2 if scale == "offset" else cells.mean(part**2)) + floor
        if len(pairs) > 1:
            weighted_noise = parameters[f"{scale}_noise"] * noise
        else:  # one image says nothing of where the season is going, so C is taken as it is
            weighted_noise = np.zeros_like(noise)
        values -= weighted_noise / (weighted_noise + mean_square) * part * known
        remaining_noise.append(noise * mean_square / (mean_square + weighted_noise))
        mean_squares.append(mean_square)

    # Beside a fine image, a difference that is no more than noise must not make a step.
    nearness = sum(
        (parameters.approach_days / max(abs(pair.days), 0.5)) ** 2 * pair.known for pair in pairs
    )
    pull = np.minimum(nearness * np.sum(coarse.noise, axis=0) / np.sum(mean_squares, axis=0), 1e3)
    values -= pull**2 / (1 + pull**2) * (values - interpolated[:shared])

    shared_noise = np.array(remaining_noise)
    if bands == shared:
        return Target(values, shared_noise)
    other_change, other_noise = other_bands.change(
        values - interpolated[:shared], shared_noise, pairs, bands
    )
    all_values = np.concatenate([values, interpolated[shared:] + other_change])
    return Target(all_values, np.hstack([shared_noise, other_noise]))


def corrected_by_observed(target: Target, observed: Pair) -> Target:
    """The target plus its residual against a fine image of the date itself.

    The residual, observed - target, is known in the clear cells and interpolated over the gaps.
    """
    residual = spread(observed.bands(len(target.values)) - target.values, observed.shown)
    return Target(target.values + residual, target.noise)


def _interpolated(
    pairs: Sequence[Pair], coarse: Corrected, bands: int, parameters: Parameters
) -> np.ndarray:
    """The fine images' cells, averaged with their `time_weights`.

    An image from the other side of a sudden change, such as a flood, fits the coarse image far
    worse than the best one does, and has next to no weight in those cells.
    """
    fine = [pair.filled(pair.bands(bands)) for pair in pairs]
    noise = np.sum(coarse.noise, axis=0)
    shared = len(noise)
    # (image, row, column): first in units of the noise, then of what counts as a sudden change.
    misfits = np.array(
        [((image[:shared] - coarse.values) ** 2 / noise).mean(axis=0) for image in fine]
    )
    misfits = np.minimum(misfits / (misfits.min(axis=0) + 1) / parameters.sudden_misfit, 100)
    by_date, _ = time_weights(pairs, parameters)
    weights = [
        weight * (pair.shown + 1e-4) / (1 + misfit**2)
        for weight, pair, misfit in zip(by_date.astype(np.float32), pairs, misfits)
    ]
    total = sum(weight * image for weight, image in zip(weights, fine))
    return np.asarray(total / sum(weights), np.float32)
