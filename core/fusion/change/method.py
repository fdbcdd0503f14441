"""Change fusion: the fine images carried to another date by the change in the coarse ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np

from ...arguments import check_fields
from ...errors import DateError, check_range
from ...methods.change.features import CLASSES
from ...methods.change.parameters import shipped
from ...methods.change.regression import NODE_STEP
from ...methods.fusion.interpolation import bridge_days
from ...outputs import Outputs
from ...progress import DEFAULT_PROGRESS, Progress, Silent, messages_only
from ...raster.bands import Band, unit_in_words
from ...raster.image import Image
from ...raster.window import Window
from ...raster.writing.storage import Example
from .. import dropped_masks
from ..cleaning import tell_screened
from ..coarse_series import AFTER, BEFORE
from ..method import Fusion, Recipe, TileTask
from ..placement import check_coarser
from ..scene import Scene
from ..sensors.coarse import as_one_sensor
from ..sensors.observations import HarmonisedSeries
from .band_choice import with_other_bands
from .base_images import BaseImages
from .calibration import LEAST_DATES, Calibration, calibrate
from .choice import ChosenImages, choose
from .fine_only import FineOnly
from .plan import Planner
from .sample_area import SampleArea
from .season import FAR_DAYS, SeasonImages
from .tiles import fuse_tile

# On the largest scenes, memory allows fewer dates at once.
_BYTES_PER_PASS = 160 * 2**20
# Up to this `bridge_days`, the coarse images count however near the fine ones are.
_FRESH_DAYS = 4


@dataclass(frozen=True)
class ChangeSettings:
    """Each field is the `changefusion` parameter of the same name."""

    standard_error: bool = False
    minimum: Sequence[float] = ()
    maximum: Sequence[float] = ()
    max_gap: int = 90
    screen: bool = True
    all_bands: bool = False

    def __post_init__(self) -> None:
        check_fields(self)
        check_range("MAX_GAP", self.max_gap, 0, 3660)


@dataclass
class _Learnt:
    """All that is learnt from the `given` fine images. With no coarse series, `season` is None."""

    given: list[Image]
    observations: HarmonisedSeries
    fine_only: FineOnly
    season: SeasonImages | None = None
    calibration: Calibration | None = None


class ChangeFusion(Fusion):
    """`scene` has paired bands. It may be swapped for one with fewer fine images."""

    name = "changefusion"
    settings: ChangeSettings
    most_dates = 8

    def __init__(
        self,
        scene: Scene,
        settings: ChangeSettings,
        progress: Progress = DEFAULT_PROGRESS,
    ) -> None:
        for image in scene.coarse:
            check_coarser(scene.stated_footprints(image), image)
        coarse, self._coarse_notes = as_one_sensor(scene.coarse, scene.grid, scene.runner, progress)
        super().__init__(replace(scene, coarse=coarse), settings)
        self.with_errors = settings.standard_error
        self._parameters = shipped()
        self._progress = messages_only(progress)
        self._images, places = with_other_bands(
            scene.unpaired, super().bands, settings.all_bands, scene.runner, progress
        )
        self._feature_count = len(places) + CLASSES
        # The shared bands come first in the work; `_order` puts the output back in file order.
        if settings.all_bands:
            self._order = np.argsort(places, kind="stable").tolist()
        else:
            self._order = list(range(len(scene.fine[0].bands)))
        bounds_in_file_order = self.bounds(settings.minimum, settings.maximum)
        self._bounds = bounds_in_file_order[:, np.argsort(self._order)]
        self._bytes_per_prediction = 1
        if coarse:
            self._bases = BaseImages(self.scene.stated_footprints(coarse[0]), scene.runner)
            self._sample_area = SampleArea(self._bases)
            # Float32 on the cells. Coefficients are kept for every `NODE_STEP`-th row and column.
            layers = len(self._order) * (self._feature_count // NODE_STEP**2 + 2)
            self._bytes_per_prediction = 4 * layers * self._bases.footprints.area.size
        bytes_per_date = self._bytes_per_prediction * self._parameters.main_images
        self.prepares_ahead = bytes_per_date < _BYTES_PER_PASS / 2
        self._learnt: _Learnt | None = None

    @classmethod
    def of(cls, scene: Scene, settings: ChangeSettings, progress: Progress) -> ChangeFusion:
        given = scene.fine[0]
        scene = scene.paired(progress)
        if settings.all_bands and scene.is_fine_made_ndvi:
            progress.warn(
                "ALL_BANDS has no effect, since the coarse series is NDVI: only NDVI is written. "
                f"For the bands of {given.name}, give coarse reflectances."
            )
        scene.check_units(progress)
        return cls(scene, settings, progress)

    @property
    def bands(self) -> tuple[Band, ...]:
        return tuple(self._images[self.scene.fine[0]].bands[index] for index in self._order)

    def examples(self) -> list[Example]:
        images = (self._images[image].select(self._order) for image in self.scene.fine)
        return [(image.read, image.grid.window) for image in images]

    @property
    def learnt(self) -> _Learnt:
        """Made anew whenever the fine images change, so that a withheld one affects nothing."""
        given = [self._images[image] for image in self.scene.fine]
        if self._learnt is None or self._learnt.given != given:
            runner = self.scene.runner
            parameters = self._parameters
            screens = self.settings.screen
            harmonised = HarmonisedSeries(
                given, self.scene.coarse, len(self.bands), parameters, runner, self._progress
            )
            fine_only = FineOnly(harmonised, self._bounds, screens, parameters, runner)
            self._learnt = _Learnt(given, harmonised, fine_only)
            if harmonised.coarse:
                self._learnt.season = SeasonImages(
                    harmonised.fine, harmonised.coarse, self._bases, parameters, screens
                )
        return self._learnt

    @property
    def season(self) -> SeasonImages:
        if self.learnt.season is None:
            raise DateError("There is no coarse series.")
        return self.learnt.season

    def is_coarse_all_cloud(self, progress: Progress) -> bool:
        """Whether the dates need a coarse series that has no clear pixel over the fine images."""
        season = self.learnt.season
        if season is None:  # there is none, or it serves as one more fine sensor
            return False
        first_clear = season.raw.nearest(-np.inf, AFTER, progress)
        return not first_clear

    def season_as_given(self) -> SeasonImages:
        """The season with no image harmonised or sharpened."""
        fine = [self._images[image] for image in self.scene.fine]
        return SeasonImages(
            fine, self.scene.coarse, self._bases, self._parameters, self.settings.screen
        )

    def calibration(self, progress: Progress) -> Calibration:
        learnt = self.learnt
        season = self.season
        if learnt.calibration is None:
            learnt.calibration = Calibration()
            # A sharpened image holds the detail of those that would be withheld.
            sharp = learnt.observations.sharp
            if sharp != season.fine:
                season = SeasonImages(
                    sharp, season.raw.images, season.bases, season.parameters, season.screens
                )
            sample = self._sample_area.of(season, progress) if len(sharp) >= LEAST_DATES else None
            if sample:
                is_whole = sample is season
                quiet = messages_only(progress) if is_whole else Silent(progress)
                learnt.calibration = calibrate(sample, len(self.bands), is_whole, quiet)
        return learnt.calibration

    def recipe(self, day: date, progress: Progress) -> Recipe:
        if not self._has_coarse_for(day, progress):
            return self.learnt.fine_only.recipe(day, self.settings.max_gap, progress)
        season = self.season
        choice = choose(season, day, progress)
        self._check_usable(day, choice, progress)
        fine = (*choice.observed, *choice.main, *choice.spare)
        days = [day] + [image.when.middle for image in fine]
        views = [season.raw.on(one, progress) for one in days]
        coarse = dict.fromkeys(image for view in views for image in view.sources)
        main_images = len(choice.observed) + len(choice.main)
        calibration = self.calibration(progress)
        parameters = dict(self._parameters.times(calibration.factors))
        error_scale = calibration.error_scale if self.with_errors else None
        evidence = parameters, error_scale, calibration.lean, season.evidence(fine, day, progress)
        return Recipe(day, fine, tuple(coarse), main_images, evidence)

    def shared_work(self, recipe: Recipe) -> bool:
        return bool(recipe.coarse)

    def dates_per_pass(self, recipe: Recipe) -> int:
        if not recipe.coarse:
            return super().dates_per_pass(recipe)
        bytes_per_date = self._bytes_per_prediction * recipe.main_images
        return int(np.clip(_BYTES_PER_PASS // bytes_per_date, 1, super().dates_per_pass(recipe)))

    def tiles(self, dates: int) -> list[Window]:
        layers = 2 * self._feature_count + dates * len(self.bands)
        return self.scene.runner.tiles(self.scene.grid.window, layers)

    def prepare(self, recipes: Sequence[Recipe], progress: Progress) -> TileTask:
        if recipes[0].coarse:
            task = self._prepare_with_coarse(recipes, progress)
        else:
            task = self.learnt.fine_only.prepare(recipes, self.with_errors, progress)
        if self._order == sorted(self._order):
            return task
        return partial(_in_order, task, self._order)

    def _prepare_with_coarse(self, recipes: Sequence[Recipe], progress: Progress) -> TileTask:
        calibration = self.calibration(progress)
        errors = self.learnt.observations.errors
        planner = Planner(self.season, errors, calibration, self._bounds, self.with_errors)
        plans = []
        for index, recipe in enumerate(recipes):
            part = progress.step(index, len(recipes))
            plans.append(planner.plan(recipe.day, _choice_of(recipe), part))
        self.season.free_memory()
        return partial(fuse_tile, plans, self.with_errors)

    def write_masks(self, folder: str, progress: Progress) -> list[str]:
        paths = []
        runner = self.scene.runner
        quiet = messages_only(progress)
        if self.learnt.season:
            found = self.season.all_masks(quiet)
        else:
            images = self.learnt.fine_only.images
            cleaner = self.learnt.fine_only.cleaner
            found = [{one: cleaner.mask(one, quiet) if cleaner else None for one in images}]
        with Outputs(self.scene.files) as outputs:
            for index, (prefix, masks) in enumerate(zip(("dropped_fine", "dropped_coarse"), found)):
                part = progress.step(index, 2)
                paths += dropped_masks.write_masks(masks, folder, prefix, outputs, runner, part)
        return paths

    def conclude(self, progress: Progress) -> None:
        learnt = self.learnt
        unit = unit_in_words(self.bands)
        for note in (*self._coarse_notes, *learnt.observations.notes):
            progress.conclude(note)
        if learnt.calibration and learnt.calibration.dates:
            progress.conclude(learnt.calibration.in_words(unit))
        if expected := learnt.fine_only.in_words(unit):
            progress.conclude(expected)
        dropped = {}
        if learnt.fine_only.cleaner:
            dropped.update(learnt.fine_only.cleaner.dropped)
        if learnt.season:
            dropped.update({**learnt.season.dropped, **learnt.season.cleaner.dropped})
        tell_screened(dropped, progress)

    def _has_coarse_for(self, day: date, progress: Progress) -> bool:
        """False where the coarse series has a gap or has ended, and the fine images are nearer."""
        season = self.learnt.season
        if season is None:
            return False
        before = season.raw.nearest(day.toordinal(), BEFORE, progress)
        after = season.raw.nearest(day.toordinal(), AFTER, progress)
        coarse_gap = bridge_days([_days_from(day, image) for image in before + after])
        if coarse_gap <= _FRESH_DAYS or coarse_gap == np.inf:
            return True
        fine_gap = bridge_days([_days_from(day, image) for image in season.fine])
        return coarse_gap <= 1.5 * fine_gap

    def _check_usable(self, day: date, choice: ChosenImages, progress: Progress) -> None:
        now = self.season.coarse.on(day, progress)
        nearest = min(now.sources[:2], key=lambda image: image.when.distance(day))
        gap = nearest.when.distance(day)
        if np.isnan(now.values).any():
            raise DateError(f"A band of {nearest.name} has no clear pixel. Leave that band out.")
        if not choice.observed and not choice.main:
            raise DateError(
                f"The fine images, such as {self.scene.fine[0].name}, have no clear pixel here. "
                "Add a clearer one."
            )
        if gap > self.settings.max_gap and not choice.observed:
            raise DateError(
                f"No coarse image is valid for it; the nearest clear one, {nearest.name}, is {gap} "
                "days away. Add coarse images, or raise MAX_GAP."
            )
        if gap > FAR_DAYS and not choice.observed:
            progress.warn(f"{day} is {gap} days from the nearest coarse image, so it is a guess.")


def _choice_of(recipe: Recipe) -> ChosenImages:
    """The recipe's fine images, split again into the parts that `choose` gave."""
    fine = recipe.fine
    main_start = 1 if fine[0].when.middle == recipe.day else 0
    return ChosenImages(
        observed=fine[:main_start],
        main=fine[main_start : recipe.main_images],
        spare=fine[recipe.main_images :],
    )


def _days_from(day: date, image: Image) -> int:
    """From `day` to the nearest day that the image shows; negative if that is earlier."""
    return image.when.distance(day) if image.when.first > day else -image.when.distance(day)


def _in_order(task: TileTask, order: list[int], window: Window) -> list[np.ndarray]:
    return [array[order] for array in task(window)]
