"""Checks that a fine and a coarse image can be laid over each other."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..errors import InputError
from ..progress import Progress
from ..raster.footprints import Footprints
from ..raster.grid import UNPLACED, Grid, cover, size_ratio
from ..raster.image import Image
from ..raster.resampled import with_true_pixels

# Below this, a "coarse" image has in truth the fine image's pixels.
MIN_RATIO = 1.5


def check_gridded(image: Image) -> Image:
    if image.swath:
        raise InputError(
            f"{image.name} is a swath, which can serve only as a coarse image. Check that the "
            "fine and coarse inputs are not swapped."
        )
    return image


def check_same_kind_of_place(images: Sequence[Image]) -> None:
    """Either every image has a CRS or none has."""
    lacking = [image for image in images if not image.geometry.crs]
    placed = [image for image in images if image.geometry.crs]
    if lacking and placed:
        raise InputError(
            f"{lacking[0].name} has no CRS, but {placed[0].name} has one, so they cannot be laid "
            "over each other. Assign the right CRS to the first."
        )


def place_coarse(coarse: Image, fine: Image, pixel_size: float | None, progress: Progress) -> Image:
    """The coarse image on its true pixels, having checked that it is the coarser of the two."""
    check_same_kind_of_place([fine, coarse])
    if not coarse.swath and coarse.grid.transform == UNPLACED and fine.grid.transform == UNPLACED:
        coarse = _stretched_over(coarse, fine, progress)
    ratio = size_ratio(fine.grid, coarse.geometry)
    if not math.isfinite(ratio):
        return coarse
    if pixel_size is not None:
        true_ratio = checked_ratio(pixel_size, fine)
        if true_ratio > MIN_RATIO * ratio and not coarse.swath:
            return with_true_pixels(coarse, coarse.grid.pixel_size * true_ratio / ratio)
        if not 0.75 < true_ratio / ratio < 1.33:
            progress.warn(
                f"COARSE_PIXEL_SIZE is {pixel_size:g}, but the pixels of {coarse.name} measure "
                f"{ratio * fine.grid.pixel_size:g}. Its own pixels are used."
            )
    if ratio < 1 / MIN_RATIO:
        raise InputError(
            f"The coarse image {coarse.name} has pixels {1 / ratio:.1f} times smaller than the "
            f"fine image {fine.name}. The two seem to be swapped: exchange them."
        )
    return coarse


def checked_ratio(pixel_size: float, fine: Image) -> float:
    """COARSE_PIXEL_SIZE in fine pixels."""
    ratio = pixel_size / fine.grid.pixel_size
    if not 1 - 1e-6 <= ratio <= 2000:
        raise InputError(
            f"COARSE_PIXEL_SIZE is {pixel_size:g}, but the pixels of {fine.name} measure "
            f"{fine.grid.pixel_size:g}. Give a size 1 to 2000 times that, in the same map units."
        )
    return ratio


def check_coarser(footprints: Footprints, coarse: Image) -> None:
    """For methods that need the sensor's true pixels."""
    if footprints.ratio < MIN_RATIO:
        raise InputError(
            f"{coarse.name} has pixels as small as the fine image's, so it seems to be resampled. "
            "Give its sensor's true pixel size in COARSE_PIXEL_SIZE (463 for MODIS at 500 m)."
        )


def overlaps(first: Image, second: Image) -> bool:
    # Only the smaller outline is sure to survive the trip into the other's CRS.
    pairs = (first.geometry, second.geometry), (second.geometry, first.geometry)
    return any(cover(one, one.window, other) & other.window for one, other in pairs)


def no_overlap(first: Image, second: Image) -> InputError:
    return InputError(
        f"{first.name} and {second.name} do not overlap. Check that they show the same area "
        "and that each has the right CRS."
    )


def footprints_over(fine: Image, coarse: Image) -> Footprints:
    footprints = Footprints.between(fine.grid, coarse.geometry, coarse.name)
    if not footprints.cells:
        raise no_overlap(fine, coarse)
    return footprints


def _stretched_over(coarse: Image, fine: Image, progress: Progress) -> Image:
    """Two pictures with no georeferencing at all can only be meant to show the same area."""
    across = fine.grid.width / coarse.grid.width
    down = fine.grid.height / coarse.grid.height
    if across == down == 1:
        return coarse
    if not math.isclose(across, down, rel_tol=0.01):
        raise InputError(
            f"{fine.name} and {coarse.name} have no georeferencing and different shapes, so they "
            "cannot be laid over each other. Georeference both."
        )
    progress.warn(f"{coarse.name} has no georeferencing; it is taken to cover {fine.name}.")
    stretched: Grid = replace(coarse.grid, transform=(0, across, 0, 0, 0, down))
    return coarse.placed(lambda _: stretched)
