"""The plain predictions that a fusion has to beat."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import date
from enum import Enum
from functools import partial

import numpy as np

from ..methods.soft import most_valid
from ..progress import Progress
from ..raster.image import Image
from ..raster.window import Window
from .fusion import Fusion, Recipe, TileTask
from .tile_reader import Input, TileReader

_NEAREST_IMAGES = 8


class Rule(Enum):
    NEAREST_FINE = "F0"
    COARSE_ALONE = "C1"
    ADDED_CHANGE = "F0 + C1 - C0"


class Baseline(Fusion):
    """Each pixel takes the nearest clear image of a series. Its settings are a `Rule`."""

    name = "baseline"

    def recipe(self, day: date, progress: Progress) -> Recipe:
        return Recipe(day, _nearest(self.scene.fine, day), _nearest(self.scene.coarse, day))

    def prepare(self, recipes: Sequence[Recipe], progress: Progress) -> TileTask:
        def coarse_on(day: date) -> list[Input]:
            images = _nearest(self.scene.coarse, day)
            return [(image, 1, self.scene.stated_footprints(image)) for image in images]

        dates = [
            (coarse_on(recipe.day), [(one, coarse_on(one.when.middle)) for one in recipe.fine])
            for recipe in recipes
        ]
        return partial(_predict_tile, self.settings, dates)


def _nearest(images: Sequence[Image], day: date) -> tuple[Image, ...]:
    ranked = sorted(images, key=lambda image: abs(image.when.time - day.toordinal()))
    return tuple(ranked[:_NEAREST_IMAGES])


def _predict_tile(
    rule: Rule,
    dates: Sequence[tuple[list[Input], list[tuple[Image, list[Input]]]]],
    window: Window,
) -> list[np.ndarray]:
    reader = TileReader(window)

    def first_clear(images: Iterator[tuple[np.ndarray, float]]) -> np.ndarray:
        return most_valid(images, 1, 1).value

    def start(fine: Image, then: list[Input]) -> np.ndarray:
        values = fine.read(window)
        return values if rule is Rule.NEAREST_FINE else values - first_clear(reader.each(then))

    predictions = []
    for now, pairs in dates:
        parts = []
        if rule is not Rule.COARSE_ALONE:
            parts.append(first_clear((start(*pair), 1) for pair in pairs))
        if rule is not Rule.NEAREST_FINE:
            parts.append(first_clear(reader.each(now)))
        predictions.append(np.sum(parts, axis=0))
    return predictions
