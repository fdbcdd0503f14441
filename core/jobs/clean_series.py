"""A series without the clouds, shadows and haze that its masks missed, and without its noise."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np

from ..arguments import check_fields
from ..errors import InputError
from ..fusion import placement
from ..fusion.change.method import ChangeFusion, ChangeSettings
from ..fusion.cleaning import LEAST_DATES, BlockCleaner, tell_screened
from ..fusion.dropped_masks import write_masks
from ..fusion.scene import FusionInputs, Scene, read_both
from ..inputs.assembling.same_date import with_common_bands
from ..inputs.calls import job
from ..inputs.layer import Raster
from ..inputs.series import open_series
from ..lists import numbered
from ..methods.change.parameters import shipped
from ..outputs import Outputs
from ..progress import DEFAULT_PROGRESS, Progress, messages_only
from ..raster.cell_mask import CellMask
from ..raster.footprints import Footprints
from ..raster.grid import union
from ..raster.image import Image
from ..raster.sampling import sample_pixels
from ..raster.tiles import DEFAULT_EXECUTION, Execution, Runner
from ..raster.window import Window
from ..raster.writing.raster_file import SOURCE_KEY, RasterFile
from ..raster.writing.writer import check_rasters, check_size, write_rasters


@dataclass(frozen=True)
class CleanSettings:
    """Each field is the `cleanseries` parameter of the same name."""

    smooth: bool = True
    write_masks: bool = False
    input_dates: str = ""
    input_scale: float | None = None
    input_offset: float | None = None
    coarse_dates: str = ""
    coarse_scale: float | None = None
    coarse_offset: float | None = None
    band_pairs: str = ""

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass(frozen=True)
class CleanResult:
    """The rasters in date order, the masks if asked for, and the share dropped on each date."""

    layers: list[str]
    masks: list[str]
    dropped: dict[date, float]


@job
def clean_series(
    images: Sequence[Raster],
    output: str,
    settings: CleanSettings = CleanSettings(),
    coarse: Sequence[Raster] = (),
    *,
    execution: Execution = DEFAULT_EXECUTION,
    progress: Progress = DEFAULT_PROGRESS,
) -> CleanResult:
    """Drop the clouds, shadows and haze that the masks missed, and smooth a daily series.

    Parameters
    ----------
    images : path, xarray object, or a list of them
        A series from one sensor.
    output : path
        The folder for `clean_YYYY-MM-DD.tif`.
    settings : CleanSettings
        Each field is the parameter of the same name in docs/algorithms.md.
    coarse : path, xarray object, or a list of them
        A coarser series, to compare each date with.
    execution : Execution
        Threads, or a Dask cluster.
    progress : Progress
        Receives messages and progress, and can cancel.

    Returns
    -------
    CleanResult
        The rasters, and the share dropped on each date.

    References
    ----------
    The method is our own; see docs/cleaning.md.

    Examples
    --------
    >>> import tempofuse
    >>> len(tempofuse.clean_series("sample/coarse", "clean").layers)
    20
    """
    if not images:
        raise InputError("INPUT is empty. Give it a series of rasters.")
    with Runner(execution, progress) as runner:
        opening = settings, runner, messages_only(progress)
        series = _WithCoarse(images, coarse, *opening) if coarse else _Alone(images, *opening)
        files = _output_files(series.images, output)
        masks: dict[Image, CellMask | None] = {}
        with Outputs(series.files) as outputs:
            check_rasters(files, outputs)
            for index, (image, file) in enumerate(zip(series.images, files)):
                part = progress.part(0, 0.95).step(index, len(files))
                mask, correction = series.clean(image, messages_only(part))
                task = partial(_tile, mask.over(image) if mask else image, correction)
                write_rasters([file], task, outputs, runner, part)
                if settings.write_masks:
                    masks[image] = mask
            written = write_masks(masks, output, "dropped", outputs, runner, progress.part(0.95, 1))
    shares = series.dropped
    tell_screened(shares, progress)
    by_date = {image.when.middle: share for image, share in shares.items()}
    return CleanResult([file.path for file in files], written, dict(sorted(by_date.items())))


def _output_files(images: Sequence[Image], folder: str) -> list[RasterFile]:
    files = []
    taken: set[str] = set()
    for image in images:
        path = os.path.join(folder, numbered(f"clean_{image.when.middle}", taken) + ".tif")
        source = {SOURCE_KEY: os.path.basename(image.files[0] if image.files else image.name)}
        files.append(RasterFile(path, image.grid, image.bands, image.period, metadata=source))
    return files


#: What smoothing adds to each cell, and where the cells lie.
_Correction = tuple[np.ndarray, Footprints]


class _Alone:
    """A series that is screened against its own other dates."""

    def __init__(
        self,
        rasters: Sequence[Raster],
        settings: CleanSettings,
        runner: Runner,
        progress: Progress,
    ) -> None:
        overrides = settings.input_dates, 0, settings.input_scale, settings.input_offset
        images = open_series(rasters, "INPUT", progress, *overrides)
        if len(images) < LEAST_DATES:
            raise InputError(
                f"INPUT has {len(images)} of the {LEAST_DATES} dates that it takes to tell a "
                f"cloud from a change ({images[0].name}). Add more, or give COARSE too."
            )
        placement.check_same_kind_of_place(images)
        for image in images:
            placement.check_gridded(image)
            if not placement.overlaps(image, images[0]):
                raise placement.no_overlap(image, images[0])
        grid = union([image.grid for image in images])
        check_size(grid, images[0].name)
        self.files = [name for image in images for name in image.files]
        self.images = [image.on(grid) for image in with_common_bands(images, "INPUT", progress)]
        some = [sample_pixels(one, runner, progress) for one in self.images[:: len(images) // 3]]
        has_values = np.isfinite(np.hstack(some)).any(axis=1)
        # A band that is always empty would leave no pixel clear.
        used = has_values if has_values.any() else np.ones_like(has_values)
        self._bands = np.flatnonzero(used).tolist()
        self._smooths = settings.smooth
        self._cleaner = BlockCleaner(self.images, self._bands, shipped(), runner)
        self.dropped = self._cleaner.dropped

    def clean(self, image: Image, progress: Progress) -> tuple[CellMask | None, _Correction | None]:
        cleaner = self._cleaner
        mask = cleaner.mask(image, progress)
        if not self._smooths:
            return mask, None
        added = np.zeros((len(image.bands), *cleaner.blocks.area.shape), np.float32)
        change = cleaner.cleaned(image, progress) - cleaner.screened(image, progress)
        added[self._bands] = np.nan_to_num(change)
        correction = (added, cleaner.blocks) if added.any() else None
        return mask, correction


class _WithCoarse:
    """A series that is screened as the fine images of change fusion are."""

    def __init__(
        self,
        rasters: Sequence[Raster],
        coarse: Sequence[Raster],
        settings: CleanSettings,
        runner: Runner,
        progress: Progress,
    ) -> None:
        inputs = FusionInputs(
            rasters,
            coarse,
            settings.input_dates,
            settings.coarse_dates,
            fine_scale=settings.input_scale,
            coarse_scale=settings.coarse_scale,
            fine_offset=settings.input_offset,
            coarse_offset=settings.coarse_offset,
            band_pairs=settings.band_pairs,
        )
        whole = Scene.of(
            inputs, *read_both(inputs, progress, "INPUT"), runner, progress, role="INPUT"
        )
        scene = whole.paired(progress)
        scene.check_units(progress)
        self.files, self.images = list(scene.files), list(whole.fine)
        self._season = ChangeFusion(scene, ChangeSettings(), progress).season_as_given()
        self._own = dict(zip(self.images, self._season.fine))
        self.dropped: dict[Image, float] = {}

    def clean(self, image: Image, progress: Progress) -> tuple[CellMask | None, _Correction | None]:
        mask = self._season.mask(self._own[image], progress)
        self.dropped[image] = self._season.dropped.get(self._own[image], 0.0)
        return mask, None


def _tile(image: Image, correction: _Correction | None, window: Window) -> list[np.ndarray]:
    values = image.read(window)
    if correction:
        added, blocks = correction
        tile = blocks.tile(window)
        values += tile.bilinear(added[tile.cells.within(blocks.area)])
    return [values]
