"""A 3 x 3 filter that makes one coarse sensor see as another does: gain, offset, shift and blur.

filtered = gain * cell + sum over its 8 neighbours of weight * (neighbour - cell) + offset
"""

from __future__ import annotations

import numpy as np

#: The cell's value, how each of its eight neighbours differs from it, and 1.
TERMS = 10
UNCHANGED = (1.0, *[0.0] * (TERMS - 1))
_GAIN_AND_OFFSET = [0, TERMS - 1]
_NEIGHBOURS = list(range(1, TERMS - 1))


def terms_of(padded: np.ndarray) -> np.ndarray:
    """(term, ..., row, column), from values with a rim of one cell. Hidden neighbours add 0."""
    rows, columns = padded.shape[-2] - 2, padded.shape[-1] - 2
    around = [padded[..., i : i + rows, j : j + columns] for i in range(3) for j in range(3)]
    centre = around.pop(4)  # the middle of the nine
    return np.array(
        [centre, *(np.nan_to_num(one - centre) for one in around), np.ones_like(centre)]
    )


def fit_filter(terms: np.ndarray, wanted: np.ndarray, is_same_day: bool) -> np.ndarray:
    """The filter's weights for one band, by a ridge regression of `wanted` on (term, cell) `terms`.

    Between days, the ground's own change would pass for a gain and an offset, so those stay.
    """
    weights = np.array(UNCHANGED)
    free = _NEIGHBOURS + _GAIN_AND_OFFSET if is_same_day else _NEIGHBOURS
    design = terms[free].astype(float)
    residuals = wanted - terms[0]
    gram = design @ design.T
    # Only the neighbours' weights are held back, and the more so the fewer the cells.
    ridge = np.diag(gram) * np.isin(free, _NEIGHBOURS) * len(_NEIGHBOURS) / len(wanted)
    weights[free] += np.linalg.lstsq(gram + np.diag(ridge), design @ residuals, rcond=None)[0]
    return weights
