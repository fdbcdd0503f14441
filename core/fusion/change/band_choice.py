"""The fine bands that the coarse sensor lacks, which serve as features and can be predicted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...progress import Progress
from ...raster.bands import Band, label
from ...raster.image import Image
from ...raster.sampling import sample_pixels, sample_windows
from ...raster.tiles import Runner

# More cost time in proportion, and say little that these do not.
_MOST_FEATURE_BANDS = 13
_MOST_GAPS = 0.02


def with_other_bands(
    unpaired: Mapping[Image, tuple[Image, list[int]]],
    shared: Sequence[Band],
    are_wanted: bool,
    runner: Runner,
    progress: Progress,
) -> tuple[dict[Image, Image], list[int]]:
    """Each paired image with its other bands after the shared; and each band's place in the file.

    A band with gaps of its own is left out, since it would hide those pixels in all the others.
    """
    first, kept = next(iter(unpaired.values()))
    others = [index for index in range(len(first.bands)) if index not in kept]
    if not are_wanted and len(first.bands) > _MOST_FEATURE_BANDS:
        count = min(max(_MOST_FEATURE_BANDS - len(kept), 0), len(others))
        others = [others[int(at)] for at in np.linspace(0, len(others) - 1, count)]
    for image, _ in unpaired.values():
        if others:
            windows = sample_windows(image.grid.window, 16, whole=2**18)
            gaps = np.isnan(sample_pixels(image, runner, progress, windows=windows))
            gaps = gaps[:, ~gaps[kept].any(axis=0)]
            for index in [one for one in others if gaps[one].sum() > _MOST_GAPS * gaps.shape[1]]:
                others.remove(index)
                (progress.warn if are_wanted else progress.info)(
                    f"{label(image.bands, index)} is left out: it has gaps of its own in "
                    f"{image.name}."
                )
    places = [*kept, *others]
    bands = (*shared, *(first.bands[index] for index in others))
    images = {
        one: replace(whole.select(places), bands=bands) for one, (whole, _) in unpaired.items()
    }
    return images, places
