"""An area's part of a catalogue's scenes, as Import scenes would write them."""

from __future__ import annotations

import math
import os
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from ..arguments import Dates, check_fields
from ..dates import Period
from ..errors import Cancelled, InputError, check_range
from ..inputs.assembling.importing import MAX_CLOUD_BUFFER, imported, write_scene
from ..inputs.calls import job
from ..inputs.stac.access import Access
from ..inputs.stac.addresses import shown
from ..inputs.stac.collections import Collection, resolve
from ..inputs.stac.fetching import Fetched, Order, fetch_pass, product_of
from ..inputs.stac.ledger import Ledger
from ..inputs.stac.passes import Pass, passes_of
from ..inputs.stac.search import Area, search
from ..inputs.stac.sizes import guessed_size, measured_size, megabytes
from ..inputs.stac.web import DEFAULT_NETWORK, Network, Web
from ..lists import counted, items_in
from ..outputs import Outputs, check_free_space
from ..progress import DEFAULT_PROGRESS, Progress, Silent, messages_only
from ..raster.gdal_calls import open_raster
from ..raster.grid import Extent
from ..raster.tiles import Execution, Runner
from ..raster.writing.geotiff import is_whole, written_metadata
from ..raster.writing.raster_file import FINGERPRINT_KEY
from ..typed_dates import parse_periods

MAX_MARGIN, MAX_CONNECTIONS = 100_000, 16
_CLOUD_KEY = "TEMPOFUSE_CLOUD_SHARE"
# After so many scenes in a row with no answer, the fault is not the scenes'.
_SILENT_SCENES = 4
_CAUSES_LISTED = 5


@dataclass(frozen=True)
class DownloadSettings:
    """Each field is the `downloadscenes` parameter of the same name."""

    collection: int | str = Collection.SENTINEL_2
    bands: str = ""
    max_cloud: float = 80.0
    catalog_url: str = ""
    dry_run: bool = False
    margin: float = 0.0
    mask_clouds: bool = True
    cloud_buffer: float = 0.0
    connections: int = 4

    def __post_init__(self) -> None:
        check_fields(self)
        check_range("MAX_CLOUD", self.max_cloud, 0, 100)
        check_range("MARGIN", self.margin, 0, MAX_MARGIN)
        check_range("CLOUD_BUFFER", self.cloud_buffer, 0, MAX_CLOUD_BUFFER)
        check_range("CONNECTIONS", self.connections, 1, MAX_CONNECTIONS)


@dataclass
class Downloaded:
    """What a download found and did.

    Parameters
    ----------
    scenes
        The ids of the items behind each date that the catalogue has.
    layers, reused
        The rasters in date order, and those of them that an earlier run had fetched.
    skipped, cloudy
        A message for each scene that failed; and for each that was too cloudy or empty.
    megabytes
        What was fetched or, in a dry run, about what would be.
    """

    scenes: list[str]
    layers: list[str] = field(default_factory=list)
    reused: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    cloudy: list[str] = field(default_factory=list)
    megabytes: float = 0.0


@job
def download_scenes(
    extent: Extent,
    period: Dates,
    folder: str,
    settings: DownloadSettings = DownloadSettings(),
    *,
    network: Network = DEFAULT_NETWORK,
    progress: Progress = DEFAULT_PROGRESS,
) -> Downloaded:
    """Fetch an area's part of each scene in a STAC catalogue, masked and in physical units.

    Parameters
    ----------
    extent : Extent
        The area. With no CRS, it is in degrees.
    period : text, or a pair or slice of dates
        The first and the last day, as in "2024-04-01/2024-10-31".
    folder : path
        The folder for `SENSOR_YYYY-MM-DD.tif`.
    settings : DownloadSettings
        Each field is the parameter of the same name in docs/algorithms.md.
    network : Network
        The proxy and the time-out. VIIRS's token comes from the variable EARTHDATA_TOKEN.
    progress : Progress
        Receives messages and progress, and can cancel.

    Returns
    -------
    Downloaded
        The rasters in date order, and the scenes that were left out.

    References
    ----------
    The STAC API specification, version 1.0; see docs/download.md.

    Examples
    --------
    >>> import tempofuse
    >>> area = tempofuse.Extent(500080, 4999600, 500400, 4999920, "EPSG:32631")
    >>> settings = tempofuse.DownloadSettings(tempofuse.Collection.SENTINEL_2, bands="red,nir")
    >>> found = tempofuse.download_scenes(area, ("2020-06-01", "2020-06-03"), "fine", settings)
    >>> len(found.layers)
    1
    """
    with Web(network) as web:
        return _download(extent, period, folder, settings, web, progress)


def _download(
    extent: Extent,
    period: str,
    folder: str,
    settings: DownloadSettings,
    web: Web,
    progress: Progress,
) -> Downloaded:
    catalogue, ids = resolve(settings.collection, settings.catalog_url)
    area, days, bands = Area.of(extent, settings.margin), _period(period), items_in(settings.bands)
    share = settings.max_cloud / 100
    order = Order(area.extent, bands, share, settings.mask_clouds, settings.cloud_buffer)
    with Runner(Execution(1), progress):
        items = search(catalogue, ids, area, days, web, messages_only(progress))
    passes, faults = passes_of(items, area, days, bands)
    if not passes:
        raise InputError(
            f"No scene of {', '.join(ids)} at {shown(catalogue)} can be used for this area and "
            f"{days}. {_causes(faults) or 'Check EXTENT, PERIOD and COLLECTION.'}"
        )
    run = _Run(order, folder, Downloaded([one.ids for one in passes]), progress)
    run.skip(faults)
    missing = [one for one in passes if run.is_missing(one)]
    access = Access(catalogue, web)
    found = f"{len(passes)} dates found, of which {len(missing)} are not yet in {run.folder}"
    if settings.dry_run:
        size = measured_size(missing, order, area, access, messages_only(progress))
        progress.conclude(f"{found}: up to about {size}.")
        for one in passes:
            progress.info(f"{one.period}: {one.ids}")
        return Downloaded(run.result.scenes, skipped=faults, megabytes=size.fetched / 1e6)
    progress.info(f"{found}.")
    access.log_in(url for one in missing for url in one.addresses(bands))
    Outputs().check(*map(run.path, missing))
    check_free_space(run.folder, guessed_size(missing, area, bands).stored / 2)
    try:
        run.fetch(missing, access, settings.connections)
    except Cancelled:
        kept = [one.period for one in passes if run.path(one) in run.result.layers]
        how = "run it again with that folder as OUTPUT"
        raise Cancelled.keeping(kept, len(passes), run.folder, how) from None
    result = run.result
    result.layers = [path for path in map(run.path, passes) if path in result.layers]
    result.megabytes = access.bytes_read / 1e6
    if not result.layers:
        hint = " Raise MAX_CLOUD, or lengthen PERIOD." if result.cloudy else ""
        raise InputError(f"Nothing was downloaded. {_causes(result.skipped + result.cloudy)}{hint}")
    progress.conclude(
        f"{run.folder} has {counted(len(result.layers), 'date')}, and {len(result.cloudy)} more "
        f"were too cloudy. {megabytes(access.bytes_read)} were fetched."
    )
    return result


def _period(text: str) -> Period:
    periods = parse_periods(text, "PERIOD")
    if len(periods) != 1:
        raise InputError(f"PERIOD: '{text}' is not one period. Write 2024-04-01/2024-10-31.")
    return periods[0]


def _causes(messages: Sequence[str]) -> str:
    listed = " ".join(messages[:_CAUSES_LISTED])
    more = len(messages) - _CAUSES_LISTED
    return f"{listed} And {more} more." if more > 0 else listed


class _Run:
    def __init__(self, order: Order, folder: str, result: Downloaded, progress: Progress) -> None:
        self._order = order
        self.folder = folder
        self.result = result
        self._progress = progress
        self._ledger = Ledger(folder)

    def path(self, scene: Pass) -> str:
        return os.path.join(self.folder, scene.file_name)

    def skip(self, faults: Sequence[str]) -> None:
        self.result.skipped += faults
        for fault in faults:
            self._progress.warn(f"Skipped: {fault}")

    def is_missing(self, scene: Pass) -> bool:
        """Otherwise it is counted here, as kept or as known to be too cloudy."""
        path, cloud = (
            self.path(scene),
            self._ledger.shares.get(scene.fingerprint(self._order.extent)),
        )
        stated, is_there = written_metadata(path), False
        if stated.get(FINGERPRINT_KEY) == self._fingerprint(scene):
            with suppress(InputError, ValueError):
                cloud, is_there = (
                    float(stated.get(_CLOUD_KEY, "")),
                    is_whole(open_raster(path), path),
                )
        if cloud is not None and cloud > self._order.max_cloud:
            self._leave(scene, cloud)
            return False
        if is_there:
            self.result.layers.append(path)
            self.result.reused.append(path)
        return not is_there

    def fetch(self, scenes: Sequence[Pass], access: Access, connections: int) -> None:
        progress, silent = self._progress, 0
        with (
            tempfile.TemporaryDirectory(prefix="tempofuse-") as scratch,
            Runner(Execution(connections), progress) as runner,
        ):
            for scene, found in runner.map(
                partial(fetch_pass, self._order, access, scratch), scenes, progress
            ):
                self._store(scene, found)
                shutil.rmtree(os.path.join(scratch, scene.file_name), ignore_errors=True)
                silent = silent + 1 if found.is_offline and not found.tiles else 0
                if silent == _SILENT_SCENES:
                    raise InputError(
                        f"The connection is lost ({found.faults[-1].rstrip('.')}): when it is "
                        f"back, run again with {self.folder} as OUTPUT to fetch the rest."
                    )

    def _fingerprint(self, scene: Pass) -> str:
        order = self._order
        return scene.fingerprint(order.extent, order.bands, order.mask_clouds, order.buffer)

    def _leave(self, scene: Pass, cloud: float) -> None:
        why = f"{cloud:.0%} of the area is cloud" if cloud <= 1 else "it does not show the area"
        self.result.cloudy.append(f"{scene.ids}: {why}.")
        self._progress.info(f"{scene.period} is left out. {self.result.cloudy[-1]}")
        if os.path.exists(self.path(scene)):
            self._progress.warn(
                f"{self.path(scene)} is from an earlier run, and this one leaves its date out. "
                "Remove it, or whatever is given the folder will read it."
            )

    def _store(self, scene: Pass, found: Fetched) -> None:
        order, progress, tiles = self._order, messages_only(self._progress), []
        for warning in found.warnings:
            progress.warn(warning)
        with Runner(Execution(1), progress) as runner:
            for offer, folder in found.tiles:
                try:
                    product = product_of(offer, folder, Silent(progress))
                    bands = offer.band_names(order.bands)
                    tiles.append(
                        imported(product, bands, order.mask_clouds, order.buffer, order.extent)
                    )
                except InputError as error:
                    found.failed(offer, error)
            # A raster that lacks a tile gets no fingerprint, so that a rerun makes it again.
            facts = {} if found.faults else {FINGERPRINT_KEY: self._fingerprint(scene)}
            try:
                if tiles:
                    facts[_CLOUD_KEY] = repr(float(found.cloud))
                    write_scene(self.path(scene), tiles, [], runner, progress, facts)
                    self.result.layers.append(self.path(scene))
            except InputError as error:
                found.failed(found.tiles[0][0], error)
        self.skip(found.faults)
        if not (tiles or found.faults):
            cloud = float(found.cloud) if found.cloud > order.max_cloud else math.inf
            self._ledger.note(scene.fingerprint(order.extent), cloud)
            self._leave(scene, cloud)
