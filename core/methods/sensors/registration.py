"""The shift and blur at which fine layers best explain a coarse image.

This is the water-fraction check of Zurita-Milla (2008, 5.4.1) turned into a search, with any
number of classes or bands in place of water. For each trial shift and blur, the fine layers are
averaged over the cells, and the coarse bands' detail is regressed on theirs. The search minimises
the share of the variance that is left unexplained, 1 - R2.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.products import matmul, on_both_axes
from .psf import even_psf_matrix

MAX_SHIFT = 4.0
MIN_CELLS = 20
_NO_SHIFT = (0, 0)
_FIRST_SIGMA, _MAX_SIGMA = 0.4, 1.5
# Haze, relief and regional change vary over more cells than this, and say nothing of a shift.
_DETAIL_CELLS = 2.0
_LEAST_CORRELATION = 0.4
# Twice the log likelihood ratio that a shift must earn; high, as neighbours are not independent.
_SIGNIFICANT = 30.0
# And what a match must earn for each fitted number; unrelated fields reach about half of it.
_BEYOND_CHANCE = 15.0
# In cells.
_SEARCH_STEPS = (0.3, 0.1, 0.03)
_MOST_MOVES = 8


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
        Whether the images match, and clearly better with the shift, so that it is worth acting on.
    is_match
        Whether their detail agrees far better than by chance. If not, the shift means nothing.
    """

    shift: tuple[float, float]
    sigma: float
    before: float
    after: float
    is_reliable: bool
    is_match: bool = True

    @property
    def distance(self) -> float:
        return float(np.hypot(*self.shift))


def register(
    sums: np.ndarray,
    coarse: np.ndarray,
    check: Callable[[], None] = lambda: None,
    rough: bool = False,
) -> Registration | None:
    """Search for the shift and blur; None if too few cells can be compared.

    Parameters
    ----------
    sums
        (patch, layer, row, column): the fine layers, then the clear area, summed over equal
        parts of each cell.
    coarse
        (patch, band, row, column) values of the cells.
    check
        Called often; it may raise to stop the search.
    rough
        Whether a few hundredths of a cell are near enough, which is quicker.
    """
    fit = _Fit(sums, coarse, check)
    layers = sums.shape[1]
    if fit.measure(_NO_SHIFT, sigma=0).cells < MIN_CELLS + layers:
        return None
    shift, sigma = _search(fit, rough)
    unexplained, cells = fit.measure(shift, sigma)
    # A wider blur can make up for part of a shift, so the rival without one may use it.
    unshifted = min(fit.measure(_NO_SHIFT, blur).unexplained for blur in (0, sigma, sigma + 0.25))
    # Twice the log likelihood ratio against no relation at all.
    evidence = -cells * np.log(max(unexplained, 1e-6))
    evidence_unshifted = -cells * np.log(max(unshifted, 1e-6))
    fitted_numbers = layers + 2
    is_match = bool(
        _multiple_correlation(unexplained) > _LEAST_CORRELATION
        and evidence > _BEYOND_CHANCE * fitted_numbers
        and max(map(abs, shift)) < MAX_SHIFT - 0.1
    )
    before = fit.measure(_NO_SHIFT, sigma=0, detail_only=False)
    after = fit.measure(shift, sigma, detail_only=False)
    return Registration(
        shift=shift,
        sigma=float(sigma),
        before=_multiple_correlation(before.unexplained),
        after=_multiple_correlation(after.unexplained),
        is_reliable=is_match and bool(evidence - evidence_unshifted > _SIGNIFICANT),
        is_match=is_match,
    )


def _search(fit: _Fit, rough: bool) -> tuple[tuple[float, float], float]:
    """The best shift and blur: first among shifts by whole cells, then by descent from there."""
    for reach in (1, 3):  # look farther only if the image does not plainly lie where it should
        shifts = itertools.product(range(-reach, reach + 1), repeat=2)
        least, start = min((fit.measure(one, _FIRST_SIGMA).unexplained, one) for one in shifts)
        if start == _NO_SHIFT and least < 0.5:
            break

    def cost(point: np.ndarray) -> float:
        columns, rows, sigma = point
        return fit.measure((columns, rows), abs(sigma)).unexplained

    steps = _SEARCH_STEPS[:-1] if rough else _SEARCH_STEPS
    columns, rows, sigma = _descend(cost, (*start, _FIRST_SIGMA), steps)
    shift = round(float(columns), 3), round(float(rows), 3)
    sigma = round(abs(sigma), 3)
    # The search only nears zero, where exactly aligned or unblurred images have their answer.
    trials = itertools.product([(0.0, 0.0), shift], [0.0, sigma])
    return min(trials, key=lambda trial: round(fit.measure(*trial).unexplained, 7))


def _descend(
    cost: Callable[[np.ndarray], float], start: Sequence[float], steps: Sequence[float]
) -> np.ndarray:
    """The point of least cost, by a parabola along each axis at ever smaller steps.

    The shifts and the blur hardly interact, so this takes a third of a simplex search's trials.
    """
    point = np.array(start, float)
    for step in steps:
        for _ in range(_MOST_MOVES):
            here = cost(point)
            offsets = step * np.eye(len(point))
            behind = np.array([cost(one) for one in point - offsets])
            ahead = np.array([cost(one) for one in point + offsets])
            curvature = np.maximum(behind + ahead - 2 * here, 1e-12)
            to_vertex = step * np.clip((behind - ahead) / (2 * curvature), -1.5, 1.5)
            best = min([point, point + to_vertex, *(point - offsets), *(point + offsets)], key=cost)
            is_settled = np.abs(best - point).max() < 0.99 * step
            point = best
            if is_settled:
                break
    return point


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's, over the pairs that are finite; NaN if either side is constant."""
    pairs = np.array([first, second], float)
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if not pairs.size or not np.ptp(pairs, axis=1).all():
        return np.nan
    return float(np.corrcoef(pairs)[0, 1])


def _multiple_correlation(share_left: float) -> float:
    """The multiple correlation of a regression that leaves this share of the variance."""
    return float(np.sqrt(max(1 - share_left, 0)))


class _Misfit(NamedTuple):
    """The share of the coarse variance that a regression leaves, and the cells behind it."""

    unexplained: float
    cells: float


class _Fit:
    """Regresses the coarse bands on the fine layers, once for each shift and blur."""

    def __init__(self, sums: np.ndarray, coarse: np.ndarray, check: Callable[[], None]) -> None:
        self._check = check
        self._measured: dict[tuple, _Misfit] = {}
        self._sums = sums
        self._shape = coarse.shape[2:]
        self._parts = sums.shape[2] // coarse.shape[2]  # along each side of a cell
        values = coarse.swapaxes(0, 1).reshape(coarse.shape[1], -1).astype(float)
        values = values[np.isfinite(values).any(axis=1)]  # (band, cell), without empty bands
        self._has_value = np.isfinite(values).all(axis=0)
        if not len(values):
            self._has_value[:] = False
        self._values = np.nan_to_num(values)
        self._smoothers = [_gaussian_matrix(cells) for cells in self._shape]

    def measure(self, shift: Sequence[float], sigma: float, detail_only: bool = True) -> _Misfit:
        trial = *shift, sigma, detail_only
        if trial not in self._measured:
            self._check()
            self._measured[trial] = self._measure(shift, sigma, detail_only)
        return self._measured[trial]

    def _measure(self, shift: Sequence[float], sigma: float, detail_only: bool) -> _Misfit:
        if max(map(abs, shift)) > MAX_SHIFT or sigma > _MAX_SIGMA:
            return _Misfit(2.0, 0.0)  # worse than any fit, so that the search turns back
        height, width = self._shape
        column_shift, row_shift = shift
        down = self._psf(height, row_shift, sigma)
        across = self._psf(width, column_shift, sigma)
        sums = on_both_axes(down, self._sums, across)
        sums = sums.swapaxes(0, 1).reshape(self._sums.shape[1], -1)  # (layer, cell)
        fine_sums, clear_area = sums[:-1], sums[-1]
        # The high power leaves only the cells that are nearly all clear.
        weights = np.minimum(clear_area.astype(float), 1) ** 16 * self._has_value
        cells = weights.sum()
        if cells < MIN_CELLS:
            return _Misfit(1.0, cells)
        # The fine layers' means, then the coarse bands.
        table = np.concatenate([fine_sums / np.maximum(clear_area, 1e-6), self._values])
        means = table @ weights / cells
        if detail_only:
            table -= self._surroundings(table, weights)
        else:
            table -= means[:, None]
        moments = matmul(table * weights, table.T)
        layers = len(fine_sums)
        gram, cross = moments[:layers, :layers], moments[:layers, layers:]
        variances = np.diag(moments)[layers:]
        slopes = np.linalg.lstsq(gram, cross, rcond=1e-7)[0]
        explained = (cross * slopes).sum(axis=0)
        varies = variances > 1e-12 * cells * means[layers:] ** 2
        if not varies.any():
            return _Misfit(1.0, 0.0)
        return _Misfit(float(np.mean(1 - explained[varies] / variances[varies])), cells)

    def _psf(self, cells: int, shift: float, sigma: float) -> np.ndarray:
        """The (cell, part) weights along one axis."""
        return even_psf_matrix(-shift, 1 / self._parts, cells * self._parts, cells, sigma)

    def _surroundings(self, layers: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Weighted means around each cell. Taken from both images, they keep a linear relation."""
        down, across = self._smoothers
        weighted = np.concatenate([layers * weights, weights[None]])
        sums = on_both_axes(down, weighted.reshape(-1, *self._shape), across)
        sums = sums.reshape(len(weighted), -1)
        return sums[:-1] / np.maximum(sums[-1], 1e-12)


def _gaussian_matrix(cells: int) -> np.ndarray:
    places = np.arange(cells)
    return np.exp(-0.5 * ((places[:, None] - places) / _DETAIL_CELLS) ** 2)
