"""A fine image withheld, and predicted by each method in turn."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

import numpy as np

from ..arguments import target_dates
from ..errors import InputError
from ..methods.change.errors import NINE_IN_TEN
from ..methods.quality import Yardstick, ergas
from ..progress import Progress, Silent, messages_only
from ..raster.image import Image
from ..raster.sampling import sample_pixels
from ..raster.tiles import checkpoint
from ..raster.window import Window
from ..report.validation import Pictures, Trial
from .baselines import Baseline, Rule
from .change.method import ChangeFusion, ChangeSettings
from .comparison import Scorer, Tally, TileScores, yardsticks
from .method import Fusion, TileTask
from .scene import Scene
from .sensors.harmonising import sharpest_parts
from .soft import SoftFusion, SoftSettings
from .unmixing import UnmixingFusion, UnmixingSettings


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
_WITHOUT_COARSE = (Method.CHANGE_FUSION, Method.NEAREST_FINE, Method.INTERPOLATED)


def withheld_images(scene: Scene, dates: str, min_clear: float, progress: Progress) -> list[Image]:
    """The sharpest images of `dates`; with none given, those nearly as clear as the clearest."""
    sharp = sharpest_parts(scene.fine, scene.grid)
    if days := target_dates(dates):
        known = {image.when.middle: image for image in sharp}
        for day in days:
            if day not in known:
                kind = "fine image" if len(sharp) == len(scene.fine) else "image at full sharpness"
                raise InputError(
                    f"No {kind} is of {day}, so it cannot be withheld. Choose from: "
                    f"{', '.join(map(str, known))}."
                )
        return [known[day] for day in days]
    clear = [np.isfinite(sample_pixels(one, scene.runner, progress)).mean() for one in sharp]
    kept = []
    for image, share in zip(sharp, clear):
        if share >= min_clear * max(clear):
            kept.append(image)
        else:
            progress.info(f"{image.name} is only {share:.0%} clear, too little to serve as truth.")
    return kept


@dataclass(frozen=True)
class Contest:
    """The scene, or one area of it, with every method set up."""

    scene: Scene
    fusions: dict[str, Fusion]

    @classmethod
    def of(cls, scene: Scene, methods: Sequence[int], level: float, progress: Progress) -> Contest:
        fusions: dict[str, Fusion] = {}
        refusals = []
        if set(methods) in (set(EVERY_METHOD), set(Method)):
            methods = list(Method) if scene.coarse else _WITHOUT_COARSE
        for method in sorted(set(methods)):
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
        day = truth.when.middle
        others = self.scene.without(truth).fine
        tasks, refusals = {}, []
        for index, (name, fusion) in enumerate(self.fusions.items()):
            fusion.scene = replace(fusion.scene, fine=others)
            part = progress.step(index, len(self.fusions))
            try:
                tasks[name] = fusion.prepare([fusion.recipe(day, messages_only(part))], part)
            except InputError as error:
                refusals.append(f"{name} cannot make {day}. {error}")
        return tasks, refusals

    def score(
        self, tasks: Sequence[TileTask], truth: Image, measures: list[Yardstick], progress: Progress
    ) -> tuple[list[Tally], np.ndarray]:
        """Each task's tally, and its counts as `_score_tile` gives them."""
        grid, runner = self.scene.grid, self.scene.runner
        tallies = [Tally(grid.window, measures) for _ in tasks]
        within = np.zeros((len(tasks), 2))
        task = partial(_score_tile, tasks, truth.on(grid), tallies[0].scorer)
        tiles = runner.tiles(grid.window, 40 + len(tasks) * len(truth.bands))
        for window, (parts, counts) in runner.map(task, tiles, progress):
            within += counts
            for tally, scores in zip(tallies, parts):
                tally.add(window, scores)
        return tallies, within


def _fusion(method: Method, scene: Scene, level: float, progress: Progress) -> Fusion:
    if not scene.coarse and method not in _WITHOUT_COARSE:
        raise InputError("COARSE is empty, and this method needs it. Give it a raster.")
    if method is Method.CHANGE_FUSION:
        return ChangeFusion(scene, ChangeSettings(standard_error=True), progress)
    if method is Method.UNMIXING:
        return UnmixingFusion(scene, UnmixingSettings())
    # The rest are in the order of `SoftMethod`, and then of `Rule`.
    if method < Method.NEAREST_FINE:
        return SoftFusion(scene, SoftSettings(method - Method.SOFT_AVERAGE), level)
    return Baseline(scene, list(Rule)[method - Method.NEAREST_FINE])


def try_date(
    parts: Sequence[Contest], scene: Scene, truth: Image, progress: Progress
) -> tuple[list[Trial], list[Pictures]]:
    """Score every method on `truth`'s date, over all the `parts` of the scene together."""
    day = truth.when.middle
    preparing = progress.part(0, 0.3)
    progress.detail(f"Withholding {truth.name}")
    prepared = [
        part.prepare(truth, Silent(preparing) if index else preparing)
        for index, part in enumerate(parts)
    ]
    tasks, refusals = max(prepared, key=lambda one: len(one[0]))  # the area with the most methods
    for refusal in refusals:
        progress.warn(refusal)
    if not tasks:
        return [], []
    measures = yardsticks(truth.read, scene.grid.window, scene.runner, progress.part(0.3, 0.3))
    # Every method is scored on the same pixels, so an area counts only if all can make it.
    scoring = progress.part(0.3, 1)
    by_area, area_counts = [], []
    for index, (part, (own_tasks, _)) in enumerate(zip(parts, prepared)):
        if list(own_tasks) == list(tasks):
            step = scoring.step(index, len(parts))
            tallies, counts = part.score(list(own_tasks.values()), truth, measures, step)
            by_area.append(tallies)
            area_counts.append(counts)
    error_counts = np.sum(area_counts, axis=0)
    # The area with the most clear pixels gives the pictures.
    by_area.sort(key=lambda tallies: -tallies[0].result().mean.pixels)
    tallies = by_area[0]
    for others in by_area[1:]:
        for tally, other in zip(tallies, others):
            tally.include(other)
    found = [tally.result() for tally in tallies]
    if not found[0].mean.pixels:
        progress.warn(f"{day} is left out: no clear pixel of it is predicted by every method.")
        return [], []
    ratio = scene.stated_footprints(scene.coarse[0]).ratio if scene.coarse else math.nan
    trials = [
        Trial(
            method=name,
            day=day,
            scores=one.mean,
            ergas=ergas(one.bands, 1, ratio),
            sam=one.sam,
            within=inside / total if total else math.nan,
        )
        for name, one, (inside, total) in zip(tasks, found, error_counts)
    ]
    predicted = {name: one.predicted for name, one in zip(tasks, found)}
    return trials, [Pictures(day, found[0].mean.pixels, found[0].reference, predicted)]


def _score_tile(
    tasks: Sequence[TileTask], truth: Image, scorer: Scorer, window: Window
) -> tuple[list[TileScores], np.ndarray]:
    """Each method's scores, and its counts of errors within the stated range and of all errors."""
    known = scorer.needed(window)
    reference = truth.read(known)
    results = [task(known) for task in tasks]
    for predicted, *_ in results:
        np.copyto(reference, np.nan, where=np.isnan(predicted))
    scores = []
    counts = np.zeros((len(tasks), 2))
    for index, (predicted, *standard_errors) in enumerate(results):
        checkpoint()
        scores.append(scorer.score(predicted, reference, window))
        if standard_errors:
            excess = np.abs(predicted - reference) - NINE_IN_TEN * standard_errors[0]
            excess = excess[window.within(known)]
            counts[index] = np.count_nonzero(excess <= 0), np.isfinite(excess).sum()
    return scores, counts
