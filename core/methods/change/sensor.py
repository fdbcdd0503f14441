"""How the coarse sensor differs from the fine one, and how much of that lasts to another date.

On each fine image's date, per band and cell,

    mismatch = (coarse - pivot) / gain + pivot - fine

The gain is the slope of coarse on fine, and the pivot is the coarse images' mean.

At each of `SCALES`, a share of the mismatch lasts and the rest passes within days:

    correlation between two dates = lasting + (1 - lasting) * exp(-days apart / mismatch_days)

Simple kriging with this correlation gives the mismatch on the date to be made, which is taken off
its coarse image. The kriging variance is the noise that remains.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.filters import Weighted
from ..numerics.products import combine
from .pairs import DETAIL_SIGMA, Cells, Pair, rounding_variance, shrunk, split
from .parameters import Parameters

_MOST_LASTING = 0.98
# With no pair to compare, this share of the unexplained coarse detail is taken for noise.
_UNPAIRED_NOISE = 0.2


@dataclass(frozen=True, eq=False)
class Corrected:
    """A coarse image in the fine sensor's terms, and each scale's (band, 1, 1) error variance."""

    values: np.ndarray
    noise: list[np.ndarray]


def correct(pairs: Sequence[Pair], now: Cells, parameters: Parameters) -> Corrected:
    """Undo the sensor's gain, and take off the mismatch as kriged in time from `pairs`."""
    floor = rounding_variance(now.values)
    paired = [pair for pair in pairs if pair.coarse]
    if not paired:
        return _uncorrected(pairs[0], now, floor)
    coarse_cells = [pair.coarse for pair in pairs if pair.coarse]
    days = np.array([pair.days for pair in paired], float)
    cells_of = [Weighted(pair.shown * one.weights) for pair, one in zip(paired, coarse_cells)]
    fine = [pair.bands(len(now.values)) for pair in paired]
    coarse = [one.values for one in coarse_cells]

    gain, misfit = _gain(fine, coarse, cells_of, floor, parameters)
    # About the pairs' mean, so that the offset is the plain difference of the two sensors.
    pivot = np.mean([cells.mean(one) for cells, one in zip(cells_of, coarse)], axis=0)

    def without_gain(image: np.ndarray) -> np.ndarray:
        return (image - pivot) / gain + pivot

    mismatches = [
        split(pair.filled(without_gain(coarse_image) - fine_image), cells)
        for pair, fine_image, coarse_image, cells in zip(paired, fine, coarse, cells_of)
    ]
    by_scale = list(zip(*mismatches))  # for each scale, each image's part
    *patterns, offset_parts = by_scale

    # The variance and the lasting share of the mismatch's pattern: sharp, middle and broad.
    sharp_guess = _lasting_detail(paired[0], coarse[0], now.values, cells_of[0], floor)
    broad_guess = parameters.broad_lasting * np.sqrt(sharp_guess)
    variances, lasting = [], []
    for parts, guess in zip(patterns, (sharp_guess, broad_guess, broad_guess)):
        squares = [cells.mean(part**2) for cells, part in zip(cells_of, parts)]
        variance = np.mean(squares, axis=0) + floor
        variances.append(variance)
        lasting.append(_lasting_share(parts, cells_of, days, variance, guess, parameters))

    # The same for its offset, which is one number per image and band.
    offsets = np.array(offset_parts)
    # The worse the two sensors fit, the more of the offset may belong to those days alone.
    doubt = parameters.offset_doubt * (1 - _trust(misfit, parameters.doubted_misfit))
    if len(paired) == 1:  # a composite's offset is partly the change among its days
        doubt *= 1 + (coarse_cells[0].days_apart / parameters.composite_days) ** 2
    passing = _passing_offset(offsets, np.sum(variances, axis=0), doubt, parameters)
    offset_variance = offsets.mean(axis=0) ** 2 + passing
    variances.append(offset_variance)
    lasting.append(1 - passing / offset_variance)

    values = without_gain(now.values)
    noise = []
    for parts, variance, share in zip(by_scale, variances, lasting):
        weights, remaining = _kriged(days, share[:, 0, 0], parameters.mismatch_days)
        for weight, part in zip(weights.T, parts):
            values -= weight[:, None, None] * part
        noise.append(variance * remaining[:, None, None])
    return Corrected(values, noise)


def _uncorrected(pair: Pair, now: Cells, floor: np.ndarray) -> Corrected:
    """The coarse image as it is, for when no fine image has a coarse one of its date."""
    cells = Weighted(pair.shown * now.weights)
    (unexplained,) = _unexplained([now.values], pair, cells)
    sharp_noise = _UNPAIRED_NOISE * cells.mean(unexplained**2) + floor
    return Corrected(now.values, [sharp_noise, floor, floor, floor])


def _trust(misfit: np.ndarray, half_at: float) -> np.ndarray:
    """1 for a perfect fit, 0.5 at a misfit of `half_at`, and toward 0 beyond it."""
    return 1 / (1 + (misfit / half_at) ** 3)


def _gain(
    fine: Sequence[np.ndarray],
    coarse: Sequence[np.ndarray],
    cells_of: Sequence[Weighted],
    floor: np.ndarray,
    parameters: Parameters,
) -> tuple[np.ndarray, np.ndarray]:
    """The slope of coarse on fine, drawn toward 1 if they fit badly; and the misfit, 1 - R2."""

    def pooled_covariance(first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> np.ndarray:
        return sum(cells.covariance(a, b) for cells, a, b in zip(cells_of, first, second)) + floor

    covariance = pooled_covariance(fine, coarse)
    slope = covariance / pooled_covariance(fine, fine)
    r_squared = slope * (covariance / pooled_covariance(coarse, coarse))
    count = sum(cells.count for cells in cells_of)
    misfit = np.maximum(1 - shrunk(r_squared, count), 0)
    slope = shrunk(np.clip(slope, 0.2, 5), count)
    return 1 + _trust(misfit, parameters.trusted_misfit) * (slope - 1), misfit


def _lasting_detail(
    pair: Pair, then: np.ndarray, now: np.ndarray, cells: Weighted, floor: np.ndarray
) -> np.ndarray:
    """The share of the coarse detail that a fine image cannot explain which is still there now."""
    before, after = _unexplained([then, now], pair, cells)
    return np.clip((cells.mean(before * after) + floor) / (cells.mean(before**2) + floor), 0, 1)


def _unexplained(images: Sequence[np.ndarray], pair: Pair, cells: Weighted) -> list[np.ndarray]:
    """Each image's detail, less its regression on the detail of the pair's features."""
    details = cells.detail(pair.degraded, DETAIL_SIGMA)
    gram = cells.products(details, details) + 1e-4 * np.eye(len(details))
    found = []
    for image in images:
        detail = cells.detail(image, DETAIL_SIGMA)
        slopes = np.linalg.solve(gram, cells.products(details, detail))
        found.append(detail - combine(slopes.T.astype(np.float32), details))
    return found


def _lasting_share(
    parts: Sequence[np.ndarray],
    cells_of: Sequence[Weighted],
    days: np.ndarray,
    variance: np.ndarray,
    guess: np.ndarray,
    parameters: Parameters,
) -> np.ndarray:
    """The correlation between the mismatches of different dates, averaged with a first `guess`."""
    # Two dates count as far as both are clear, and far enough apart for the rest to have passed.
    total = parameters.lasting_pairs * guess
    total_weight = parameters.lasting_pairs
    for i, j in itertools.combinations(range(len(parts)), 2):
        both = Weighted(cells_of[i].weights * cells_of[j].weights)
        passed_share = 1 - np.exp(-abs(days[i] - days[j]) / parameters.mismatch_days)
        weight = float(both.weights.mean() * passed_share)
        total = total + weight * both.mean(parts[i] * parts[j]) / variance
        total_weight += weight
    return np.clip(total / total_weight, 0, _MOST_LASTING)


def _passing_offset(
    offsets: np.ndarray, pattern_variance: np.ndarray, doubt: np.ndarray, parameters: Parameters
) -> np.ndarray:
    """The variance of the part of the offset that belongs to the day: haze, the view angle.

    It is the variance among the (image, band, 1, 1) `offsets`, averaged with a first guess, plus
    the share `doubt` of their mean's square over their number.
    """
    count = len(offsets)
    guess_weight = parameters.lasting_pairs
    guess = parameters.offset_variance * pattern_variance
    passing = (guess_weight * guess + count * offsets.var(axis=0)) / (guess_weight + count - 1)
    return passing + doubt * offsets.mean(axis=0) ** 2 / count


def _kriged(days: np.ndarray, lasting: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Simple kriging at day 0: (band, pair) weights, and the share of the variance that remains."""
    share = lasting[:, None].astype(float)
    among = np.exp(-np.abs(days[:, None] - days) / reach)
    matrix = share[..., None] + (1 - share[..., None]) * among + 1e-4 * np.eye(len(days))
    to_day_0 = share + (1 - share) * np.exp(-np.abs(days) / reach)
    weights = np.linalg.solve(matrix, to_day_0[..., None])[..., 0]
    remaining = np.maximum(1 - (weights * to_day_0).sum(axis=1), 1e-4)
    return weights.astype(np.float32), remaining.astype(np.float32)
