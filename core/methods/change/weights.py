"""Which fine images make a date, and how much each counts.

With d[i] the detail of fine image i and t that of the target, the weights w >= 0 minimise

    mean((t - sum of w[i] * d[i]) ** 2 / variance of t) + sum of ridge[i] * (w[i] - prior[i]) ** 2

The mean is over the cells and the bands that both sensors have, and the prior is the weights by
date. The ridge is larger where cells are few. A hundredth of the prior is then added, so that no
weight is 0, and the weights are scaled to add up to 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.bounded import solve_bounded
from ..numerics.filters import Weighted
from .pairs import DETAIL_SIGMA, Pair, rounding_variance, shrunk
from .parameters import Parameters

# Added in `merit`, so that an image of the same day, or one just alike, has no infinite rank.
_DAYS_FLOOR = 8
_UNLIKE_FLOOR = 0.1


def merit(then: np.ndarray, now: np.ndarray, days: float, seen: float = 1.0) -> float:
    """A cheap rank for a fine image, by its age and by how alike the two coarse images are.

        merit = 1 / (sqrt(0.1 + unlike) * (8 + days))

    `unlike` is 0 if `then` and `now` have the same detail, and 1 if theirs is unrelated.
    Only the share `seen` of `then` was observed near the fine image's date. The rest is borrowed
    from other dates, often from `now` itself, so it counts as unrelated.
    """
    cells = Weighted(np.ones(now.shape[1:], np.float32))
    before = cells.detail(then, DETAIL_SIGMA)
    after = cells.detail(now, DETAIL_SIGMA)
    both = cells.mean(before**2 + after**2) + rounding_variance(now)
    unlike = cells.mean((before - after) ** 2) / both
    unlike = seen * unlike + (1 - seen) * np.maximum(unlike, 1)
    return float((_UNLIKE_FLOOR + unlike.mean()) ** -0.5 / (_DAYS_FLOOR + abs(days)))


@dataclass(frozen=True, eq=False)
class Mixture:
    """The weighted mean of fine images whose detail is most like the target's.

    Parameters
    ----------
    weights
        One for each image.
    correlation
        (band, 1, 1), of the mean's detail with the target's.
    contrast
        (band, 1, 1): the share of the mean's detail that is kept.
    residual
        (band, row, column): the target's detail, less what is kept.
    disagreement
        (band, row, column): the variance of the images' detail about their mean.
    """

    weights: np.ndarray
    correlation: np.ndarray
    contrast: np.ndarray
    residual: np.ndarray
    disagreement: np.ndarray


def mix(
    pairs: Sequence[Pair],
    target: np.ndarray,
    cells: Weighted,
    prior: np.ndarray,
    shared: int,
    parameters: Parameters,
) -> Mixture:
    """The mixture for the (band, row, column) `target`, judged on its first `shared` bands."""
    target_detail = cells.detail(target, DETAIL_SIGMA)
    floor = rounding_variance(target)
    variance = cells.mean(target_detail**2) + floor
    details = np.empty((len(pairs), *target.shape), np.float32)
    for detail, pair in zip(details, pairs):
        shown = Weighted(pair.shown * cells.weights)
        shown.detail(pair.bands(len(target)), DETAIL_SIGMA, out=detail)
        # A gap is no evidence against an image.
        detail += (1 - pair.known) * (target_detail - detail)
    weights = prior
    if len(pairs) > 1:
        weights = _fitted_weights(
            details, target_detail, variance[:shared], cells, prior, parameters
        )
    weights = (weights / weights.sum()).astype(np.float32)
    # (image, row, column): in each cell, the images that show it share the weight.
    cell_weights = np.array([weight * (pair.known + 1e-4) for weight, pair in zip(weights, pairs)])
    cell_weights /= cell_weights.sum(axis=0)
    mean_detail = np.einsum("ihw,ibhw->bhw", cell_weights, details)
    covariance = cells.mean(mean_detail * target_detail) + floor
    deviations = np.sqrt(cells.mean(mean_detail**2) + floor) * np.sqrt(variance)
    correlation = np.clip(shrunk(covariance / deviations, cells.count), 1e-3, 1)
    contrast = correlation**parameters.contrast_power
    squares = np.square(details - mean_detail, out=details)
    disagreement = np.einsum("ihw,ibhw->bhw", cell_weights, squares)
    residual = target_detail - contrast * mean_detail
    return Mixture(weights, correlation, contrast, residual, disagreement)


def _fitted_weights(
    details: np.ndarray,
    target_detail: np.ndarray,
    variance: np.ndarray,
    cells: Weighted,
    prior: np.ndarray,
    parameters: Parameters,
) -> np.ndarray:
    """Non-negative least squares on the bands that have a `variance`, with a ridge to `prior`.

    `details` is (image, band, row, column).
    """
    images = len(details)
    gram = np.zeros((images, images))
    cross = np.zeros(images)
    for band, divisor in enumerate(variance.ravel() * len(variance)):
        gram += cells.products(details[:, band], details[:, band]) / divisor
        cross += cells.products(details[:, band], target_detail[band][None])[:, 0] / divisor
    ridge = parameters.weight_ridge * (0.02 + cells.count**-0.5) * np.diag(gram) + 1e-6
    gram += np.diag(ridge)
    cross += ridge * prior
    weights = solve_bounded(
        gram[None], cross[None, :, None], lower=np.zeros(1), upper=np.full(1, np.inf)
    )
    return weights.ravel() + 0.01 * prior
