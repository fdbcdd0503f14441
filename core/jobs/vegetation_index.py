"""A vegetation index of one image or a series, with the dates kept."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..arguments import check_fields
from ..dates import without_dates
from ..errors import InputError, OutputError, check_range
from ..fusion import placement
from ..fusion.series import PIXEL_SIZE_KEY
from ..inputs.calls import job
from ..inputs.expanding.files import file_name
from ..inputs.layer import Raster
from ..inputs.saying.strays import ALGORITHM_KEY
from ..inputs.series import read_series
from ..inputs.standard_errors import error_path, errors_beside
from ..lists import numbered, some
from ..methods.vegetation import has_clear_edge, plausible_range
from ..outputs import Outputs
from ..progress import DEFAULT_PROGRESS, Progress, messages_only
from ..raster.bands import Band
from ..raster.grid import cover
from ..raster.image import Image
from ..raster.swaths.layers import ANGLES
from ..raster.tiles import DEFAULT_EXECUTION, Execution, Runner
from ..raster.window import Window
from ..raster.writing.geotiff import written_metadata
from ..raster.writing.raster_file import (
    COARSE_DATES_KEY,
    FINE_DATES_KEY,
    SERIES_KEY,
    SOURCE_KEY,
    Kind,
    RasterFile,
)
from ..raster.writing.storage import DEFAULT_STORAGE, Storage, storing
from ..raster.writing.writer import check_rasters, write_rasters
from ..vegetation.index_bands import Index, described
from ..vegetation.index_layers import IndexLayer, IndexRequest, index_layers

MAX_COARSE_GAP = 16
_LONGEST_NAME = 24
_PROVENANCE = (
    ALGORITHM_KEY,
    "TEMPOFUSE_FINE",
    FINE_DATES_KEY,
    "TEMPOFUSE_COARSE",
    COARSE_DATES_KEY,
    PIXEL_SIZE_KEY,
)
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
    standard_error: bool = True

    def __post_init__(self) -> None:
        check_fields(self)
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
    """The rasters in date order, how many pixels were masked as outliers, and the errors."""

    layers: list[str]
    outliers: int
    errors: list[str] = field(default_factory=list)


@job
def vegetation_index(
    images: Sequence[Raster],
    output: str,
    settings: IndexSettings = IndexSettings(),
    coarse: Sequence[Raster] = (),
    *,
    storage: Storage = DEFAULT_STORAGE,
    execution: Execution = DEFAULT_EXECUTION,
    progress: Progress = DEFAULT_PROGRESS,
) -> IndexResult:
    """Compute NDVI or another index for one image or a series, and keep the dates.

    Parameters
    ----------
    images : path, xarray object, or a list of them
        Reflectance. Images that have standard errors give the index's too, in `errors` within
        `output`.
    output : path
        The folder for `ndvi_YYYY-MM-DD.tif` and so on, or a .tif for one image.
    settings : IndexSettings
        Each field is the parameter of the same name in docs/algorithms.md.
    coarse : path, xarray object, or a list of them
        With them, values well beyond the range of the same date's coarse index become no data.
    storage : Storage
        Int16 and overviews.
    execution : Execution
        Threads, or a Dask cluster.
    progress : Progress
        Receives messages and progress, and can cancel.

    Returns
    -------
    IndexResult
        The rasters in date order.

    References
    ----------
    R. Zurita-Milla (2008). Mapping and monitoring heterogeneous landscapes. PhD thesis, Wageningen
    University, chapter 4; docs/vegetation.md has every formula.

    Examples
    --------
    >>> import tempofuse
    >>> len(tempofuse.vegetation_index("sample/fine", "ndvi").layers)
    5
    """
    if not images:
        raise InputError("INPUT is empty. Give it a raster.")
    with Runner(execution, progress) as runner:
        if _is_file(output):
            settings = replace(settings, standard_error=False)
        series, files_read = _open(images, "INPUT", settings, runner, progress.part(0, 0.05))
        guides, more_read = _open(coarse, "COARSE", settings, runner, progress.part(0.05, 0.1))
        stored = storing(storage, lambda: [(one.read, one.image.grid.window) for one in series])
        files = list(map(stored, _files(series, output)))
        errors = [replace(file, path=error_path(file.path), kind=Kind.ERROR) for file in files]
        for file in files:
            if not settings.overwrite and file.path != output:
                _check_same_series(file)
        outliers = 0
        with Outputs(files_read + more_read) as outputs:
            check_rasters(files, outputs)
            empty: list[str] = []
            for step, (source, file, error) in enumerate(zip(series, files, errors)):
                if not source.errors and os.path.isfile(error.path):
                    outputs.discard(error.path)  # it is that of the index that is replaced
                part = progress.part(0.1, 1).step(step, len(files))
                limits = _limits(source.image, guides, settings, runner, messages_only(part))
                task, tiles = partial(_tile, source, limits), runner.tiles(file.grid.window, 24)
                both = [file, error] if source.errors else [file]
                counts = write_rasters(
                    both, task, outputs, runner, part, tiles, warns_if_empty=False
                )
                known, masked = np.sum(counts, axis=0).tolist()
                outliers += masked
                if not known:
                    empty.append(source.image.name)
                elif limits:
                    _tell_outliers(source, known, masked, limits, progress)
    if empty:
        progress.warn(
            f"{series[0].index.name} of {some(empty, 3)} is all no data: cloud, water or empty "
            "throughout."
        )
    written = [error.path for source, error in zip(series, errors) if source.errors]
    return IndexResult([file.path for file in files], outliers, written)


def _open(
    rasters: Sequence[Raster],
    role: str,
    settings: IndexSettings,
    runner: Runner,
    progress: Progress,
) -> tuple[list[IndexLayer], list[str]]:
    """The series, checked to be fit for the index, and the files behind it."""
    index, is_input = Index(settings.index), role == "INPUT"
    dates, scale, offset = (
        getattr(settings, f"{role.lower()}_{name}") for name in ("dates", "scale", "offset")
    )
    bands = (settings.bands, "BANDS") if is_input else (settings.coarse_bands, "COARSE_BANDS")
    given = read_series(rasters, role, progress, dates, 0, scale, offset)
    errors: list[Image | None] = [None] * len(given.images)
    if is_input and settings.standard_error:
        errors = errors_beside(given.images, given.left_out, progress, scale)
    request = IndexRequest(index, role, *bands, settings.angles, scale is not None)
    series = index_layers(request, given.images, errors, runner, progress)
    return series, [name for one in (*given.images, *errors) if one for name in one.files]


def _is_file(output: str) -> bool:
    return output.lower().endswith((".tif", ".tiff")) and not os.path.isdir(output)


def _files(series: Sequence[IndexLayer], output: str) -> list[RasterFile]:
    is_file = _is_file(output)
    if is_file and len(series) > 1:
        raise OutputError(
            f"{output} is one file, but INPUT has {len(series)} images. Give a folder."
        )
    files, taken = [], set[str]()
    for source in series:
        image, name = source.image, source.index.name
        stem = os.path.splitext(file_name(image.name))[0]
        # Two swaths of one day, say, would share a name.
        stem = numbered(f"{name.lower()}_{image.period.middle if image.period else stem}", taken)
        metadata = {key: image.metadata[key] for key in _PROVENANCE if key in image.metadata}
        folder, metadata[SOURCE_KEY] = os.path.split(next(iter(image.files), image.name))
        metadata[_FOLDER_KEY] = hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]
        metadata[SERIES_KEY] = _series_name(image)
        metadata[_BANDS_KEY] = described(image.bands)
        path = output if is_file else os.path.join(output, f"{stem}.tif")
        file = RasterFile(path, image.grid, [Band(name)], image.period, metadata=metadata)
        files.append(replace(file, swath=image.swath))
    return files


def _series_name(image: Image) -> str:
    """A word or two for the series that an image belongs to."""
    if ALGORITHM_KEY in image.metadata:
        return "fused"
    folder, name = os.path.split(next(iter(image.files), image.name))
    stem = without_dates(os.path.splitext(name)[0])
    return image.sensor or (stem if 0 < len(stem) <= _LONGEST_NAME else os.path.basename(folder))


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
    coarse: Sequence[IndexLayer],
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
            progress.detail(f"The plausible range of {image.name} is from {guide.image.name}.")
            low, high = float(extremes.min()), float(extremes.max())
            return plausible_range(low, high, settings.outlier_margin / 100)
    progress.warn(
        f"No COARSE image within {MAX_COARSE_GAP} days of {image.name} is clear over its area, "
        "so its outliers are not masked."
    )
    return None


def _extremes(source: IndexLayer, window: Window) -> np.ndarray:
    values = source.read(window)
    if source.index is Index.MTCI and len(source.image.bands) > 1:
        values = values[has_clear_edge(*source.image.read(window))]
    values = values[np.isfinite(values)]
    return np.array([values.min(), values.max()]) if values.size else values


def _tile(
    source: IndexLayer, limits: tuple[float, float] | None, window: Window
) -> list[np.ndarray]:
    """The index and any error; then how many pixels had a value, and how many were outliers."""
    (values, *error), masked = source.read_with_error(window), 0
    known = np.count_nonzero(~np.isnan(values))
    if limits:
        is_outlier = (values < limits[0]) | (values > limits[1])
        values[is_outlier], masked = np.nan, np.count_nonzero(is_outlier)
    error = [np.where(np.isnan(values), np.nan, one) for one in error]
    return [values, *error, np.array([known, masked])]


def _tell_outliers(
    source: IndexLayer, known: int, masked: int, limits: tuple[float, float], progress: Progress
) -> None:
    # The thesis found under 1% of outliers; far more are real values that the mask removes.
    tell = progress.warn if masked > 0.05 * known else progress.detail
    tell(
        f"{source.index.name} of {source.image.name}: {masked:,} pixels ({masked / known:.1%}) lie "
        f"outside {limits[0]:.3g} to {limits[1]:.3g} and are masked. A larger OUTLIER_MARGIN keeps "
        "more."
    )
