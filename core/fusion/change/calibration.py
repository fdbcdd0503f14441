"""Self-calibration: fine dates are withheld on a sample, to learn what suits this series.

It learns factors for some parameters, a factor for the standard error, and the *leaning*: how far
to move the prediction toward the linear interpolation in time of the fine images.

    difference = interpolation - prediction
    prediction += share * difference / (1 + (difference / tolerance) ** 2)
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...lists import counted
from ...methods.change.errors import error_scale, rmse
from ...methods.change.pairs import PRIOR_CELLS, SCALES, split
from ...methods.change.parameters import Parameters
from ...methods.change.sensor import Corrected, correct
from ...methods.change.target import estimate
from ...methods.fusion.interpolation import bridge_days, leaning
from ...methods.numerics.filters import Weighted
from ...methods.numerics.rounding import significant
from ...progress import Progress
from .choice import choose
from .season import SeasonImages
from .trials import WithheldDate

LEAST_DATES = 3
_WITHHELD = 5
_LEAST_CLEAR = 0.3
_FACTORS = (1, 1 / 2, 2, 1 / 4, 4, 1 / 8, 8)
_LEAN_SHARES = (0, 0.2, 0.4, 0.6, 0.8)
# The penalty for a share of 1, in log RMSE on one withheld date.
_LEAN_PRIOR = 0.15
# A leaning's tolerance, in RMSEs.
_LEAN_ERRORS = 2


@dataclass(frozen=True)
class Leaning:
    """How far to go toward plain interpolation, on dates within `days` by `bridge_days`.

    `tolerance` is, per band, the difference from which on it goes only half as far.
    """

    share: float
    days: float
    tolerance: tuple[float, ...]

    def share_at(self, days: float) -> float:
        """The share for a gap of `days`. It fades over longer gaps than those that were tried."""
        share = self.share * min(self.days / days, 1) ** 2
        return share if share >= _LEAN_SHARES[1] / 2 else 0.0


@dataclass(frozen=True)
class Calibration:
    """What the withheld dates showed.

    Parameters
    ----------
    factors
        By a parameter's name, what to multiply it by.
    error_scale
        Per band, what to multiply the standard error by.
    error, interpolation_error
        The RMSE on the `dates` withheld dates, of change fusion and of the fine images alone.
    """

    factors: Mapping[str, float] = field(default_factory=dict)
    error_scale: tuple[float, ...] = (1.0,)
    dates: int = 0
    error: float = np.nan
    interpolation_error: float = np.nan
    lean: Leaning | None = None

    def in_words(self, unit: str) -> str:
        return (
            f"Expected error here: about {self.error:.2g} {unit}, against "
            f"{self.interpolation_error:.2g} for the fine images interpolated in time (RMSE on "
            f"{counted(self.dates, 'withheld date')})."
        )


def calibrate(season: SeasonImages, bands: int, is_whole: bool, progress: Progress) -> Calibration:
    """Learn the parameters' factors, the leaning and the error's scale from withheld dates.

    `is_whole` says whether `season` covers the whole scene, or only a sample of it.
    """
    trials = _trials(season, bands, progress)
    if not trials:
        return Calibration()
    factors = _best_factors(trials, season.parameters)
    parameters = season.parameters.times(factors)
    all_errors, variances = [], []
    for trial in trials:
        progress.update(1)
        model = trial.model(parameters, with_errors=True)
        all_errors.append(trial.errors(model))
        variances.append(trial.variances(model))
    lean = _best_leaning(trials, all_errors)
    fusion_rmses, interpolation_rmses = [], []
    for trial, errors in zip(trials, all_errors):
        if lean:
            _apply_leaning(errors, trial, lean)
        interpolation_errors = trial.interpolation_errors()
        is_comparable = ~np.isnan(interpolation_errors[0])
        if is_comparable.any():
            fusion_rmses.append(rmse(errors[:, is_comparable]))
            interpolation_rmses.append(rmse(interpolation_errors[:, is_comparable]))
    scale = error_scale(np.hstack(all_errors), np.hstack(variances))
    if not is_whole:  # the sample may be an easy part of the scene
        scale = np.maximum(scale, 1)
    # A few easy dates are weak grounds for promising less error; a few hard ones suffice for more.
    trust = len(trials) / (len(trials) + parameters.error_prior_dates)
    exponent = np.where(scale > 1, 1, trust)
    scale **= exponent
    return Calibration(
        factors=factors,
        error_scale=tuple(scale.round(2).tolist()),
        dates=len(fusion_rmses),
        error=_mean(fusion_rmses),
        interpolation_error=_mean(interpolation_rmses),
        lean=lean,
    )


def _mean(values: Sequence[float]) -> float:
    return float(np.mean(values)) if values else np.nan


def _apply_leaning(errors: np.ndarray, trial: WithheldDate, lean: Leaning) -> None:
    """Change the trial's `errors`, in place, as leaning would change its prediction."""
    two_sided = trial.two_sided_errors()
    if two_sided is not None:
        share = lean.share_at(bridge_days(trial.days))
        errors += share * leaning(errors, two_sided, np.array(lean.tolerance)[:, None])


def _best_leaning(trials: Sequence[WithheldDate], errors: Sequence[np.ndarray]) -> Leaning | None:
    """The share with the least mean log RMSE plus a penalty that grows with the share.

    Only dates that lie between two others can tell it.
    """
    band_rmses = [np.sqrt(np.mean(one**2, axis=1)) for one in errors]
    tolerance = _LEAN_ERRORS * np.median(band_rmses, axis=0)
    tolerance += 1e-30
    log_rmses, bridges = [], []
    for trial, own in zip(trials, errors):
        two_sided = trial.two_sided_errors()
        if two_sided is not None:
            step = leaning(own, two_sided, tolerance[:, None])
            log_rmses.append([np.log(rmse(own + share * step) + 1e-30) for share in _LEAN_SHARES])
            bridges.append(bridge_days(trial.days))
    if len(log_rmses) < 2:
        return None
    penalty = _LEAN_PRIOR * np.array(_LEAN_SHARES) / len(log_rmses)
    costs = np.mean(log_rmses, axis=0) + penalty
    share = _LEAN_SHARES[int(np.argmin(costs))]
    if not share:
        return None
    days = round(float(np.median(bridges)), 1)
    return Leaning(share, days, significant(tolerance, 2))


def _trials(season: SeasonImages, bands: int, progress: Progress) -> list[WithheldDate]:
    """The dates to withhold, spread over the series. Its ends serve only if it is short."""
    clear = [image for image in season.fine if season.clear_share(image, progress) > _LEAST_CLEAR]
    if len(clear) < LEAST_DATES:
        return []
    inner = clear[1:-1] if len(clear) > LEAST_DATES + 1 else clear
    trials = []
    evenly_spaced = np.linspace(0, len(inner) - 1, _WITHHELD).round().astype(int)
    for index in np.unique(evenly_spaced):
        image = inner[index]
        others = choose(season, image.when.middle, progress).main
        others = tuple(other for other in others if season.shows_anything(other, progress))
        if others and season.shows_anything(image, progress):
            trials.append(WithheldDate.of(season, image, others, bands, progress))
    return [trial for trial in trials if trial.truth.clear.any()]


def _best_factors(trials: Sequence[WithheldDate], parameters: Parameters) -> dict[str, float]:
    """Factors for each scale's noise and for `ageing_days`, each the best of `_FACTORS`.

    The cost is the log of the target's squared error over that with a factor of 1, summed over
    the trials, plus a penalty that grows with log(factor) ** 2.
    """
    most_cells = max(trial.withheld.shown.sum() for trial in trials)
    caution = 1 + PRIOR_CELLS / most_cells
    penalty = parameters.calibration_prior * caution**2 * np.log(_FACTORS) ** 2
    noise_names = [f"{scale}_noise" for scale in SCALES]
    noise_costs = np.zeros((len(_FACTORS), len(SCALES)))
    ageing_costs = np.zeros(len(_FACTORS))
    for trial in trials:
        corrected = correct(trial.pairs, trial.now, parameters)
        squared_errors = partial(_squared_errors, trial, corrected, parameters)
        # Both are (factor, scale, band, 1, 1). A scale's noise acts on that scale alone, so one
        # run tries a factor on all of them.
        by_noise = np.array([squared_errors(dict.fromkeys(noise_names, one)) for one in _FACTORS])
        by_ageing = np.array([squared_errors({"ageing_days": one}) for one in _FACTORS])
        unchanged = by_noise[0]
        total = unchanged.sum(axis=0) + 1e-30
        ratios = np.maximum(1 + (by_noise - unchanged) / total, 1e-3)
        noise_costs += np.log(ratios).mean(axis=(2, 3, 4))
        ageing_costs += np.log(by_ageing.sum(axis=1) / total + 1e-3).mean(axis=(1, 2, 3))
    costs = dict(zip(noise_names, noise_costs.T))
    costs["ageing_days"] = ageing_costs
    return {name: _FACTORS[int(np.argmin(cost + penalty))] for name, cost in costs.items()}


def _squared_errors(
    trial: WithheldDate, corrected: Corrected, parameters: Parameters, factors: Mapping[str, float]
) -> np.ndarray:
    """(scale, band, 1, 1) mean squared errors of the target's cells, with these factors."""
    shared_bands = len(trial.now.values)
    cells = Weighted(trial.withheld.shown)
    target = estimate(trial.pairs, trial.now, corrected, shared_bands, parameters.times(factors))
    errors = target.values - trial.withheld.bands(shared_bands)
    *parts, offset = split(errors, cells)
    mean_squares = [cells.mean(part**2) for part in parts]
    return np.array([*mean_squares, offset**2])
