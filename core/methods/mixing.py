"""Sums each pixel's weights with values that change only slowly across the image.

Both kinds use one small matrix product for each short run of pixels in a row, which is several
times faster than multiplying pixel by pixel.
"""

from __future__ import annotations

import numpy as np

from .bilinear import interpolation_matrix

_STRIP_PIXELS = 2**15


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
    whole = width // run * run
    missed = np.ones(cells.shape, bool)
    for rows in _strips(height, width) if whole else ():
        own = cells[rows, :whole].reshape(-1, whole // run, run)
        first, last = own[..., :1], own[..., -1:]
        runs, out = _as_runs(weights[:, rows, :whole], run), _as_runs(mixed[:, rows, :whole], run)
        np.matmul(table.take(first[..., 0], axis=0), runs, out=out)
        other = own != first
        if other.any():
            later = table.take(last[..., 0], axis=0) @ runs
            np.copyto(out, later, where=other[:, :, None])
            other &= own != last
        missed[rows, :whole] = other.reshape(-1, whole)
    pixels = np.flatnonzero(missed)
    for start in range(0, len(pixels), _STRIP_PIXELS // 8):
        row, column = np.divmod(pixels[start : start + _STRIP_PIXELS // 8], width)
        values = table[cells[row, column]]
        mixed[:, row, column] = np.einsum("nbk,kn->bn", values, weights[:, row, column])
    return mixed


def mix_between_nodes(nodes: np.ndarray, weights: np.ndarray, step: int) -> np.ndarray:
    """(band, row, column) from values interpolated between nodes, so that no blocks show.

    Parameters
    ----------
    nodes
        (band, class, row, column) values at every `step`-th pixel corner, the far ones included.
    weights
        (class, row, column), a whole number of steps high and wide.
    """
    bands, count = nodes.shape[:2]
    height, width = weights.shape[1:]
    # For each run: the values at its left end, then how much they rise toward its right end.
    ends = np.concatenate([nodes[..., :-1], np.diff(nodes, axis=3)]).transpose(2, 3, 0, 1)
    ends = np.ascontiguousarray(ends).reshape(len(ends), -1)
    shares = (np.arange(step) + 0.5) / step
    down, across = interpolation_matrix(shares + 0.5, 2), np.tile(shares, width // step)
    mixed, both = (
        np.empty((n, rows, width), np.float32) for n, rows in ((bands, height), (2 * bands, step))
    )
    for row in range(height // step):
        strip = np.s_[:, row * step : (row + 1) * step]
        values = (down @ ends[row : row + 2]).reshape(step, -1, 2 * bands, count)
        np.matmul(values, _as_runs(weights[strip], step), out=_as_runs(both, step))
        both[bands:] *= across.astype(np.float32)
        np.add(both[:bands], both[bands:], out=mixed[strip])
    return mixed


def _as_runs(layers: np.ndarray, run: int) -> np.ndarray:
    """A (row, run, layer, pixel) view."""
    return layers.reshape(*layers.shape[:2], -1, run).transpose(1, 2, 0, 3)


def _strips(height: int, width: int) -> list[slice]:
    rows = max(_STRIP_PIXELS // width, 1)
    return [slice(top, top + rows) for top in range(0, height, rows)]
