"""Copies each new image's index, around the fields, into the folder, which then needs no other."""

from __future__ import annotations

import glob
import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..fusion import placement
from ..inputs.layer import Raster, as_layer
from ..inputs.time_series import GivenSeries, TimeSeries
from ..lists import some
from ..outputs import Outputs
from ..progress import Progress, messages_only
from ..raster.bands import Band
from ..raster.grid import Extent
from ..raster.image import Image
from ..raster.tiles import Runner
from ..raster.window import Window
from ..raster.writing.raster_file import FINGERPRINT_KEY, RasterFile
from ..raster.writing.writer import write_rasters
from ..vegetation.quantity import quantity_of
from .folder import Copy, Folder, ImageSupply, Memory

# Fixed, so that a digest does not depend on the machine.
_TILE = 512


def watched_paths(rasters: Sequence[Raster], folder: Folder) -> list[str]:
    """Where to look for later images. All the files of a folder stand for that folder.

    A layer with a CRS or nodata value of the user's own is read only when it is given.
    """
    layers = [as_layer(raster) for raster in rasters]
    paths = [os.path.abspath(one.path) for one in layers if not (one.crs or one.nodata)]
    watched = []
    for path in filter(_is_there, paths):
        home = os.path.dirname(path)
        suffix = os.path.splitext(path)[1]
        alike = glob.glob(os.path.join(glob.escape(home), f"*{suffix}"))
        are_all_given = os.path.isfile(path) and len(alike) > 1 and set(alike) <= set(paths)
        holds_results = os.path.abspath(folder.root).startswith(home + os.sep)
        watched.append(home if are_all_given and not holds_results else path)
    return [folder.relative(path) for path in dict.fromkeys(watched)]


def still_there(source: ImageSupply, folder: Folder, progress: Progress) -> list[str]:
    """The watched paths that exist, without the folders that are empty."""
    paths = [folder.absolute(path) for path in source.paths]
    present = [path for path in paths if _is_there(path)]
    if gone := [path for path in paths if path not in present]:
        progress.warn(
            f"No new images can come from {some(gone, 3)}, which is not there. Give their new "
            "place in FINE or COARSE."
        )
    return [path for path in present if not os.path.isdir(path) or os.listdir(path)]


def _is_there(path_or_wildcard: str) -> bool:
    return os.path.exists(path_or_wildcard) or bool(glob.glob(path_or_wildcard))


def take_in(
    role: str,
    rasters: Sequence[Raster],
    extent: Extent,
    folder: Folder,
    memory: Memory,
    runner: Runner,
    progress: Progress,
) -> None:
    """Brings `memory` and the folder's copies up to date with the rasters."""
    copies = memory.images[role]
    source = memory.sources[role]
    parameter = role.upper()
    for period, copy in list(copies.items()):
        if not os.path.isfile(folder.image(role, copy)):
            del copies[period]
    if not rasters:
        return
    given = GivenSeries(rasters, days=source.days, scale=source.scale, offset=source.offset)
    series = TimeSeries.open(given, parameter, messages_only(progress))
    keys = {image.when: _source_key(image, source, extent, series) for image in series.images}
    known = {copy.source for copy in copies.values()}
    new = [_near(image, extent) for image in series.images if keys[image.when] not in known]
    inside = [image for image in new if image]
    if new and not inside and not copies:
        raise InputError(
            f"The {parameter} images, such as {series.images[0].name}, do not show the fields. "
            "Check the CRS of both."
        )
    if not inside:
        return
    series = replace(series, images=inside, errors=[None] * len(inside))
    wanted = _band_to_take(inside[0], memory)
    series = quantity_of(series, wanted, parameter, runner, messages_only(progress), "INDEX")
    if not memory.index:
        memory.index = series.name.upper() if series.images[0].bands[0].is_index else series.name
    with Outputs(series.files) as outputs:
        for step, (image, original) in enumerate(zip(series.images, inside)):
            period = str(image.when)
            file = f"{_sensor(original) or role}_{period.replace('/', '_')}.tif"
            if period in copies and copies[period].file != file:
                outputs.discard(folder.image(role, copies[period]))
            path = folder.path("images", role, file)
            part = progress.step(step, len(inside))
            copies[period] = _write_copy(image, path, keys[image.when], outputs, runner, part)
            outputs.publish()


def _band_to_take(image: Image, memory: Memory) -> str:
    """Empty for the only band of an image, if either it or the index has no known name."""
    are_known = image.bands[0].is_known and Band(memory.index).is_known
    return memory.index if len(image.bands) > 1 or are_known else ""


def _source_key(image: Image, source: ImageSupply, extent: Extent, series: TimeSeries) -> str:
    """With no path in it, so that it holds when the files move."""
    stamps = [(os.path.basename(name), series.stamps[name]) for name in image.files]
    facts = stamps, image.when, _sensor(image), source.scale, source.offset, source.mask, extent
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


def _sensor(image: Image) -> str:
    return re.sub(r"[^a-z\d]+", "-", image.patches[0].sensor.lower()).strip("-")[:24]


def _near(image: Image, extent: Extent) -> Image | None:
    """Its part around the fields. Of two sensors on one day, the sharper stays."""
    own = tuple(patch for patch in image.patches if patch.sensor == image.patches[0].sensor)
    if image.swath:
        return image
    if not placement.check_gridded(image).grid.crs:
        raise InputError(
            f"{image.name} has no CRS, so the fields cannot be found in it. Assign it."
        )
    window = image.grid.window_of(extent)
    return replace(image, patches=own).on(image.grid.cut(window)) if window else None


def _write_copy(
    image: Image, path: str, source_key: str, outputs: Outputs, runner: Runner, progress: Progress
) -> Copy:
    metadata = {FINGERPRINT_KEY: source_key}
    file = RasterFile(
        path, image.grid, image.bands, image.period, metadata=metadata, swath=image.swath
    )
    task = partial(_tile, image)
    tiles = image.grid.window.tiles(_TILE)
    found = write_rasters([file], task, outputs, runner, progress, tiles, warns_if_empty=False)
    tile_hashes, clear_counts = found[::2], found[1::2]
    content = b"".join(sorted(one.tobytes() for one in tile_hashes))
    digest = hashlib.sha256(content + ascii(image.grid.transform).encode()).hexdigest()
    clear_share = float(np.sum(clear_counts)) / image.grid.window.size
    return Copy(os.path.basename(path), source_key, digest, round(clear_share, 3))


def _tile(image: Image, window: Window) -> list[np.ndarray]:
    """The values, their hash, and how many there are."""
    values = image.read(window)
    is_clear = np.isfinite(values)
    digest = hashlib.sha256(ascii(window).encode() + np.where(is_clear, values, np.inf).tobytes())
    return [values, np.frombuffer(digest.digest(), np.uint8), np.array(np.count_nonzero(is_clear))]
