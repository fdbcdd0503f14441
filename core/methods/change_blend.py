"""Joins the predictions that several fine images make of one date, and says how far to trust it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..libraries import ndimage
from .change_regression import restore
from .change_sensors import DETAIL_SIGMA, Target
from .filters import Weighted, gaussian_sums, spread

#: Pixels over which an image's weight falls toward a cloud.
FEATHER = 10
_DAYS_FLOOR, _DAYS_POWER = 8.0, 1.0
_UNLIKE_FLOOR, _UNLIKE_POWER = 0.1, 0.5
_UNSEEN_UNLIKE = 1.0  # that of unrelated images
_LOCAL_SIGMA, _LOCAL_FLOOR, _LOCAL_POWER = 1.0, 1.0, 2.0
_CONTRAST_RESTORED, _LARGEST_LOSS = 1.3, 1.8
# The error variance per unit of: unexplained coarse detail nearby and overall, the contrast under
# an untrusted sensor, the fine texture, and the fine detail when there are few cells to learn from.
_NEARBY_ERROR, _OVERALL_ERROR, _DRIFT_ERROR, _TEXTURE_ERROR = 0.88, 0.06, 0.38, 0.42
_FEW_CELLS_ERROR, _FEW_CELLS = 2.8, 20
_DRIFT_DAYS = 40
_ERROR_SHARED = 0.7


@dataclass(frozen=True, eq=False)
class Fit:
    """One fine image's account of the date.

    Parameters
    ----------
    nodes, explained
        The coefficients of its features, and the cell values that they give.
    weights
        How much of each cell it shows, 0 to 1.
    fine_detail, texture
        Per band, the variance of its pixels within a cell, and of their texture.
    days
        From the image to the date.
    """

    target: Target
    nodes: np.ndarray
    explained: np.ndarray
    weights: np.ndarray
    fine_detail: np.ndarray
    texture: np.ndarray
    days: int
    merit: float
    sigma: float


@dataclass(frozen=True, eq=False)
class Share:
    """One image's part in the result. Arrays are on cells.

    Parameters
    ----------
    rest
        What the features leave of each band.
    variance
        Of the error of each cell's pixels, if it was asked for.
    """

    rest: np.ndarray
    weights: np.ndarray
    variance: np.ndarray | None


def merit(then: np.ndarray, now: np.ndarray, days: float, seen: float = 1.0) -> float:
    """How much a fine image counts, by its age and by how alike the two coarse images are.

    Only the share `seen` of `then` was observed near the fine image's date. The rest is borrowed
    from other dates, often from `now` itself, so its likeness is no evidence.
    """
    cells = Weighted(np.ones(now.shape[1:], np.float32))
    before, after = cells.detail(then, DETAIL_SIGMA), cells.detail(now, DETAIL_SIGMA)
    floor = 1e-9 * cells.mean(now**2) + 1e-30
    unlike = cells.mean((before - after) ** 2) / (cells.mean(before**2 + after**2) + floor)
    unlike = seen * unlike + (1 - seen) * np.maximum(unlike, _UNSEEN_UNLIKE)
    return float(
        (_DAYS_FLOOR + abs(days)) ** -_DAYS_POWER
        * (_UNLIKE_FLOOR + unlike.mean()) ** -_UNLIKE_POWER
    )


def blend(
    fits: Sequence[Fit],
    main: int,
    observed: tuple[np.ndarray, np.ndarray] | None,
    with_errors: bool,
) -> tuple[list[Share], float]:
    """Each fit's share, then that of the coarse image alone; and a factor for all coefficients.

    Every share aims at the same cell values, so no seam shows where one takes over from another.

    Parameters
    ----------
    main
        Fits after this many only fill gaps.
    observed
        The cell means of a fine image of the date itself, and the weights of its clear cells.
    """
    weights = _weights(fits, main)
    goal = _goal(fits, weights)
    if observed:
        goal += spread(observed[0] - goal, observed[1])
    gain = _contrast_gain(fits[:main], weights[:main])
    noise = np.mean([fit.target.noise for fit in fits[:main]], axis=0)
    shares = []
    for fit, weight in zip(fits, weights):
        left = spread(goal - gain * fit.explained, fit.weights)
        variance = _error_variance(fit, _surprise(fit)) if with_errors else None
        shares.append(Share(restore(left, noise, fit.sigma), weight, variance))
    first, variance = fits[0], None
    if with_errors:
        surprise = Weighted(np.ones_like(first.weights)).detail(goal, DETAIL_SIGMA) ** 2
        variance = _error_variance(first, surprise)
    alone = Share(restore(goal, noise, first.sigma), np.ones_like(first.weights), variance)
    return [*shares, alone], gain


def feather(clear: np.ndarray) -> np.ndarray:
    """Weights that fall toward clouds, for the pixels inside a border of `FEATHER`."""
    inner = np.s_[FEATHER:-FEATHER, FEATHER:-FEATHER]
    around = ndimage.uniform_filter(clear.astype(np.float32), 2 * FEATHER + 1)[inner]
    # Rounded to whole pixels, so that a clear neighbourhood gives exactly 1.
    around = np.round(around * (2 * FEATHER + 1) ** 2) / np.float32((2 * FEATHER + 1) ** 2)
    return clear[inner] * np.clip(2 * around - 1, 0.1, 1) ** 2


def join_observed(predicted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The observed pixels, and in their gaps the prediction, bent to meet them at the edges.

    Both reach `FEATHER` pixels beyond the result.
    """
    gap = observed - predicted
    known = ~np.isnan(gap)
    support = gaussian_sums(known.astype(np.float32), FEATHER / 3.5)
    bend = gaussian_sums(np.where(known, gap, 0), FEATHER / 3.5) / (support + np.float32(0.1))
    joined = np.where(np.isnan(observed), predicted + bend, observed)
    return joined[:, FEATHER:-FEATHER, FEATHER:-FEATHER]


def pooled_error(variance: np.ndarray, squared_shares: np.ndarray | float) -> np.ndarray:
    """The standard error of a weighted mean of predictions whose errors are partly the same."""
    return np.sqrt(variance * (_ERROR_SHARED + (1 - _ERROR_SHARED) * squared_shares))


def _surprise(fit: Fit) -> np.ndarray:
    """The squared coarse detail that a fit's features leave unexplained."""
    return Weighted(fit.weights).detail(fit.target.values - fit.explained, DETAIL_SIGMA) ** 2


def _weights(fits: Sequence[Fit], main: int) -> list[np.ndarray]:
    """Merit, lowered where an image explains the coarse one poorly and near its clouds."""
    if len(fits) == 1:
        return [np.ones_like(fits[0].weights)]
    usual = np.mean([Weighted(fit.weights).mean(_surprise(fit)) for fit in fits], axis=0) + 1e-30
    weights = []
    for fit in fits:
        surprise = (_surprise(fit) / usual).mean(axis=0, keepdims=True)
        (nearby,) = Weighted(fit.weights).smooth(surprise, _LOCAL_SIGMA)
        (shown,) = Weighted(np.ones_like(nearby)).smooth(fit.weights[None], 1) + np.float32(0.02)
        weights.append(fit.merit * shown * (_LOCAL_FLOOR + nearby) ** -_LOCAL_POWER)
    scale = np.float32(sum(weight.mean() for weight in weights[:main]))
    return [(weight / scale).astype(np.float32) for weight in weights]


def _goal(fits: Sequence[Fit], weights: Sequence[np.ndarray]) -> np.ndarray:
    """The mean of the targets. An offset that all the dates share is taken off in full."""
    offsets = np.array([fit.target.offset for fit in fits])
    mean = offsets.mean(axis=0)
    common = np.zeros_like(mean)
    if len(fits) > 1:
        doubt = offsets.var(axis=0, ddof=1) / len(fits)
        common = mean * np.maximum(1 - doubt / (mean**2 + 1e-30), 0) * (1 - 1 / len(fits))
    total = sum(
        weight * (fit.target.values - (1 - fit.target.offset_kept) * common)
        for fit, weight in zip(fits, weights)
    )
    return np.asarray(total / sum(weights), np.float32)


def _contrast_gain(fits: Sequence[Fit], weights: Sequence[np.ndarray]) -> float:
    """Each prediction is already cautious, so their mean is too flat where they differ."""
    if len(fits) == 1:
        return 1.0
    shares = np.array([weight * fit.weights for fit, weight in zip(fits, weights)])
    shares /= shares.sum(axis=0) + 1e-30
    apart, together = np.zeros(len(fits[0].explained)), np.zeros_like(fits[0].explained)
    for fit, share in zip(fits, shares):
        detail = Weighted(fit.weights).detail(fit.explained, DETAIL_SIGMA)
        apart += np.sum(share * detail**2, axis=(1, 2))
        together += share * detail
    loss = apart / (np.sum(together**2, axis=(1, 2)) + 1e-30)
    return float(np.clip(loss.mean(), 1, _LARGEST_LOSS) ** _CONTRAST_RESTORED)


def _error_variance(fit: Fit, surprise: np.ndarray) -> np.ndarray:
    """What the features miss among the cells, they miss within the cells too, in proportion."""
    target, cells = fit.target, Weighted(fit.weights + np.float32(1e-3))
    nearby, overall = cells.smooth(surprise, 1), cells.mean(surprise)
    scale = np.minimum(fit.fine_detail / target.pattern, 100)
    scale *= overall / (overall + target.noise + 1e-30)
    variance = scale * (_NEARBY_ERROR * nearby + _OVERALL_ERROR * overall)
    contrast = cells.covariance(target.values, target.values)
    drift = _DRIFT_ERROR * np.clip(fit.days / _DRIFT_DAYS, 0.25, 3) ** 0.5
    variance += drift * (1 - target.offset_kept) * contrast + _TEXTURE_ERROR * fit.texture
    variance += _FEW_CELLS_ERROR * fit.fine_detail / (_FEW_CELLS + cells.count)
    return variance.astype(np.float32)
