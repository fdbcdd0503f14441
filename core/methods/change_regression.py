"""Unmixes the coarse change: how much of each fine feature goes into each band, place by place.

Three ridge regressions on the coarse grid, over the whole image, in wide windows and in narrow
ones, each fit what the one before left. They fit only how each cell differs from its neighbours,
which is the nearest that the coarse image comes to the scale of the fine pixels.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..libraries import fft
from .change_features import Features
from .change_sensors import DETAIL_SIGMA, Target
from .filters import Weighted, between_nodes, gaussian_sums

#: Coefficients are kept for every second row and column of cells.
NODE_STEP = 2
_WIDE_SIGMA, _NARROW_SIGMA, _NARROW_DETAIL_SIGMA = 4.25, 1.36, 0.7
# Each ridge is (on the variance that it adds to fine pixels, on the coefficients themselves).
_WHOLE_RIDGES, _WIDE_RIDGES = (1.5, 0.025), (0.06, 0.3)
_WHOLE_RIDGE_CELLS = 5.0
_NARROW_RIDGE, _NARROW_NOISE_RIDGE, _NARROW_GAIN = 0.44, 3.1, 2.3
_DISTRUST_RIDGE = 5.0
# How freely the bands (together) and each class may take part: (wide, narrow).
_BAND_FREEDOM, _CLASS_FREEDOM = (11.0, 1.1), 4.0
_NOISE_WEIGHT, _LEAST_NOISE = 1.7, 0.01
_SPECTRUM_KNEE, _SPECTRUM_SLOPE, _BLUR_UNDONE = 0.18, 1.3, 0.55


def regress(
    degraded: np.ndarray,
    details: np.ndarray,
    features: Features,
    target: Target,
    cells: Weighted,
    checkpoint: Callable[[], None],
) -> tuple[np.ndarray, np.ndarray]:
    """(band, feature, row, column) coefficients on the nodes, and the cell values they give.

    `details` is the detail of `degraded`, the features as the coarse sensor sees them. It is
    overwritten.
    """
    bands, count = len(target.values), features.count
    wide_freedom, narrow_freedom = (
        np.where(np.arange(count) < bands, freedom / bands, _CLASS_FREEDOM)
        for freedom in _BAND_FREEDOM
    )
    gram = cells.products(details, details)
    level = np.trace(gram[:bands, :bands]) / bands + 1e-6
    wary = 1 + _DISTRUST_RIDGE * target.distrust

    def ridge(on_pixels: float, on_coefficients: float) -> np.ndarray:
        return level * (on_pixels * features.covariance + np.diag(on_coefficients / wide_freedom))

    whole = np.eye(bands, count) * (target.detail_kept * features.spread)[:, 0]
    wanted = cells.detail(target.values, DETAIL_SIGMA)
    prior = ridge(_WHOLE_RIDGES[0], _WHOLE_RIDGES[1] + _WHOLE_RIDGE_CELLS / cells.count)
    whole += np.linalg.solve(gram + prior, cells.products(details, wanted) - gram @ whole.T).T
    whole = whole.astype(np.float32)
    checkpoint()

    left = wanted - np.tensordot(whole, details, 1)
    nodes = _wide_windows(details, left, cells.weights, wary * ridge(*_WIDE_RIDGES), checkpoint)
    nodes += whole[..., None, None]
    checkpoint()

    left = target.values - _predict(nodes, degraded)
    wanted = cells.detail(left, DETAIL_SIGMA)
    noise_share = target.noise / (cells.mean(wanted**2) + 1e-30)
    details = cells.detail(degraded, _NARROW_DETAIL_SIGMA, out=details)
    left = cells.detail(left, _NARROW_DETAIL_SIGMA) * cells.weights
    narrow_freedom = narrow_freedom.astype(np.float32)
    energy = np.einsum("khw,khw,k->hw", details, details, narrow_freedom) * cells.weights
    energy = gaussian_sums(energy, _NARROW_SIGMA, NODE_STEP)
    for band in range(bands):
        checkpoint()
        # Too few cells to solve for every feature: each takes its share of the energy instead.
        damping = level * _NARROW_RIDGE * (1 + _NARROW_NOISE_RIDGE * noise_share[band].item())
        scale = _NARROW_GAIN / wary / (energy + np.float32(min(damping, 1e30)))
        for part in (slice(first, first + 6) for first in range(0, count, 6)):
            shares = gaussian_sums(details[part] * left[band], _NARROW_SIGMA, NODE_STEP)
            nodes[band, part] += shares * narrow_freedom[part, None, None] * scale
    return nodes, _predict(nodes, degraded)


def restore(left: np.ndarray, noise: np.ndarray, sigma: float) -> np.ndarray:
    """Cell values whose interpolation gives back `left`, as far as its `noise` variance allows.

    This is a Wiener filter against the blur of the interpolation and the sensor's own, `sigma`.
    """
    rows, columns = (np.pi * np.arange(size) / size for size in left.shape[1:])
    down, across = (
        (0.75 + 0.25 * np.cos(wave)) * np.exp(-0.5 * (wave * sigma * _BLUR_UNDONE) ** 2)
        for wave in (rows, columns)
    )
    blur = (down[:, None] * across).astype(np.float32)
    squared = (rows[:, None] ** 2 + columns**2).astype(np.float32)
    power = (_SPECTRUM_KNEE**2 + squared) ** -_SPECTRUM_SLOPE
    sharp = (1 - np.exp(-0.5 * DETAIL_SIGMA**2 * squared)) ** 2
    power /= np.mean(power * blur**2 * sharp) + 1e-12
    waves = fft.dctn(left, axes=(1, 2), norm="ortho")
    variance = np.mean(waves**2 * sharp, axis=(1, 2), keepdims=True)
    share = _NOISE_WEIGHT * noise / (variance + 1e-4 * noise + 1e-30) + _LEAST_NOISE
    response = power * blur / (power * blur**2 + share.astype(np.float32))
    response[:, 0, 0] = 1
    return fft.idctn(waves * response, axes=(1, 2), norm="ortho").astype(np.float32)


def _wide_windows(
    details: np.ndarray,
    left: np.ndarray,
    weights: np.ndarray,
    ridge: np.ndarray,
    checkpoint: Callable[[], None],
) -> np.ndarray:
    """Solved for blocks of cells, since wide windows change slowly, then put on the nodes."""
    count, side = len(details), 2 * NODE_STEP
    height, width = (-(-size // side) + 1 for size in weights.shape)
    sums = np.empty((height, width, count, count + len(left) + 1), np.float32)
    for row in range(height):
        # The blocks are centred, to half a cell, on every second node.
        strip = slice(max(row * side - NODE_STEP, 0), row * side + NODE_STEP)
        root = np.sqrt(weights[strip])
        table = np.zeros((sums.shape[3], side, width * side), np.float32)
        inside = table[:, : len(root), NODE_STEP : NODE_STEP + root.shape[1]]
        inside[:count], inside[count:-1] = details[:, strip] * root, left[:, strip] * root
        inside[-1] = root
        table = table.reshape(-1, side, width, side).transpose(2, 0, 1, 3)
        table = table.reshape(width, -1, side**2)
        sums[row] = table[:, :count] @ table.swapaxes(1, 2)
        sums[row, :, 0, -1] = (table[:, -1] ** 2).sum(axis=1)
    checkpoint()
    for layers in sums.transpose(2, 3, 0, 1):
        layers[:] = gaussian_sums(layers.copy(), _WIDE_SIGMA / side)
    fullest = max(sums[..., 0, -1].max(), side**2 / 4)
    solved = np.empty((len(left), count, height, width), np.float32)
    for row in range(height):
        windows = sums[row, ..., :-1] / np.float64(fullest)
        solved[:, :, row] = np.linalg.solve(windows[..., :count] + ridge, windows[..., count:]).T
    rows, columns = (range(-(-size // NODE_STEP)) for size in weights.shape)
    return between_nodes(solved, 2, rows, columns)


def _predict(nodes: np.ndarray, degraded: np.ndarray) -> np.ndarray:
    height, width = degraded.shape[1:]
    predicted = np.empty((len(nodes), height, width), np.float32)
    for top in range(0, height, 48):
        rows = range(top, min(top + 48, height))
        coefficients = between_nodes(nodes, NODE_STEP, rows, range(width))
        strip = np.s_[:, top : rows.stop]
        predicted[strip] = np.einsum("bkhw,khw->bhw", coefficients, degraded[strip])
    return predicted
