"""Dates for files that state no day: a month in their name, or the name of their folder."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import replace

from ...dates import Period, months_in_name, periods_in_name, without_dates
from ...raster.bands import Band
from ...raster.gdal_calls import container
from ...raster.grid import shared_area
from ..assembling.product import Product
from ..expanding.files import file_name

BY_FOLDER = "its folder's name"
# Folders that a tool makes inside the one that its user named.
_INNER_FOLDERS = re.compile(r"odm_\w+|\d_(index|dsm_ortho|mosaic)|reflectance|indices|r\d0m", re.I)
_SAME_AREA = 0.9
_MOST_COMPARED = 64
_SHARED = "its folder's date cannot be that of each of the like images in it"
_DATED_BY_FOLDER = (
    "{} has no date of its own, and is dated by its folder's name. If that is not the day that it "
    "was taken, put the right one in its name, or give the series' dates."
)


def implied_period(file: str) -> tuple[Period, str] | None:
    """For a file that states no day: the month in its name, or the date of its folder."""
    name = file_name(file)
    if periods_in_name(name):
        return None
    months = months_in_name(name)
    period = _folder_period(os.path.dirname(file))
    if len(months) > 1:
        return None
    is_folder_in_month = months and period and months[0].distance(period.first) == 0
    if months and not is_folder_in_month:
        return months[0], "file name"
    return (period, BY_FOLDER) if period else None


def _folder_period(folder: str) -> Period | None:
    """The date in a folder's name, or in a path such as 2020/06/01."""
    parent, name = os.path.split(folder)
    if nested := re.search(r"[/\\](\d{4})[/\\](\d\d)(?:[/\\](\d\d))?$", folder):
        name = "-".join(filter(None, nested.groups()))
    found = periods_in_name(name) or months_in_name(name)
    if not found and (_INNER_FOLDERS.fullmatch(name) or Band(name).is_known):
        return _folder_period(parent)
    return found[0] if len(found) == 1 else None


def with_sure_folder_dates(products: Sequence[Product]) -> list[Product]:
    """The products, less the dates from folders that cannot be the images' own.

    A folder with several images of one area and band is named for the day that it was made.
    """
    by_folder: dict[tuple[str, Period | None], list[Product]] = {}
    for product in products:
        if product.dated_by == BY_FOLDER:
            by_folder.setdefault((_folder(product), product.period), []).append(product)
    changed = {}
    for (folder, _), group in by_folder.items():
        if any(_are_alike(*pair) for pair in itertools.combinations(group[:_MOST_COMPARED], 2)):
            changed.update({one: replace(one, period=None, dated_by=_SHARED) for one in group})
        elif re.search("[A-Za-z]", without_dates(os.path.basename(folder))):
            changed.update({one: _with_warning(one) for one in group if not one.scene})
    return [changed.get(product, product) for product in products]


def _folder(product: Product) -> str:
    return os.path.dirname(container(product.channels[0].path))


def _are_alike(first: Product, second: Product) -> bool:
    """Whether the two show the same area in some same band."""
    ours = {channel.band.meaning for channel in first.channels}
    theirs = {channel.band.meaning for channel in second.channels}
    grids = (one.channels[0].load().grid for one in (first, second))
    return bool(ours & theirs) and shared_area(*grids) > _SAME_AREA


def _with_warning(product: Product) -> Product:
    return replace(product, notes=(*product.notes, _DATED_BY_FOLDER.replace("{}", product.name)))
