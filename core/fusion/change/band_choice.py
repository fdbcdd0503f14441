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
    """Append to each paired image the bands that only the fine sensor has.

    Returns the longer image for each paired one, and the index in the file of each of its bands.

    `unpaired` gives, for each paired image, the image with all its bands and the shared ones'
    places in it. If the other bands `are_wanted` in the output, they are not thinned out.
    """
    first, kept = next(iter(unpaired.values()))
    others = [index for index in range(len(first.bands)) if index not in kept]
    if not are_wanted and len(first.bands) > _MOST_FEATURE_BANDS:
        count = min(max(_MOST_FEATURE_BANDS - len(kept), 0), len(others))
        others = [others[int(at)] for at in np.linspace(0, len(others) - 1, count)]
    tell = progress.warn if are_wanted else progress.info
    for image, _ in unpaired.values():
        # A band with gaps of its own would hide those pixels in all the others.
        for index in _with_own_gaps(image, others, kept, runner, progress):
            others.remove(index)
            tell(
                f"{label(image.bands, index)} is left out: it has gaps of its own in {image.name}."
            )
    places = [*kept, *others]
    bands = (*shared, *(first.bands[index] for index in others))
    images = {}
    for paired, (whole, _) in unpaired.items():
        images[paired] = replace(whole.select(places), bands=bands)
    return images, places


def _with_own_gaps(
    image: Image, bands: list[int], shared: list[int], runner: Runner, progress: Progress
) -> list[int]:
    """Those of `bands` that have gaps where the `shared` bands have none."""
    if not bands:
        return []
    windows = sample_windows(image.grid.window, count=16, whole=2**18)
    is_gap = np.isnan(sample_pixels(image, runner, progress, windows=windows))  # (band, pixel)
    has_shared_bands = ~is_gap[shared].any(axis=0)
    own_gaps = is_gap[:, has_shared_bands].sum(axis=1)
    return [band for band in bands if own_gaps[band] > _MOST_GAPS * has_shared_bands.sum()]
