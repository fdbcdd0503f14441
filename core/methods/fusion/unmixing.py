"""Spatial unmixing: class values from the coarse pixels in a window (Zurita-Milla 2008).

Per band and window, the K class values s minimise, within the bounds,

    sum of w (y - A s)^2 + alpha (n / K) |s - s'|^2

Each cell (coarse pixel) gives one equation: y is its value, A its class fractions and w its weight.
n is the sum of the weights, and s' the classes' prototypes. Below, `gram` is the (class, class)
A' W A, and `right` the (class, band) A' W y.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..numerics.bounded import solve_bounded
from ..numerics.products import matmul

# Always added to alpha, so that a class absent from a window takes its prototype.
_LEAST_RIDGE = 1e-8
# The ridge for each equation that a window lacks.
_RIDGE_PER_MISSING_EQUATION = 0.1
# The prototypes' alpha when the classes explain nothing.
_PROTOTYPE_RIDGE = 1.0
_MIN_COVERAGE = 0.5
# A cell counts half if this share of it is hidden.
_HALF_WEIGHT_GAP = 0.05
_VALUES_PER_STEP = 2**18
_ROWS_AT_ONCE = 32


def equation_weights(coverage: np.ndarray) -> np.ndarray:
    """A cell that the fine image sees only in part is a poor equation: 1 if whole, 0 below half."""
    weights = 1 / (1 + ((1 - coverage) / _HALF_WEIGHT_GAP) ** 2)
    return np.where(coverage >= _MIN_COVERAGE, weights, 0).astype(np.float32)


def merge_small_fractions(
    fractions: np.ndarray, spectra: np.ndarray, threshold: float
) -> np.ndarray:
    """Add each fraction below `threshold` to the most similar larger class of its cell (5.3.5).

    `fractions` is (class, row, column) and `spectra` (class, band).
    """
    flat = fractions.reshape(len(fractions), -1)
    is_kept = (flat >= threshold) | (flat == flat.max(axis=0))
    merged = np.where(is_kept, flat, 0)
    most_similar_first = np.argsort(-_similarity(spectra), axis=1, kind="stable")
    for small, ranking in enumerate(most_similar_first):
        cells = np.flatnonzero(~is_kept[small] & (flat[small] > 0))
        first_kept = is_kept[np.ix_(ranking, cells)].argmax(axis=0)
        merged[ranking[first_kept], cells] += flat[small, cells]
    return merged.reshape(fractions.shape)


@dataclass(frozen=True, eq=False)
class Unmixing:
    """The equations of bands that have values in the same cells.

    Parameters
    ----------
    fractions, values
        (class, row, column) and (band, row, column); finite where `weights` is positive.
    weights
        (row, column), as `equation_weights` gives them.
    lower, upper
        Bounds per band.
    """

    fractions: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def prototypes(self) -> np.ndarray:
        """(class, band) values over the whole image.

        They are the whole image's solution, drawn toward each class's fraction-weighted mean as
        far as the fit is poor: exact where the mixing model holds, and tame where it does not.
        """
        gram, right, squares, total_weight = self._totals()
        classes = len(gram)
        # A cell's fractions add up to 1, so these are each class's area and each band's total.
        areas = gram.sum(axis=1, keepdims=True)
        sums = right.sum(axis=0)
        means = (right + 1e-9 * sums / total_weight) / (areas + 1e-9)
        fitted = np.linalg.solve(gram + 1e-9 * np.eye(classes), right + 1e-9 * means)
        residual_squares = squares - 2 * (fitted * right).sum(0) + (fitted * (gram @ fitted)).sum(0)
        total_squares = np.maximum(squares - sums**2 / total_weight, 1e-12 * squares + 1e-300)
        unexplained = np.clip(residual_squares / total_squares, 0, 1)
        alphas = _PROTOTYPE_RIDGE * unexplained + _LEAST_RIDGE
        equations = np.count_nonzero(self.weights)
        ridges = alphas * total_weight / classes + _shortfall_ridge(gram, equations)
        columns = []
        for band, ridge in enumerate(ridges):
            band_gram = gram + ridge * np.eye(classes)
            band_right = right[:, [band]] + ridge * means[:, [band]]
            lower, upper = self.lower[[band]], self.upper[[band]]
            columns.append(solve_bounded(band_gram[None], band_right[None], lower, upper)[0])
        return np.hstack(columns)

    def whole_image(self, prototypes: np.ndarray, alpha: float) -> np.ndarray:
        """(class, band) values with the whole image as the one window."""
        gram, right, _, total_weight = self._totals()
        counts = np.array([[total_weight, np.count_nonzero(self.weights)]])
        return self._solve(gram[None], right[None], counts, prototypes, alpha)[0]

    def windows(
        self, prototypes: np.ndarray, alpha: float, size: int, wanted: np.ndarray
    ) -> Iterator[tuple[tuple[np.ndarray, np.ndarray], np.ndarray]]:
        """Solve the `size` x `size` windows around the `wanted` cells, a few rows at a time.

        Yields the cells' (rows, columns) and their (cell, class, band) values.
        """
        classes = len(self.fractions)
        rows = np.flatnonzero(wanted.any(axis=1))
        columns = np.flatnonzero(wanted.any(axis=0))
        if not rows.size:
            return
        table = _window_columns(self._table(slice(None)), size)
        _, width, layers, _ = table.shape
        counts = np.stack([self.weights, self.weights > 0], axis=2).astype(float)
        counts = _window_columns(counts, size)
        # (wanted column, column): which columns each window takes in.
        in_window = np.abs(columns[:, None] - np.arange(width)) <= size // 2
        rows_at_once = max(1, _VALUES_PER_STEP // (width * classes * layers))
        for top in range(rows[0], rows[-1] + 1, rows_at_once):
            strip = slice(top, min(top + rows_at_once, rows[-1] + 1))
            # [gram, right] is summed down each column of a window, then across its columns.
            column_sums = matmul(table[strip, :, :classes], table[strip].swapaxes(2, 3))
            column_sums = column_sums.reshape(-1, width, classes * layers)
            sums = matmul(in_window.astype(float), column_sums)
            own_rows, own_columns = np.nonzero(wanted[strip][:, columns])
            sums = sums[own_rows, own_columns].reshape(-1, classes, layers)
            window_counts = (in_window @ counts[strip].sum(axis=3))[own_rows, own_columns]
            values = self._solve(
                sums[..., :classes], sums[..., classes:], window_counts, prototypes, alpha
            )
            yield (top + own_rows, columns[own_columns]), values

    def _solve(
        self,
        gram: np.ndarray,
        right: np.ndarray,
        counts: np.ndarray,
        prototypes: np.ndarray,
        alpha: float,
    ) -> np.ndarray:
        """(window, class, band) values. The ridge is added to `gram` in place.

        `counts` is (window, 2): the summed weight, and the number of equations.
        """
        classes = gram.shape[1]
        total_weights, equations = counts.T
        ridge = (alpha + _LEAST_RIDGE) * total_weights / classes + _shortfall_ridge(gram, equations)
        ridge[equations == 0] = 1  # an empty window takes the prototypes
        diagonals = np.einsum("pkk->pk", gram)  # a view
        diagonals += ridge[:, None]
        right = right + ridge[:, None, None] * prototypes
        return solve_bounded(gram, right, self.lower, self.upper)

    def _table(self, rows: slice) -> np.ndarray:
        """(row, column, class then band), each equation scaled by the root of its weight."""
        table = np.concatenate([self.fractions[:, rows], self.values[:, rows]]).astype(float)
        weights = self.weights[rows]
        table = np.where(weights > 0, table * np.sqrt(weights, dtype=float), 0)
        return np.ascontiguousarray(table.transpose(1, 2, 0))

    def _totals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """`gram`, `right`, y' W y for each band, and the summed weight, over the whole image."""
        classes = len(self.fractions)
        width = classes + len(self.values)
        moments = np.zeros((width, width))
        for top in range(0, len(self.weights), _ROWS_AT_ONCE):
            table = self._table(slice(top, top + _ROWS_AT_ONCE)).reshape(-1, width)
            moments += matmul(table.T, table)
        return (
            moments[:classes, :classes].copy(),
            moments[:classes, classes:],
            np.diag(moments)[classes:],
            float(self.weights.sum(dtype=float)),
        )


def _window_columns(table: np.ndarray, size: int) -> np.ndarray:
    """A (row, column, layer, size) view of the cells above and below each; 0 beyond the image."""
    half = size // 2
    padded = np.pad(table, ((half, half), (0, 0), (0, 0)))
    return sliding_window_view(padded, size, axis=0)


def _shortfall_ridge(gram: np.ndarray, equations: np.ndarray | int) -> np.ndarray:
    """The ridge that makes up for having fewer equations than classes present."""
    present = (np.einsum("...kk->...k", gram) > 1e-6).sum(axis=-1)
    return _RIDGE_PER_MISSING_EQUATION * np.maximum(present - equations, 0) / gram.shape[-1]


def _similarity(spectra: np.ndarray) -> np.ndarray:
    """Correlation between class spectra. It means nothing below three bands, so there, nearness."""
    distances = np.linalg.norm(spectra[:, None] - spectra, axis=2)
    if spectra.shape[1] < 3:
        return -distances
    centred = spectra - spectra.mean(axis=1, keepdims=True)
    unit = centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-30)
    return unit @ unit.T
