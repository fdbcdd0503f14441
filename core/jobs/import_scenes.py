"""Downloaded products as dated, cloud-masked rasters in physical units."""

from __future__ import annotations

import glob
import os
import re
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import InputError, check_range
from ..lists import items_in
from ..outputs import Outputs
from ..products import files
from ..products.catalogue import Location, Survey
from ..progress import DEFAULT_PROGRESS, Progress
from ..raster.bands import labels
from ..raster.grid import Extent, cover, union
from ..raster.image import Image, mosaic
from ..raster.swath import clip_swath
from ..raster.tiles import DEFAULT_EXECUTION, Execution, Runner
from ..raster.window import Window
from ..raster.writer import RasterFile, check_rasters, write_rasters
from .same_date import with_common_bands

MAX_CLOUD_BUFFER = 5000
SOURCE_KEY = "TEMPOFUSE_SOURCE"
# Tiles that would leave a large mosaic emptier than this show different places.
_SPARSEST_MOSAIC = 1 / 16
_SMALL_MOSAIC = 2**24
_SIDECARS = (".xml", ".ovr", ".msk", ".hdr", ".prj", ".qml", ".jpg", ".md", ".md5", ".properties")
_UNKNOWN_LISTED = 20
_KNOWN = (
    "Landsat Collection 2 Level-2, Sentinel-2 Level-2A, HLS, MODIS, MERIS and OLCI products are "
    "recognised, under their original file names. Other rasters need no import."
)


@dataclass(frozen=True)
class ImportSettings:
    """Each field is the `importscenes` parameter of the same name."""

    bands: str = ""
    mask_clouds: bool = True
    cloud_buffer: float = 0.0
    extent: Extent | None = None

    def __post_init__(self) -> None:
        check_range("CLOUD_BUFFER", self.cloud_buffer, 0, MAX_CLOUD_BUFFER)

    @property
    def band_names(self) -> list[str]:
        return items_in(self.bands)


@dataclass(frozen=True)
class Imported:
    """The rasters in date order, and a message for each thing that was left out."""

    layers: list[str]
    skipped: list[str]


def import_scenes(
    sources: str | Sequence[str],
    folder: str,
    settings: ImportSettings = ImportSettings(),
    *,
    execution: Execution = DEFAULT_EXECUTION,
    progress: Progress = DEFAULT_PROGRESS,
) -> Imported:
    """Write `SENSOR_YYYY-MM-DD.tif` into `folder` for each scene in files, folders or archives."""
    paths = _existing([sources] if isinstance(sources, (str, os.PathLike)) else sources)
    with (
        tempfile.TemporaryDirectory(prefix="tempofuse-") as scratch,
        Runner(execution, progress) as runner,
    ):
        survey = Survey()
        for path in paths:
            survey.add(path, scratch, progress.part(0, 0))
        skipped, scenes = list(survey.faults), []
        for location in survey.products:
            progress.update(0)
            try:
                scenes.append(_open(location, settings, progress))
            except InputError as error:
                skipped.append(survey.as_given(str(error)))
        inputs = [*paths, *(name for _, image in scenes for name in image.files)]
        planned = _plan(scenes, os.fspath(folder))
        check_rasters(
            [_file(path, tiles, mosaic(tiles)) for path, tiles in planned], Outputs(inputs)
        )
        layers = []
        for index, (path, tiles) in enumerate(planned):
            while tiles:
                try:
                    _write(path, tiles, inputs, runner, progress.step(index, len(planned)))
                except InputError as error:
                    skipped.append(survey.as_given(str(error)))
                    sound = [one for one in tiles if one.name not in str(error)]
                    tiles = sound if len(sound) < len(tiles) else []
                else:
                    layers.append(path)
                    break
        skipped += _unknown(survey, os.fspath(folder))
    if not layers:
        causes = skipped[:_UNKNOWN_LISTED] or [f"It holds no files. {_KNOWN}"]
        raise InputError(f"Nothing was imported from {', '.join(paths)}. " + "\n".join(causes))
    for message in skipped:
        progress.warn(f"Skipped: {message}")
    return Imported(layers, skipped)


def _existing(sources: Sequence[str]) -> list[str]:
    if not sources:
        raise InputError("INPUT is empty. Give a product's file, folder or archive.")
    paths = []
    for source in map(os.fspath, sources):
        path = files.container(source)
        found = [path] if files.exists(path) else sorted(glob.glob(path))
        if not found:
            raise InputError(f"INPUT: {path} does not exist. Check the path.")
        paths += found
    return paths


def _open(location: Location, settings: ImportSettings, progress: Progress) -> tuple[str, Image]:
    """The product's sensor, and its image as it is to be written."""
    product = location.read()
    channels = product.choose(settings.band_names)
    if settings.mask_clouds and product.missing_clouds:
        raise InputError(
            f"{product.name} is incomplete: its {product.missing_clouds}, which marks the clouds, "
            "is missing. Download it into the same folder, or switch MASK_CLOUDS off."
        )
    image = product.image(channels, settings.mask_clouds, settings.cloud_buffer)
    image = _clipped(image, settings.extent)
    for note in image.notes:
        progress.warn(note)
    return product.sensor, image


def _clipped(image: Image, extent: Extent | None) -> Image:
    if image.swath:
        return clip_swath(image, extent)
    return image.on(image.grid.clipped(extent, image.name))


def _plan(scenes: list[tuple[str, Image]], folder: str) -> list[tuple[str, list[Image]]]:
    """Each raster's path and the tiles that make it, in date order."""
    groups: dict[tuple, list[list[Image]]] = {}
    for sensor, image in scenes:
        mosaics = groups.setdefault((image.when, sensor), [])
        if tiles := next((tiles for tiles in mosaics if _belong_together([*tiles, image])), None):
            tiles.append(image)
        else:
            mosaics.append([image])
    planned, taken = [], Counter[str]()
    for period, sensor in sorted(groups):
        for tiles in groups[period, sensor]:
            stem = f"{sensor}_{period.first}"
            taken[stem] += 1
            name = f"{stem}.tif" if taken[stem] == 1 else f"{stem}_{taken[stem]}.tif"
            planned.append((os.path.join(folder, name), tiles))
    return planned


def _file(path: str, tiles: list[Image], image: Image) -> RasterFile:
    source = ", ".join(os.path.basename(tile.name) for tile in tiles)
    return RasterFile(
        path,
        image.grid,
        image.bands,
        image.period,
        metadata={**image.metadata, SOURCE_KEY: source},
        swath=image.swath,
        extras=image.extras,
    )


def _belong_together(tiles: list[Image]) -> bool:
    if any(tile.swath for tile in tiles):
        return False
    whole = union([tile.grid for tile in tiles])
    sizes = [cover(tile.grid, tile.grid.window, whole).size for tile in tiles]
    return all(sizes) and whole.window.size <= max(_SMALL_MOSAIC, sum(sizes) / _SPARSEST_MOSAIC)


def _write(
    path: str, tiles: list[Image], inputs: list[str], runner: Runner, progress: Progress
) -> None:
    name = os.path.basename(path)
    image = mosaic(with_common_bands(tiles, name, progress)) if tiles[1:] else tiles[0]
    file = _file(path, tiles, image)
    # JPEG 2000 files are decoded in blocks of 1024 pixels, whatever part of one is read.
    side = 1024 if any(one.lower().endswith((".jp2", ".zip")) for one in image.files) else 512
    windows = runner.tiles(image.grid.window, 3 * len(image.bands), side)
    with Outputs(inputs) as outputs:
        counts = write_rasters([file], partial(_tile, image), outputs, runner, progress, windows)
    clear = float(sum(counts)) / image.grid.window.size
    progress.info(
        f"{name} from {file.metadata[SOURCE_KEY]}: {image.period}; {image.grid.width} x "
        f"{image.grid.height} pixels, {clear:.0%} with data; {', '.join(labels(image.bands))}"
    )
    if not clear:
        progress.warn(
            f"All of the area of {name} is flagged as cloud or no data. "
            "To keep what is flagged as cloud, switch MASK_CLOUDS off."
        )


def _tile(image: Image, window: Window) -> list[np.ndarray]:
    """The values, then the number of pixels that have any."""
    values = image.read(window)
    return [values, np.array(np.isfinite(values).any(axis=0).sum())]


def _unknown(survey: Survey, folder: str) -> list[str]:
    """One message for the files that are no product, sidecar or earlier result."""
    ours = re.compile(r".+_\d{4}-\d\d-\d\d(_\d+)?\.tif")
    paths = [
        survey.as_given(path)
        for path in survey.unknown
        if not (survey.products and path.lower().endswith(_SIDECARS))
        and not (ours.fullmatch(path) and files.same(os.path.dirname(path), folder))
    ]
    more = f" and {len(paths) - _UNKNOWN_LISTED} more" if len(paths) > _UNKNOWN_LISTED else ""
    listed = ", ".join(paths[:_UNKNOWN_LISTED])
    return [f"Not a known product: {listed}{more}. {_KNOWN}"] if paths else []
