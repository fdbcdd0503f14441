"""The one bilinear interpolator: at scattered points, on a lattice, or as a matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Bracket(NamedTuple):
    """Along one axis: the node before each position, and how far it lies toward the next."""

    before: np.ndarray
    share: np.ndarray


def bracket(positions: np.ndarray, count: int) -> Bracket:
    """Node j lies at j. Beyond the outer ones, values carry on in a straight line."""
    before = np.clip(positions, 0, max(count - 2, 0)).astype(np.intp)
    return Bracket(before, positions - before.astype(positions.dtype))


def among_centres(positions: np.ndarray, count: int, dtype: type = np.float32) -> Bracket:
    """Cell j spans j to j + 1. Beyond the outer centres, values stay level."""
    before, share = bracket(np.clip(positions - 0.5, 0, count - 1), count)
    return Bracket(before, share.astype(dtype, copy=False))


def interpolation_matrix(positions: np.ndarray, cells: int) -> np.ndarray:
    """The (position, cell) weights of `among_centres`.

    >>> interpolation_matrix(np.array([0.2, 0.75, 1.5]), 2).tolist()
    [[1.0, 0.0], [0.75, 0.25], [0.0, 1.0]]
    """
    before, share = among_centres(positions, cells, float)
    rows = np.arange(len(positions))
    matrix = np.zeros((len(positions), cells), np.float32)
    matrix[rows, np.minimum(before + 1, cells - 1)] = share
    matrix[rows, before] = 1 - share
    return matrix


def on_lattice(nodes: np.ndarray, across: Bracket, down: Bracket) -> np.ndarray:
    """(layer, row, column) values for every combination of these columns and rows."""
    first = down.before.min()
    nodes = nodes[:, first : down.before.max() + 2]
    top = down.before - first
    lines = nodes[..., across.before]
    lines = lines + (nodes[..., across.before + 1] - lines) * across.share
    values = np.diff(lines, axis=1)[:, top]
    values *= down.share[:, None]
    values += lines[:, top]
    return values


def at_points(
    nodes: np.ndarray, across: Bracket, down: Bracket, with_slopes: bool = False
) -> list[np.ndarray]:
    """(layer, ...) values and, if asked, then their slopes per column and per row."""
    height, width = nodes.shape[1:]
    flat = nodes.reshape(len(nodes), -1)
    corner = down.before * width + across.before
    # An axis with a single node has no next one.
    to_next_row = width if height > 1 else 0
    to_next_column = 1 if width > 1 else 0

    def along_row(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values between these nodes and the next ones across, and the rise to those."""
        values = flat.take(index, axis=1, mode="wrap")
        rise = flat.take(index + to_next_column, axis=1, mode="wrap")
        rise -= values
        values += rise * across.share
        return values, rise

    values, upper_rise = along_row(corner)
    lower_values, lower_rise = along_row(corner + to_next_row)
    per_row = np.subtract(lower_values, values, out=lower_values)
    values += per_row * down.share
    if not with_slopes:
        return [values]
    per_column = upper_rise + (lower_rise - upper_rise) * down.share
    return [values, per_column, per_row]


def sample_cells(values: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(layer, ...) values of cells at any points, `among_centres`."""
    height, width = values.shape[1:]
    return at_points(values, among_centres(columns, width), among_centres(rows, height))[0]
