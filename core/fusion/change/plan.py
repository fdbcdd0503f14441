"""The whole-image work for one date: from its chosen images to what each tile needs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np

from ...errors import InputError
from ...methods.change.limits import common_change, likely_range, physical_limits
from ...methods.change.model import explain, fit_date
from ...methods.change.pairs import Cells
from ...methods.change.parameters import Parameters
from ...methods.change.target import Target
from ...methods.fusion.interpolation import bridge_days, nearest_sides
from ...progress import Progress, messages_only
from ...raster.bands import Band
from ...raster.image import Image
from ...raster.tiles import checkpoint
from . import probe
from .calibration import Calibration
from .choice import ChosenImages
from .date_plan import DatePlan, ImageUse, Lean, Predictor
from .gaps import GapFiller, guide_count
from .season import SeasonImages, days_to
from .tiles import first_guess


@dataclass(frozen=True, eq=False)
class Planner:
    """Makes each date's `DatePlan`.

    Parameters
    ----------
    errors
        For each sharpened image, its standard errors.
    bounds
        The user's (lower and upper, band) limits; NaN where there is none.
    """

    season: SeasonImages
    errors: Mapping[Image, Image]
    calibration: Calibration
    bounds: np.ndarray
    with_errors: bool

    @property
    def _parameters(self) -> Parameters:
        return self.season.parameters.times(self.calibration.factors)

    def plan(self, day: date, choice: ChosenImages, progress: Progress) -> DatePlan:
        season = self.season
        quiet = messages_only(progress)
        bands = range(self.bounds.shape[1])
        first = (*choice.observed, *choice.main)[0]
        pixels = season.bases.sample(first, quiet).pixels
        now = season.coarse.on(day, quiet)
        limits, are_guessed = limits_for(first.bands[: len(bands)], pixels, now.values, self.bounds)
        plan = DatePlan(season.bases.footprints, limits, are_guessed)
        observed = _not_all_cloud(season, choice.observed, quiet)
        if not observed:
            everywhere = np.array(True)
            plan = self._with_predictors(
                plan, day, choice, observed=None, gaps=everywhere, progress=progress
            )
            return replace(plan, lean=self._lean(plan.predictors, day))

        screened = season.screened(observed[0], quiet)
        errors = self.errors.get(observed[0])
        if errors:
            errors = errors.select(bands)
        filler = GapFiller(screened.select(bands), errors, guides=(), limits=limits)
        _, gaps = season.bases.clear_cells(screened, quiet)
        if gaps.any():
            plan = self._with_predictors(plan, day, choice, observed[0], gaps, progress)
            others = [one.base.image for one in plan.predictors if one.base.image is not screened]
            guides = [image.select(bands) for image in others[: guide_count(len(bands))]]
            filler = replace(filler, guides=guides)
            guess = partial(first_guess, plan, with_errors=False)
            filler = filler.fitted(guess, self._parameters, season.bases.runner, quiet)
        return replace(plan, observed=filler)

    def _with_predictors(
        self,
        plan: DatePlan,
        day: date,
        choice: ChosenImages,
        observed: Image | None,
        gaps: np.ndarray,
        progress: Progress,
    ) -> DatePlan:
        """The plan with the date's model fitted. `gaps` are the cells that need a prediction."""
        season = self.season
        bases = season.bases
        quiet = messages_only(progress)
        parameters = self._parameters
        bands = self.bounds.shape[1]
        main = self._main_images(choice, observed, progress)
        now = season.coarse.on(day, quiet)
        pairs = [season.pair(image, day, quiet) for image in main]
        observed_pair = season.pair(observed, day, quiet) if observed else None
        main_bases = [season.base(image, quiet) for image in main]
        season.free_memory()
        model = fit_date(pairs, now, bands, parameters, observed_pair, self.with_errors, checkpoint)

        sample = probe.predict(model, [(base.probe, base.features) for base in main_bases])
        likely = likely_range(sample, model.target.values, parameters.range_margin)
        is_mostly_clear = pairs[0].shown > 0.5
        changes = (model.target.values - pairs[0].bands(bands))[:, is_mostly_clear]
        plan = replace(plan, likely=np.array([likely, common_change(changes)]))
        del pairs, observed_pair
        if bases.is_large:
            model = replace(model, predictions=[one.packed() for one in model.predictions])
        bases.release_memory()

        weights = np.array([prediction.weights.mean() for prediction in model.predictions], float)
        shares = weights / weights.sum()
        predictors = []
        for base, prediction, share in zip(main_bases, model.predictions, shares):
            role = ImageUse.MAIN if share >= parameters.least_share else ImageUse.MINOR
            predictors.append(Predictor(base, prediction, role, weight=float(share)))
            gaps = gaps & bases.degraded(base, quiet).gaps
        # A spare image is added only if it shows a cell that all the images so far hide.
        for image in choice.spare:
            if image in main or not gaps.any():
                continue
            shown, _ = bases.clear_cells(image, quiet)
            if shown[gaps].any() and season.shows_anything(image, quiet):
                predictors.append(self._spare(image, day, now, model.target, quiet))
                gaps = gaps & bases.degraded(predictors[-1].base, quiet).gaps
        subject = f"{day}, where not observed," if observed else day
        progress.detail(f"{subject} weighs {_weights_in_words(predictors)}")
        variances = model.variances
        if variances:
            scale = np.array(self.calibration.error_scale, np.float32)[:, None, None]
            fused_variance, coarse_variance = variances
            variances = fused_variance * scale**2, coarse_variance * scale**2
        predictors.sort(key=lambda one: one.role)
        return replace(
            plan, predictors=predictors, coarse_only=model.coarse_only, variances=variances
        )

    def _main_images(
        self, choice: ChosenImages, observed: Image | None, progress: Progress
    ) -> list[Image]:
        """The main images that screening leaves; else a spare one; else the observed one."""
        main = _not_all_cloud(self.season, choice.main, progress)
        if main:
            return main
        spare = _not_all_cloud(self.season, choice.spare, messages_only(progress))
        if spare:
            return spare[:1]
        if observed:
            return [observed]
        first = (*choice.observed, *choice.main)[0]
        raise InputError(
            f"Screening finds {first.name} all cloud. Add a clearer one, or switch SCREEN off."
        )

    def _spare(
        self, image: Image, day: date, now: Cells, target: Target, progress: Progress
    ) -> Predictor:
        pair = self.season.pair(image, day, progress)
        base = self.season.base(image, progress)
        self.season.free_memory()
        predictions, _, _ = explain([pair], now, target, self._parameters, checkpoint)
        prediction = predictions[0]
        if self.season.bases.is_large:
            prediction = prediction.packed()
        return Predictor(base, prediction, ImageUse.SPARE)

    def _lean(self, predictors: Sequence[Predictor], day: date) -> Lean | None:
        """The calibration's leaning on this date, if it lies between two of the images."""
        weighed = [one.base for one in predictors if one.role is not ImageUse.SPARE]
        days = [days_to(base.image, day) for base in weighed]
        sides = nearest_sides(days)
        leaning = self.calibration.lean
        if not sides or not leaning:
            return None
        share = leaning.share_at(bridge_days(days))
        if not share:
            return None
        before, after = sides
        return Lean(
            bases=(weighed[before], weighed[after]),
            days=(days[before], days[after]),
            share=share,
            tolerance=leaning.tolerance,
        )


def _not_all_cloud(
    season: SeasonImages, images: Sequence[Image], progress: Progress
) -> list[Image]:
    """The images of which screening leaves a clear pixel."""
    return [
        image
        for index, image in enumerate(images)
        if season.shows_anything(image, progress.step(index, len(images)))
    ]


def _weights_in_words(predictors: Sequence[Predictor]) -> str:
    parts = []
    for predictor in predictors:
        weight = "in gaps" if predictor.role is ImageUse.SPARE else f"{predictor.weight:.0%}"
        parts.append(f"{predictor.base.image.when} {weight}")
    return ", ".join(parts)


def limits_for(
    bands: Sequence[Band], pixels: np.ndarray, cells: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(lower and upper, band) limits from samples of both series, and which are only guessed."""
    # For a band that the coarse sensor lacks, the fine sample stands in.
    shared_bands = len(cells)
    coarse = [*cells.reshape(shared_bands, -1), *pixels[shared_bands:]]
    found = []
    for band, fine_band, coarse_band in zip(bands, pixels, coarse):
        is_reflectance = band.centre is not None
        found.append(physical_limits(fine_band, coarse_band, is_reflectance, band.is_index))
    is_unset = np.isnan(bounds)
    limits = np.where(is_unset, np.transpose(found), bounds)
    are_guessed = is_unset & [not band.is_known for band in bands]
    return limits.astype(np.float32), are_guessed
