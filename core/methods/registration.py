"""The shift and blur at which fine layers best explain a coarse image.

This is the water-fraction check of Zurita-Milla (2008, 5.4.1) turned into a search, with any
number of classes or bands in place of water.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..libraries import optimize
from .psf import psf_matrix

MAX_SHIFT = 3.0
MIN_CELLS = 20
_MAX_SIGMA = 1.5
# Twice the log likelihood ratio that a shift must earn; high, as neighbours are not independent.
_SIGNIFICANT = 30.0


@dataclass(frozen=True)
class Registration:
    """How a coarse image lies over a fine one.

    Parameters
    ----------
    shift
        Columns and rows, in coarse pixels, by which its georeferencing must move.
    sigma
        The Gaussian part of its point spread function, in coarse pixels.
    before, after
        The correlation as it is georeferenced with no blur, and with the shift and blur.
    is_reliable
        Whether the images agree well enough, and clearly better with the shift, to act on it.
    """

    shift: tuple[float, float]
    sigma: float
    before: float
    after: float
    is_reliable: bool

    @property
    def distance(self) -> float:
        return float(np.hypot(*self.shift))


def register(sums: np.ndarray, coarse: np.ndarray) -> Registration | None:
    """Search for the shift and blur; None if too few cells can be compared.

    Parameters
    ----------
    sums
        (patch, layer, row, column): the fine layers, then the clear area, summed over equal
        parts of each cell.
    coarse
        (patch, band, row, column) values of the cells.
    """
    fit = _Fit(sums, coarse)
    if fit.measure((0, 0), 0)[1] < MIN_CELLS + sums.shape[1]:
        return None
    whole = range(-2, 3)
    start = min(((x, y) for x in whole for y in whole), key=lambda at: fit.measure(at, 0.4)[0])
    best = optimize.minimize(
        lambda at: fit.measure(at[:2], abs(at[2]))[0],
        (*start, 0.4),
        method="Nelder-Mead",
        options={
            "initial_simplex": np.array([*start, 0.4]) + np.vstack([[0, 0, 0], np.eye(3) * 0.35]),
            "xatol": 0.008,
            "fatol": np.inf,
            "maxfev": 150,
        },
    ).x
    shift, sigma = (round(float(best[0]), 3), round(float(best[1]), 3)), round(abs(best[2]), 3)
    left, cells = fit.measure(shift, sigma)
    if fit.measure(shift, 0)[0] <= left + 1e-7:
        sigma = 0.0
    unshifted = min(fit.measure((0, 0), width)[0] for width in (0, sigma, sigma + 0.25))
    gain = cells * np.log(max(unshifted, 1e-6) / max(left, 1e-6))
    before, after = (np.sqrt(max(1 - share, 0)) for share in (fit.measure((0, 0), 0)[0], left))
    is_reliable = after > 0.6 and gain > _SIGNIFICANT and max(map(abs, shift)) < MAX_SHIFT - 0.1
    return Registration(shift, float(sigma), float(before), float(after), bool(is_reliable))


class _Fit:
    def __init__(self, sums: np.ndarray, coarse: np.ndarray) -> None:
        self._sums, self._shape = sums, coarse.shape[2:]
        self._parts = sums.shape[2] // coarse.shape[2]
        values = coarse.swapaxes(0, 1).reshape(coarse.shape[1], -1).astype(float)
        values = values[np.isfinite(values).any(axis=1)]
        self._has_value = np.isfinite(values).all(axis=0) & bool(len(values))
        self._values = np.nan_to_num(values)

    def measure(self, shift: Sequence[float], sigma: float) -> tuple[float, float]:
        """The share of the coarse variance that a regression leaves, and the cells behind it."""
        if max(map(abs, shift)) > MAX_SHIFT or sigma > _MAX_SIGMA:
            return 2.0, 0.0
        down, across = (
            psf_matrix(np.arange(cells * self._parts + 1) / self._parts - offset, cells, sigma)
            for cells, offset in zip(self._shape, shift[::-1])
        )
        seen = (down @ self._sums @ across.T).swapaxes(0, 1).reshape(self._sums.shape[1], -1)
        weights = np.minimum(seen[-1].astype(float), 1) ** 16 * self._has_value
        cells = weights.sum()
        if cells < MIN_CELLS:
            return 1.0, cells
        both = np.concatenate([seen[:-1] / np.maximum(seen[-1], 1e-6), self._values])
        level = both @ weights / cells
        both -= level[:, None]
        moments, count = (both * weights) @ both.T, len(seen) - 1
        variances, cross = np.diag(moments)[count:], moments[:count, count:]
        explained = (cross * np.linalg.lstsq(moments[:count, :count], cross, 1e-7)[0]).sum(axis=0)
        varies = variances > 1e-12 * cells * level[count:] ** 2
        if not varies.any():
            return 1.0, 0.0
        return float(np.mean(1 - explained[varies] / variances[varies])), cells
