"""Unmixes the coarse change: how much of each fine feature goes into each band, place by place.

Three ridge regressions on the coarse grid, over the whole image, in wide windows and in narrow
ones, each fit what the one before left. They fit only how each cell differs from its neighbours,
which is the nearest that the coarse image comes to the scale of the fine pixels.

With X the (cell, feature) detail of a fine image, y the target's detail and W the cells' weights,

    coefficients = (X' W X + ridge) ** -1 X' W y

The ridge holds down both the coefficients and the variance that they add to the fine pixels.
Narrow windows have too few cells for a matrix. With p the prior variance of each coefficient,

    coefficients = narrow_gain * p * X' W y / (sum of p * diagonal of X' W X + ridge)

The coefficients are (band, feature, row, column), on nodes: every `NODE_STEP`-th row and column of
cells.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..numerics.filters import Weighted, between_nodes, gaussian_sums
from ..numerics.products import combine, matmul
from .pairs import DETAIL_SIGMA, Pair
from .parameters import Parameters

#: Coefficients are kept for every second row and column of cells.
NODE_STEP = 2
#: The narrow windows compare each cell with a neighbourhood this wide.
NARROW_DETAIL_SIGMA = 0.65
_LEAST_RIDGE = 0.005
_FEATURES_AT_ONCE = 6
_ROWS_AT_ONCE = 48
# Wide windows change slowly, so they are solved for blocks of cells, one to every second node.
_NODES_PER_BLOCK = 2
_BLOCK_SIDE = _NODES_PER_BLOCK * NODE_STEP


def regress(
    pair: Pair,
    residual: np.ndarray,
    contrast: np.ndarray,
    cells: Weighted,
    parameters: Parameters,
    checkpoint: Callable[[], None],
) -> np.ndarray:
    """(band, feature, row, column) coefficients on the nodes, from the whole image and windows.

    They keep the share `contrast` of each band, and add what explains the detail `residual`.
    """
    features = pair.features
    details = cells.detail(pair.degraded, DETAIL_SIGMA)
    gram = cells.products(details, details)
    variance = _detail_variance(pair, details, cells)
    priors = _prior_variances(pair, parameters.wide_band_freedom)

    def ridge(on_pixels: float, on_coefficients: float) -> np.ndarray:
        return variance * (on_pixels * features.covariance + np.diag(on_coefficients / priors))

    penalty = ridge(
        on_pixels=parameters.whole_ridge, on_coefficients=_LEAST_RIDGE + 1 / cells.count
    )
    cross = cells.products(details, residual)
    whole_image = np.linalg.solve(gram + penalty, cross).T.astype(np.float32)  # (band, feature)
    checkpoint()
    remainder = residual - combine(whole_image, details)
    penalty = ridge(
        on_pixels=parameters.wide_ridge, on_coefficients=parameters.wide_coefficient_ridge
    )
    nodes = _wide_windows(
        details, remainder, cells.weights, penalty, parameters.wide_sigma, checkpoint
    )
    # Each band is also its own feature, standardised, so this keeps the share `contrast` of it.
    bands = len(whole_image)
    whole_image += np.eye(bands, features.count) * (contrast * features.spread[:bands])[:, 0]
    nodes += whole_image[..., None, None]
    return nodes


def refine(
    nodes: np.ndarray,
    pair: Pair,
    residual: np.ndarray,
    cells: Weighted,
    parameters: Parameters,
    checkpoint: Callable[[], None],
) -> None:
    """Add to `nodes` what explains the narrow detail `residual`, in narrow windows."""
    sigma = parameters.narrow_sigma
    details = cells.detail(pair.degraded, NARROW_DETAIL_SIGMA)
    priors = _prior_variances(pair, parameters.narrow_band_freedom)
    trace = np.einsum("khw,khw,k->hw", details, details, priors) * cells.weights
    damping = np.float32(parameters.narrow_ridge * _detail_variance(pair, details, cells))
    scale = parameters.narrow_gain / (gaussian_sums(trace, sigma, NODE_STEP) + damping)
    for band, weighted_residual in enumerate(residual * cells.weights):
        checkpoint()
        for first in range(0, len(details), _FEATURES_AT_ONCE):
            part = slice(first, first + _FEATURES_AT_ONCE)
            cross = gaussian_sums(details[part] * weighted_residual, sigma, NODE_STEP)
            nodes[band, part] += cross * priors[part, None, None] * scale


def _detail_variance(pair: Pair, details: np.ndarray, cells: Weighted) -> float:
    """The mean square of the bands' detail, which scales every ridge."""
    bands = len(pair.features.mean)
    return float(cells.mean(details[:bands] ** 2).mean()) + 1e-6


def _prior_variances(pair: Pair, of_bands: float) -> np.ndarray:
    """Each coefficient's prior variance: 1 for a class, and `of_bands` for all bands together."""
    bands = len(pair.features.mean)
    return np.where(np.arange(pair.features.count) < bands, of_bands / bands, 1).astype(np.float32)


def _wide_windows(
    details: np.ndarray,
    residual: np.ndarray,
    weights: np.ndarray,
    ridge: np.ndarray,
    sigma: float,
    checkpoint: Callable[[], None],
) -> np.ndarray:
    """Coefficients on the nodes that explain `residual` in Gaussian windows of `sigma` cells."""
    sums = _block_sums(details, residual, weights)
    checkpoint()
    for layers in sums.transpose(2, 3, 0, 1):  # from blocks to windows, in place
        layers[:] = gaussian_sums(layers.copy(), sigma / _BLOCK_SIDE)
    # All are divided by one weight, so that the ridge counts for more in a window with gaps.
    largest_weight = max(sums[..., 0, -1].max(), _BLOCK_SIDE**2 / 4)
    height, width, features = sums.shape[:3]
    solved = np.empty((len(residual), features, height, width), np.float32)
    for row in range(height):
        windows = sums[row, ..., :-1] / np.float64(largest_weight)
        gram, cross = windows[..., :features], windows[..., features:]
        solved[:, :, row] = np.linalg.solve(gram + ridge, cross).T
    node_rows, node_columns = (range(math.ceil(size / NODE_STEP)) for size in weights.shape)
    return between_nodes(solved, _NODES_PER_BLOCK, node_rows, node_columns)


def _block_sums(details: np.ndarray, residual: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The normal equations of each block of cells: (row, column, feature, feature + band + 1).

    A block's matrix is X' W X, then X' W y, then a column whose first value is the sum of W.
    """
    features = len(details)
    layers = features + len(residual) + 1
    side = _BLOCK_SIDE
    half = side // 2  # the blocks are centred on their nodes, to half a cell
    height, width = (math.ceil(size / side) + 1 for size in weights.shape)
    sums = np.empty((height, width, features, layers), np.float32)
    for row in range(height):
        strip = slice(max(row * side - half, 0), row * side + half)
        root_weights = np.sqrt(weights[strip])
        strip_height, strip_width = root_weights.shape
        # X, y and 1, each times the root of W, with zeros beyond the image.
        table = np.zeros((layers, side, width * side), np.float32)
        inside = table[:, :strip_height, half : half + strip_width]
        inside[:features] = details[:, strip] * root_weights
        inside[features:-1] = residual[:, strip] * root_weights
        inside[-1] = root_weights
        table = table.reshape(layers, side, width, side).transpose(2, 0, 1, 3)
        table = table.reshape(width, layers, side**2)  # (block, layer, cell)
        sums[row] = matmul(table[:, :features], table.swapaxes(1, 2))
        sums[row, :, 0, -1] = (table[:, -1] ** 2).sum(axis=1)
    return sums


def on_cells(nodes: np.ndarray, degraded: np.ndarray) -> np.ndarray:
    """The (band, row, column) cell values that the coefficients give with these features."""
    height, width = degraded.shape[1:]
    predicted = np.empty((len(nodes), height, width), np.float32)
    for top in range(0, height, _ROWS_AT_ONCE):
        rows = range(top, min(top + _ROWS_AT_ONCE, height))
        coefficients = between_nodes(nodes, NODE_STEP, rows, range(width))
        strip = np.s_[:, top : rows.stop]
        predicted[strip] = np.einsum("bkhw,khw->bhw", coefficients, degraded[strip])
    return predicted
