"""Many small bounded least-squares problems, solved exactly and at once.

Block principal pivoting (Judice and Pires 1994), written on the inverse of the normal matrix:
each step solves a system only as large as the number of values held at a bound, and bands that
share a normal matrix share its inverse. With G that matrix, and H the values that are held,

    s = unbounded minimum + G^-1[:, H] m,   G^-1[H, H] m = bounds[H] - unbounded minimum[H]

where m are the Lagrange multipliers. H is changed until no value is beyond or wrongly at a bound.
"""

from __future__ import annotations

import numpy as np

from ...libraries import optimize

_FULL_EXCHANGES_WITHOUT_GAIN = 3
_TOLERANCE = 1e-9


def solve_bounded(
    gram: np.ndarray, right: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Minimise s'Gs / 2 - r's within the bounds.

    Parameters
    ----------
    gram
        (problem, K, K), positive definite.
    right
        (problem, K, band).
    lower, upper
        One bound per band; may be infinite.

    Returns
    -------
    (problem, K, band)

    Examples
    --------
    Clipping the free solution (2, -1) would give (2, 0).

    >>> gram, right = np.array([[[2.0, 1.0], [1.0, 2.0]]]), np.array([[[3.0], [0.0]]])
    >>> solve_bounded(gram, right, np.zeros(1), np.full(1, np.inf)).ravel().round(6).tolist()
    [1.5, 0.0]
    """
    solution = np.linalg.solve(gram, right)
    out_of_bounds = np.flatnonzero(((solution < lower) | (solution > upper)).any(axis=(1, 2)))
    if out_of_bounds.size:
        free = solution[out_of_bounds].transpose(0, 2, 1)
        held, unsettled = hold_within(free, np.linalg.inv(gram[out_of_bounds]), lower, upper)
        for problem, band in zip(*np.nonzero(unsettled)):
            index = out_of_bounds[problem]
            held[problem, band] = _solve_one(
                gram[index], right[index, :, band], lower[band], upper[band]
            )
        solution[out_of_bounds] = held.transpose(0, 2, 1)
    return solution


def hold_within(
    free: np.ndarray, inverse: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move unbounded minima to the bounded ones.

    Parameters
    ----------
    free
        (problem, band, K) unbounded minima.
    inverse
        (problem, K, K) of the normal matrix: how the minimum moves with each Lagrange multiplier.

    Returns
    -------
    The bounded minima, and which (problem, band) did not settle and need a slower method.
    """
    problems, bands, count = free.shape
    # From here on, each band of each problem is a row of K values.
    unbounded = free.reshape(-1, count)
    solution = unbounded.copy()
    problem_of = np.repeat(np.arange(problems), bands)
    low = np.tile(lower, problems)[:, None]
    high = np.tile(upper, problems)[:, None]
    side = np.zeros(unbounded.shape, np.int8)  # -1 held at the lower bound, 1 at the upper, 0 free
    fewest_wrong = np.full(len(unbounded), count + 1)
    full_exchanges_left = np.zeros(len(unbounded), int)
    diagonals = np.einsum("pkk->pk", inverse)
    pending = np.arange(len(unbounded))  # the rows that are not solved yet
    multipliers = np.zeros(unbounded.shape)
    for _ in range(30 + 3 * count):
        # A free value is wrong beyond a bound; a held one, if it would move inward once freed.
        values = solution[pending]
        held = side[pending]
        slack = _TOLERANCE * np.abs(values).max(axis=1, keepdims=True)
        below = values < low[pending] - slack
        above = values > high[pending] + slack
        would_move_in = held * multipliers * diagonals[problem_of[pending]] > slack
        wrong = np.where(held == 0, below | above, would_move_in)
        wrong_counts = wrong.sum(axis=1)
        goes_on = wrong_counts > 0
        pending, wrong, wrong_counts, held, below = (
            rows[goes_on] for rows in (pending, wrong, wrong_counts, held, below)
        )
        if not pending.size:
            break

        # All wrong values are exchanged while that helps. After that only the last one is, which
        # cannot cycle (Murty's rule).
        has_gained = wrong_counts < fewest_wrong[pending]
        fewest_wrong[pending] = np.minimum(wrong_counts, fewest_wrong[pending])
        full_exchanges_left[pending] = np.where(
            has_gained, _FULL_EXCHANGES_WITHOUT_GAIN, full_exchanges_left[pending] - 1
        )
        exchanges_all = full_exchanges_left[pending] >= 0
        last_wrong = count - 1 - wrong[:, ::-1].argmax(axis=1)
        wrong &= exchanges_all[:, None] | (np.arange(count) == last_wrong[:, None])
        crossed_side = np.where(below, -1, 1)
        exchanged = np.where(held == 0, crossed_side, 0)
        held = np.where(wrong, exchanged, held)
        side[pending] = held

        gaps = _at_bounds(unbounded[pending], held, low[pending], high[pending])
        gaps -= unbounded[pending]
        multipliers, moves = _multipliers(inverse, problem_of[pending], held != 0, gaps)
        solution[pending] = unbounded[pending] + moves
    unsettled = np.zeros(len(unbounded), bool)
    unsettled[pending] = True
    solution = _at_bounds(np.clip(solution, low, high), side, low, high)
    return solution.reshape(free.shape), unsettled.reshape(problems, bands)


def _at_bounds(
    values: np.ndarray, side: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """`values`, with each held one at its bound."""
    return np.where(side < 0, low, np.where(side > 0, high, values))


def _multipliers(
    inverse: np.ndarray, problem_of: np.ndarray, is_held: np.ndarray, gaps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Lagrange multipliers that close the held values' gaps, and how they move every value."""
    count = is_held.shape[1]
    multipliers, moves = np.zeros(gaps.shape), np.zeros(gaps.shape)
    sizes = is_held.sum(axis=1)
    inverse_rows = inverse.reshape(-1, count)
    for size in np.unique(sizes[sizes > 0]):  # systems of one size are solved together
        group = np.flatnonzero(sizes == size)
        held = np.nonzero(is_held[group])[1].reshape(-1, size)
        held_rows = problem_of[group, None] * count + held
        # G^-1[H, H], by flat indices.
        block = inverse_rows.ravel().take(held_rows[:, :, None] * count + held[:, None, :])
        solved = np.linalg.solve(block, gaps[group[:, None], held][..., None])[..., 0]
        multipliers[group[:, None], held] = solved
        moves[group] = (solved[:, None, :] @ inverse_rows.take(held_rows, axis=0))[:, 0]
    return multipliers, moves


def _solve_one(gram: np.ndarray, right: np.ndarray, lower: float, upper: float) -> np.ndarray:
    """One band of one problem, by SciPy's slower method."""
    factor = np.linalg.cholesky(gram)
    target = np.linalg.solve(factor, right)
    return optimize.lsq_linear(
        factor.T, target, (lower, upper), "bvls", tol=1e-14, max_iter=20 * len(right)
    ).x
