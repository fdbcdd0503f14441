"""Sums each pixel's weights with values that change only slowly across the image.

    mixed[band, pixel] = sum over the classes of values[band, class, pixel] * weights[class, pixel]

The values are constant within cells, or interpolated between nodes. Either way there is one small
matrix product for each short run or square of pixels, which is several times faster than
multiplying pixel by pixel.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .products import matmul

_STRIP_PIXELS = 2**15
_PIXELS_AT_ONCE = 2**12


def mix_by_cell(table: np.ndarray, cells: np.ndarray, weights: np.ndarray, run: int) -> np.ndarray:
    """(band, row, column) from each pixel's own cell's values.

    Parameters
    ----------
    table
        (cell, band, class) values.
    cells, weights
        Each pixel's (row, column) cell and (class, row, column) weights.
    run
        A number of pixels that seldom crosses more than one edge between cells.
    """
    height, width = cells.shape
    mixed = np.empty((table.shape[1], height, width), np.float32)
    runs_per_row = width // run
    in_runs = runs_per_row * run  # columns
    is_left_over = np.ones(cells.shape, bool)
    strips = _strips(height, width) if runs_per_row else []
    for rows in strips:
        # Each run is mixed as if it lay in its first cell; then, where needed, in its last.
        run_cells = cells[rows, :in_runs].reshape(-1, runs_per_row, run)
        first_cell, last_cell = run_cells[..., :1], run_cells[..., -1:]
        run_weights = _as_runs(weights[:, rows, :in_runs], run)
        out = _as_runs(mixed[:, rows, :in_runs], run)
        matmul(table.take(first_cell[..., 0], axis=0), run_weights, out)
        is_elsewhere = run_cells != first_cell
        if is_elsewhere.any():
            in_last_cell = matmul(table.take(last_cell[..., 0], axis=0), run_weights)
            np.copyto(out, in_last_cell, where=is_elsewhere[:, :, None])
            is_elsewhere &= run_cells != last_cell
        is_left_over[rows, :in_runs] = is_elsewhere.reshape(-1, in_runs)
    # Pixels in neither the first nor the last cell of their run, or in no whole run.
    pixels = np.flatnonzero(is_left_over)
    for start in range(0, len(pixels), _PIXELS_AT_ONCE):
        row, column = np.divmod(pixels[start : start + _PIXELS_AT_ONCE], width)
        values = table[cells[row, column]]
        mixed[:, row, column] = np.einsum("nbk,kn->bn", values, weights[:, row, column])
    return mixed


def mix_between_nodes(nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(band, row, column) from values interpolated between nodes, so that no blocks show.

    Parameters
    ----------
    nodes
        (band, class, row, column) values at the corners of the squares, the far ones included.
    weights
        (class, ...) as `in_squares` arranges them.
    """
    bands = len(nodes)
    classes, rows, squares, step = weights.shape[:4]
    # In each square, a value is: corner + x * rise across + y * (rise down + x * twist).
    # `terms` has those four for each band, as (row, square, term and band, class).
    along_rows = np.concatenate([nodes[..., :-1], np.diff(nodes, axis=3)])
    terms = np.concatenate([along_rows[:, :, :-1], np.diff(along_rows, axis=2)])
    terms = np.ascontiguousarray(terms.transpose(2, 3, 0, 1))
    # Each term is summed over the classes first, which leaves far less to interpolate.
    weights = weights.reshape(classes, rows, squares, -1).transpose(1, 2, 0, 3)
    sums = empty_layers(4 * bands, rows * squares * step**2).reshape(4 * bands, rows, squares, -1)
    matmul(terms, weights, out=sums.transpose(1, 2, 0, 3))
    # Then down, and then across, in place.
    x, y = _places_in_square(step)
    on_row, rise_down = sums[: 2 * bands], sums[2 * bands :]
    rise_down *= y
    on_row += rise_down
    values, rise_across = on_row[:bands], on_row[bands:]
    rise_across *= x
    values += rise_across
    mixed = values.reshape(bands, rows, squares, step, step).swapaxes(2, 3)
    return mixed.reshape(bands, rows * step, squares * step)


def empty_layers(count: int, pixels: int) -> np.ndarray:
    """An empty (layer, pixel) array, padded: layers a power of two apart compete for the cache."""
    return np.empty((count, pixels + 16), np.float32)[:, :pixels]


@lru_cache
def _places_in_square(step: int) -> tuple[np.ndarray, np.ndarray]:
    """x and y of each pixel's centre, from 0 to 1."""
    shares = (np.arange(step, dtype=np.float32) + 0.5) / step
    return np.tile(shares, step), np.repeat(shares, step)


def in_squares(layers: np.ndarray, step: int) -> np.ndarray:
    """A (layer, row of squares, square, row, column) view of (layer, row, column)."""
    count, height, width = layers.shape
    return layers.reshape(count, height // step, step, width // step, step).swapaxes(2, 3)


def _as_runs(layers: np.ndarray, run: int) -> np.ndarray:
    """A (row, run, layer, pixel) view."""
    return layers.reshape(*layers.shape[:2], -1, run).transpose(1, 2, 0, 3)


def _strips(height: int, width: int) -> list[slice]:
    rows = max(_STRIP_PIXELS // width, 1)
    return [slice(top, top + rows) for top in range(0, height, rows)]
