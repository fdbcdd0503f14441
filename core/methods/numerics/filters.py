"""Smoothing and interpolation of the last two axes, as products with banded matrices."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...lazy import lazy
from .bilinear import interpolation_matrix
from .products import matmul

# Rows of a banded matrix in each of its dense blocks.
_BLOCK = 48
# Standard deviations at which a Gaussian is cut off.
_REACH = 3.5
_LAYERS_AT_ONCE = 6


class _Block(NamedTuple):
    """A dense part of a banded matrix, which makes the `target` cells from the `source` ones."""

    target: slice
    source: slice
    matrix: np.ndarray


_Blocks = list[_Block]


def gaussian_sums(values: np.ndarray, sigma: float, step: int = 1) -> np.ndarray:
    """Gaussian-weighted sums around every `step`-th cell; the weights add up to 1 inside."""
    height, width = values.shape[-2:]
    return _separable(values, _gaussian(height, sigma, step), _gaussian(width, sigma, step))


def between_nodes(nodes: np.ndarray, step: int, rows: range, columns: range) -> np.ndarray:
    """Values given at every `step`-th cell, interpolated linearly to these cells.

    >>> between_nodes(np.array([[0.0, 4.0]]), 2, range(1), range(4)).tolist()
    [[0.0, 2.0, 4.0, 4.0]]
    """
    height, width = nodes.shape[-2:]
    return _separable(nodes, _linear(height, step, rows), _linear(width, step, columns))


def spread(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`values` with its gaps filled: weight * value + (1 - weight) * a smooth surface.

    The surface is the Gaussian mean at half the resolution, with its own gaps filled in this way.
    """
    if weights.min() >= 1 or not weights.any():
        return np.where(weights > 0, values, 0).astype(np.float32)
    weighted = np.where(weights > 0, values, 0) * weights
    height, width = weights.shape[-2:]
    if max(height, width) <= 2:
        total = weights.sum(axis=(-2, -1), keepdims=True)
        surface = weighted.sum(axis=(-2, -1), keepdims=True) / np.maximum(total, 1e-30)
    else:
        sums = gaussian_sums(weighted, sigma=1, step=2)
        support = gaussian_sums(weights, sigma=1, step=2)
        coarser = spread(sums / np.maximum(support, 1e-30), np.minimum(4 * support, 1))
        surface = between_nodes(coarser, step=2, rows=range(height), columns=range(width))
    return (weighted + (1 - weights) * surface).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Weighted:
    """Statistics of (layer, row, column) arrays whose cells count by `weights`, 0 to 1."""

    weights: np.ndarray

    @lazy
    def count(self) -> float:
        return max(float(self.weights.sum(dtype=float)), 1e-30)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """(layer, 1, 1) weighted means."""
        sums = np.einsum("lhw,hw->lh", values, self.weights).sum(axis=1, dtype=float)
        return (sums / self.count).astype(np.float32)[:, None, None]

    def covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.mean((first - self.mean(first)) * (second - self.mean(second)))

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The mean product of every layer of `first` with every layer of `second`."""
        by_row = matmul(first.swapaxes(0, 1), (second * self.weights).transpose(1, 2, 0))
        return by_row.sum(axis=0, dtype=float) / self.count

    def smooth(self, values: np.ndarray, sigma: float, out: np.ndarray | None = None) -> np.ndarray:
        """The weighted mean of each cell's Gaussian neighbourhood."""
        support = np.maximum(gaussian_sums(self.weights, sigma), 1e-12)
        smooth = np.empty(values.shape, np.float32) if out is None else out
        for start in range(0, len(values), _LAYERS_AT_ONCE):
            part = slice(start, start + _LAYERS_AT_ONCE)
            np.divide(gaussian_sums(values[part] * self.weights, sigma), support, out=smooth[part])
        return smooth

    def detail(self, values: np.ndarray, sigma: float, out: np.ndarray | None = None) -> np.ndarray:
        """What is left of each cell once the mean of its neighbourhood is taken off."""
        smooth = self.smooth(values, sigma, out)
        return np.subtract(values, smooth, out=smooth)


@lru_cache(64)
def _gaussian(size: int, sigma: float, step: int) -> _Blocks:
    def kernel(wanted: np.ndarray, nodes: range) -> np.ndarray:
        apart = wanted[:, None] - np.array(nodes)
        bell = np.exp(-0.5 * (apart / sigma) ** 2) / (sigma * math.sqrt(2 * math.pi))
        return bell * (np.abs(apart) <= _REACH * sigma)

    return _blocks(np.arange(0, size, step), size, kernel, _REACH * sigma)


@lru_cache(64)
def _linear(size: int, step: int, cells: range) -> _Blocks:
    positions = np.minimum(np.array(cells) / step, size - 1)

    def weights(wanted: np.ndarray, nodes: range) -> np.ndarray:
        return interpolation_matrix(wanted - nodes.start + 0.5, len(nodes))

    return _blocks(positions, size, weights, 1)


def _blocks(
    positions: np.ndarray,
    size: int,
    kernel: Callable[[np.ndarray, range], np.ndarray],
    reach: float,
) -> _Blocks:
    """The (position, node) matrix of a `kernel` that is 0 beyond `reach`, for `size` nodes."""
    found = []
    for start in range(0, len(positions), _BLOCK):
        wanted = positions[start : start + _BLOCK]
        low, high = max(int(wanted[0] - reach), 0), min(int(wanted[-1] + reach) + 1, size)
        matrix = kernel(wanted, range(low, high)).astype(np.float32)
        found.append(_Block(slice(start, start + len(wanted)), slice(low, high), matrix))
    return found


def _separable(values: np.ndarray, down: _Blocks, across: _Blocks) -> np.ndarray:
    """down @ layer @ across.T, for each layer of `values`."""
    height = down[-1].target.stop
    width = across[-1].target.stop
    result = np.empty((*values.shape[:-2], height, width), np.float32)
    left = across[0].source.start
    right = across[-1].source.stop
    for rows in down:
        strip = matmul(rows.matrix, values[..., rows.source, left:right]).reshape(-1, right - left)
        target = result[..., rows.target, :]
        for columns in across:
            source = strip[:, columns.source.start - left : columns.source.stop - left]
            part = matmul(source, columns.matrix.T)
            target[..., columns.target] = part.reshape(*target.shape[:-1], -1)
    return result
