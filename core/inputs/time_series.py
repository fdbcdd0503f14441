"""The one type for values through time, with what every use of a series may rely on."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from ..dates import Period
from ..errors import InputError
from ..lists import first_of
from ..progress import Progress
from ..raster.bands import label
from ..raster.gdal_calls import stamp_of
from ..raster.image import Image
from ..raster.writing.raster_file import COARSE_DATES_KEY, FINE_DATES_KEY
from .identifying.roles import Role
from .layer import Raster
from .quantity_kinds import QuantityKind
from .series import read_series, with_dates
from .standard_errors import errors_beside, errors_given


@dataclass(frozen=True)
class GivenSeries:
    """Rasters, with a user's overrides of their dates, their composites' length and their units."""

    rasters: Sequence[Raster] = ()
    dates: str = ""
    days: int = 0
    scale: float | None = None
    offset: float | None = None


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Images whose middle days rise, with no day twice.

    Parameters
    ----------
    errors
        Each image's standard error, or None.
    stamps
        Every file behind it, with what tells whether that has been replaced. No output may
        overwrite one.
    """

    images: list[Image]
    errors: list[Image | None]
    stamps: dict[str, str] = field(repr=False)

    def __post_init__(self) -> None:
        days = [image.when.middle for image in self.images]
        if days != sorted(set(days)) or len(self.errors) != len(days):
            raise ValueError("A series needs rising, distinct days, and an error or None for each.")

    @classmethod
    def open(
        cls, given: GivenSeries, role: str, progress: Progress, errors: Sequence[Raster] = ()
    ) -> TimeSeries:
        """Read the series. If no `errors` are given, it takes those that lie beside the images."""
        if not given.rasters:
            raise InputError(f"{role} is empty. Give it a series of rasters.")
        contents = read_series(
            given.rasters, role, progress, given.dates, given.days, given.scale, given.offset
        )
        images = with_dates(contents.images, role)
        if errors:
            found = errors_given(images, errors, given.scale, progress)
        else:
            found = errors_beside(images, contents.left_out, progress, given.scale)
        replaceable = {one.name for one in contents.left_out if one.role is Role.SEASONS}
        listed = [name for name in contents.files if name not in replaceable]
        return cls.of(images, found, progress, listed)

    @classmethod
    def of(
        cls,
        images: Sequence[Image],
        errors: Sequence[Image | None],
        progress: Progress,
        listed: Sequence[str] = (),
    ) -> TimeSeries:
        """From dated images in any order. Of those centred on one day, the shortest stays."""
        by_day: dict[date, tuple[Image, Image | None]] = {}
        dropped = []
        for image, error in sorted(zip(images, errors), key=lambda pair: pair[0].when.days):
            if image.when.middle in by_day:
                dropped.append(image.name)
            else:
                by_day[image.when.middle] = image, error
        if dropped:
            progress.warn(
                f"{first_of(dropped)} is left out, since a series has one value a day: it is a "
                "composite centred on the day of another image. Give the composites on their own."
            )
        kept = [by_day[day] for day in sorted(by_day)]
        files = [*listed, *(name for one in (*images, *errors) if one for name in one.files)]
        stamps = {name: stamp_of((name,)) for name in dict.fromkeys(files)}
        return cls([image for image, _ in kept], [error for _, error in kept], stamps)

    @property
    def days(self) -> np.ndarray:
        """As ordinals; a composite stands at its middle."""
        return np.array([image.when.time for image in self.images])

    @property
    def period(self) -> Period:
        periods = [image.when for image in self.images]
        return Period(min(one.first for one in periods), max(one.last for one in periods))

    @property
    def name(self) -> str:
        """That of the first band."""
        return label(self.images[0].bands, 0)

    @property
    def kind(self) -> QuantityKind:
        return QuantityKind.of(self.images[0].bands)

    @property
    def files(self) -> list[str]:
        return list(self.stamps)

    @property
    def is_current(self) -> bool:
        """Whether its files are still as they were when it was opened."""
        return all(stamp_of((name,)) == stamp for name, stamp in self.stamps.items())

    @property
    def sightings(self) -> np.ndarray | None:
        """The days on which a sensor saw the ground, if some of the images are fused ones.

        A coarse sensor counts only where standard errors say how little it sees of one pixel.
        """
        if not any(FINE_DATES_KEY in image.metadata for image in self.images):
            return None
        days, listed = set(), set()
        for image, error in zip(self.images, self.errors):
            if FINE_DATES_KEY not in image.metadata:
                days.add(image.when.time)
            listed.update(image.metadata.get(FINE_DATES_KEY, "").split(","))
            if error:
                listed.update(image.metadata.get(COARSE_DATES_KEY, "").split(","))
        for text in listed:
            with suppress(ValueError):  # an empty list, or one that another program has changed
                days.add(Period.parse(text.strip()).time)
        return np.array(sorted(days)) if days else None

    def between(self, first: float, last: float) -> TimeSeries:
        kept = np.flatnonzero((self.days >= first) & (self.days <= last))
        images = [self.images[index] for index in kept]
        errors = [self.errors[index] for index in kept]
        return replace(self, images=images, errors=errors)
