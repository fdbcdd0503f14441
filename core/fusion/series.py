"""Writes a fusion's dates as a series of files, and resumes it."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from functools import partial

from .. import VERSION
from ..dates import Period, calendar_date, span
from ..errors import Cancelled, DateError
from ..inputs.expanding.files import file_name
from ..inputs.layer import Raster
from ..inputs.saying.strays import ALGORITHM_KEY
from ..inputs.standard_errors import dated_error_path
from ..lists import counted, some
from ..outputs import Outputs
from ..progress import Progress, messages_only
from ..raster.gdal_calls import open_raster
from ..raster.image import Image
from ..raster.running.background import Background
from ..raster.running.memory import return_freed_memory
from ..raster.swaths.layers import angles_over
from ..raster.tiles import Execution, Runner
from ..raster.writing.geotiff import is_whole, written_metadata
from ..raster.writing.raster_file import (
    COARSE_DATES_KEY,
    FINE_DATES_KEY,
    FINGERPRINT_KEY,
    KIND_KEY,
    Kind,
    RasterFile,
)
from ..raster.writing.storage import Storage, storing
from ..raster.writing.writer import check_rasters, write_rasters
from .method import Fusion, Recipe, TileTask
from .scene import FusionInputs, Scene

PIXEL_SIZE_KEY = "TEMPOFUSE_COARSE_PIXEL_SIZE"
_FUSED_NAME = re.compile(r"fused_(\d{4})-(\d\d)-(\d\d)\.tif")


@dataclass(frozen=True)
class FusionResult:
    """What a fusion wrote.

    Parameters
    ----------
    layers
        The fused rasters in date order.
    skipped
        Why each date that could not be made was not.
    reused
        Those of `layers` that a resumed run found up to date.
    errors
        The standard error rasters, if they were asked for.
    masks
        The rasters of what screening dropped, if they were asked for.
    """

    layers: list[str]
    skipped: dict[date, str] = field(default_factory=dict)
    reused: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    masks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class OutputRequest:
    """What a run is to write."""

    folder: str
    days: Sequence[date]
    resume: bool
    storage: Storage


def fused_path(folder: str, day: date) -> str:
    return os.path.join(folder, f"fused_{day}.tif")


def fused_days(folder: str) -> list[date]:
    """The dates that have a `fused_path` in the folder, in order."""
    names = os.listdir(folder) if os.path.isdir(folder) else []
    matches = [_FUSED_NAME.fullmatch(name) for name in names]
    days = [calendar_date(*match.groups()) for match in matches if match]
    return sorted(day for day in days if day)


@contextmanager
def opened(
    inputs: FusionInputs,
    execution: Execution,
    progress: Progress,
    class_map: Raster | None = None,
    needs_coarse: bool = True,
) -> Iterator[Scene]:
    """The scene, with its runner, for the length of a job."""
    with Runner(execution, progress) as runner:
        yield Scene.open(inputs, runner, messages_only(progress), class_map, needs_coarse)


def write_series(fusion: Fusion, request: OutputRequest, progress: Progress) -> FusionResult:
    """Make the dates, by default every coarse image's, as `fused_YYYY-MM-DD.tif`.

    A date that cannot be made is skipped. If that leaves none, it raises `DateError`.
    """
    folder = request.folder
    if folder.lower().endswith((".nc", ".zarr")):
        progress.warn(
            f"{folder} will be a folder of GeoTIFFs. Export to netCDF makes one file of it."
        )
    scene = fusion.scene
    days = request.days or sorted({image.when.middle for image in scene.coarse or scene.fine})
    quiet = messages_only(progress)
    recipes, skipped = _plan(fusion, days, quiet)
    stored = storing(request.storage, fusion.examples)
    files = {one: _files(fusion, one, folder, stored, quiet) for one in recipes}
    done = []
    if request.resume:
        done = [recipe for recipe in recipes if all(map(_is_current, files[recipe]))]
    to_do = [recipe for recipe in recipes if recipe not in done]
    new_files = [file for recipe in to_do for file in files[recipe]]
    check_rasters(new_files, Outputs(scene.files))
    Outputs().check(*_stale_errors(fusion, new_files))
    if request.resume:
        progress.info(f"{len(done)} of {len(recipes)} dates are up to date and are kept.")
    made: list[Recipe] = []
    try:
        _write_passes(fusion, {recipe: files[recipe] for recipe in to_do}, made, progress)
    except Cancelled:
        kept = sorted(recipe.day for recipe in done + made)
        how = "run the same fusion again with that folder as OUTPUT, and switch RESUME on"
        raise Cancelled.keeping(kept, len(recipes), folder, how) from None
    if to_do:
        progress.conclude(_in_words(to_do))
    if done:
        progress.conclude(f"Kept {counted(len(done), 'date')} of an earlier run.")
    _tell_of_earlier_dates(request, recipes, skipped, progress)
    if skipped:
        progress.warn(f"{len(skipped)} of {len(days)} dates could not be made; see above for why.")
    return FusionResult(
        layers=[files[recipe][0].path for recipe in recipes],
        skipped=skipped,
        reused=[files[recipe][0].path for recipe in done],
        errors=[file.path for recipe in recipes for file in files[recipe][1:]],
    )


def _in_words(recipes: Sequence[Recipe]) -> str:
    fine = {image for recipe in recipes for image in recipe.fine}
    coarse = {image for recipe in recipes for image in recipe.coarse}
    days = span([Period.starting(recipe.day) for recipe in recipes])
    sources = [counted(len(fine), "fine image")] if fine else []
    if coarse:
        sources.append(counted(len(coarse), "coarse image"))
    return f"Fused {counted(len(recipes), 'date')} ({days}) from {' and '.join(sources)}."


def _tell_of_earlier_dates(
    request: OutputRequest, recipes: Sequence[Recipe], skipped: Collection[date], progress: Progress
) -> None:
    """Warn of an earlier run's files for dates not made now, which would pass for results."""
    earlier = set(fused_days(request.folder)) - {recipe.day for recipe in recipes}
    if request.days:
        earlier &= set(skipped)
    if earlier:
        names = [os.path.basename(fused_path(request.folder, day)) for day in sorted(earlier)]
        progress.warn(
            f"{request.folder} still holds {some(names)}, which an earlier run made and "
            "this one did not. Delete what no longer belongs, or it will be read with the series."
        )


def _write_passes(
    fusion: Fusion, files: Mapping[Recipe, list[RasterFile]], made: list[Recipe], progress: Progress
) -> None:
    """Write the files, appending each recipe to `made` once its own are there."""
    scene = fusion.scene
    outputs = Outputs(scene.files)

    def write(batch: list[Recipe], task: TileTask, progress: Progress) -> None:
        own = [file for recipe in batch for file in files[recipe]]
        for path in _stale_errors(fusion, own):
            outputs.discard(path)
            progress.info(f"{path} is removed: it is the error of the image that is replaced.")
        write_rasters(own, task, outputs, scene.runner, progress, fusion.tiles(len(batch)))
        outputs.publish()
        made.extend(batch)
        return_freed_memory()

    start = 0
    with outputs, Background() as background:
        for batch in fusion.passes(list(files)):
            part = progress.part(start / len(files), (start + len(batch)) / len(files))
            start += len(batch)
            preparing = background.beside(part.part(0, 0.3))
            if fusion.prepares_ahead and scene.runner.is_parallel:
                step = partial(write, batch, fusion.prepare(batch, preparing))
                background.start(step, part.part(0.3, 1))
            else:
                write(batch, fusion.prepare(batch, preparing), part.part(0.3, 1))


def _plan(
    fusion: Fusion, days: Sequence[date], progress: Progress
) -> tuple[list[Recipe], dict[date, str]]:
    """The recipes of the dates that can be made, and why each of the others cannot."""
    recipes, skipped = [], {}
    for day in days:
        progress.update(0)
        try:
            recipe = fusion.recipe(day, progress)
        except DateError as error:
            skipped[day] = str(error)
            if len(days) > 1:
                progress.warn(f"{day} is skipped. {error}")
        else:
            recipes.append(recipe)
            fine, coarse = _names(recipe.fine), _names(recipe.coarse)
            progress.detail(f"{day} from fine {fine}; coarse {coarse}")
    if not recipes:
        others = f" Nor can the other {len(days) - 1} dates." if len(days) > 1 else ""
        raise DateError(f"{days[0]} cannot be made. {skipped[days[0]]}{others}")
    return recipes, skipped


def _names(images: Sequence[Image], shown: int = 4) -> str:
    return some([file_name(image.name) for image in images], shown) or "none"


def _files(
    fusion: Fusion,
    recipe: Recipe,
    folder: str,
    stored: Callable[[RasterFile], RasterFile],
    progress: Progress,
) -> list[RasterFile]:
    """A date's raster and, if asked for, that of its standard errors."""
    scene = fusion.scene
    settings = json.dumps(asdict(fusion.settings), default=str)
    # The shift is measured on images that need not be the recipe's.
    shifted_by = []
    if scene.inputs.correct_shift:
        alike = {image.geometry: image for image in recipe.coarse}
        shifted_by = [scene.shift(image, progress) for image in alike.values()]
    class_map = scene.class_map.image if scene.class_map else None
    path = fused_path(folder, recipe.day)
    fused = stored(RasterFile(path, scene.grid, fusion.bands, Period.starting(recipe.day)))
    fingerprinted = (
        VERSION,
        fusion.name,
        settings,
        scene.grid,
        recipe,
        class_map,
        shifted_by,
        fused.coding,
        fused.has_overviews,
    )
    metadata = {
        ALGORITHM_KEY: fusion.name,
        "TEMPOFUSE_SETTINGS": settings,
        "TEMPOFUSE_FINE": _names(recipe.fine, 20),
        FINE_DATES_KEY: ",".join(str(image.when) for image in recipe.fine),
        "TEMPOFUSE_COARSE": _names(recipe.coarse, 20),
        COARSE_DATES_KEY: ",".join(str(image.when) for image in recipe.coarse),
        FINGERPRINT_KEY: hashlib.sha256(ascii(fingerprinted).encode()).hexdigest(),
    }
    if scene.coarse:
        ratio = scene.stated_footprints((recipe.coarse or scene.coarse)[0]).ratio
        metadata[PIXEL_SIZE_KEY] = f"{ratio * scene.grid.pixel_size:.9g}"
    fused = replace(fused, metadata=metadata)
    if recipe.coarse and fusion.bands == scene.coarse[0].bands:
        coarse = recipe.coarse[0]  # the coarse sensor's radiances keep that day's sun
        bands = [replace(b, metadata=own.metadata) for b, own in zip(fusion.bands, coarse.bands)]
        fused = replace(fused, bands=bands, extras=angles_over(coarse, scene.grid))
    error = replace(fused, path=_error_path(fused), kind=Kind.ERROR)
    return [fused, error] if fusion.with_errors else [fused]


def _error_path(fused: RasterFile) -> str:
    return dated_error_path(os.path.dirname(fused.path), fused.period)


def _stale_errors(fusion: Fusion, files: Sequence[RasterFile]) -> list[str]:
    """The error rasters that an earlier run left beside images that this one replaces."""
    if fusion.with_errors:
        return []
    paths = [_error_path(file) for file in files]
    return [path for path in paths if written_metadata(path).get(KIND_KEY) == Kind.ERROR.value]


def _is_current(file: RasterFile) -> bool:
    is_same = written_metadata(file.path).get(FINGERPRINT_KEY) == file.metadata[FINGERPRINT_KEY]
    return is_same and is_whole(open_raster(file.path), file.path)
