"""The variance of a prediction's error, cell by cell, as (band, row, column).

    variance = growth * smooth(nearby_error * signal share * unexplained detail ** 2
                               + disagreement_error * age * disagreement)
               + broad_error * the target's noise at the middle and broad scales
               + texture_error * sqrt(age) * texture_limit ** 2
               + few_cells_error * age * within / (PRIOR_CELLS + number of cells)

`within` is the fine pixels' variance inside a cell, and `growth` is that over the variance of the
detail among cells: what the features miss among the cells, they miss within them in proportion.
The signal share is the part of the unexplained detail that is not the coarse sensor's noise. The
age is that of `time_weights`, and the five factors are the [error] section of parameters.txt.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..numerics.filters import Weighted
from .pairs import DETAIL_SIGMA, PRIOR_CELLS, Pair, rounding_variance
from .parameters import Parameters
from .target import Target
from .weights import Mixture

#: Nine in ten normal errors lie within this many standard errors.
NINE_IN_TEN = 1.645
_LARGEST_GROWTH = 100


def error_variance(
    pairs: Sequence[Pair],
    mixture: Mixture,
    target: Target,
    explained: np.ndarray,
    age: float,
    parameters: Parameters,
) -> np.ndarray:
    """(band, row, column) variances. `explained` is the cell values that the features give."""
    pair = pairs[int(mixture.weights.argmax())]
    count = len(target.values)
    bands = pair.bands(count)
    shown = Weighted(pair.shown)
    cells = Weighted(np.ones_like(pair.shown))
    sharp_noise, middle_noise, broad_noise, _ = target.noise

    texture = pair.features.texture_limit[:count] ** 2
    pixel_variance = pair.features.spread[:count] ** 2
    within = np.maximum(pixel_variance - shown.covariance(bands, bands), 0) + texture
    among = shown.mean(shown.detail(bands, DETAIL_SIGMA) ** 2) + rounding_variance(target.values)
    growth = np.minimum(within / among, _LARGEST_GROWTH)

    unexplained = cells.detail(target.values - explained, DETAIL_SIGMA) ** 2
    mean_unexplained = cells.mean(unexplained)
    signal_share = mean_unexplained / (mean_unexplained + sharp_noise + 1e-30)
    local = parameters.nearby_error * signal_share * unexplained
    local += parameters.disagreement_error * age * mixture.disagreement
    variance = growth * cells.smooth(local, 1)
    variance += parameters.broad_error * (middle_noise + broad_noise)
    variance += parameters.texture_error * age**0.5 * texture
    variance += parameters.few_cells_error * age * within / (PRIOR_CELLS + shown.count)
    return variance.astype(np.float32)


def rmse(errors: np.ndarray) -> float:
    """The root mean square of (band, pixel) errors, averaged over the bands."""
    return float(np.sqrt(np.mean(np.square(errors, dtype=float), axis=1)).mean())


def error_scale(errors: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Per band, the factor for the standard error that puts 9 in 10 of these errors in range."""
    ratios = np.abs(errors) / (NINE_IN_TEN * np.sqrt(variances) + 1e-30)
    return np.percentile(ratios, 90, axis=1) + 1e-3
