"""A fine image on the coarse cells, and the spatial scales at which it is compared."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.filters import Weighted, spread
from .features import Features

#: A cell's detail is its difference from the mean of a Gaussian neighbourhood this wide.
DETAIL_SIGMA = 1.5
_BROAD_SIGMA = 5.0
#: The parts of `split`: finer than `DETAIL_SIGMA`, up to `_BROAD_SIGMA`, wider, and the mean.
SCALES = ("sharp", "middle", "broad", "offset")
#: Statistics start from "nothing differs", with the weight of this many cells.
PRIOR_CELLS = 20


@dataclass(frozen=True, eq=False)
class Cells:
    """A coarse image with no gaps.

    Parameters
    ----------
    values
        (band, row, column).
    weights
        (row, column): 1 where a cell was seen, less where it was interpolated in time.
    days_apart
        How far, as a root mean square, the days that it shows lie from the day it stands for.
    """

    values: np.ndarray
    weights: np.ndarray
    days_apart: float


@dataclass(frozen=True, eq=False)
class Pair:
    """A fine image averaged over the cells, and the coarse image of its date.

    Parameters
    ----------
    days
        From the date to be made to the image.
    degraded
        (feature, row, column): its features, averaged over each cell.
    shown
        (row, column): how much each cell counts, from 0 under a cloud to 1 where it is clear.
    coarse
        The coarse image of its date, if there is one. It has the first of the fine bands.
    """

    days: int
    features: Features
    degraded: np.ndarray
    shown: np.ndarray
    coarse: Cells | None

    def bands(self, count: int) -> np.ndarray:
        """The first `count` bands per cell, in their own units."""
        return self.features.bands_of(self.degraded[:count])

    @property
    def known(self) -> np.ndarray:
        """(row, column): 1 where `shown` is a quarter or more, so that a cell needs no filling."""
        return np.minimum(4 * self.shown, 1)

    def filled(self, values: np.ndarray) -> np.ndarray:
        """`values` with this image's gaps filled smoothly from the cells around them."""
        return spread(values, self.known)


def split(values: np.ndarray, cells: Weighted) -> list[np.ndarray]:
    """A Laplacian pyramid without decimation: one part for each of `SCALES`, adding up to all."""
    mean = cells.mean(values)
    centred = values - mean
    smooth = cells.smooth(centred, DETAIL_SIGMA)
    broad = cells.smooth(centred, _BROAD_SIGMA)
    return [centred - smooth, smooth - broad, broad, mean]


def shrunk(ratio: np.ndarray, cells: float) -> np.ndarray:
    """A ratio that was measured on so many cells, drawn toward 1."""
    return 1 + cells / (cells + PRIOR_CELLS) * (ratio - 1)


def rounding_variance(values: np.ndarray) -> np.ndarray:
    """Per band, the variance that is too small to be taken for a pattern."""
    return 1e-9 * np.mean(values**2, axis=(1, 2), keepdims=True) + np.float32(1e-18)
