"""From the layers that a user gives to dated images with the same bands."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Union

from ..dates import Period, composite_days, parse_periods, periods_in_name
from ..errors import InputError
from ..products.catalogue import open_images, rasters_in
from ..products.dating import file_name
from ..products.files import container
from ..products.plain import split_stack
from ..progress import DEFAULT_PROGRESS, Progress
from ..raster.bands import labels
from ..raster.image import Image, stack
from .same_date import one_per_date

MAX_IMAGES = 5000


@dataclass(frozen=True)
class Layer:
    """A raster's path, with what a QGIS layer can say about it beyond the file.

    Parameters
    ----------
    period
        Its date, used if the file has none.
    crs
        WKT to use in place of the file's CRS.
    nodata
        Further stored values that mean no data.
    """

    path: str
    period: Period | None = None
    crs: str = ""
    nodata: tuple[float, ...] = ()


Raster = Union[str, "os.PathLike[str]", Layer]


def open_layer(raster: Raster, progress: Progress = DEFAULT_PROGRESS) -> list[Image]:
    """The images of a raster, a product or a folder of either."""
    images = _open_layer(raster, progress)
    _warn(images, progress)
    return images


def _open_layer(raster: Raster, progress: Progress) -> list[Image]:
    layer = raster if isinstance(raster, Layer) else Layer(os.fspath(raster))
    images = []
    for image in open_images(_absolute(layer.path), progress):
        if layer.crs and not image.swath:
            image = image.placed(lambda grid: replace(grid, crs=layer.crs))
        if layer.nodata:
            image = image.with_file_bands(lambda b: replace(b, fills=b.fills + layer.nodata))
        if image.period is None and layer.period:
            image = replace(image, period=layer.period, dated_by="the layer's temporal range")
        images.append(image)
    return images


def _absolute(path: str) -> str:
    """A cluster's workers, and a resumed run, may start in another folder."""
    name = path if os.path.exists(path) else container(path)
    return path.replace(name, os.path.abspath(name), 1) if os.path.exists(name) else path


def open_image(
    raster: Raster, near: Period | None = None, progress: Progress = DEFAULT_PROGRESS
) -> Image:
    """A single image. From a stack of dates, the one that holds `near`, or else all the bands."""
    return as_one(open_layer(raster, progress), raster, near)


def as_one(images: list[Image], raster: Raster, near: Period | None = None) -> Image:
    """What `open_image` makes of the images that `raster` holds."""
    if len(images) == 1:
        return images[0]
    is_one_file = len({tuple(image.files) for image in images}) == 1
    if not is_one_file and (near is None or not all(image.period for image in images)):
        raise InputError(
            f"{path_of(raster)} holds {len(images)} images, such as {images[0].name}, but only "
            "one is wanted here. Give one raster or product."
        )
    if near is None:
        bands = tuple(
            replace(band, name=f"{image.period} {band.name}".strip())
            for image in images
            for band in image.bands
        )
        return replace(stack(images), name=path_of(raster), bands=bands, period=None)
    return min(images, key=lambda image: image.when.distance(near.middle))


def path_of(raster: Raster) -> str:
    return raster.path if isinstance(raster, Layer) else os.fspath(raster)


def open_series(
    rasters: Sequence[Raster],
    role: str,
    progress: Progress,
    dates: str = "",
    days: int = 0,
    scale: float | None = None,
    offset: float | None = None,
    need_dates: bool = True,
) -> list[Image]:
    """Images in date order, one per date, and a log line for each.

    Parameters
    ----------
    role
        The parameter that holds the layers, such as FINE; messages name it and its `_DATES`.
    dates, days, scale, offset
        The user's overrides of the dates, the composites' length, and the units.
    """
    rasters = _listed(rasters)
    if len(rasters) > MAX_IMAGES:
        raise InputError(f"{role} has {len(rasters)} layers; the limit is {MAX_IMAGES}. Use fewer.")
    if scale == 0:
        raise InputError(f"{role}_SCALE is 0, which would erase the data. Leave it empty.")
    images: list[Image] = []
    for raster in rasters:
        progress.update(0)
        images += _open_layer(raster, progress)
    _warn(images, progress)
    images = _without_ancillaries(images, role, progress)
    if dates.strip():
        images = _override_dates(images, parse_periods(dates, f"{role}_DATES"), role)
    for image in images:
        if image.period is None and need_dates:
            raise InputError(
                f"No date for {image.name}: {image.dated_by}. List the dates in {role}_DATES, in "
                "layer order, or put one in the file's name, as in scene_2001-07-11.tif."
            )
    images = [_with_length(image, days).rescaled(scale, offset) for image in images]
    for image in images:
        _log(image, role, progress)
    undated = [image for image in images if image.period is None]
    return one_per_date([image for image in images if image.period], role, progress) + undated


def _listed(rasters: Sequence[Raster]) -> list[Raster]:
    """The rasters, with each folder or wildcard replaced by what it holds."""
    listed: list[Raster] = []
    for raster in [rasters] if isinstance(rasters, (str, os.PathLike, Layer)) else rasters:
        found = rasters_in(path_of(raster))
        listed += [raster] if found == [path_of(raster)] else found
    return listed


def _warn(images: list[Image], progress: Progress) -> None:
    for note in dict.fromkeys(note for image in images for note in image.notes):
        progress.warn(note)


def _without_ancillaries(images: list[Image], role: str, progress: Progress) -> list[Image]:
    """Users select all of a product's files; its quality layers are not images of the ground."""
    scenes = {image.scene for image in images if image.scene}
    if names := [os.path.basename(one.name) for one in images if one.ancillary_of in scenes]:
        progress.info(f"{role}: left out, as they are not bands: {', '.join(names)}")
    return [image for image in images if image.ancillary_of not in scenes]


def _override_dates(images: list[Image], periods: list[Period], role: str) -> list[Image]:
    source = f"{role}_DATES"
    scenes = list(dict.fromkeys(image.scene or image for image in images))
    if len(periods) == len(scenes):  # the band files of one scene share a date
        periods = [periods[scenes.index(image.scene or image)] for image in images]
    if len(periods) == len(images):
        images = [replace(i, period=period, dated_by=source) for i, period in zip(images, periods)]
    elif len(images) == 1 and periods and len(images[0].bands) % len(periods) == 0:
        each = len(images[0].bands) // len(periods)
        images = split_stack(images[0], [p for p in periods for _ in range(each)], source)
    else:
        raise InputError(
            f"{source} has {len(periods)} dates, but {role} holds {len(images)} images "
            f"({', '.join(file_name(image.name) for image in images[:5])}). Give one date each."
        )
    return [
        replace(image, period=Period.starting(first, composite_days(file_name(image.name), first)))
        if (first := image.when.first) == image.when.last
        else replace(image, dated_by=f"{source}, in full")
        for image in images
    ]


def _with_length(image: Image, days: int) -> Image:
    if not days or image.period is None or image.dated_by.endswith("in full"):
        return image
    return replace(image, period=Period.starting(image.period.first, days))


def _log(image: Image, role: str, progress: Progress) -> None:
    patch = image.patches[0]
    units = dict.fromkeys(
        f"x {getattr(source, 'scale', 1):g} {getattr(source, 'offset', 0):+g}"
        for source in patch.sources
    )
    when = f"{image.period} from {image.dated_by}" if image.period else "no date"
    progress.info(
        f"{role} {image.name}: {when}; {image.grid.width} x {image.grid.height} pixels; "
        f"{', '.join(labels(image.bands))}; values {', '.join(list(units)[:3])}"
        + ("; masked by its quality layer" if patch.masks else "")
    )
    named = periods_in_name(file_name(image.name))
    is_stated = image.dated_by.startswith("metadata")
    if is_stated and len(named) == 1 and image.when.distance(named[0].first):
        progress.warn(
            f"{image.name} is named for {named[0]}, but its metadata says {image.period}, which "
            f"is used. If the name is right, set {role}_DATES."
        )
