"""How nearly a coarse pixel holds a single class (Zurita-Milla 2008, section 2.2.2).

purity = sqrt(sum over the n classes of (largest fraction - fraction) ** 2 / (n - 1))
"""

from __future__ import annotations

import numpy as np


def purity_index(fractions: np.ndarray) -> np.ndarray:
    """Equation 2.4, from (class, row, column) fractions: 1 for one class, 0 for an even mix.

    >>> purity_index(np.array([[[1.0, 0.5, 0.75]], [[0.0, 0.5, 0.25]]])).tolist()
    [[1.0, 0.0, 0.5]]
    """
    if len(fractions) == 1:
        return fractions[0].copy()
    squares = ((fractions - fractions.max(axis=0)) ** 2).sum(axis=0)
    return np.sqrt(squares / (len(fractions) - 1))


def majority_class(fractions: np.ndarray) -> np.ndarray:
    """The class with the largest fraction, the first among equals; -1 where there is none."""
    # Rounded, so that a tie is not decided by the order in which tiles were added.
    largest = np.nan_to_num(fractions).round(5).argmax(axis=0)
    return np.where(np.isnan(fractions[0]), -1, largest)


def is_pure(index: np.ndarray, majority: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """At or above its class's threshold, with all eight neighbours of the same majority class."""
    pure = (majority >= 0) & (index >= thresholds[majority] - 1e-6)
    padded = np.pad(majority, 1, constant_values=-1)
    height, width = majority.shape
    for row in range(3):
        for column in range(3):
            pure &= padded[row : row + height, column : column + width] == majority
    return pure
