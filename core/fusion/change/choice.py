"""Chooses the fine images for a date, cheaply."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from datetime import date

import numpy as np

from ...methods.change.weights import merit
from ...progress import Progress
from ...raster.image import Image
from .season import SeasonImages, days_to, is_paired


@dataclass(frozen=True)
class ChosenImages:
    """An image of the date itself; those that are weighed together; those that fill their gaps."""

    observed: tuple[Image, ...]
    main: tuple[Image, ...]
    spare: tuple[Image, ...]


def choose(season: SeasonImages, day: date, progress: Progress) -> ChosenImages:
    """Each part has the best first. Only images with a clear pixel are chosen."""
    parameters = season.parameters
    most_main = int(parameters.main_images)
    now = season.coarse.on(day, progress)

    def nearest(side: int) -> list[Image]:
        """Before the day (-1), on it (0) or after it (1). No more are read than are needed."""
        images = [image for image in season.fine if np.sign(days_to(image, day)) == side]
        images.sort(key=lambda image: abs(days_to(image, day)))
        clear = (image for image in images if season.clear(image, progress))
        return list(itertools.islice(clear, most_main + 1))

    def merit_of(image: Image) -> float:
        then = season.raw.on(image.when.middle, progress)
        seen = float(np.mean(then.is_seen)) if is_paired(image, then, day, now) else 0.0
        if_clear = merit(then.values, now.values, days_to(image, day), seen)
        return if_clear * season.clear(image, progress)

    before, after = nearest(-1), nearest(1)
    merits = {image: merit_of(image) for image in before + after}
    # Interpolation needs both sides, however much better one of them is.
    leaders = [max(side, key=lambda image: merits[image]) for side in (before, after) if side]
    ranked = sorted(merits, key=lambda image: (image not in leaders, -merits[image]))
    least = parameters.least_merit * max(merits.values(), default=0)
    main = [image for image in ranked if merits[image] >= least][:most_main]
    spare = [image for image in ranked if image not in main][: int(parameters.spare_images)]
    return ChosenImages(observed=tuple(nearest(0)[:1]), main=tuple(main), spare=tuple(spare))
