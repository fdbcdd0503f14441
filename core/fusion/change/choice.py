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
    """The fine images for one date, the best first.

    Parameters
    ----------
    observed
        The image of the date itself, if there is one.
    main
        The images whose predictions are averaged.
    spare
        The images that count only where the main ones have gaps.
    """

    observed: tuple[Image, ...]
    main: tuple[Image, ...]
    spare: tuple[Image, ...]


def choose(season: SeasonImages, day: date, progress: Progress) -> ChosenImages:
    """Rank the nearest images that have a clear pixel by their `merit`, and take the best."""
    parameters = season.parameters
    most_main = int(parameters.main_images)
    now = season.coarse.on(day, progress)

    def nearest(side: int) -> list[Image]:
        """Before the day (-1), on it (0) or after it (1). No more are read than are needed."""
        images = [image for image in season.fine if np.sign(days_to(image, day)) == side]
        images.sort(key=lambda image: abs(days_to(image, day)))
        clear = (image for image in images if season.clear_share(image, progress))
        return list(itertools.islice(clear, most_main + 1))

    def merit_of(image: Image) -> float:
        then = season.raw.on(image.when.middle, progress)
        seen_share = float(np.mean(then.is_seen)) if is_paired(image, then, day, now) else 0.0
        merit_if_clear = merit(then.values, now.values, days_to(image, day), seen_share)
        return merit_if_clear * season.clear_share(image, progress)

    before = nearest(side=-1)
    after = nearest(side=1)
    merits = {image: merit_of(image) for image in before + after}
    ranked = sorted(merits, key=lambda image: -merits[image])
    # Interpolation needs both sides, however much better one of them is.
    best_of_sides = [max(side, key=lambda image: merits[image]) for side in (before, after) if side]
    ranked.sort(key=lambda image: image not in best_of_sides)
    least_merit = parameters.least_merit * max(merits.values(), default=0)
    main = [image for image in ranked if merits[image] >= least_merit][:most_main]
    spare = [image for image in ranked if image not in main][: int(parameters.spare_images)]
    observed = nearest(side=0)[:1]
    return ChosenImages(tuple(observed), tuple(main), tuple(spare))
