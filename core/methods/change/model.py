"""One date's prediction, as coefficients on the cells for the features of each fine image.

For each fine image, band and pixel,

    prediction = sum over features of (coefficient * feature) + texture_kept * texture + residual

where the coefficients and the residual are interpolated from the cells. The date's image is the
weighted mean of these predictions.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.filters import Weighted, spread
from .errors import error_variance
from .pairs import Cells, Pair
from .parameters import Parameters
from .regression import NARROW_DETAIL_SIGMA, on_cells, refine, regress
from .restoration import restore
from .sensor import correct
from .target import Target, corrected_by_observed, estimate, time_weights
from .weights import Mixture, mix

_LARGEST_INT16 = 32767
# The weight that an image keeps deep inside a cloud, so that the weights never add up to 0.
_LEAST_CLOUD_WEIGHT = 0.02


@dataclass(frozen=True, eq=False)
class Prediction:
    """The terms of one fine image's prediction.

    Parameters
    ----------
    nodes
        (band, feature, row, column) coefficients, for every `NODE_STEP`-th cell.
    texture_kept
        (band, 1, 1) share of the image's texture.
    residual
        (band, row, column) on cells: what the features leave unexplained.
    weights
        (row, column) on cells: how much the prediction counts.
    node_scale
        Once `packed`, the nodes are integers, and the coefficients are those times this.
    """

    nodes: np.ndarray
    texture_kept: np.ndarray
    residual: np.ndarray
    weights: np.ndarray
    node_scale: np.ndarray | None = None

    def nodes_at(self, index: tuple) -> np.ndarray:
        return self.nodes[index] if self.node_scale is None else self.nodes[index] * self.node_scale

    def packed(self) -> Prediction:
        """A copy with Int16 nodes, which are right to 2e-5 of each coefficient's largest."""
        largest = np.abs(self.nodes).max(axis=(2, 3), keepdims=True)
        scale = largest / _LARGEST_INT16 + np.float32(1e-30)
        nodes = np.empty(self.nodes.shape, np.int16)
        for band, values in enumerate(self.nodes):
            nodes[band] = np.rint(values / scale[band])
        return replace(self, nodes=nodes, node_scale=scale)


@dataclass(frozen=True, eq=False)
class DateModel:
    """A date's target, and each fine image's prediction of it.

    All aim at that one target, so no seam shows where one takes over from another.

    Parameters
    ----------
    coarse_only
        Cell values for the pixels that no fine image shows.
    variances
        If asked for, of the error in each cell's pixels: of the predictions, and of `coarse_only`.
    """

    target: Target
    predictions: Sequence[Prediction]
    coarse_only: np.ndarray
    variances: tuple[np.ndarray, np.ndarray] | None


def fit_date(
    pairs: Sequence[Pair],
    now: Cells,
    bands: int,
    parameters: Parameters,
    observed: Pair | None = None,
    with_errors: bool = False,
    checkpoint: Callable[[], None] = lambda: None,
) -> DateModel:
    """Predict the first `bands` fine bands on the date of the coarse image `now`."""
    target = estimate(pairs, now, correct(pairs, now, parameters), bands, parameters)
    if observed:
        target = corrected_by_observed(target, observed)
    predictions, mixture, explained = explain(pairs, now, target, parameters, checkpoint)
    variances = None
    if with_errors:
        _, age = time_weights(pairs, parameters)
        of_predictions = error_variance(pairs, mixture, target, explained, age, parameters)
        # Where no fine image is clear, nothing is explained, as if all were far away in time.
        of_coarse_only = error_variance(
            pairs, mixture, target, explained=0 * explained, age=1, parameters=parameters
        )
        variances = of_predictions, of_coarse_only
    coarse_only = restore(target.values, target.noise[0], parameters)
    return DateModel(target, predictions, coarse_only, variances)


def explain(
    pairs: Sequence[Pair],
    now: Cells,
    target: Target,
    parameters: Parameters,
    checkpoint: Callable[[], None],
) -> tuple[list[Prediction], Mixture, np.ndarray]:
    """The images' predictions, their mixture, and the cell values that all their features give.

    Each regression fits what all the images leave together, so that none undoes another's work.
    """
    values = target.values
    sharp_noise = target.noise[0]
    by_date, _ = time_weights(pairs, parameters)
    shared_bands = len(now.values)
    mixture = mix(pairs, values, Weighted(now.weights), by_date, shared_bands, parameters)
    cells_of = [Weighted(pair.shown * now.weights) for pair in pairs]
    weights = [weight * _cloud_weights(pair) for weight, pair in zip(mixture.weights, pairs)]
    clear_weights = [weight * pair.shown for weight, pair in zip(weights, pairs)]
    total_weight = sum(clear_weights) + np.float32(1e-6)

    # First the whole image and wide windows. What they leave is pooled over the images.
    all_nodes = []
    pooled = np.zeros_like(values)
    for pair, cells, clear_weight in zip(pairs, cells_of, clear_weights):
        nodes = regress(pair, mixture.residual, mixture.contrast, cells, parameters, checkpoint)
        all_nodes.append(nodes)
        residual = values - on_cells(nodes, pair.degraded)
        residual = cells.detail(residual, NARROW_DETAIL_SIGMA)
        signal = cells.mean(residual**2) + 1e-30
        residual *= signal / (signal + parameters.narrow_noise * sharp_noise)  # a Wiener gain
        pooled += clear_weight / total_weight * residual

    # Then narrow windows. What they leave is interpolated from the cells.
    texture_kept = mixture.correlation**parameters.texture_power
    predictions = []
    unexplained = np.zeros_like(values)
    for index, (pair, nodes) in enumerate(zip(pairs, all_nodes)):
        refine(nodes, pair, pooled, cells_of[index], parameters, checkpoint)
        residual = spread(values - on_cells(nodes, pair.degraded), pair.shown)
        unexplained += clear_weights[index] / total_weight * residual
        restored = restore(residual, sharp_noise, parameters)
        predictions.append(Prediction(nodes, texture_kept, restored, weights[index]))
    return predictions, mixture, values - unexplained


def _cloud_weights(pair: Pair) -> np.ndarray:
    """(row, column) factors that fall beside an image's clouds, where shadows and haze lie."""
    all_cells = Weighted(np.ones_like(pair.shown))
    shown_nearby = all_cells.smooth(pair.shown[None], sigma=1)[0]
    return shown_nearby + np.float32(_LEAST_CLOUD_WEIGHT)
