"""Sets aside the layers that came with some images but are none, so that they block nothing."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace

from ...progress import Progress
from ...raster.bands import Band
from ...raster.grid import shared_area
from ..assembling.product import Product
from ..assembling.scenes import imagery_of
from ..expanding.file_layers import BY_BANDS
from ..saying.messages import LeftOut
from ..sensors.table import find, words
from .identities import Identity
from .roles import TERRAIN, Role

_SAME_AREA = 0.95


def with_extras_aside(
    identities: Sequence[Identity], takes_errors: bool, progress: Progress
) -> list[Identity]:
    """The layers, with their roles settled in view of each other.

    A word in a file's name sets a layer aside only if there are images without it.
    """
    imagery = imagery_of(list(identities))
    cubes = {one.layer.file for one in imagery if one.dated_by == BY_BANDS}
    products = {one.sensor.location for one in imagery if one.sensor}
    unnamed = _unnamed_extras(imagery)

    def settled(one: Identity) -> Identity:
        if one.layer.file in cubes and one.dated_by != BY_BANDS:  # such as heights
            return replace(one, role=Role.ANCILLARY, quality=None)
        if one in unnamed:
            return replace(one, role=Role.UNNAMED)
        location = one.sensor.location if one.sensor else ""
        if one.is_role_guessed and location and one.role is Role.ANCILLARY:
            return one if location in products else replace(one, role=Role.IMAGERY)
        is_wanted = takes_errors and one.role is Role.ERROR
        if imagery or one.quality or not (one.is_role_guessed or is_wanted):
            return one
        if not is_wanted:
            progress.warn(
                f"{one.label} is named as {one.role.value}, but is used as an image, since "
                "nothing else is given."
            )
        return replace(one, role=Role.IMAGERY)

    return [settled(one) for one in identities]


def without_terrain(product: Product, left_out: list[LeftOut]) -> Product:
    """A stack that the user splits into dates, without the heights that end it."""
    given = list(product.given)
    while len(given) > 1 and find(TERRAIN, words(given[-1].band.name)):
        given.pop()
    extras = [channel.band.name for channel in product.given[len(given) :]]
    if find(TERRAIN, words(given[0].band.name)):  # a series of heights
        return product
    left_out += [LeftOut(f"{product.name} ({name})", Role.ANCILLARY.value) for name in extras]
    return replace(product, given=given)


def _unnamed_extras(imagery: Sequence[Identity]) -> set[Identity]:
    """Layers with no name, in a file named like those of a scene whose bands are known."""
    neighbours: dict[Hashable, list[Identity]] = {}
    for one in imagery:
        if one.facts or Band(one.name).is_known:
            neighbours.setdefault(_place(one), []).append(one)
    return {
        one
        for one in imagery
        if not (one.name or one.facts)
        if any(_is_extra_of(one, band) for band in neighbours.get(_place(one), ()))
    }


def _place(one: Identity) -> Hashable:
    return os.path.dirname(one.layer.file), one.day


def _is_extra_of(layer: Identity, band: Identity) -> bool:
    layer_words = set(layer.shared_name.split())
    band_words = set(band.shared_name.split())
    # The band's file may have one word of its own, such as BOA.
    is_named_alike = bool(layer_words - band_words) and len(band_words - layer_words) <= 1
    has_as_many_bands = len(layer.layer.image.bands) == len(band.layer.image.bands)
    may_be_tile = has_as_many_bands and band.file_name_rest is None
    if may_be_tile or not is_named_alike:
        return False
    return shared_area(layer.layer.source.grid, band.layer.source.grid) > _SAME_AREA
