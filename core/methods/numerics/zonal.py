"""Means and spreads per zone, which add up over tiles without losing precision."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class ZoneMoments:
    """The moments of the clear values in each zone.

    `counts`, `centres` and `squares` are (layer, zone): the number of clear values, their mean (0
    if there are none), and their summed squared distance from it. `totals` counts each zone's
    pixels, clear or not.

    >>> found = ZoneMoments.of(np.array([[1.0, 3.0, np.nan, 5.0]]), np.array([3, 1]))
    >>> found.means.tolist(), found.spreads.tolist(), found.counts.tolist()
    ([[2.0, 5.0]], [[1.0, 0.0]], [[2, 1]])
    """

    totals: np.ndarray
    counts: np.ndarray
    centres: np.ndarray
    squares: np.ndarray

    @classmethod
    def empty(cls, layers: int, zones: int) -> ZoneMoments:
        shape = layers, zones
        return cls(
            totals=np.zeros(zones, np.int64),
            counts=np.zeros(shape, np.int64),
            centres=np.zeros(shape),
            squares=np.zeros(shape),
        )

    @classmethod
    def of(cls, values: np.ndarray, sizes: np.ndarray) -> ZoneMoments:
        """From (layer, pixel) values, in runs of `sizes` pixels, none empty, for each zone."""
        found = cls.empty(len(values), len(sizes))
        starts = np.cumsum(sizes) - sizes
        found.totals[:] = sizes
        for layer, counts, centres, squares in zip(
            values, found.counts, found.centres, found.squares
        ):
            missing = np.isnan(layer)
            deviations = layer.astype(float)
            deviations[missing] = 0
            counts[:] = sizes - np.add.reduceat(missing, starts, dtype=np.int32)
            centres[:] = np.add.reduceat(deviations, starts) / np.maximum(counts, 1)
            deviations -= np.repeat(centres, sizes)
            deviations[missing] = 0
            squares[:] = np.add.reduceat(np.square(deviations, out=deviations), starts)
        return found

    def add(self, zones: np.ndarray, part: ZoneMoments) -> None:
        """Take in more pixels of some zones, each named once."""
        before = self.counts[:, zones]
        share = part.counts / np.maximum(before + part.counts, 1)
        step = part.centres - self.centres[:, zones]
        self.totals[zones] += part.totals
        self.counts[:, zones] += part.counts
        self.centres[:, zones] += share * step
        self.squares[:, zones] += part.squares + before * share * step**2

    @property
    def means(self) -> np.ndarray:
        return np.where(self.counts > 0, self.centres, np.nan)

    @property
    def shares(self) -> np.ndarray:
        """The share of each zone's pixels that are clear."""
        return self.counts / np.maximum(self.totals, 1)

    @property
    def spreads(self) -> np.ndarray:
        """The standard deviation of the pixels themselves, so 0 for a single one."""
        return np.sqrt(self.squares / np.where(self.counts > 0, self.counts, np.nan))
