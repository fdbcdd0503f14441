"""Keeps a folder of fields up to date, and tells which of them need a visit."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from ..arguments import Dates, check_fields
from ..dates import Period
from ..errors import InputError, check_range
from ..inputs.calls import is_temporary, job
from ..inputs.layer import Layer, Raster, as_layer, path_of
from ..inputs.stac.collections import Collection
from ..inputs.stac.web import DEFAULT_NETWORK, Network
from ..monitoring import intake
from ..monitoring.downloads import download_for_fields
from ..monitoring.folder import ROLES, Folder, Memory
from ..monitoring.outlines import Outlines, around, holds
from ..monitoring.update import Monitored, update
from ..outputs import Outputs
from ..progress import DEFAULT_PROGRESS, Progress, messages_only
from ..raster.field_columns import crop_column, name_column
from ..raster.grid import Extent
from ..raster.tiles import DEFAULT_EXECUTION, Execution, Runner
from ..raster.vector_copy import copy_with_columns
from ..raster.vectors import Vector
from ..typed_dates import parse_periods
from .download_scenes import DownloadSettings, download_scenes

# Fusion learns from the coarse pixels around the fields. In metres.
_MARGINS = {"fine": 3000, "coarse": 6000}
# New fields that lie this near the earlier ones need no wider area.
_SPARE_MARGIN = 1000


@dataclass(frozen=True)
class MonitorSettings:
    """Each field is the `monitorfields` parameter of the same name. Empty: as it was last time."""

    name_field: str = ""
    crop_field: str = ""
    index: str = ""
    catalog_url: str = ""
    coarse_period: int = 0
    fine_scale: float | None = None
    fine_offset: float | None = None
    coarse_scale: float | None = None
    coarse_offset: float | None = None
    fine_mask: str = ""
    coarse_mask: str = ""

    def __post_init__(self) -> None:
        check_fields(self)
        check_range("COARSE_PERIOD", self.coarse_period, 0, 366)


@job
def monitor_fields(
    output: str,
    fields: Vector | str | None = None,
    fine: Sequence[Raster] = (),
    coarse: Sequence[Raster] = (),
    period: Dates = "",
    settings: MonitorSettings = MonitorSettings(),
    *,
    network: Network = DEFAULT_NETWORK,
    execution: Execution = DEFAULT_EXECUTION,
    progress: Progress = DEFAULT_PROGRESS,
) -> Monitored:
    """Follow fields through a season, and flag those that are late, falling or patchy.

    Parameters
    ----------
    output : path
        The folder that holds everything. Given alone, it is brought up to today.
    fields : path or Vector, optional
        Polygons or points. They are needed the first time.
    fine : path, xarray object, or a list of them
        Sharp images. Later runs look for new ones in the same place.
    coarse : path, xarray object, or a list of them
        Frequent images, likewise.
    period : text, or a pair or slice of dates
        With no images, what to download: a first day, or the first and the last.
    settings : MonitorSettings
        Each field is the parameter of the same name in docs/algorithms.md.
    network : Network
        The proxy and the time-out for downloads.
    execution : Execution
        Threads, or a Dask cluster.
    progress : Progress
        Receives messages and progress, and can cancel.

    Returns
    -------
    Monitored
        The files, and what changed.

    References
    ----------
    docs/monitoring.md.

    Examples
    --------
    >>> import tempofuse
    >>> images = "sample/fine", "sample/coarse"
    >>> found = tempofuse.monitor_fields("farm", "sample/fields.gpkg", *images)
    >>> len(found.new), tempofuse.monitor_fields("farm").new
    (20, [])
    """
    folder = Folder(output)
    quiet = messages_only(progress)
    memory = folder.recall()
    given = {"fine": list(fine), "coarse": list(coarse)}
    _take_settings(settings, folder, memory)
    outlines = _outlines(fields, settings, folder, memory, quiet)
    has_new_outlines = outlines.vector.path != folder.outlines
    days = _days_to_download(period, given, folder, memory)
    extents = {role: around(memory.extent, _MARGINS[role]) for role in ROLES}
    rasters = {role: _to_look_at(role, given[role], folder, memory, quiet) for role in ROLES}
    start = 0.5 if days else 0
    if days:
        memory.index = memory.index or "NDVI"
        found = _download(extents, days, folder, memory, network, progress.part(0, start))
        rasters = {role: [*rasters[role], *found[role]] for role in ROLES}
    progress = progress.part(start, 1)
    with folder.setting_up(memory), Runner(execution, progress) as runner:
        for step, role in enumerate(ROLES):
            part = progress.part(0, 0.2).step(step, len(ROLES))
            intake.take_in(role, rasters[role], extents[role], folder, memory, runner, part)
        with Outputs() as outputs:
            if has_new_outlines:
                copy_with_columns(outlines.vector, folder.outlines, "fields", {}, outputs, quiet)
            folder.remember(memory, outputs)
    if has_new_outlines:  # later runs read the copy, whose order and ids may differ
        copy = Vector(folder.outlines)
        outlines = Outlines.read(copy, memory.name_field, memory.crop_field, quiet)
    return update(folder, memory, outlines, execution, progress.part(0.2, 1))


def _take_settings(settings: MonitorSettings, folder: Folder, memory: Memory) -> None:
    index = settings.index.strip()
    if index and memory.index and index.casefold() != memory.index.casefold():
        raise InputError(
            f"{folder.root} follows {memory.index}, but INDEX is {index}. Leave it empty, or start "
            "a new folder for that index."
        )
    memory.index = memory.index or index
    memory.catalog_url = settings.catalog_url or memory.catalog_url
    memory.sources["coarse"].days = settings.coarse_period or memory.sources["coarse"].days
    for role in ROLES:
        source = memory.sources[role]
        source.mask = getattr(settings, f"{role}_mask") or source.mask
        for name in ("scale", "offset"):
            if (value := getattr(settings, f"{role}_{name}")) is not None:
                setattr(source, name, value)


def _outlines(
    fields: Vector | str | None,
    settings: MonitorSettings,
    folder: Folder,
    memory: Memory,
    progress: Progress,
) -> Outlines:
    """Those that are given, or else the folder's own. `memory` learns their columns and extent."""
    if not fields and not os.path.isfile(folder.outlines):
        raise InputError(
            f"{folder.root} is not a folder that Monitor fields made. Give FIELDS to start one, or "
            "choose the folder that holds monitoring.json."
        )
    vector = fields if isinstance(fields, Vector) else Vector(fields or folder.outlines)
    own = {os.path.realpath(path) for path in (folder.fields, folder.outlines)}
    if os.path.realpath(vector.path) in own:
        vector = Vector(folder.outlines)
    else:
        memory.name_field = name_column(vector, memory.name_field)
        memory.crop_field = crop_column(vector, memory.crop_field)
    memory.name_field = settings.name_field or memory.name_field
    memory.crop_field = settings.crop_field or memory.crop_field
    outlines = Outlines.read(vector, memory.name_field, memory.crop_field, progress)
    if not (memory.extent and holds(around(memory.extent, _SPARE_MARGIN), outlines.bounds)):
        memory.extent = outlines.bounds
    return outlines


def _days_to_download(
    period: str, given: dict[str, list[Raster]], folder: Folder, memory: Memory
) -> Period | None:
    has_own = any(given.values()) or any(memory.sources[role].paths for role in ROLES)
    if period and has_own:
        raise InputError("PERIOD is for downloads, but the images are your own. Leave it empty.")
    if period:
        periods = parse_periods(period, "PERIOD")
        if len(periods) != 1 or periods[0].first > date.today():
            raise InputError(f"PERIOD: '{period}' is not one past period. Write 2024-04-01.")
        memory.download_from = str(periods[0].first)
        if periods[0].days > 1:
            return Period(periods[0].first, min(periods[0].last, date.today()))
    if memory.download_from:
        return Period(date.fromisoformat(memory.download_from), date.today())
    if not (given["fine"] or memory.images["fine"]):
        raise InputError(
            f"{folder.root} has no sharp images yet. Give FINE, or a PERIOD to download them."
        )
    return None


def _to_look_at(
    role: str, given: list[Raster], folder: Folder, memory: Memory, progress: Progress
) -> list[Raster]:
    """Those that are given, which are watched from now on; or else those that were."""
    source = memory.sources[role]
    if not given:
        paths = intake.still_there(source, folder, progress)
        return [Layer(path, mask=source.mask) for path in paths]
    for path in map(path_of, given):
        if (os.path.realpath(folder.root) + os.sep).startswith(os.path.realpath(path) + os.sep):
            raise InputError(
                f"{folder.root} lies within {path}, so its results would be read as images. Give "
                "OUTPUT a place outside it."
            )
    source.mask = as_layer(given[0]).mask or source.mask
    given = [replace(as_layer(raster), mask=source.mask) for raster in given]
    lasting = [raster for raster in given if not is_temporary(path_of(raster))]
    kept = [path for path in source.paths if os.path.isdir(folder.absolute(path))]
    source.paths = list(dict.fromkeys([*kept, *intake.watched_paths(lasting, folder)]))
    return given


def _download(
    extents: dict[str, Extent],
    days: Period,
    folder: Folder,
    memory: Memory,
    network: Network,
    progress: Progress,
) -> dict[str, list[str]]:
    def download(
        collection: Collection, bands: str, extent: Extent, days: Period, home: str, part: Progress
    ) -> list[str]:
        settings = DownloadSettings(collection, bands, catalog_url=memory.catalog_url)
        found = download_scenes(extent, str(days), home, settings, network=network, progress=part)
        return found.layers

    def has_token() -> bool:
        return bool(network.earthdata_token())

    home = folder.path("downloads")
    return download_for_fields(extents, days, memory.index, home, download, has_token, progress)
