"""A coarse sensor's point spread function as a matrix along one axis."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...libraries import special

MAX_SIGMA = 3.0
# Farther from its corner, a blurred ramp is the ramp itself to 1e-10.
_ROUNDED_SIGMAS = 6


def psf_matrix(edges: np.ndarray, cells: int, sigma: float) -> np.ndarray:
    """The weight of each fine pixel in each cell: (cell, pixel).

    The response is the cell's box convolved with a Gaussian, cut off at 3 sigma.

    Parameters
    ----------
    edges
        The fine pixels' boundaries in cell coordinates, where cell j spans j to j + 1.
    sigma
        The Gaussian's standard deviation in cells; 0 leaves the box.

    Examples
    --------
    >>> psf_matrix(np.arange(4) / 1.5, 2, 0).astype(float).round(2).tolist()
    [[0.67, 0.33, 0.0], [0.0, 0.33, 0.67]]
    """
    # A box integrated over a pixel is a second difference of a ramp, which the Gaussian rounds.
    beyond = edges[None, :] - np.arange(cells + 1.0)[:, None]  # (cell edge, pixel edge)
    ramp = np.maximum(beyond, 0)
    if sigma > 0:
        near = np.abs(beyond) < _ROUNDED_SIGMAS * sigma
        z = beyond[near] / sigma
        ramp[near] = sigma * (z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
    weights = np.abs(np.diff(np.diff(ramp, axis=0), axis=1))
    if sigma > 0:
        between_centres = np.abs((beyond[:-1, 1:] + beyond[:-1, :-1]) / 2 - 0.5)
        half_pixel = abs(edges[1] - edges[0]) / 2
        reach = 0.5 + 3 * sigma + half_pixel
        weights[between_centres > reach - 1e-9] = 0
    weights[weights < 1e-7] = 0
    return weights.astype(np.float32)


@lru_cache(maxsize=32)
def even_psf_matrix(start: float, size: float, pixels: int, cells: int, sigma: float) -> np.ndarray:
    """`psf_matrix` for evenly spaced pixels; cached, as every row of tiles needs the same few."""
    return psf_matrix(start + size * np.arange(pixels + 1), cells, sigma)
