"""Catches images whose units plainly differ, before they are mixed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..progress import Progress
from ..raster.image import Image
from ..raster.sampling import sample_windows
from ..raster.tiles import Runner
from ..raster.window import Window

# Seasons and sensors change an image's level by less than this; a missed scale, by 100 or more.
PLAINLY_DIFFERENT = 20.0
# Fresh snow against dark forest, within one series.
_WITHIN_SERIES = 60.0
#: Band units that a fine reflectance can be compared with.
REFLECTANCE_UNITS = ("", "reflectance")
_USUAL_FILLS = (-9999, -32768, -28672)
_BLACK_SHARE = 0.02


def levels(
    images: Sequence[Image],
    areas: Sequence[Window],
    role: str,
    runner: Runner,
    progress: Progress,
) -> list[float]:
    """How large each image's values are within its area; NaN if it shows none."""
    found = runner.results(_level, list(zip(images, areas)), progress)
    for image, (_, fill, _) in zip(images, found):
        if fill is not None:
            raise InputError(
                f"{image.name} holds many values of {fill}, which look like no data but are not "
                "marked so. Set its nodata value (Layer Properties > Transparency, or gdal_edit)."
            )
    if black := [image.name for image, (_, _, has_black) in zip(images, found) if has_black]:
        progress.warn(
            f"{black[0]}{f' (and {len(black) - 1} more)' * (len(black) > 1)} has many pixels that "
            "are 0 in every band. They are used as data; if they are gaps, set its nodata value "
            "to 0 (Layer Properties > Transparency, or gdal_edit)."
        )
    sizes = [size for size, _, _ in found]
    known = [(size, image.name) for size, image in zip(sizes, images) if size > 0]
    if known and max(known)[0] > _WITHIN_SERIES * min(known)[0]:
        (low, small), (high, large) = min(known), max(known)
        raise InputError(
            f"The {role} images are in different units: {large} has values around {high:.4g} and "
            f"{small} around {low:.4g}. Give them all the same scale, or set it in each file."
        )
    return sizes


def typical(sizes: Sequence[float]) -> float:
    known = [size for size in sizes if size > 0]
    return float(np.median(known)) if known else np.nan


def check_same_units(
    first: tuple[str, str, float], second: tuple[str, str, float], factor: float = PLAINLY_DIFFERENT
) -> None:
    """Each side is (scale parameter, file, level)."""
    small, large = sorted((first, second), key=lambda side: side[2])
    if large[2] > factor * small[2]:
        guess = 10.0 ** -round(np.log10(large[2] / small[2]))
        raise InputError(
            f"The units plainly differ: {large[1]} has values around {large[2]:.4g}, and "
            f"{small[1]} around {small[2]:.4g}. Set {large[0]} to the factor that gives physical "
            f"units (it looks like {np.format_float_positional(guess)}), or set {small[0]}."
        )


def _level(item: tuple[Image, Window]) -> tuple[float, int | None, bool]:
    image, area = item
    for count in (9, 400):  # look harder only if the first places hold nothing
        parts = [image.read(window) for window in sample_windows(area, count, whole=2**16)]
        values = np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)
        bands = [band[np.isfinite(band)] for band in values]
        if any(band.any() for band in bands):
            break
    sizes = [np.percentile(np.abs(band[band != 0]), 90) for band in bands if band.any()]
    return (
        float(max(sizes, default=np.nan)),
        _undeclared_fill(image, values),
        _has_black(image, values),
    )


def _has_black(image: Image, values: np.ndarray) -> bool:
    """Whether many pixels are stored as 0 in all bands, as exports leave what they masked."""
    offsets = [[getattr(source, "offset", 0)] for source in image.patches[0].sources]
    return bool((values == np.array(offsets, np.float32)).all(axis=0).mean() > _BLACK_SHARE)


def _undeclared_fill(image: Image, values: np.ndarray) -> int | None:
    for source, band in zip(image.patches[0].sources, values):
        scale, offset = getattr(source, "scale", 1), getattr(source, "offset", 0)
        for fill in _USUAL_FILLS:
            if np.isclose(band, fill * scale + offset, rtol=1e-6, atol=0).mean() > 0.005:
                return fill
    return None
