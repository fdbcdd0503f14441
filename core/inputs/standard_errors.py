"""Finds the raster of standard errors that belongs to each image of a series."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from datetime import date

from ..dates import Period
from ..errors import InputError
from ..progress import Progress, Silent
from ..raster.bands import labels, match_bands
from ..raster.image import Image
from ..raster.writing.raster_file import FINGERPRINT_KEY
from .identifying.roles import Role
from .layer import Raster
from .saying.messages import LeftOut
from .series import open_as_stated, read_series


def error_path(path: str) -> str:
    """Where an index keeps its standard error: apart, so that its own folder is one series."""
    folder, name = os.path.split(path)
    return os.path.join(folder, "errors", f"error_{name}")


def dated_error_path(folder: str, day: date | Period | None) -> str:
    """Where a fusion keeps a date's standard error: beside its values."""
    return os.path.join(folder, f"error_{day}.tif")


def errors_beside(
    images: Sequence[Image],
    left_out: Sequence[LeftOut],
    progress: Progress,
    scale: float | None = None,
) -> list[Image | None]:
    """Each image's error raster, if one was listed with it or lies where TempoFuse writes it."""
    quiet = Silent(progress)
    listed: dict[date | None, list[Image]] = {}
    for one in left_out:
        if one.role is Role.ERROR and os.path.isfile(one.name):
            error = open_as_stated(one.name, quiet)
            listed.setdefault(error.period.middle if error.period else None, []).append(error)

    def candidates(image: Image) -> Iterator[Image]:
        if len(image.patches) == 1 and image.files:
            path = image.files[0]
            dated = dated_error_path(os.path.dirname(path), image.period)
            for one in filter(os.path.isfile, (error_path(path), dated)):
                if one != path:
                    yield open_as_stated(one, quiet)
        yield from listed.get(image.period.middle if image.period else None, ())

    def first_fitting(image: Image) -> Image | None:
        for candidate in candidates(image):
            if error := fitted_error(candidate, image):
                return error.rescaled(scale)
        return None

    return [first_fitting(image) for image in images]


def errors_given(
    images: Sequence[Image], rasters: Sequence[Raster], scale: float | None, progress: Progress
) -> list[Image | None]:
    """Each image's raster among ERRORS, matched by date or, if those have none, by order."""
    errors = read_series(rasters, "ERRORS", progress, scale=scale, takes_errors=True).images
    by_day = {error.when.middle: error for error in errors if error.period}
    if not by_day and len(errors) == len(images):
        by_day = {image.when.middle: error for image, error in zip(images, errors)}
    found: list[Image | None] = []
    for image in images:
        error = by_day.get(image.when.middle)
        if error is None:
            found.append(None)
            continue
        pairs, _ = match_bands(image.bands, error.bands)
        if len(pairs) < len(image.bands):
            raise InputError(
                f"ERRORS: {error.name} ({', '.join(labels(error.bands))}) lacks bands of "
                f"{image.name} ({', '.join(labels(image.bands))}). Give the errors of that series."
            )
        found.append(error.select([index for _, index in pairs]))
    if not any(found):
        raise InputError(
            f"ERRORS: none of them, such as {errors[0].name}, has the date of an image. Put the "
            "dates in their names, as in error_2001-07-11.tif."
        )
    return found


def fitted_error(error: Image, image: Image) -> Image | None:
    """The error in the image's bands, unless it is of other bands, pixels or another run."""
    fingerprints = {one.metadata.get(FINGERPRINT_KEY) for one in (error, image)} - {None}
    pairs, _ = match_bands(image.bands, error.bands)
    if len(fingerprints) > 1 or len(pairs) < len(image.bands) or error.grid != image.grid:
        return None
    return error.select([index for _, index in pairs])
