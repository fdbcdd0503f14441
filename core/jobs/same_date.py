"""Joins the rasters of one date: band files are stacked, and tiles mosaicked."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ..errors import InputError
from ..products.dating import file_name
from ..progress import Progress
from ..raster.bands import Band, labels, match_bands
from ..raster.image import Image, mosaic, stack


def with_common_bands(images: Sequence[Image], role: str, progress: Progress) -> list[Image]:
    """The images with only the bands that all of them have, in the first one's order."""
    first = images[0]
    matches = [dict(match_bands(first.bands, image.bands)[0]) for image in images]
    common = list(range(len(first.bands)))
    for image, match in zip(images, matches):
        common = [index for index in common if index in match]
        if not common:
            raise InputError(
                f"The bands of {image.name} ({', '.join(labels(image.bands))}) do not match those "
                f"of the other {role} images, such as {first.name} "
                f"({', '.join(labels(first.bands))}). Give every image the same bands."
            )
    kept = first.select(common).bands
    if any(len(image.bands) > len(common) for image in images):
        progress.warn(f"Only the bands in every {role} image are used: {', '.join(labels(kept))}.")
    return [image.select([match[i] for i in common]) for image, match in zip(images, matches)]


def one_per_date(images: list[Image], role: str, progress: Progress) -> list[Image]:
    scenes: dict[tuple, list[Image]] = {}
    for image in _named_by_files(_distinct(images)):
        first, *others = image.bands
        is_lone_band = not others and (first.is_known or first.is_numbered) and not image.swath
        scene = image.scene or (image.grid if is_lone_band else image.name)
        parts = scenes.setdefault((image.when, scene), [])
        taken = {band.key for part in parts for band in part.bands}
        new = [index for index, band in enumerate(image.bands) if band.key not in taken]
        if image.scene and not new:  # a band file, given beside its whole product
            continue
        if image.scene:
            image = image.select(new)
        elif len(new) < len(image.bands):
            parts = scenes.setdefault((image.when, image.name), [])
        parts.append(image)
    days: dict[tuple, list[Image]] = {}
    for (period, _), parts in scenes.items():
        image = stack(parts)
        days.setdefault((period, image.swath), []).append(image)
    merged = [_same_day(parts, role, progress) for parts in days.values()]
    return sorted(merged, key=lambda image: image.when)


def _distinct(images: list[Image]) -> list[Image]:
    """Each image once, and of a scene's band at several resolutions only the finest."""
    finest: dict[tuple, Image] = {}
    for image in images:
        key = image.scene or image.name, image.when, *(band.key for band in image.bands)
        if key not in finest or image.grid.pixel_size < finest[key].grid.pixel_size:
            finest[key] = image
    return list(finest.values())


def _same_day(images: list[Image], role: str, progress: Progress) -> Image:
    if len(images) == 1:
        return images[0]
    first, second = images[:2]
    may_be_bands = first.grid == second.grid and len(first.bands) == len(second.bands) == 1
    if may_be_bands and not (first.bands[0].name and second.bands[0].name):
        raise InputError(
            f"{first.name} and {second.name} have the same date and area and no band names, so "
            f"they may be two bands or two scenes. Put the band, such as red or nir, in each "
            f"file's name, or stack or merge them, or correct {role}_DATES."
        )
    if may_be_bands and first.bands[0].key != second.bands[0].key:
        progress.warn(
            f"{first.name} ({first.bands[0].name}) and {second.name} ({second.bands[0].name}) are "
            "taken for two scenes of one band. If they are two bands, stack them first."
        )
    image = mosaic(with_common_bands(images, role, progress))
    progress.info(f"{role} {image.period}: mosaic of {image.name}")
    return image


def _named_by_files(images: list[Image]) -> list[Image]:
    """Unnamed bands of one date and grid take the band names in which their files' names differ."""
    groups: dict[tuple, list[Image]] = {}
    for image in images:
        if len(image.bands) == 1 and not image.bands[0].name and not image.swath:
            groups.setdefault((image.when, image.grid), []).append(image)
    named = {}
    for group in groups.values():
        words = [set(re.split(r"[\W_]", file_name(image.name).lower())) for image in group]
        shared = set.intersection(*words)
        found = [[word for word in own - shared if Band(word).is_known] for own in words]
        if all(len(names) == 1 for names in found):
            for image, (name,) in zip(group, found):
                named[image] = replace(image, bands=(replace(image.bands[0], name=name),))
    return [named.get(image, image) for image in images]
