"""What the whole-image work on one date hands to its tiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ...methods.change.model import Prediction
from ...raster.footprints import Footprints
from .base_images import BaseImage
from .gaps import GapFiller


class ImageUse(IntEnum):
    """Where a fine image counts."""

    MAIN = 0  # everywhere
    MINOR = 1  # where half of the main images' weight is hidden
    SPARE = 2  # only in the gaps of all the others


@dataclass(frozen=True, eq=False)
class Predictor:
    """One fine image's prediction of one date. `weight` is its mean share of all the weights."""

    base: BaseImage
    prediction: Prediction
    role: ImageUse
    weight: float = 0.0


@dataclass(frozen=True, eq=False)
class Lean:
    """One date's `Leaning`, toward the linear interpolation of two `bases` so many `days` away."""

    bases: tuple[BaseImage, BaseImage]
    days: tuple[int, int]
    share: float
    tolerance: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class DatePlan:
    """All that makes one date.

    Parameters
    ----------
    limits, are_guessed
        (lower and upper, band). A guessed limit gives way where a fine image lies beyond it.
    observed
        Reads the fine image of the date itself, if there is one, and fills its gaps.
    predictors
        In the order of their roles. There are none if the observed image has no gaps.
    likely
        (2, lower and upper, band): the `likely_range`, then the `common_change`. A pixel may leave
        that range only as far as its value in a base image, plus that change.
    coarse_only, variances
        As in `DateModel`.
    """

    footprints: Footprints
    limits: np.ndarray
    are_guessed: np.ndarray
    observed: GapFiller | None = None
    predictors: Sequence[Predictor] = ()
    likely: np.ndarray = field(default_factory=lambda: np.empty(0))
    coarse_only: np.ndarray | None = None
    variances: tuple[np.ndarray, np.ndarray] | None = None
    lean: Lean | None = None
