"""The plain predictions that a fusion has to beat.

F is a fine image and C a coarse one; 0 is the fine image's date, and 1 the date to be made.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import date
from enum import Enum
from functools import partial

import numpy as np

from ..methods.fusion.interpolation import gaussian_in_time, linear_in_time
from ..methods.fusion.soft import most_valid
from ..progress import Progress
from ..raster.image import Image
from ..raster.window import Window
from .method import Fusion, Recipe, TileTask
from .tile_reader import Input, TileReader

_NEAREST_IMAGES = 8


class Rule(Enum):
    NEAREST_FINE = "F0"
    COARSE_ALONE = "C1"
    ADDED_CHANGE = "F0 + C1 - C0"
    INTERPOLATED = "F, linear in time"
    TIME_WEIGHTED = "F - C under a Gaussian in time, + C1"


_IN_TIME = (Rule.INTERPOLATED, Rule.TIME_WEIGHTED)


class Baseline(Fusion):
    """Each pixel takes the nearest clear images of a series. Its settings are a `Rule`."""

    name = "baseline"

    def recipe(self, day: date, progress: Progress) -> Recipe:
        fine = _nearest(self.scene.fine, day)
        if self.settings in _IN_TIME:
            before = [image for image in self.scene.fine if image.when.middle <= day]
            after = [image for image in self.scene.fine if image.when.middle > day]
            fine = _nearest(before, day) + _nearest(after, day)
        return Recipe(day, fine, _nearest(self.scene.coarse, day))

    def prepare(self, recipes: Sequence[Recipe], progress: Progress) -> TileTask:
        def coarse_on(day: date) -> list[Input]:
            images = _nearest(self.scene.coarse, day)
            return [(image, 1, self.scene.stated_footprints(image)) for image in images]

        dates = []
        for recipe in recipes:
            now = coarse_on(recipe.day)
            pairs = [(fine, coarse_on(fine.when.middle)) for fine in recipe.fine]
            dates.append((recipe.day, now, pairs))
        return partial(_predict_tile, self.settings, dates)


def _nearest(images: Sequence[Image], day: date) -> tuple[Image, ...]:
    ranked = sorted(images, key=lambda image: abs(image.when.time - day.toordinal()))
    return tuple(ranked[:_NEAREST_IMAGES])


def _predict_tile(
    rule: Rule,
    dates: Sequence[tuple[date, list[Input], list[tuple[Image, list[Input]]]]],
    window: Window,
) -> list[np.ndarray]:
    reader = TileReader(window)
    is_fine_alone = rule in (Rule.NEAREST_FINE, Rule.INTERPOLATED)

    def first_clear(images: Iterator[tuple[np.ndarray, float]]) -> np.ndarray:
        """Each pixel from the first image that shows it."""
        return most_valid(images, count=1, power=1).value

    def fine_term(fine: Image, then: list[Input]) -> np.ndarray:
        """F0, or F0 - C0 for the rules that add C1."""
        values = fine.read(window)
        return values if is_fine_alone else values - first_clear(reader.each(then))

    predictions = []
    for day, now, pairs in dates:
        parts = []
        if rule in _IN_TIME:
            join = linear_in_time if is_fine_alone else gaussian_in_time
            dated = ((fine_term(fine, then), (fine.when.middle - day).days) for fine, then in pairs)
            parts.append(join(dated))
        elif rule is not Rule.COARSE_ALONE:
            parts.append(first_clear((fine_term(fine, then), 1) for fine, then in pairs))
        if not is_fine_alone:
            parts.append(first_clear(reader.each(now)))
        predictions.append(np.sum(parts, axis=0))
    return predictions
