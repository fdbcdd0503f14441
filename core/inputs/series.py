"""The way in: from the layers that a user gives to one image, or to a series of dated ones."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..dates import Period, composite_days
from ..errors import InputError
from ..lists import some
from ..progress import DEFAULT_PROGRESS, Progress, messages_only
from ..raster.gdal_calls import on_disk
from ..raster.image import Image, stack
from ..typed_dates import parse_periods
from .assembling import units
from .assembling.product import Channel, Product
from .assembling.same_date import join_bands, one_per_date
from .expanding.files import file_name
from .identifying.extras import without_terrain
from .identifying.sensor_names import with_sensor_names
from .layer import Layer, Raster, path_of
from .saying import messages
from .saying.messages import LeftOut
from .survey import Survey

MAX_IMAGES = 5000


@dataclass(frozen=True)
class Contents:
    """What some layers hold: an image for each period, in order, and then any without a date.

    `files` has those of the layers that were left out too, since no input may be overwritten.
    """

    images: list[Image]
    left_out: list[LeftOut]
    files: tuple[str, ...] = ()


def open_layer(raster: Raster, progress: Progress = DEFAULT_PROGRESS) -> list[Image]:
    """The images of a raster, a product or a folder of either."""
    survey = _survey([raster], "", Survey(messages_only(progress)))
    images = [_image(product) for product in join_bands(survey.products, survey.left_out)]
    messages.tell_notes(images, progress)
    messages.tell_left_out(survey.left_out, "", progress)
    return images


def open_image(
    raster: Raster, near: Period | None = None, progress: Progress = DEFAULT_PROGRESS
) -> Image:
    """A single image. From a stack of dates, the one that holds `near`, or else all the bands."""
    return as_one(open_layer(raster, progress), raster, near)


def open_as_stated(raster: Raster, progress: Progress = DEFAULT_PROGRESS) -> Image:
    """A raster that need not be imagery, such as a class map, just as its file describes it."""
    survey = _survey([raster], "", Survey(messages_only(progress), as_stated=True))
    return as_one([product.image() for product in survey.products], raster)


def as_one(images: list[Image], raster: Raster, near: Period | None = None) -> Image:
    """What `open_image` makes of the images that `raster` holds."""
    if len(images) == 1:
        return images[0]
    is_one_file = len({image.patches[0].sources[0].files for image in images}) == 1
    if near is not None and all(image.period for image in images):
        nearest = min(images, key=lambda image: image.when.distance(near.middle))
        same_day = [image for image in images if image.period == nearest.period]
        return one_per_date(same_day, "INPUT", [], DEFAULT_PROGRESS)[0]
    if not is_one_file:
        raise InputError(
            f"{path_of(raster)} holds {len(images)} images, such as {images[0].name}, but only "
            "one is wanted here. Give one raster or product."
        )
    bands = tuple(
        replace(band, name=f"{image.period or ''} {band.name}".strip(), number=0)
        for image in images
        for band in image.bands
    )
    return replace(stack(images), name=path_of(raster), bands=bands, period=None)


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
    """The images of `read_series`, which must have dates unless `need_dates` is off."""
    images = read_series(rasters, role, progress, dates, days, scale, offset).images
    return with_dates(images, role) if need_dates else images


def with_dates(images: list[Image], role: str) -> list[Image]:
    for image in images:
        if image.period is None:
            raise InputError(
                f"No date for {image.name}: {image.dated_by}. List the dates in {role}_DATES, in "
                "layer order, or put one in the file's name, as in scene_2001-07-11.tif."
            )
    return images


def read_series(
    rasters: Sequence[Raster],
    role: str,
    progress: Progress,
    dates: str = "",
    days: int = 0,
    scale: float | None = None,
    offset: float | None = None,
    takes_errors: bool = False,
) -> Contents:
    """What the layers hold, with a log line for each kind of image.

    Parameters
    ----------
    role
        The parameter that holds the layers, such as FINE; messages name it and its `_DATES`.
    dates, days, scale, offset
        The user's overrides of the dates, the composites' length, and the units.
    takes_errors
        Whether error rasters count as images if there are no others.
    """
    rasters = [rasters] if isinstance(rasters, (str, os.PathLike, Layer)) else rasters
    if not rasters:
        return Contents([], [])
    if scale == 0:
        raise InputError(f"{role}_SCALE is 0, which would erase the data. Leave it empty.")
    _check_count(len(rasters), role)
    survey = _survey(rasters, role, Survey(messages_only(progress), takes_errors=takes_errors))
    _check_count(len(survey.products), role)
    if dates.strip():
        products = _with_typed_dates(survey, parse_periods(dates, f"{role}_DATES"), days, role)
    else:
        products = [_with_length(product, days) for product in survey.products]
    products = join_bands(products, survey.left_out)
    if scale is not None or offset is not None:  # the user has settled the units
        products = [replace(product, doubt="") for product in products]
    images = [units.with_user_scale(_image(product), scale, offset) for product in products]
    images = with_sensor_names(images)
    messages.tell_notes(images, progress)
    messages.tell_images(images, role, progress)
    dated = one_per_date([one for one in images if one.period], role, survey.left_out, progress)
    messages.tell_left_out(survey.left_out, role, progress)
    undated = [image for image in images if image.period is None]
    return Contents(dated + undated, survey.left_out, tuple(map(on_disk, survey.places)))


def _check_count(count: int, role: str) -> None:
    if count > MAX_IMAGES:
        raise InputError(f"{role} has {count} layers; the limit is {MAX_IMAGES}. Use fewer.")


def _survey(rasters: Sequence[Raster], role: str, survey: Survey) -> Survey:
    """The survey, run on the rasters. It is an error if it finds no image."""
    survey.of(rasters)
    for product in survey.products:
        if product.refusal and product.is_whole and len(product.channels) > 1:
            raise InputError(product.refusal)
    if survey.products:
        return survey
    given = some([path_of(raster) for raster in rasters])
    if role:
        given = f"{role} ({given})"
    if survey.left_out:
        first = survey.left_out[0]
        raise InputError(
            f"{given} holds no imagery: {first.name} is {first.reason}. Give the bands themselves."
        )
    raise InputError(f"{given} holds no rasters or known products. Give the files themselves.")


def _image(product: Product) -> Image:
    if product.doubt:
        raise InputError(product.doubt)
    return product.image()


def _with_typed_dates(survey: Survey, periods: list[Period], days: int, role: str) -> list[Product]:
    """The products with the user's dates: one for each scene, file, or equal part of a stack."""
    products = survey.products
    source = f"{role}_DATES"
    paths = {channel.path for product in products for channel in product.given}
    if len(periods) == len(paths) and len(paths) > len(products):
        in_order = sorted(paths, key=lambda path: survey.places.get(path, 0))
        products = _split_by_period(products, dict(zip(in_order, periods)))
        periods = [product.period for product in products if product.period]
    elif len(products) == 1 and len(periods) > 1 and products[0].given:
        products = _in_equal_parts(without_terrain(products[0], survey.left_out), len(periods))
    if len(periods) != len(products):
        raise InputError(
            f"{source} has {len(periods)} dates, but {role} holds {len(products)} images "
            f"({some([file_name(one.name) for one in products])}). Give one date each."
        )
    return [
        replace(
            product,
            period=period if period.days > 1 else _composite(product, period, days),
            dated_by=source,
        )
        for product, period in zip(products, periods)
    ]


def _split_by_period(products: list[Product], period_of: dict[str, Period]) -> list[Product]:
    """A product for each period that a product's files were given."""
    parts = []
    for product in products:
        groups: dict[Period, list[Channel]] = {}
        for channel in product.given:
            groups.setdefault(period_of[channel.path], []).append(channel)
        for period, channels in groups.items():
            parts.append(replace(product, given=channels, channels=channels, period=period))
    return parts


def _in_equal_parts(product: Product, count: int) -> list[Product]:
    """A stack as `count` products with as many bands each; or whole, if they do not divide."""
    size, left_over = divmod(len(product.given), count)
    if left_over:
        return [product]
    channels = [replace(one, band=replace(one.band, number=0)) for one in product.given]
    parts = []
    for start in range(0, len(channels), size):
        numbers = ", ".join(str(index + 1) for index in range(start, start + size))
        name = f"{product.name} (band {numbers})"
        parts.append(replace(product, name=name, given=channels[start : start + size]))
    return parts


def _composite(product: Product, day: Period, days: int) -> Period:
    """The period from `day`: `days` long, or else as long as the product's composites are."""
    name = f"{product.sensor} {file_name(product.name)}"
    return Period.starting(day.first, days or composite_days(name, day.first))


def _with_length(product: Product, days: int) -> Product:
    if days and product.period:
        return replace(product, period=Period.starting(product.period.first, days))
    return product
