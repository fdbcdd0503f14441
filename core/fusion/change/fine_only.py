"""Change fusion with no coarse image: gaps are filled, and other dates are interpolated.

Each pixel is taken to change as a random walk. With images `a` days before and `b` days after,

    value = (b * before + a * after) / (a + b)
    standard error = scale * sqrt(rate * (a * b / (a + b) + _OWN_DAYS))

where `rate` is the mean of the band's usual rate and the pixel's own.
"""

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

    def interpolate(
        self, days: Sequence[int], images: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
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
        """The first guess for the gaps: the guides' values, interpolated in time."""
        if not len(guides):
            nothing = np.full((len(self.drift.rate), *window.shape), np.nan, np.float32)
            return nothing, nothing.copy()
        day = self.filler.observed.when.middle
        days = [days_to(guide, day) for guide in self.filler.guides]
        return self.drift.interpolate(days, list(guides))


class FineOnly:
    """Makes dates from the fine images alone.

    `bounds` are the user's (lower and upper, band) limits, for the bands to be made.
    """

    def __init__(
        self,
        observations: HarmonisedSeries,
        bounds: np.ndarray,
        screens: bool,
        parameters: Parameters,
        runner: Runner,
    ) -> None:
        bands = range(bounds.shape[1])
        selected = {image: image.select(bands) for image in observations.fine}
        self.images = list(selected.values())
        self._sharp = [selected[image] for image in observations.sharp]
        self._errors = {
            selected[image]: errors.select(bands) for image, errors in observations.errors.items()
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
        sources = self._sources(day, progress)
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
        return Recipe(day, fine, coarse=(), main_images=len(sources), evidence=evidence)

    def prepare(self, recipes: Sequence[Recipe], with_errors: bool, progress: Progress) -> TileTask:
        dates = []
        for index, recipe in enumerate(recipes):
            progress.update(index / len(recipes))
            images = recipe.fine[: recipe.main_images]
            sources = [self._filled(image, messages_only(progress)) for image in images]
            days = [days_to(image, recipe.day) for image in images]
            dates.append((sources, days))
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

    def _clear_share(self, image: Image, progress: Progress) -> float:
        return float(np.isfinite(self._sample(image, progress)).all(axis=0).mean())

    def _nearest(
        self, images: Sequence[Image], day: date, count: int, progress: Progress
    ) -> list[Image]:
        """The `count` images nearest to the day, of those that have a clear pixel."""
        found: list[Image] = []
        for image in sorted(images, key=lambda one: abs(days_to(one, day))):
            if len(found) < count and self._clear_share(image, progress):
                found.append(image)
        return found

    def _on_each_side(self, day: date, progress: Progress, count: int = 1) -> list[Image]:
        """The `count` nearest images before the day, then those after it."""
        before = [image for image in self.images if days_to(image, day) < 0]
        after = [image for image in self.images if days_to(image, day) > 0]
        before = self._nearest(before, day, count, progress)
        after = self._nearest(after, day, count, progress)
        return before + after

    def _sources(self, day: date, progress: Progress) -> list[Image]:
        """The image of the day itself, or else those before and after it."""
        observed = [image for image in self.images if days_to(image, day) == 0][:1]
        sides = self._on_each_side(day, progress)
        if observed and (sides or self._clear_share(observed[0], progress)):
            return observed
        return sides

    def _guides(self, image: Image, progress: Progress) -> list[Image]:
        """The images that fill this one's gaps.

        The nearest on each side come first, since the first guess lies between them.
        """
        day = image.when.middle
        count = guide_count(len(image.bands))
        sides = self._on_each_side(day, progress)
        sides.sort(key=lambda one: abs(days_to(one, day)))
        others = [one for one in self.images if days_to(one, day) != 0 and one not in sides]
        return sides + self._nearest(others, day, count - len(sides), progress)

    def _screened(self, image: Image, progress: Progress) -> Image:
        mask = self.cleaner.mask(image, progress) if self.cleaner else None
        return mask.over(image) if mask else image

    def _filled(self, image: Image, progress: Progress) -> _FilledImage:
        if image not in self._filled_images:
            observed = self._screened(image, progress)
            guides = self._guides(image, progress)
            sample = np.hstack([self._sample(one, progress) for one in (image, *guides)])
            # Screening reads an image whole, which a few gaps are not worth.
            if observed is not image or self._clear_share(image, progress) < 1 - FEW_GAPS:
                guides = [self._screened(guide, progress) for guide in guides]
            limits, _ = limits_for(image.bands, pixels=sample, cells=sample, bounds=self._bounds)
            filler = GapFiller(observed, self._errors.get(image), guides, limits)
            source = _FilledImage(filler, self.drift(progress))
            filler = filler.fitted(source.guess, self._parameters, self._runner, progress)
            self._filled_images[image] = replace(source, filler=filler)
        return self._filled_images[image]

    def _measure_drift(self, progress: Progress) -> Drift:
        """Withhold a few dates, and scale the standard error to the errors made on them."""
        withheld = self._dates_to_withhold(progress)
        rate = self._rate(withheld or self.images[:1], progress)
        unscaled = Drift(rate, scale=(1,) * len(rate))
        errors, variances = [], []
        for image in withheld:
            day = image.when.middle
            others = self._on_each_side(day, progress, _TRIAL_NEIGHBOURS)
            if not others:
                continue
            samples = [self._sample(other, progress) for other in others]
            days = [days_to(other, day) for other in others]
            values, standard_errors = unscaled.interpolate(days, samples)
            residuals = values - self._sample(image, progress)
            is_known = np.isfinite(residuals).all(axis=0)
            if is_known.any():
                errors.append(residuals[:, is_known])
                variances.append(standard_errors[:, is_known] ** 2)
        usual_scale = self._parameters.interpolated_error
        if not errors:
            return Drift(rate, scale=(usual_scale,) * len(rate))
        # A geometric mean, in which the usual scale counts as one date.
        trust = len(errors) / (len(errors) + 1)
        measured_scale = error_scale(np.hstack(errors), np.hstack(variances))
        scale = measured_scale**trust * usual_scale ** (1 - trust)
        error = float(np.mean([rmse(one) for one in errors]))
        return Drift(rate, tuple(scale.round(2).tolist()), dates=len(errors), error=error)

    def _dates_to_withhold(self, progress: Progress) -> Sequence[Image]:
        """A few clear images from inside the series; unsharpened ones, if there are enough."""
        truths = self._sharp if len(self._sharp) >= LEAST_DATES else self.images
        inner = [image for image in truths if image not in (self.images[0], self.images[-1])]
        candidates = few(inner, 3 * _WITHHELD)
        clear = [one for one in candidates if self._clear_share(one, progress) > _LEAST_CLEAR_TRUTH]
        return few(clear, _WITHHELD)

    def _rate(self, images: Sequence[Image], progress: Progress) -> tuple[float, ...]:
        """Per band, the mean squared change per day from these images to their neighbours."""
        rates = []
        for image in images:
            day = image.when.middle
            own = self._sample(image, progress)
            for other in self._on_each_side(day, progress):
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
            source: filled.get(source) or source.filler.fill(source.guess, with_errors, window)
            for source in sources
        }
        images, image_errors = zip(*filled.values())
        values, errors = images[0], image_errors[0]
        is_observed = days == [0]
        if not is_observed:
            lower, upper = bounds[:, :, None, None]
            values = np.clip(linear_in_time(zip(images, days)), lower, upper)
            if with_errors:
                _, drift_errors = sources[0].drift.interpolate(days, images)
                errors = np.hypot(drift_errors, linear_in_time(zip(image_errors, days)))
        arrays += [values, errors] if with_errors else [values]
    return arrays
