"""Which method suits a user's own series: each fine date withheld in turn, and predicted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

import numpy as np

from ..errors import InputError, check_range
from ..fusion.change.calibration import NINE_IN_TEN
from ..fusion.sample_areas import described, sample_areas
from ..methods.quality import Scores, Yardstick, ergas
from ..outputs import Outputs
from ..progress import DEFAULT_PROGRESS, Progress, Silent
from ..raster.bands import labels
from ..raster.image import Image
from ..raster.sampling import sample_pixels
from ..raster.tiles import DEFAULT_EXECUTION, Execution, Runner, checkpoint
from ..raster.window import Window
from ..report.csv_table import write_csv
from ..report.validation import Pictures, Trial, rank, validation_page, validation_table
from .baselines import Baseline, Rule
from .change_fusion import ChangeFusion, ChangeSettings
from .comparison import Scorer, Tally, TileScores, yardsticks
from .fusion import Fusion, TileTask, target_dates
from .scene import FusionInputs, Scene
from .soft_fusion import SoftFusion, SoftSettings
from .unmixing_fusion import UnmixingFusion, UnmixingSettings

_DATES_PICTURED = 3


class Method(IntEnum):
    CHANGE_FUSION = 0
    UNMIXING = 1
    SOFT_AVERAGE = 2
    SOFT_PREFERENCE = 3
    SOFT_CHANGE = 4
    SOFT_FUZZY_RULES = 5
    NEAREST_FINE = 6
    COARSE_ALONE = 7
    ADDED_CHANGE = 8
    INTERPOLATED = 9
    TIME_WEIGHTED = 10


METHOD_NAMES = (
    "Change fusion",
    "Unmixing fusion",
    "Soft: weighted average",
    "Soft: preference",
    "Soft: change",
    "Soft: fuzzy rules",
    "Nearest fine image",
    "Coarse image alone",
    "F0 + C1 - C0",
    "Fine images interpolated in time",
    "Time-weighted F + C1 - C",
)
#: Released scripts and models ask for every method with this list, so it stands for all of them.
EVERY_METHOD = tuple(Method)[: Method.INTERPOLATED]


@dataclass(frozen=True)
class ValidationSettings:
    """Each field is the `validatefusion` parameter of the same name."""

    methods: Sequence[int] = EVERY_METHOD
    dates: str = ""
    min_clear: float = 0.5
    sample: float = 1.0

    def __post_init__(self) -> None:
        check_range("MIN_CLEAR", self.min_clear, 0, 1)
        check_range("SAMPLE", self.sample, 0, 1e4)
        if not self.methods:
            raise InputError("METHODS is empty. Choose at least one.")
        for method in self.methods:
            check_range("METHODS", method, 0, max(Method))


@dataclass(frozen=True)
class Validation:
    """Each method's mean over the dates that all could make, the best first; and every trial.

    `sample` says which part of a large scene they come from, and is empty for all of it.
    """

    ranking: list[Trial]
    trials: list[Trial]
    sample: str = ""


def validate_fusion(
    inputs: FusionInputs,
    settings: ValidationSettings = ValidationSettings(),
    output: str | None = None,
    report: str | None = None,
    *,
    execution: Execution = DEFAULT_EXECUTION,
    progress: Progress = DEFAULT_PROGRESS,
) -> Validation:
    """Score the methods, with their default settings, on the pixels that all of them predict."""
    with Runner(execution, progress) as runner:
        opening = progress.part(0, 0)
        scene = Scene.open(inputs, runner, opening).paired(opening)
        with Outputs(scene.files) as outputs:
            outputs.check(output, report)
            if len(scene.fine) < 2:
                raise InputError(
                    f"FINE has only one date, {scene.fine[0].name}, so none can be withheld. "
                    "Give at least two."
                )
            level = scene.check_units(opening)
            withheld = withheld_images(scene, settings.dates, settings.min_clear, opening)
            footprints, pixels = scene.stated_footprints(scene.coarse[0]), 1e6 * settings.sample
            areas = sample_areas(withheld, scene.coarse, footprints, pixels, opening)
            if sample := described(areas, scene.grid.window):
                progress.info(sample)
            parts = [
                _Part.of(
                    scene.within(area),
                    settings.methods,
                    level,
                    Silent(opening) if index else opening,
                )
                for index, area in enumerate(areas)
            ]
            trials: list[Trial] = []
            pictures: list[Pictures] = []
            for index, truth in enumerate(withheld):
                found, shown = _try_date(parts, scene, truth, progress.step(index, len(withheld)))
                trials += found
                pictures = sorted(pictures + shown, key=lambda one: -one.pixels)[:_DATES_PICTURED]
            if not trials:
                raise InputError(
                    f"No date could be predicted, {withheld[0].name} among them; the warnings say "
                    "why. Add coarse images for the fine dates, or choose other METHODS."
                )
            ranking = rank(trials)
            if output:
                write_csv(output, validation_table(ranking, trials), outputs)
            if report:
                bands = next(iter(parts[0].fusions.values())).bands
                centres = [band.centre for band in bands]
                page = validation_page(ranking, trials, pictures, labels(bands), centres, sample)
                outputs.write_text(report, page)
    for place, mean in enumerate(ranking, 1):
        progress.info(f"{place}. {mean.method}: RMSE {mean.scores.rmse:.4g}")
    return Validation(ranking, trials, sample)


def withheld_images(scene: Scene, dates: str, min_clear: float, progress: Progress) -> list[Image]:
    """The fine images of `dates`; with none given, those nearly as clear as the clearest."""
    if days := target_dates(dates):
        known = {image.when.middle: image for image in scene.fine}
        for day in days:
            if day not in known:
                raise InputError(
                    f"No fine image is of {day}, so it cannot be withheld. Choose from: "
                    f"{', '.join(map(str, known))}."
                )
        return [known[day] for day in days]
    clear = [np.isfinite(sample_pixels(one, scene.runner, progress)).mean() for one in scene.fine]
    for image, share in zip(scene.fine, clear):
        if share < min_clear * max(clear):
            progress.info(f"{image.name} is only {share:.0%} clear, too little to serve as truth.")
    return [image for image, share in zip(scene.fine, clear) if share >= min_clear * max(clear)]


@dataclass(frozen=True)
class _Part:
    """The scene, or one area of it, with every method set up."""

    scene: Scene
    fusions: dict[str, Fusion]

    @classmethod
    def of(cls, scene: Scene, methods: Sequence[int], level: float, progress: Progress) -> _Part:
        fusions: dict[str, Fusion] = {}
        refusals = []
        for method in list(Method) if set(methods) == set(EVERY_METHOD) else sorted(set(methods)):
            try:
                fusions[METHOD_NAMES[method]] = _fusion(Method(method), scene, level, progress)
            except InputError as error:
                refusals.append(error)
                progress.warn(f"{METHOD_NAMES[method]} is left out. {error}")
        if not fusions:
            raise refusals[0]
        return cls(scene, fusions)

    def prepare(self, truth: Image, progress: Progress) -> tuple[dict[str, TileTask], list[str]]:
        """The task of each method that can make `truth`'s date without it; why the rest cannot."""
        day, others = truth.when.middle, self.scene.without(truth).fine
        tasks, refusals = {}, []
        for index, (name, fusion) in enumerate(self.fusions.items()):
            fusion.scene = replace(fusion.scene, fine=others)
            part = progress.step(index, len(self.fusions))
            try:
                tasks[name] = fusion.prepare([fusion.recipe(day, part.part(0, 0))], part)
            except InputError as error:
                refusals.append(f"{name} cannot make {day}. {error}")
        return tasks, refusals

    def score(
        self, tasks: Sequence[TileTask], truth: Image, measures: list[Yardstick], progress: Progress
    ) -> tuple[list[Tally], np.ndarray]:
        """Each task's tally, and its counts as `_score_tile` gives them."""
        grid, runner = self.scene.grid, self.scene.runner
        tallies, within = [Tally(grid.window, measures) for _ in tasks], np.zeros((len(tasks), 2))
        task = partial(_score_tile, tasks, truth.on(grid), tallies[0].scorer)
        tiles = runner.tiles(grid.window, 40 + len(tasks) * len(truth.bands))
        for window, (parts, counts) in runner.map(task, tiles, progress):
            within += counts
            for tally, scores in zip(tallies, parts):
                tally.add(window, scores)
        return tallies, within


def _fusion(method: Method, scene: Scene, level: float, progress: Progress) -> Fusion:
    if method is Method.CHANGE_FUSION:
        return ChangeFusion(scene, ChangeSettings(standard_error=True), progress)
    if method is Method.UNMIXING:
        return UnmixingFusion(scene, UnmixingSettings())
    if method < Method.NEAREST_FINE:
        return SoftFusion(scene, SoftSettings(method - Method.SOFT_AVERAGE), level)
    return Baseline(scene, list(Rule)[method - Method.NEAREST_FINE])


def _try_date(
    parts: Sequence[_Part], scene: Scene, truth: Image, progress: Progress
) -> tuple[list[Trial], list[Pictures]]:
    day, preparing = truth.when.middle, progress.part(0, 0.3)
    progress.info(f"Withholding {truth.name}")
    prepared = [
        part.prepare(truth, Silent(preparing) if index else preparing)
        for index, part in enumerate(parts)
    ]
    tasks, refusals = max(prepared, key=lambda one: len(one[0]))
    for refusal in refusals:
        progress.warn(refusal)
    if not tasks:
        return [], []
    measures = yardsticks(truth.read, scene.grid.window, scene.runner, progress.part(0.3, 0.3))
    # Every method is scored on the same pixels, so an area counts only if all can make it.
    scored = [
        part.score(
            list(own.values()), truth, measures, progress.part(0.3, 1).step(index, len(parts))
        )
        for index, (part, (own, _)) in enumerate(zip(parts, prepared))
        if list(own) == list(tasks)
    ]
    scored.sort(key=lambda one: -one[0][0].result().mean.pixels)
    tallies, within = scored[0][0], np.sum([counts for _, counts in scored], axis=0)
    for others, _ in scored[1:]:
        for tally, other in zip(tallies, others):
            tally.include(other)
    found = [tally.result() for tally in tallies]
    if not found[0].mean.pixels:
        progress.warn(f"{day} is left out: no clear pixel of it is predicted by every method.")
        return [], []
    ratio = scene.stated_footprints(scene.coarse[0]).ratio
    trials = [
        Trial(
            name,
            day,
            Scores.mean(one.bands),
            ergas(one.bands, 1, ratio),
            one.sam,
            inside / total if total else math.nan,
        )
        for name, one, (inside, total) in zip(tasks, found, within)
    ]
    predicted = {name: one.predicted for name, one in zip(tasks, found)}
    return trials, [Pictures(day, found[0].mean.pixels, found[0].reference, predicted)]


def _score_tile(
    tasks: Sequence[TileTask], truth: Image, scorer: Scorer, window: Window
) -> tuple[list[TileScores], np.ndarray]:
    """Each method's scores, and its counts of errors within the stated range and of all errors."""
    known = scorer.needed(window)
    reference, results = truth.read(known), [task(known) for task in tasks]
    for predicted, *_ in results:
        np.copyto(reference, np.nan, where=np.isnan(predicted))
    scores, counts = [], np.zeros((len(tasks), 2))
    for count, (predicted, *stated) in zip(counts, results):
        checkpoint()
        scores.append(scorer.score(predicted, reference, window))
        if stated:
            excess = (np.abs(predicted - reference) - NINE_IN_TEN * stated[0])[window.within(known)]
            count[:] = np.count_nonzero(excess <= 0), np.isfinite(excess).sum()
    return scores, counts
