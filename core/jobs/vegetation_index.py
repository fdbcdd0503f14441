"""NDVI, MTCI or MGVI of one image or a series, with the dates kept."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..errors import InputError, OutputError, check_range
from ..inputs import levels
from ..inputs.files import file_name
from ..inputs.layer import Raster
from ..inputs.series import open_series
from ..inputs.strays import ALGORITHM_KEY
from ..methods.vegetation import has_clear_edge, plausible_range
from ..outputs import Outputs
from ..progress import DEFAULT_PROGRESS, Progress
from ..raster.bands import Band
from ..raster.grid import cover
from ..raster.image import Image
from ..raster.sources import read_on
from ..raster.swath_layers import ANGLES
from ..raster.tiles import DEFAULT_EXECUTION, Execution, Runner
from ..raster.window import Window
from ..raster.writer import SOURCE_KEY, RasterFile, check_rasters, write_rasters, written_metadata
from . import placement
from .fusion import FINE_DATES_KEY, PIXEL_SIZE_KEY
from .index_bands import FORMULAS, Index, described, doubts, index_bands, ready_made

MAX_COARSE_GAP = 16
# Not even snow or cloud reflects this much.
_BRIGHTEST = 2.0
_RADIANCE_UNIT = re.compile(r"W.*sr", re.IGNORECASE)
_PROVENANCE = (ALGORITHM_KEY, "TEMPOFUSE_FINE", FINE_DATES_KEY, "TEMPOFUSE_COARSE", PIXEL_SIZE_KEY)
_BANDS_KEY, _FOLDER_KEY = "TEMPOFUSE_INDEX_BANDS", "TEMPOFUSE_SOURCE_FOLDER"


@dataclass(frozen=True)
class IndexSettings:
    """Each field is the `vegetationindex` parameter of the same name."""

    index: int = Index.NDVI
    bands: str = ""
    angles: tuple[float, ...] = ()
    outlier_margin: float = 10.0
    input_dates: str = ""
    input_scale: float | None = None
    input_offset: float | None = None
    coarse_bands: str = ""
    coarse_dates: str = ""
    coarse_scale: float | None = None
    coarse_offset: float | None = None
    overwrite: bool = False

    def __post_init__(self) -> None:
        check_range("INDEX", self.index, 0, len(Index) - 1)
        check_range("OUTLIER_MARGIN", self.outlier_margin, 0, 1000)
        if len(self.angles) not in (0, len(ANGLES)):
            raise InputError(
                f"ANGLES has {len(self.angles)} numbers. Give four, in degrees: the sun's zenith "
                "and azimuth, then the sensor's."
            )
        for name, angle in zip(ANGLES, self.angles):
            limits = (0, 89) if name.endswith("zenith") else (-360, 360)
            check_range(f"ANGLES: the {name.replace('_', ' ')}", angle, *limits)


@dataclass(frozen=True)
class IndexResult:
    """The rasters in date order, and how many of their pixels were masked as outliers."""

    layers: list[str]
    outliers: int


@dataclass(frozen=True)
class _IndexImage:
    """An image with just the index's bands or, if there is only one, with the index itself."""

    index: Index
    image: Image
    angles: tuple[float, ...] = ()

    def read(self, window: Window) -> np.ndarray:
        image, layers = self.image, list(self.image.read(window))
        if len(layers) == 1:
            return layers[0]
        if self.index is Index.MGVI:
            layers += self.angles or [read_on(image.extras[n], image.grid, window) for n in ANGLES]
        return FORMULAS[self.index](*layers)


def vegetation_index(
    images: Sequence[Raster],
    output: str,
    settings: IndexSettings = IndexSettings(),
    coarse: Sequence[Raster] = (),
    *,
    execution: Execution = DEFAULT_EXECUTION,
    progress: Progress = DEFAULT_PROGRESS,
) -> IndexResult:
    """Write `ndvi_YYYY-MM-DD.tif` and so on into the folder `output`, or one image to a `.tif`.

    With `coarse`, values well beyond the range of the same date's coarse index become no data.
    """
    if not images:
        raise InputError("INPUT is empty. Give it a raster.")
    with Runner(execution, progress) as runner:
        series, files_read = _open(images, "INPUT", settings, runner, progress.part(0, 0.05))
        guides, more_read = _open(coarse, "COARSE", settings, runner, progress.part(0.05, 0.1))
        files = _files(series, os.fspath(output))
        for file in files if not settings.overwrite else ():
            if file.path != os.fspath(output):
                _check_same_series(file)
        outliers = 0
        with Outputs(files_read + more_read) as outputs:
            check_rasters(files, outputs)
            for step, (source, file) in enumerate(zip(series, files)):
                part = progress.part(0.1, 1).step(step, len(files))
                limits = _limits(source.image, guides, settings, runner, part.part(0, 0))
                task, tiles = partial(_tile, source, limits), runner.tiles(file.grid.window, 24)
                known, masked = np.sum(write_rasters([file], task, outputs, runner, part, tiles), 0)
                outliers += int(masked)
                _tell(source, int(known), int(masked), limits, progress)
    return IndexResult([file.path for file in files], outliers)


def _open(
    rasters: Sequence[Raster],
    role: str,
    settings: IndexSettings,
    runner: Runner,
    progress: Progress,
) -> tuple[list[_IndexImage], list[str]]:
    """The series, checked to be fit for the index, and the files behind it."""
    index, is_input = Index(settings.index), role == "INPUT"
    dates, scale, offset = (
        getattr(settings, f"{role.lower()}_{name}") for name in ("dates", "scale", "offset")
    )
    override = (settings.bands, "BANDS") if is_input else (settings.coarse_bands, "COARSE_BANDS")
    images = open_series(rasters, role, progress, dates, 0, scale, offset, need_dates=False)
    series, notes, warnings = [], [], []
    for step, image in enumerate(images):
        if (own := ready_made(index, image, override[0])) is not None:
            series.append(_IndexImage(index, image.select([own])))
            continue
        image = image.select(index_bands(index, image, *override))
        notes.append(f"{index.name} of {role} from {described(image.bands)}")
        warnings += doubts(index, image.bands)
        part = progress.step(step, len(images))
        if _is_in_counts(index, image, role, runner, part) and scale is None:
            warnings.append(
                f"The {role} values are not reflectance from 0 to 1. {index.name} is right only "
                "if they are proportional to it; radiance is not, nor are Landsat Collection 2 "
                f"and newer Sentinel-2 counts. For counts, set {role}_SCALE and {role}_OFFSET."
            )
        if index is Index.MGVI and not settings.angles and not set(ANGLES) <= set(image.extras):
            raise InputError(
                f"MGVI needs the sun and view angles, which {image.name} does not carry. Use a "
                "MERIS or OLCI product, or an image that TempoFuse made from one, or give ANGLES."
            )
        series.append(_IndexImage(index, image, settings.angles))
    for note in dict.fromkeys(notes):
        progress.info(note)
    for warning in dict.fromkeys(warnings):
        progress.warn(warning)
    return series, [name for image in images for name in image.files]


def _is_in_counts(
    index: Index, image: Image, role: str, runner: Runner, progress: Progress
) -> bool:
    """Refuses radiance, and counts unless the index is a ratio, in which a scale cancels."""
    level = levels.measure([image], [image.grid.window], role, runner, progress)[0].size
    for band in image.bands:
        if _RADIANCE_UNIT.search(band.unit) or ("radiance" in band.key and level > _BRIGHTEST):
            raise InputError(
                f"{image.name} holds radiance ({band.unit or band.name}), but {index.name} needs "
                "reflectance. Convert it first with Radiometric correction."
            )
    if index is Index.MGVI and level > _BRIGHTEST:
        raise InputError(
            f"{image.name} has values around {level:.4g}, but MGVI needs reflectance from 0 to 1. "
            f"Set {role}_SCALE for counts, or convert radiance with Radiometric correction."
        )
    return level > _BRIGHTEST


def _files(series: Sequence[_IndexImage], output: str) -> list[RasterFile]:
    is_file = output.lower().endswith((".tif", ".tiff")) and not os.path.isdir(output)
    if is_file and len(series) > 1:
        raise OutputError(
            f"{output} is one file, but INPUT has {len(series)} images. Give a folder."
        )
    files, taken = [], set()
    for source in series:
        image, name = source.image, source.index.name
        stem = os.path.splitext(file_name(image.name))[0]
        stem = first = f"{name.lower()}_{image.period.middle if image.period else stem}"
        repeats = 1
        while stem.casefold() in taken:  # two swaths of one day, say
            repeats += 1
            stem = f"{first}_{repeats}"
        taken.add(stem.casefold())
        metadata = {key: image.metadata[key] for key in _PROVENANCE if key in image.metadata}
        folder, metadata[SOURCE_KEY] = os.path.split(next(iter(image.files), image.name))
        metadata[_FOLDER_KEY] = hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]
        metadata[_BANDS_KEY] = described(image.bands)
        path = output if is_file else os.path.join(output, f"{stem}.tif")
        file = RasterFile(path, image.grid, [Band(name)], image.period, metadata=metadata)
        files.append(replace(file, swath=image.swath))
    return files


def _check_same_series(file: RasterFile) -> None:
    """A folder's files are named by date alone, so another series' would be lost."""
    old, new = written_metadata(file.path), file.metadata
    if _BANDS_KEY not in old:
        return
    differing = {key for key in (SOURCE_KEY, _FOLDER_KEY) if old.get(key, new[key]) != new[key]}
    if ALGORITHM_KEY in new:  # a model fuses into another temporary folder each time
        differing -= {_FOLDER_KEY}
    if differing or old.get(ALGORITHM_KEY) != new.get(ALGORITHM_KEY):
        raise OutputError(
            f"{file.path} exists, and is the index of another series "
            f"({old.get(SOURCE_KEY, 'made earlier')}). Choose another output folder, or switch on "
            "OVERWRITE to replace it."
        )


def _limits(
    image: Image,
    coarse: Sequence[_IndexImage],
    settings: IndexSettings,
    runner: Runner,
    progress: Progress,
) -> tuple[float, float] | None:
    """The plausible range, from the nearest date on which a coarse image shows the area."""
    if not coarse:
        return None
    placement.check_same_kind_of_place([image, *(guide.image for guide in coarse)])
    over = [guide for guide in coarse if placement.overlaps(image, guide.image)]
    if not over:
        raise placement.no_overlap(image, coarse[0].image)
    if len(coarse) > 1 or (image.period and over[0].image.period):
        over.sort(key=lambda guide: abs(guide.image.when.time - image.when.time))
        over = [one for one in over if one.image.when.distance(image.when.middle) <= MAX_COARSE_GAP]
    for guide in over:
        cells = cover(image.geometry, image.grid.window, guide.image.geometry)
        cells &= guide.image.grid.window
        tiles = runner.tiles(cells or guide.image.grid.window, 24)
        extremes = np.concatenate(runner.results(partial(_extremes, guide), tiles, progress))
        if extremes.size:
            progress.info(f"The plausible range of {image.name} is from {guide.image.name}.")
            low, high = float(extremes.min()), float(extremes.max())
            return plausible_range(low, high, settings.outlier_margin / 100)
    progress.warn(
        f"No COARSE image within {MAX_COARSE_GAP} days of {image.name} is clear over its area, "
        "so its outliers are not masked."
    )
    return None


def _extremes(source: _IndexImage, window: Window) -> np.ndarray:
    values = source.read(window)
    if source.index is Index.MTCI and len(source.image.bands) > 1:
        values = values[has_clear_edge(*source.image.read(window))]
    values = values[np.isfinite(values)]
    return np.array([values.min(), values.max()]) if values.size else values


def _tile(
    source: _IndexImage, limits: tuple[float, float] | None, window: Window
) -> list[np.ndarray]:
    """The index, then how many pixels had a value and how many of those were outliers."""
    values, masked = source.read(window), 0
    known = np.count_nonzero(~np.isnan(values))
    if limits:
        is_outlier = (values < limits[0]) | (values > limits[1])
        values[is_outlier], masked = np.nan, np.count_nonzero(is_outlier)
    return [values, np.array([known, masked])]


def _tell(
    source: _IndexImage,
    known: int,
    masked: int,
    limits: tuple[float, float] | None,
    progress: Progress,
) -> None:
    name = f"{source.index.name} of {source.image.name}"
    if not known:
        progress.warn(f"{name} is all no data: the image is cloud, water or empty throughout.")
    elif limits:
        # The thesis found under 1% of outliers; far more are real values that the mask removes.
        (progress.warn if masked > 0.05 * known else progress.info)(
            f"{name}: {masked:,} pixels ({masked / known:.1%}) lie outside {limits[0]:.3g} to "
            f"{limits[1]:.3g} and are masked. A larger OUTLIER_MARGIN keeps more."
        )
