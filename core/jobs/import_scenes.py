"""Downloaded products as dated, cloud-masked rasters in physical units."""

from __future__ import annotations

import glob
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..arguments import check_fields
from ..errors import Cancelled, InputError, check_range
from ..inputs.assembling.importing import (
    MAX_CLOUD_BUFFER,
    UNKNOWN_SENSOR,
    imported,
    scene_file,
    write_scene,
)
from ..inputs.assembling.product import Product
from ..inputs.assembling.same_date import are_alike, join_bands
from ..inputs.calls import job
from ..inputs.expanding import files
from ..inputs.identifying.roles import Role
from ..inputs.identifying.told_masks import told_mask
from ..inputs.layer import Layer, as_layer
from ..inputs.saying import messages
from ..inputs.survey import Survey
from ..lists import counted, items_in, numbered, some
from ..outputs import Outputs
from ..progress import DEFAULT_PROGRESS, Progress, messages_only
from ..raster.gdal_calls import UnreadableFile, container
from ..raster.grid import Extent, cover, union
from ..raster.image import Image, mosaic
from ..raster.tiles import DEFAULT_EXECUTION, Execution, Runner
from ..raster.writing.raster_file import SOURCE_KEY
from ..raster.writing.writer import check_rasters

# Tiles that would leave a large mosaic emptier than this show different places.
_SPARSEST_MOSAIC = 1 / 16
_SMALL_MOSAIC = 2**24
_UNKNOWN_LISTED = 20
_KNOWN = (
    "Landsat, Sentinel-2, HLS, MODIS, VIIRS, PlanetScope, NDVI300, HR-VPP, ECOSTRESS, MERIS, OLCI "
    "and SYN are recognised by their file names, band names or metadata. Other rasters need no "
    "import, but get one if INPUT_MASK describes their mask."
)


@dataclass(frozen=True)
class ImportSettings:
    """Each field is the `importscenes` parameter of the same name."""

    bands: str = ""
    mask_clouds: bool = True
    cloud_buffer: float = 0.0
    extent: Extent | None = None
    input_mask: str = ""

    def __post_init__(self) -> None:
        check_fields(self)
        check_range("CLOUD_BUFFER", self.cloud_buffer, 0, MAX_CLOUD_BUFFER)
        told_mask(self.input_mask, "INPUT_MASK")

    @property
    def band_names(self) -> list[str]:
        return items_in(self.bands)


@dataclass(frozen=True)
class Imported:
    """The rasters in date order, and a message for each thing that was left out."""

    layers: list[str]
    skipped: list[str]


@job
def import_scenes(
    sources: str | Sequence[str],
    folder: str,
    settings: ImportSettings = ImportSettings(),
    *,
    execution: Execution = DEFAULT_EXECUTION,
    progress: Progress = DEFAULT_PROGRESS,
) -> Imported:
    """Turn downloaded products into dated, cloud-masked rasters in physical units.

    Parameters
    ----------
    sources : path, or a list of them
        Files, folders or archives.
    folder : path
        The folder for `SENSOR_YYYY-MM-DD.tif`.
    settings : ImportSettings
        Each field is the parameter of the same name in docs/algorithms.md.
    execution : Execution
        Threads, or a Dask cluster.
    progress : Progress
        Receives messages and progress, and can cancel.

    Returns
    -------
    Imported
        The rasters in date order, and what was left out.

    References
    ----------
    Each product's own guide; see docs/sensors.md.

    Examples
    --------
    >>> import tempofuse
    >>> settings = tempofuse.ImportSettings(bands=["red", "nir"])
    >>> len(tempofuse.import_scenes("downloads", "imported", settings).layers)
    1
    """
    given = _existing(sources, settings.input_mask)
    paths = [layer.path for layer in given]
    with (
        tempfile.TemporaryDirectory(prefix="tempofuse-") as scratch,
        Runner(execution, progress) as runner,
    ):
        survey = Survey(messages_only(progress), scratch).of(given)
        as_given, skipped = survey.expander.as_given, list(survey.faults)
        scenes: dict[Image, Product] = {}
        products = join_bands(survey.products, survey.left_out)
        if any(layer.mask for layer in given):
            products = list(map(_as_importable, products))
        for product in (one for one in products if one.sensor or one.refusal):
            progress.update(0)
            try:
                scenes[
                    imported(
                        product,
                        settings.band_names,
                        settings.mask_clouds,
                        settings.cloud_buffer,
                        settings.extent,
                    )
                ] = product
            except InputError as error:
                skipped.append(as_given(str(error)))
        messages.tell_notes(scenes, progress)
        inputs = [*paths, *(name for image in scenes for name in image.files)]
        planned = _plan([*scenes], folder)
        check_rasters(
            [scene_file(path, tiles, mosaic(tiles)) for path, tiles in planned], Outputs(inputs)
        )
        layers = []
        for index, (path, tiles) in enumerate(planned):
            while tiles:
                try:
                    write_scene(path, tiles, inputs, runner, progress.step(index, len(planned)))
                except Cancelled:
                    kept = [own[0].period for done, own in planned if done in layers]
                    how = "import the other scenes into the same folder"
                    raise Cancelled.keeping(kept, len(planned), folder, how) from None
                except InputError as error:
                    skipped.append(as_given(str(error)))
                    damaged = error.path if isinstance(error, UnreadableFile) else ""
                    sound = [one for one in tiles if damaged not in scenes[one].paths]
                    tiles = sound if len(sound) < len(tiles) else []
                else:
                    layers.append(path)
                    break
        skipped += _unused(survey, products, folder)
    if not layers:
        causes = skipped[:_UNKNOWN_LISTED] or [f"It holds no rasters. {_KNOWN}"]
        raise InputError(f"Nothing was imported from {', '.join(paths)}. " + "\n".join(causes))
    for message in skipped:
        progress.warn(f"Skipped: {message}")
    progress.conclude(f"Imported {counted(len(layers), 'scene')} into {folder}.")
    return Imported(layers, skipped)


def _as_importable(product: Product) -> Product:
    """An unknown product has something to gain from an import once its mask is described."""
    if product.clouds and not product.sensor:
        return replace(product, sensor=UNKNOWN_SENSOR)
    return product


def _existing(sources: Sequence[str], mask: str) -> list[Layer]:
    if not sources:
        raise InputError("INPUT is empty. Give a product's file, folder or archive.")
    layers = []
    for source in map(as_layer, sources):
        path = container(source.path)
        found = [path] if files.exists(path) else sorted(glob.glob(path))
        if not found:
            raise InputError(f"INPUT: {path} does not exist. Check the path.")
        layers += [replace(source, path=one, mask=source.mask or mask) for one in found]
    return layers


def _plan(scenes: list[Image], folder: str) -> list[tuple[str, list[Image]]]:
    """Each raster's path and the tiles that make it, in date order."""
    groups: dict[tuple, list[list[Image]]] = {}
    for image in scenes:
        mosaics = groups.setdefault((image.when, image.sensor), [])
        if tiles := next((tiles for tiles in mosaics if _belong_together([*tiles, image])), None):
            tiles.append(image)
        else:
            mosaics.append([image])
    planned, taken = [], set[str]()
    for period, sensor in sorted(groups):
        for tiles in groups[period, sensor]:
            name = numbered(f"{sensor}_{period.first}", taken) + ".tif"
            planned.append((os.path.join(folder, name), tiles))
    return planned


def _belong_together(tiles: list[Image]) -> bool:
    if any(tile.swath for tile in tiles) or not are_alike(tiles[0].grid, tiles[-1].grid):
        return False
    whole = union([tile.grid for tile in tiles])
    sizes = [cover(tile.grid, tile.grid.window, whole).size for tile in tiles]
    return all(sizes) and whole.window.size <= max(_SMALL_MOSAIC, sum(sizes) / _SPARSEST_MOSAIC)


def _unused(survey: Survey, products: list[Product], folder: str) -> list[str]:
    """Messages for the masks that came without bands, and for rasters of no known product."""
    paths = [
        survey.expander.as_given(product.name)
        for product in products
        if not (product.sensor or product.refusal)
        and not (
            SOURCE_KEY in product.metadata and files.same(os.path.dirname(product.name), folder)
        )
    ]
    listed = some(list(dict.fromkeys(paths)), _UNKNOWN_LISTED)
    lone_masks = [
        f"{survey.expander.as_given(one.name)} is incomplete: the bands that it masks (red, nir "
        "and the others) are missing. Download them into the same folder."
        for one in survey.left_out
        if one.role is Role.QUALITY and not products
    ]
    if not paths:
        return lone_masks
    return [*lone_masks, f"Not a known product: {listed}. {_KNOWN}"]
