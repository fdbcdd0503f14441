"""Weighted cubic smoothing splines through many series at once. Arrays are (knot, series)."""

from __future__ import annotations

import numpy as np


def smoothing_spline(
    widths: np.ndarray, values: np.ndarray, variances: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Values and second derivatives at the knots, by Reinsch's (1967) banded system.

    It minimises the sum of (value - curve)² / variance plus the integral of the curve's squared
    second derivative, over the first `counts` rows of each column. `widths` are the days from each
    knot to the next.
    """
    is_inner = np.arange(1, len(values) - 1)[:, None] < counts - 1
    # The three bands of Q, which takes second differences. They are 0 beyond a series' end.
    before = is_inner / widths[:-1]
    after = is_inner / widths[1:]
    centre = -before - after
    # (R + Q' V Q) curvatures = Q' values, with V the variances: a diagonal and two bands beside it.
    diagonal = (widths[:-1] + widths[1:]) / 3 + before**2 * variances[:-2]
    diagonal += centre**2 * variances[1:-1] + after**2 * variances[2:]
    first = is_inner[1:] * widths[1:-1] / 6 + centre[:-1] * before[1:] * variances[1:-2]
    first += after[:-1] * centre[1:] * variances[2:-1]
    second = after[:-2] * before[2:] * variances[2:-2]
    right = before * values[:-2] + centre * values[1:-1] + after * values[2:]
    curvatures = np.zeros_like(values)
    inner = _solve_five_bands(diagonal, first, second, right)
    curvatures[1:-1] = inner
    # curve = values - V Q curvatures
    corrections = np.zeros_like(values)
    corrections[:-2] += before * inner
    corrections[1:-1] += centre * inner
    corrections[2:] += after * inner
    return values - variances * corrections, curvatures


def _solve_five_bands(
    diagonal: np.ndarray, first: np.ndarray, second: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """Gaussian elimination, in place. `first` and `second` are the bands beside the diagonal.

    Each column is its own symmetric system, which SciPy would solve one by one.
    """
    size = len(diagonal)
    for row in range(size - 1):
        factor = first[row] / diagonal[row]
        diagonal[row + 1] -= factor * first[row]
        right[row + 1] -= factor * right[row]
        if row + 2 < size:
            first[row + 1] -= factor * second[row]
            factor = second[row] / diagonal[row]
            diagonal[row + 2] -= factor * second[row]
            right[row + 2] -= factor * right[row]
    for row in reversed(range(size)):
        if row + 1 < size:
            right[row] -= first[row] * right[row + 1]
        if row + 2 < size:
            right[row] -= second[row] * right[row + 2]
        right[row] /= diagonal[row]
    return right
