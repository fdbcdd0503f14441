"""Change fusion: the fine images carried to another date by the change in the coarse ones."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np

from ..errors import DateError, check_range
from ..methods.change_blend import Fit, blend, merit
from ..methods.change_features import CLASSES, physical_limits
from ..methods.change_regression import NODE_STEP, regress
from ..methods.change_sensors import DETAIL_SIGMA, translate
from ..methods.filters import Weighted
from ..progress import DEFAULT_PROGRESS, Progress
from ..raster.image import Image
from ..raster.resampled import on_common_cells
from ..raster.tiles import DEFAULT_EXECUTION, Execution, Runner, checkpoint
from ..raster.window import Window
from .change_bases import Base, Bases, Seen
from .change_tiles import DatePlan, Predictor, fuse_tile
from .coarse_series import CoarseSeries, CoarseView
from .fusion import Fusion, FusionResult, Recipe, TileTask, target_dates, write_series
from .placement import check_coarser
from .scene import FusionInputs, Scene

_CANDIDATES_PER_SIDE = 6
_MAIN_IMAGES, _SPARE_IMAGES = 5, 4
# An image with less than this share of the best one's merit only fills gaps.
_LEAST_MERIT = 0.08
_GAP_WORTH_A_WARNING = 16
# On the largest scenes, memory allows fewer images and fewer dates at once.
_BYTES_PER_PASS, _LEAST_IMAGES = 190 * 2**20, 3


@dataclass(frozen=True)
class ChangeSettings:
    """Each field is the `changefusion` parameter of the same name."""

    standard_error: bool = False
    minimum: Sequence[float] = ()
    maximum: Sequence[float] = ()
    max_gap: int = 90

    def __post_init__(self) -> None:
        check_range("MAX_GAP", self.max_gap, 0, 3660)


def change_fusion(
    inputs: FusionInputs,
    output: str,
    dates: str | Sequence[date] = "",
    settings: ChangeSettings = ChangeSettings(),
    *,
    resume: bool = False,
    execution: Execution = DEFAULT_EXECUTION,
    progress: Progress = DEFAULT_PROGRESS,
) -> FusionResult:
    """Write `fused_YYYY-MM-DD.tif`, and `error_YYYY-MM-DD.tif` if asked, into `output`."""
    days = target_dates(dates)
    with Runner(execution, progress) as runner:
        opening = progress.part(0, 0)
        scene = Scene.open(inputs, runner, opening).paired(opening)
        scene.check_units(opening)
        return write_series(ChangeFusion(scene, settings), days, output, resume, progress)


class ChangeFusion(Fusion):
    """`scene` has paired bands. It may be swapped for one with fewer fine images."""

    name = "changefusion"
    settings: ChangeSettings

    def __init__(self, scene: Scene, settings: ChangeSettings) -> None:
        for image in scene.coarse:
            check_coarser(scene.stated_footprints(image), image)
        super().__init__(replace(scene, coarse=on_common_cells(scene.coarse, scene.grid)), settings)
        self.with_errors = settings.standard_error
        self._bounds = self.bounds(settings.minimum, settings.maximum)
        self._footprints = self.scene.stated_footprints(self.scene.coarse[0])
        layers = len(self.bands) * ((len(self.bands) + CLASSES) // NODE_STEP**2 + 2)
        self._bytes_per_prediction = 4 * layers * self._footprints.area.size
        self._series = CoarseSeries(self.scene.coarse, self._footprints)
        self._bases = Bases(self._footprints, scene.runner)

    def recipe(self, day: date, progress: Progress) -> Recipe:
        now = self._series.on(day, progress)
        nearest = sorted(self.scene.fine, key=lambda image: abs(_days(image, day)))
        sides = [
            [image for image in nearest if np.sign(_days(image, day)) == side]
            for side in (0, -1, 1)
        ]
        observed, before, after = (self._with_clear_pixels(side, progress) for side in sides)
        self._check_usable(day, now, observed, before + after, progress)
        merits = {
            image: self._merit(image, day, now, progress)
            * self._bases.sample(image, progress).clear
            for image in before + after
        }
        ranked = sorted(merits, key=lambda image: -merits[image])
        best = max(merits.values(), default=0)
        main = min(sum(value >= _LEAST_MERIT * best for value in merits.values()), _MAIN_IMAGES)
        most = max(_BYTES_PER_PASS // self._bytes_per_prediction, _LEAST_IMAGES)
        fine = (*observed[:1], *ranked[: min(main + _SPARE_IMAGES, most)])
        main = min(main, most)
        views = [now, *(self._series.on(image.when.middle, progress) for image in fine)]
        coarse = dict.fromkeys(image for view in views for image in view.sources)
        return Recipe(day, fine, tuple(coarse), main + bool(observed))

    def shared_work(self, recipe: Recipe) -> Hashable:
        return frozenset(recipe.fine[: recipe.main_images])

    def dates_per_pass(self, recipe: Recipe) -> int:
        fitting = _BYTES_PER_PASS // (self._bytes_per_prediction * recipe.main_images)
        return int(np.clip(fitting, 1, super().dates_per_pass(recipe)))

    def tiles(self, dates: int) -> list[Window]:
        layers = 2 * (len(self.bands) + CLASSES) + dates * len(self.bands)
        return self.scene.runner.tiles(self.scene.grid.window, layers)

    def prepare(self, recipes: Sequence[Recipe], progress: Progress) -> TileTask:
        plans = [self._plan(one, progress.step(i, len(recipes))) for i, one in enumerate(recipes)]
        return partial(fuse_tile, plans, self.with_errors)

    def _with_clear_pixels(self, images: list[Image], progress: Progress) -> list[Image]:
        found: list[Image] = []
        for image in images:
            if len(found) < _CANDIDATES_PER_SIDE and self._bases.sample(image, progress).clear:
                found.append(image)
        return found

    def _check_usable(
        self,
        day: date,
        now: CoarseView,
        observed: list[Image],
        others: list[Image],
        progress: Progress,
    ) -> None:
        if not observed and not others:
            raise DateError(
                f"The fine images, such as {self.scene.fine[0].name}, have no clear pixel here. "
                "Add a clearer one."
            )
        nearest = min(now.sources[:2], key=lambda image: image.when.distance(day))
        gap = nearest.when.distance(day)
        if np.isnan(now.values).any():
            raise DateError(f"A band of {nearest.name} has no clear pixel. Leave that band out.")
        if gap > self.settings.max_gap and not observed:
            raise DateError(
                f"No coarse image is valid for it; the nearest clear one, {nearest.name}, is {gap} "
                "days away. Add coarse images, or raise MAX_GAP."
            )
        if gap > _GAP_WORTH_A_WARNING and not observed:
            progress.warn(f"{day} is {gap} days from the nearest coarse image, so it is a guess.")

    def _merit(self, image: Image, day: date, now: CoarseView, progress: Progress) -> float:
        then = self._series.on(image.when.middle, progress)
        seen = float(np.mean(then.is_seen)) if _is_paired(image, then, day, now) else 0.0
        return merit(then.values, now.values, _days(image, day), seen)

    def _plan(self, recipe: Recipe, progress: Progress) -> DatePlan:
        day, quiet = recipe.day, progress.part(0, 0)
        now = self._series.on(day, quiet)
        observed = recipe.fine[0] if not _days(recipe.fine[0], day) else None
        plan = DatePlan(self._footprints, observed, *self._limits(recipe.fine[0], now, quiet))
        gaps = self._bases.clear_cells(observed, quiet)[1] if observed else np.array(True)
        if not gaps.any():
            return plan
        others, main = recipe.fine[bool(observed) :], recipe.main_images - bool(observed)
        bases, fits = [], []
        for index, image in enumerate(others or recipe.fine):
            is_spare = index >= max(main, 1)
            if is_spare and not (
                gaps.any() and self._bases.clear_cells(image, quiet)[0][gaps].any()
            ):
                continue
            base, seen = self._degraded(image, progress.step(index, max(len(others), 1)))
            gaps = gaps & seen.gaps
            bases.append(base)
            fits.append(self._fit(base, seen, day, now, quiet))
        known = None
        if observed:
            base, seen = self._degraded(observed, quiet)
            known = base.features.bands_of(seen.features), seen.weights
        main = max(main, 1)
        shares, gain = blend(fits, main, known, self.with_errors)
        total = sum(share.weights.mean() for share in shares[:main])
        parts = (
            f"{base.image.when} {share.weights.mean() / total:.0%}"
            if index < main
            else f"{base.image.when} in gaps"
            for index, (base, share) in enumerate(zip(bases, shares))
        )
        progress.info(f"{day}{', where not observed,' * bool(observed)} weighs {', '.join(parts)}")
        predictors = [
            Predictor(
                base,
                np.multiply(fit.nodes, gain, out=fit.nodes),
                fit.target.texture_kept,
                share,
                index >= main,
            )
            for index, (base, fit, share) in enumerate(zip(bases, fits, shares))
        ]
        return replace(plan, predictors=predictors, alone=shares[-1])

    def _degraded(self, image: Image, progress: Progress) -> tuple[Base, Seen]:
        quiet = progress.part(0, 0)
        base = self._bases.base(image, self._series.on(image.when.middle, quiet).sources[0], quiet)
        return base, self._bases.seen(base, progress)

    def _fit(self, base: Base, seen: Seen, day: date, now: CoarseView, progress: Progress) -> Fit:
        image, features = base.image, base.features
        bands, then = features.bands_of(seen.features), self._series.on(image.when.middle, progress)
        ahead, worth = abs(_days(image, day)), self._merit(image, day, now, progress)
        partner = then.values if _is_paired(image, then, day, now) else None
        cells = Weighted(seen.weights * now.weights * (1 if partner is None else then.weights))
        details = cells.detail(seen.features, DETAIL_SIGMA)
        target = translate(bands, details, partner, now.values, cells, then.days_apart, ahead)
        nodes, explained = regress(seen.features, details, features, target, cells, checkpoint)
        within = np.maximum(features.spread**2 - cells.covariance(bands, bands), 0)
        within += features.texture_limit**2
        return Fit(
            target,
            nodes,
            explained,
            seen.weights,
            within,
            features.texture_limit**2,
            ahead,
            worth,
            base.footprints.sigma,
        )

    def _limits(
        self, fine: Image, now: CoarseView, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        pixels = self._bases.sample(fine, progress).pixels
        coarse = now.values.reshape(len(pixels), -1)
        found = [
            physical_limits(
                ours, theirs, band.centre is not None, band.is_known and not band.centre
            )
            for band, ours, theirs in zip(self.bands, pixels, coarse)
        ]
        limits = np.where(np.isnan(self._bounds), np.transpose(found), self._bounds)
        are_guessed = np.isnan(self._bounds) & [not band.is_known for band in self.bands]
        return limits.astype(np.float32), are_guessed


def _is_paired(image: Image, then: CoarseView, day: date, now: CoarseView) -> bool:
    """Whether the coarse view `then` was taken near enough to stand for the fine image's date."""
    gap = then.sources[0].when.distance(image.when.middle)
    is_near = gap < min(abs(_days(image, day)) / 2, _GAP_WORTH_A_WARNING)
    return is_near or gap <= now.sources[0].when.distance(day)


def _days(image: Image, day: date) -> int:
    return (image.when.middle - day).days
