"""Joins the scenes of one date: other bands of one area stack, and like tiles mosaic."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

from ...errors import InputError
from ...progress import Progress
from ...raster.bands import labels, match_bands, paired_by_order
from ...raster.grid import Grid, shared_area, size_ratio, union
from ...raster.image import Image, mosaic
from ..saying.messages import LeftOut, tell_pairs
from .product import MORE_BANDS, Product
from .units import in_units_of

_SAME_AREA = 0.7
# Pixels of 20 and 30 m are alike, and those of 250 and 500 m are not.
_LIKE_PIXELS = 1.6
# Sentinel-2's bands differ the most, from 10 to 60 m.
_PIXELS_OF_ONE_SCENE = 6.5
_PIXELS_OF_FINE_SENSORS = 4.5


def with_common_bands(images: Sequence[Image], role: str, progress: Progress) -> list[Image]:
    """The images with only the bands that all of them have, in the first one's order and units."""
    first = images[0]
    found = [match_bands(first.bands, image.bands) for image in images]
    matches = [dict(pairs) for pairs, _ in found]
    common = list(range(len(first.bands)))
    for image, match in zip(images, matches):
        common = [index for index in common if index in match]
        if not common:
            raise InputError(
                f"The bands of {image.name} ({', '.join(labels(image.bands))}) do not match those "
                f"of the other {role} images, such as {first.name} "
                f"({', '.join(labels(first.bands))}). Give every image the same bands."
            )
    for image, (pairs, rule) in zip(images, found):
        if paired_by_order(rule, first.bands) and labels(image.bands) != labels(first.bands):
            tell_pairs(first, image, pairs, rule, "name the bands alike", progress)
            break
    kept = first.select(common)
    if any(len(image.bands) > len(common) for image in images):
        names = ", ".join(labels(kept.bands))
        progress.warn(f"Only the bands in every {role} image are used: {names}.")
    selected = [image.select([match[i] for i in common]) for image, match in zip(images, matches)]
    return in_units_of(selected, kept, progress)


def join_bands(products: Sequence[Product], left_out: list[LeftOut]) -> list[Product]:
    """Products of one date and area with different bands become one, and copies drop out."""
    joined: list[Product] = []
    places: dict[Hashable, list[int]] = {}
    for product in products:
        if product.swath or not product.period:
            joined.append(product)
            continue
        same_day = places.setdefault(product.period, [])
        for place in same_day:
            if combined := _combined(joined[place], product, left_out):
                joined[place] = combined
                break
        else:
            same_day.append(len(joined))
            joined.append(product)
    return joined


def _combined(first: Product, second: Product, left_out: list[LeftOut]) -> Product | None:
    """The one product that stands for both; None if they stay apart."""
    for part, whole in ((second, first), (first, second)):
        if _is_part_of(part, whole):
            left_out.append(LeftOut(part.name, "a copy of bands that are given anyway"))
            return whole
    return _stacked(first, second) if _are_other_bands(second, first) else None


def one_per_date(
    images: list[Image], role: str, left_out: list[LeftOut], progress: Progress
) -> list[Image]:
    """A mosaic of each date's images, in date order. Swaths stay apart."""
    days: dict[tuple, list[Image]] = {}
    for image in images:
        days.setdefault((image.when, image.swath), []).append(image)
    merged = []
    for parts in days.values():
        kept = _finest(parts, role, left_out)
        merged.append(_mosaic_of_day(kept, role, progress))
    return sorted(merged, key=lambda image: image.when)


def are_alike(first: Grid, second: Grid) -> bool:
    """Whether two grids have pixels of about one size."""
    ratio = size_ratio(first, second)
    return math.isnan(ratio) or 1 / _LIKE_PIXELS <= ratio <= _LIKE_PIXELS


def _overlap(first: Grid, second: Grid) -> float:
    return min(shared_area(first, second), shared_area(second, first))


def _grid(product: Product) -> Grid:
    return union([channel.load().grid for channel in product.given])


def _meanings(product: Product) -> set[str]:
    return {channel.band.meaning for channel in product.given}


def _is_part_of(part: Product, whole: Product) -> bool:
    """Whether `part` adds nothing, as a clip that is saved beside the band it was cut from."""
    is_one_scene = part.scene and (part.sensor, part.scene) == (whole.sensor, whole.scene)
    if not (is_one_scene and part.is_original and whole.is_original):
        return False
    is_covered = shared_area(_grid(part), _grid(whole)) > 0.99
    is_no_finer = not size_ratio(_grid(whole), _grid(part)) < 0.95
    return is_covered and is_no_finer and _meanings(part) <= _meanings(whole)


def _are_other_bands(first: Product, second: Product) -> bool:
    """Whether the two are different bands of one area."""
    ours = [channel.band for channel in first.given]
    theirs = [channel.band for channel in second.given]
    if not all(band.meaning for band in ours + theirs):
        return False
    if first.sensor == second.sensor and all(band.aliases for band in ours + theirs):
        # B08 and B8A are two bands, though each alone serves as nir.
        if {band.aliases[0] for band in ours} & {band.aliases[0] for band in theirs}:
            return False
    elif _meanings(first) & _meanings(second) or "wavelength" in match_bands(ours, theirs)[1]:
        return False
    grids = _grid(first), _grid(second)
    return (
        _overlap(*grids) > _SAME_AREA
        and 1 / _PIXELS_OF_ONE_SCENE < size_ratio(*grids) < _PIXELS_OF_ONE_SCENE
    )


def _stacked(first: Product, second: Product) -> Product:
    taken = _meanings(first)
    # A band whose common name is taken goes by its product's own name.
    renamed = {
        one: replace(one, band=replace(one.band, name=one.band.aliases[0], common=""))
        for one in second.given
        if one.band.meaning in taken and one.band.aliases
    }
    given = [*first.given, *(renamed.get(one, one) for one in second.given)]
    name = first.name.removesuffix(MORE_BANDS) + MORE_BANDS
    clouds = tuple(dict.fromkeys(first.clouds + second.clouds))
    notes = [note.replace(one.name, name) for one in (first, second) for note in one.notes]
    return replace(
        first,
        name=name,
        sensor=first.sensor or second.sensor,
        channels=[*first.channels, *(renamed.get(one, one) for one in second.channels)],
        given=[replace(one, band=replace(one.band, number=0)) for one in given],
        masks=tuple(dict.fromkeys(first.masks + second.masks)),
        clouds=clouds,
        missing_clouds="" if clouds else first.missing_clouds or second.missing_clouds,
        notes=tuple(dict.fromkeys(notes)),
        doubt=first.doubt or second.doubt,
    )


def _finest(images: list[Image], role: str, left_out: list[LeftOut]) -> list[Image]:
    if len(images) == 1 or images[0].swath:
        return images[:1]
    finest = union([image.grid for image in images])
    kept = [image for image in images if are_alike(finest, image.grid)]
    if role == "FINE":  # Landsat fills the clouds of Sentinel-2
        wider = [image for image in images if image not in kept]
        kept += [
            image for image in wider if size_ratio(finest, image.grid) < _PIXELS_OF_FINE_SENSORS
        ]
    reason = "its pixels are much larger than those of another image of its date"
    left_out += [LeftOut(one.name, reason, is_warning=True) for one in images if one not in kept]
    return kept


def _mosaic_of_day(images: list[Image], role: str, progress: Progress) -> Image:
    if len(images) == 1:
        return images[0]
    for first, second in zip(images, images[1:]):
        if len(first.bands) != 1 or len(second.bands) != 1 or first.files == second.files:
            continue
        names = first.bands[0].name, second.bands[0].name
        if not all(names) and _overlap(first.grid, second.grid) > 0.99:
            raise InputError(
                f"{first.name} and {second.name} have the same date and area and no band names, so "
                f"they may be two bands or two scenes. Put the band, such as red or nir, in each "
                f"file's name, or stack or merge them, or correct {role}_DATES."
            )
        if all(names) and match_bands(first.bands, second.bands)[1] == "order":
            progress.warn(
                f"{first.name} ({names[0]}) and {second.name} ({names[1]}) are taken for two tiles "
                "of one band. If they are two bands, stack them first."
            )
    image = mosaic(with_common_bands(images, role, progress))
    progress.detail(f"{role} {image.period}: mosaic of {image.name}")
    return image
