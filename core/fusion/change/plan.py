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
from .gaps import GapFiller, guide_count
from .season import SeasonImages, days_to
from .tiles import DatePlan, ImageUse, Lean, Predictor, first_guess


@dataclass(frozen=True, eq=False)
class Planner:
    """`errors` are those of sharpened images, and `bounds` the user's limits for each band."""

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
        plan = DatePlan(season.bases.footprints, None, limits, are_guessed)
        observed = _showing(season, choice.observed, quiet)
        if not observed:
            everywhere = np.array(True)
            plan = self._with_predictors(plan, day, choice, None, everywhere, progress)
            return replace(plan, lean=self._lean(plan.predictors, day))

        own = season.screened(observed[0], quiet)
        errors = self.errors.get(observed[0])
        if errors:
            errors = errors.select(bands)
        filler = GapFiller(own.select(bands), errors, (), limits)
        _, gaps = season.bases.clear_cells(own, quiet)
        if gaps.any():
            plan = self._with_predictors(plan, day, choice, observed[0], gaps, progress)
            others = [one.base.image for one in plan.predictors if one.base.image is not own]
            guides = [image.select(bands) for image in others[: guide_count(len(bands))]]
            filler = replace(filler, guides=guides)
            guess = partial(first_guess, plan, False)
            filler = filler.learnt(guess, self._parameters, season.bases.runner, quiet)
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
        """`gaps` are the cells that need a prediction."""
        season, bases = self.season, self.season.bases
        quiet = messages_only(progress)
        parameters = self._parameters
        bands = self.bounds.shape[1]
        main = _showing(season, choice.main, progress)
        if not main:
            main = _showing(season, choice.spare, quiet)[:1]
        if not main and observed:
            main = [observed]
        if not main:
            raise InputError(
                f"Screening finds {(*choice.observed, *choice.main)[0].name} all cloud. Add a "
                "clearer one, or switch SCREEN off."
            )
        now = season.coarse.on(day, quiet)
        pairs = [season.pair(image, day, quiet) for image in main]
        known = season.pair(observed, day, quiet) if observed else None
        own_bases = [season.base(image, quiet) for image in main]
        season.free_memory()
        model = fit_date(pairs, now, bands, parameters, known, self.with_errors, checkpoint)
        sample = probe.predict(model, [(base.probe, base.features) for base in own_bases])
        likely = likely_range(sample, model.target.values, parameters.range_margin)
        changes = (model.target.values - pairs[0].bands(bands))[:, pairs[0].shown > 0.5]
        plan = replace(plan, likely=np.array([likely, common_change(changes)]))
        del pairs, known
        if bases.is_large:
            model = replace(model, predictions=[one.packed() for one in model.predictions])
        bases.release_memory()
        weights = np.array([prediction.weights.mean() for prediction in model.predictions], float)
        predictors = []
        for base, prediction, weight in zip(own_bases, model.predictions, weights / weights.sum()):
            role = ImageUse.MAIN if weight >= parameters.least_share else ImageUse.MINOR
            predictors.append(Predictor(base, prediction, role, float(weight)))
            gaps = gaps & bases.degraded(base, quiet).gaps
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
            variances = variances[0] * scale**2, variances[1] * scale**2
        predictors.sort(key=lambda one: one.role)
        return replace(
            plan, predictors=predictors, coarse_only=model.coarse_only, variances=variances
        )

    def _spare(
        self, image: Image, day: date, now: Cells, target: Target, progress: Progress
    ) -> Predictor:
        pair = self.season.pair(image, day, progress)
        base = self.season.base(image, progress)
        self.season.free_memory()
        (prediction,) = explain([pair], now, target, self._parameters, checkpoint)[0]
        if self.season.bases.is_large:
            prediction = prediction.packed()
        return Predictor(base, prediction, ImageUse.SPARE)

    def _lean(self, predictors: Sequence[Predictor], day: date) -> Lean | None:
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
        bases = weighed[before], weighed[after]
        return Lean(bases, (days[before], days[after]), share, leaning.tolerance)


def _showing(season: SeasonImages, images: Sequence[Image], progress: Progress) -> list[Image]:
    """Those of which screening leaves a clear pixel."""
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
    coarse = [*cells.reshape(len(cells), -1), *pixels[len(cells) :]]
    found = [
        physical_limits(fine_band, coarse_band, band.centre is not None, band.is_index)
        for band, fine_band, coarse_band in zip(bands, pixels, coarse)
    ]
    is_unset = np.isnan(bounds)
    limits = np.where(is_unset, np.transpose(found), bounds)
    are_guessed = is_unset & [not band.is_known for band in bands]
    return limits.astype(np.float32), are_guessed
