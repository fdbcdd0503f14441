"""How much a download will fetch and store."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError
from ...progress import Progress
from ...raster.tiles import Execution, Runner
from .access import Access
from .earthdata import LoginError
from .fetching import Order
from .items import Asset, number
from .offers import Offer
from .passes import Pass
from .remote.hdf5 import tile_bytes
from .remote.tiff import part_size
from .search import Area
from .transport import is_offline

# Files come in blocks, of which those at the area's edge are fetched whole.
_BLOCK_PIXELS = 512
_COMPRESSED_SHARE = 0.7
_USUAL_PIXEL_METRES = 30
# For each pixel. A mask is mostly even, so it counts for less than it takes.
_BAND_BYTES = 2
_MASK_BYTES = 0.2
_STORED_BYTES = 4
_USUAL_VIIRS_TILE_BYTES = 25e6


@dataclass(frozen=True)
class Size:
    """In bytes."""

    fetched: float = 0.0
    stored: float = 0.0

    def __str__(self) -> str:
        return f"{megabytes(self.fetched)} to fetch and {megabytes(self.stored)} to store"


def megabytes(count: float) -> str:
    """
    >>> megabytes(34_000), megabytes(1_234_567_890)
    ('0.03 MB', '1,234.6 MB')
    """
    return f"{count / 1e6:.2f} MB" if count < 1e6 else f"{count / 1e6:,.1f} MB"


def measured_size(
    passes: Sequence[Pass], order: Order, area: Area, access: Access, progress: Progress
) -> Size:
    """The size by the headers of the first, middle and last date's files, which list their blocks.

    If none of those can be read, it is guessed, with a warning.
    """
    if not passes:
        return Size()
    sizes: list[Size] = []
    faults: list[InputError] = []
    samples = dict.fromkeys([passes[len(passes) // 2], passes[0], passes[-1]])
    with (
        tempfile.TemporaryDirectory(prefix="tempofuse-") as scratch,
        Runner(Execution(1), progress),
    ):
        for scene in samples:
            try:
                access.log_in(scene.addresses(order.bands))
                sizes.append(_measured_pass(scene, order, area, access, scratch))
            except InputError as error:
                faults.append(error)
                if isinstance(error, LoginError) or is_offline(error):
                    break
    if not sizes:
        progress.warn(f"The size is only a rough guess. {str(faults[0]).rstrip('.')}.")
        return guessed_size(passes, area, order.bands)
    tile_count = sum(len(scene.offers) for scene in passes)
    fetched = tile_count * sum(size.fetched for size in sizes) / len(sizes)
    stored = len(passes) * sum(size.stored for size in sizes) / len(sizes)
    return Size(fetched, stored)


def guessed_size(passes: Sequence[Pass], area: Area, bands: Sequence[str]) -> Size:
    """The size by what the catalogue says of the pixels, with no request."""
    fetched = stored = 0.0
    for scene in passes:
        offer = scene.offers[0]
        assets = offer.fetched_for(bands)
        band_assets = offer.assets_for(bands).values()
        sides = [_sides_in_pixels(offer, asset, area) for asset in assets]
        most_pixels = max(width * height for width, height in sides)
        stored += _stored_bytes(offer, bands, most_pixels)
        if assets[0].is_layer:
            whole_tile = _stated_bytes(assets[0]) or _USUAL_VIIRS_TILE_BYTES
            fetched += len(scene.offers) * whole_tile
            continue
        for asset, (width, height) in zip(assets, sides):
            pixel_bytes = _COMPRESSED_SHARE * (_BAND_BYTES if asset in band_assets else _MASK_BYTES)
            size = pixel_bytes * (width + _BLOCK_PIXELS) * (height + _BLOCK_PIXELS)
            if whole_file := _stated_bytes(asset):
                size = min(size, whole_file)
            fetched += size
    return Size(fetched, stored)


def _measured_pass(scene: Pass, order: Order, area: Area, access: Access, scratch: str) -> Size:
    """What one of its tiles costs to fetch on average, and its raster to store."""
    fetched = 0
    pixels = 0.0
    path = os.path.join(scratch, "header.tif")
    for offer in scene.offers:
        assets = offer.fetched_for(order.bands)
        if assets[0].is_layer:
            fetched += tile_bytes(assets[0].url, access)
            width, height = _sides_in_pixels(offer, assets[0], area)
            pixels = width * height
            continue
        parts = [part_size(one.url, access, order.extent, order.buffer, path) for one in assets]
        fetched += sum(byte_count for byte_count, _ in parts)
        pixels += max(pixel_count for _, pixel_count in parts)
    stored = _stored_bytes(scene.offers[0], order.bands, pixels)
    return Size(fetched / len(scene.offers), stored)


def _stored_bytes(offer: Offer, bands: Sequence[str], pixels: float) -> float:
    band_count = len(bands) or len(offer.assets_for(bands))
    return _STORED_BYTES * _COMPRESSED_SHARE * pixels * band_count


def _sides_in_pixels(offer: Offer, asset: Asset, area: Area) -> tuple[float, float]:
    """The area's width and height in an asset's pixels."""
    metres = _pixel_metres(offer, asset)
    width, height = area.sides
    return width / metres, height / metres


def _pixel_metres(offer: Offer, asset: Asset) -> float:
    """The first pixel size that the catalogue states for an asset; else a usual one."""
    facts = asset.bands[0]
    properties = offer.item.properties
    stated = [facts.get("spatial_resolution"), facts.get("gsd"), properties.get("gsd")]
    transform = facts.get("transform") or properties.get("proj:transform")
    if transform and isinstance(transform, list):
        stated.insert(0, transform[0])
    for size in map(number, stated):
        if size and size > 0.1:  # a smaller one is in degrees
            return size
    return _USUAL_PIXEL_METRES


def _stated_bytes(asset: Asset) -> float | None:
    return number(asset.facts.get("file:size"))
