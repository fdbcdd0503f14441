"""What every fusion method provides, and the recipe of one date."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np

from ..errors import InputError
from ..progress import Progress
from ..raster.bands import Band, label
from ..raster.image import Image
from ..raster.window import Window
from ..raster.writing.storage import Example
from .scene import Scene

_LAYERS_PER_PASS = 24
TileTask = Callable[[Window], Sequence[np.ndarray]]


@dataclass(frozen=True)
class Recipe:
    """A date, and the images that make it, the most important first.

    Fine images after the first `main_images` only fill the gaps in those. `evidence` is whatever
    else the result depends on.
    """

    day: date
    fine: tuple[Image, ...]
    coarse: tuple[Image, ...]
    main_images: int = 1
    evidence: tuple[object, ...] = field(default=(), compare=False)


class Fusion(ABC):
    """A method, set up for one scene."""

    name: str
    #: Whether `prepare`'s task gives each date's standard error after its values.
    with_errors = False
    #: Whether there is the need, and the memory, to prepare a pass while the last is written.
    prepares_ahead = False
    #: Dates made in one pass share its reading and its features; more would only cost memory.
    most_dates = 4

    def __init__(self, scene: Scene, settings: Any) -> None:
        self.scene = scene
        self.settings = settings

    @property
    def bands(self) -> tuple[Band, ...]:
        """The output's bands: the fine ones, with the coarse names where they have none."""
        fine_bands = self.scene.fine[0].bands
        coarse_bands = self.scene.coarse[0].bands if self.scene.coarse else fine_bands
        pairs = zip(fine_bands, coarse_bands)
        return tuple(fine if fine.name or fine.wavelength else coarse for fine, coarse in pairs)

    def examples(self) -> list[Example]:
        """Images with the output's bands and units."""
        return [(image.read, image.grid.window) for image in self.scene.fine]

    @abstractmethod
    def recipe(self, day: date, progress: Progress) -> Recipe:
        """Choose the images for a date, cheaply, or raise `DateError`."""

    @abstractmethod
    def prepare(self, recipes: Sequence[Recipe], progress: Progress) -> TileTask:
        """Do the whole-image work, and return a picklable task that gives an array per recipe."""

    def shared_work(self, recipe: Recipe) -> Hashable:
        """Only recipes with the same value are prepared together."""
        return None

    def tiles(self, dates: int) -> list[Window]:
        return self.scene.runner.tiles(self.scene.grid.window, 3 * dates * len(self.bands))

    def dates_per_pass(self, recipe: Recipe) -> int:
        layers = 2 * len(self.bands) if self.with_errors else len(self.bands)
        return min(self.most_dates, max(_LAYERS_PER_PASS // layers, 1))

    def bounds(self, minimum: Sequence[float], maximum: Sequence[float]) -> np.ndarray:
        """The user's MINIMUM and MAXIMUM as (2, band); NaN where there is none."""
        bounds = np.full((2, len(self.bands)), np.nan)
        for row, name, given in zip(bounds, ("MINIMUM", "MAXIMUM"), (minimum, maximum)):
            values = np.atleast_1d(np.array(given, float))
            if values.size not in (0, 1, len(row)):
                raise InputError(
                    f"{name} has {values.size} values, but the fusion of "
                    f"{(self.scene.coarse or self.scene.fine)[0].name} has {len(row)} bands. "
                    "Give one value, or one for each band."
                )
            row[:] = values if values.size else np.nan
        lower = np.fmax(bounds[0], -np.inf)  # infinite in place of NaN
        upper = np.fmin(bounds[1], np.inf)
        for index in range(len(self.bands)):
            if lower[index] >= upper[index]:
                raise InputError(f"MINIMUM must be below MAXIMUM for {label(self.bands, index)}.")
        return bounds

    def passes(self, recipes: Sequence[Recipe]) -> Iterator[list[Recipe]]:
        """The recipes in batches, each of which is made in one pass over the tiles."""
        groups: dict[Hashable, list[Recipe]] = {}
        for recipe in recipes:
            groups.setdefault(self.shared_work(recipe), []).append(recipe)
        for group in groups.values():
            size = self.dates_per_pass(group[0])
            for start in range(0, len(group), size):
                yield group[start : start + size]
