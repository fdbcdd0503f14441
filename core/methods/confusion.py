"""How well a classification agrees with a reference."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Confusion:
    """Counts with a row per classified class and a column per reference class, in one order.

    Accuracies run from 0 to 1, and are NaN where there is nothing to divide by.

    >>> found = Confusion(("a", "b"), np.array([[40, 10], [20, 30]]))
    >>> found.overall_accuracy, round(found.kappa, 6), found.users_accuracy.tolist()
    (0.7, 0.4, [0.8, 0.6])
    """

    names: tuple[str, ...]
    counts: np.ndarray

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    @property
    def overall_accuracy(self) -> float:
        return int(np.trace(self.counts)) / self.total

    @property
    def users_accuracy(self) -> np.ndarray:
        """Of what the map calls a class, the share that is."""
        return self._correct_share(self.counts.sum(axis=1))

    @property
    def producers_accuracy(self) -> np.ndarray:
        """Of what is a class, the share that the map calls so."""
        return self._correct_share(self.counts.sum(axis=0))

    @property
    def kappa(self) -> float:
        """Agreement beyond chance; NaN if both maps hold the same single class."""
        classified_shares = self.counts.sum(axis=1) / self.total
        reference_shares = self.counts.sum(axis=0) / self.total
        chance = float(classified_shares @ reference_shares)
        return (self.overall_accuracy - chance) / (1 - chance) if chance < 1 else np.nan

    def _correct_share(self, totals: np.ndarray) -> np.ndarray:
        return np.diag(self.counts) / np.where(totals > 0, totals, np.nan)
