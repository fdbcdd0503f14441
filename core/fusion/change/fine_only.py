"""Change fusion with no coarse image: gaps are filled, and other dates are interpolated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np

from ...errors import DateError
from ...lists import counted
from ...methods.change.errors import error_scale, rmse
from ...methods.change.parameters import Parameters
from ...methods.fusion.interpolation import interpolation_variance, linear_in_time
from ...methods.numerics.rounding import significant
from ...progress import Progress, messages_only
from ...raster.image import Image
from ...raster.sampling import few, sample_pixels
from ...raster.tiles import Runner
from ...raster.window import Window
from ..cleaning import LEAST_DATES, BlockCleaner
from ..method import Recipe, TileTask
from ..sensors.observations import HarmonisedSeries
from .gaps import FEW_GAPS, Estimate, GapFiller, guide_count
from .plan import limits_for
from .season import FAR_DAYS, days_to

_SAMPLE_PIXELS = 4000
_WITHHELD = 5
_TRIAL_NEIGHBOURS = 4
_LEAST_CLEAR_TRUTH = 0.3
# What belongs to one image alone is like so many days of change.
_OWN_DAYS = 2
# With one image, its whole pattern is taken to change in this time.
_SEASON_DAYS = 120


@dataclass(frozen=True)
class Drift:
    """The pixels' change as a random walk, measured on withheld dates.

    Parameters
    ----------
    rate, scale
        Per band: the variance that a day adds, and the factor for the standard error.
    error
        The RMSE of interpolation on the `dates` withheld dates.
    """

    rate: tuple[float, ...]
    scale: tuple[float, ...]
    dates: int = 0
    error: float = np.nan

    def between(self, days: Sequence[int], images: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        """Values and standard errors on day 0, from (band, ...) images so many days from it."""
        dated = list(zip(images, days))
        per_band = (-1,) + (1,) * (images[0].ndim - 1)
        rate = np.reshape(self.rate, per_band)
        scale = np.array(self.scale, np.float32).reshape(per_band)
        variance = interpolation_variance(dated, rate, _OWN_DAYS)
        return linear_in_time(dated), np.sqrt(variance) * scale


@dataclass(frozen=True, eq=False)
class _FilledImage:
    """An image whose gaps are filled from the others."""

    filler: GapFiller
    drift: Drift

    def guess(self, window: Window, guides: np.ndarray) -> Estimate:
        if not len(guides):
            nothing = np.full((len(self.drift.rate), *window.shape), np.nan, np.float32)
            return nothing, nothing.copy()
        day = self.filler.observed.when.middle
        days = [days_to(guide, day) for guide in self.filler.guides]
        values, errors = self.drift.between(days, list(guides))
        return values, errors


class FineOnly:
    """`bounds` are the user's limits, one per band to be made."""

    def __init__(
        self,
        observations: HarmonisedSeries,
        bounds: np.ndarray,
        screens: bool,
        parameters: Parameters,
        runner: Runner,
    ) -> None:
        bands = range(bounds.shape[1])
        own = {image: image.select(bands) for image in observations.fine}
        self.images = list(own.values())
        self._sharp = [own[image] for image in observations.sharp]
        self._errors = {
            own[one]: errors.select(bands) for one, errors in observations.errors.items()
        }
        self._bounds = bounds
        self._parameters = parameters
        self._runner = runner
        self.cleaner = None
        if screens and len(self.images) >= LEAST_DATES:
            self.cleaner = BlockCleaner(self.images, list(bands), parameters, runner)
        self._samples: dict[Image, np.ndarray] = {}
        self._filled_images: dict[Image, _FilledImage] = {}
        self._drift: Drift | None = None

    def recipe(self, day: date, max_gap: int, progress: Progress) -> Recipe:
        sources = self._around(day, progress)
        if not sources:
            raise DateError(
                f"The fine images, such as {self.images[0].name}, have no clear pixel here. "
                "Add a clearer one."
            )
        nearest = min(sources, key=lambda image: image.when.distance(day))
        gap = nearest.when.distance(day)
        if gap > max_gap:
            raise DateError(
                f"No image is valid for it; the nearest clear one, {nearest.name}, is {gap} days "
                "away. Add images, or raise MAX_GAP."
            )
        if gap > FAR_DAYS:
            progress.warn(f"{day} is {gap} days from the nearest clear image, so it is a guess.")
        guides = [guide for image in sources for guide in self._guides(image, progress)]
        fine = tuple(dict.fromkeys([*sources, *guides]))
        # Screening compares an image with its neighbours.
        neighbours = []
        if self.cleaner:
            places = [self.images.index(image) for image in fine]
            neighbours = self.images[max(min(places) - 3, 0) : max(places) + 4]
        evidence = dict(self._parameters), self.drift(progress), neighbours
        return Recipe(day, fine, (), len(sources), evidence)

    def prepare(self, recipes: Sequence[Recipe], with_errors: bool, progress: Progress) -> TileTask:
        dates = []
        for index, recipe in enumerate(recipes):
            progress.update(index / len(recipes))
            images = recipe.fine[: recipe.main_images]
            sources = [self._filled(image, messages_only(progress)) for image in images]
            dates.append((sources, [days_to(image, recipe.day) for image in images]))
        bounds = np.where(np.isnan(self._bounds), [[-np.inf], [np.inf]], self._bounds)
        return partial(_tile, dates, bounds.astype(np.float32), with_errors)

    def drift(self, progress: Progress) -> Drift:
        if self._drift is None:
            self._drift = self._measure_drift(progress)
        return self._drift

    def in_words(self, unit: str) -> str:
        """The errors to expect; empty if nothing tells them."""
        models = [one.filler.model for one in self._filled_images.values() if one.filler.model]
        parts = []
        if models:
            error = np.mean([model.error for model in models])
            parts.append(f"{error:.2g} {unit} in filled gaps (RMSE on clear parts held out)")
        if self._drift and self._drift.dates:
            withheld = counted(self._drift.dates, "withheld date")
            parts.append(f"{self._drift.error:.2g} {unit} on other dates (RMSE on {withheld})")
        if not parts:
            return ""
        return f"Expected error with no coarse image: about {', and '.join(parts)}."

    def _sample(self, image: Image, progress: Progress) -> np.ndarray:
        if image not in self._samples:
            self._samples[image] = sample_pixels(image, self._runner, progress, _SAMPLE_PIXELS)
        return self._samples[image]

    def _clear(self, image: Image, progress: Progress) -> float:
        return float(np.isfinite(self._sample(image, progress)).all(axis=0).mean())

    def _nearest(
        self, images: Sequence[Image], day: date, count: int, progress: Progress
    ) -> list[Image]:
        """The `count` images nearest to the day, of those that have a clear pixel."""
        found: list[Image] = []
        for image in sorted(images, key=lambda one: abs(days_to(one, day))):
            if len(found) < count and self._clear(image, progress):
                found.append(image)
        return found

    def _sides(self, day: date, count: int, progress: Progress) -> list[Image]:
        """So many before the day, and so many after it."""
        before = [image for image in self.images if days_to(image, day) < 0]
        after = [image for image in self.images if days_to(image, day) > 0]
        before = self._nearest(before, day, count, progress)
        after = self._nearest(after, day, count, progress)
        return before + after

    def _around(self, day: date, progress: Progress) -> list[Image]:
        """The image of the day itself, or else those before and after it."""
        own = [image for image in self.images if days_to(image, day) == 0][:1]
        sides = self._sides(day, 1, progress)
        if own and (sides or self._clear(own[0], progress)):
            return own
        return sides

    def _guides(self, image: Image, progress: Progress) -> list[Image]:
        """The nearest on each side lead, since the first guess lies between them."""
        day = image.when.middle
        count = guide_count(len(image.bands))
        leaders = sorted(self._sides(day, 1, progress), key=lambda one: abs(days_to(one, day)))
        others = [one for one in self.images if days_to(one, day) != 0 and one not in leaders]
        return leaders + self._nearest(others, day, count - len(leaders), progress)

    def _screened(self, image: Image, progress: Progress) -> Image:
        mask = self.cleaner.mask(image, progress) if self.cleaner else None
        return mask.over(image) if mask else image

    def _filled(self, image: Image, progress: Progress) -> _FilledImage:
        if image not in self._filled_images:
            observed = self._screened(image, progress)
            guides = self._guides(image, progress)
            sample = np.hstack([self._sample(one, progress) for one in (image, *guides)])
            # Screening reads an image whole, which a few gaps are not worth.
            if observed is not image or self._clear(image, progress) < 1 - FEW_GAPS:
                guides = [self._screened(guide, progress) for guide in guides]
            limits, _ = limits_for(image.bands, sample, sample, self._bounds)
            filler = GapFiller(observed, self._errors.get(image), guides, limits)
            source = _FilledImage(filler, self.drift(progress))
            filler = filler.learnt(source.guess, self._parameters, self._runner, progress)
            self._filled_images[image] = replace(source, filler=filler)
        return self._filled_images[image]

    def _measure_drift(self, progress: Progress) -> Drift:
        truths = self._sharp if len(self._sharp) >= LEAST_DATES else self.images
        inner = [image for image in truths if image not in (self.images[0], self.images[-1])]
        clear = [
            one
            for one in few(inner, 3 * _WITHHELD)
            if self._clear(one, progress) > _LEAST_CLEAR_TRUTH
        ]
        withheld = few(clear, _WITHHELD)
        rate = self._rate(withheld or self.images[:1], progress)
        unscaled = Drift(rate, (1,) * len(rate))
        errors, variances = [], []
        for image in withheld:
            day = image.when.middle
            others = self._sides(day, _TRIAL_NEIGHBOURS, progress)
            if not others:
                continue
            samples = [self._sample(other, progress) for other in others]
            values, stated = unscaled.between([days_to(one, day) for one in others], samples)
            residuals = values - self._sample(image, progress)
            is_known = np.isfinite(residuals).all(axis=0)
            if is_known.any():
                errors.append(residuals[:, is_known])
                variances.append(stated[:, is_known] ** 2)
        usual = self._parameters.interpolated_error
        if not errors:
            return Drift(rate, (usual,) * len(rate))
        trust = len(errors) / (len(errors) + 1)
        measured = error_scale(np.hstack(errors), np.hstack(variances))
        scale = measured**trust * usual ** (1 - trust)
        error = float(np.mean([rmse(one) for one in errors]))
        return Drift(rate, tuple(scale.round(2).tolist()), len(errors), error)

    def _rate(self, images: Sequence[Image], progress: Progress) -> tuple[float, ...]:
        """Per band, the mean squared change per day from these images to their neighbours."""
        rates = []
        for image in images:
            day = image.when.middle
            own = self._sample(image, progress)
            for other in self._sides(day, 1, progress):
                change = self._sample(other, progress) - own
                change = change[:, np.isfinite(change).all(axis=0)]
                if change.size:
                    rates.append(np.mean(change**2, axis=1) / abs(days_to(other, day)))
        if not rates:
            sample = np.hstack([self._sample(image, progress) for image in few(self.images)])
            sample = sample[:, np.isfinite(sample).all(axis=0)]
            rates = [sample.var(axis=1) / _SEASON_DAYS if sample.size else np.zeros(len(sample))]
        return significant(np.mean(rates, axis=0), 3)


def _tile(
    dates: Sequence[tuple[list[_FilledImage], list[int]]],
    bounds: np.ndarray,
    with_errors: bool,
    window: Window,
) -> list[np.ndarray]:
    """Each date's values and, if asked, then its standard errors."""
    arrays: list[np.ndarray] = []
    filled: dict[_FilledImage, tuple] = {}
    for sources, days in dates:
        # Dates come in order, so only the last one's images can be needed again.
        filled = {
            one: filled.get(one) or one.filler.fill(one.guess, with_errors, window)
            for one in sources
        }
        images, own_errors = zip(*filled.values())
        values, errors = images[0], own_errors[0]
        is_observed = days == [0]
        if not is_observed:
            lower, upper = bounds[:, :, None, None]
            values = np.clip(linear_in_time(zip(images, days)), lower, upper)
            if with_errors:
                drifted = sources[0].drift.between(days, images)[1]
                errors = np.hypot(drifted, linear_in_time(zip(own_errors, days)))
        arrays += [values, errors] if with_errors else [values]
    return arrays
