"""Fetches a pass into a scratch folder: its masks first and, if it is clear enough, its bands."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import partial

import numpy as np
from osgeo import gdal

from ...errors import InputError
from ...progress import Progress
from ...raster.gdal_calls import open_raster, reading
from ...raster.grid import Extent, Grid, spatial_reference
from ...raster.open_files import close_datasets
from ...raster.sampling import sample_windows
from ...raster.sources import FileBand, Mask, read_on
from ..assembling.product import Product
from ..sensors.sentinel2 import OFFSET_KEY
from ..sensors.table import any_value
from ..survey import Survey
from .access import Access
from .earthdata import LoginError
from .items import Asset, number
from .offers import Offer
from .passes import Pass
from .remote.hdf5 import fetch_layer
from .remote.tiff import fetch_part
from .sentinel2_offset import is_in_doubt, settled_offset, stated_offset
from .transport import is_offline

# Clouds are counted on a lattice of this many points along each side of the area.
_POINTS = 240
# A pass that shows less of the area gets a warning.
_LEAST_SHARE_SHOWN = 0.25
# Sentinel-2's offset is judged in a sample of one of these bands.
_VISIBLE_BANDS = ("B04", "B02", "B03")
_SAMPLE_WINDOWS = 256


@dataclass(frozen=True)
class Order:
    """What is wanted of every pass. `max_cloud` is a share, and `buffer` in metres."""

    extent: Extent
    bands: Sequence[str]
    max_cloud: float
    mask_clouds: bool
    buffer: float

    @property
    def lattice(self) -> Grid:
        """The grid on which clouds are counted."""
        left, bottom, right, top, crs = astuple(self.extent)
        x_step = (right - left) / _POINTS
        y_step = (bottom - top) / _POINTS
        transform = left, x_step, 0, top, 0, y_step
        return Grid(_POINTS, _POINTS, transform, spatial_reference(crs).ExportToWkt())


@dataclass
class Fetched:
    """The tiles that arrived, each with its folder, and those that were `lost` to `faults`.

    `cloud` is the cloudy share of what they show of the area; NaN if they show none of it.
    """

    tiles: list[tuple[Offer, str]] = field(default_factory=list)
    cloud: float = np.nan
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    lost: list[Offer] = field(default_factory=list)
    is_offline: bool = False

    def failed(self, offer: Offer, error: InputError) -> None:
        if isinstance(error, LoginError):
            raise error
        self.faults.append(f"{offer.item.id}: {str(error).rstrip('.')}.")
        self.lost.append(offer)
        self.is_offline = is_offline(error)


def fetch_pass(order: Order, access: Access, scratch: str, scene: Pass) -> Fetched:
    """Fetch a pass's tiles under `scratch`. If one fails, its older version stands in for it."""
    folder = os.path.join(scratch, scene.file_name)
    found = _fetch_tiles(order, access, folder, scene.offers)
    stand_ins = {lost: scene.older[lost] for lost in found.lost if lost in scene.older}
    if not stand_ins or found.is_offline:
        return found
    offers = [stand_ins.get(offer, offer) for offer in scene.offers]
    again = _fetch_tiles(order, access, folder, offers)
    again.faults = list(dict.fromkeys(found.faults + again.faults))
    return again


def _fetch_tiles(order: Order, access: Access, folder: str, offers: Sequence[Offer]) -> Fetched:
    found = Fetched()
    tiles = []
    seen = np.zeros((_POINTS, _POINTS), bool)
    clear = np.zeros((_POINTS, _POINTS), bool)
    for offer in offers:
        # An id is a stranger's text, so it must not become a path.
        name = hashlib.sha256(ascii(offer.item.id).encode()).hexdigest()[:12]
        tile = _Tile(offer, order, access, os.path.join(folder, name))
        try:
            shown, cloudy = tile.fetch_masks()
        except InputError as error:
            found.failed(offer, error)
            continue
        seen |= shown
        clear |= shown & ~cloudy
        if shown.any():
            tiles.append(tile)
        if clear.all() and offer.masks:  # tiles overlap, and the others have nothing to add
            break
    if seen.any():
        found.cloud = (seen & ~clear).sum() / seen.sum()
    if found.cloud <= order.max_cloud:
        if seen.mean() < _LEAST_SHARE_SHOWN:
            found.warnings.append(f"{offers[0].period} shows only {seen.mean():.1%} of the area.")
        for tile in tiles:
            try:
                if tile.fetch_bands(found.warnings):
                    found.tiles.append((tile.offer, tile.folder))
            except InputError as error:
                found.failed(tile.offer, error)
    close_datasets()
    return found


def product_of(offer: Offer, folder: str, progress: Progress) -> Product:
    """A fetched tile, read by its sensor's table or else by the catalogue's description."""
    if offer.sensor is None:
        return _as_described(offer, folder)
    survey = Survey(progress, folder).of([folder])
    if survey.faults:
        raise InputError(survey.faults[0])
    if len(survey.products) != 1:
        raise InputError("its bands do not make one scene")
    return replace(survey.products[0], name=offer.item.id, period=offer.period, notes=())


@dataclass(frozen=True)
class _Tile:
    offer: Offer
    order: Order
    access: Access
    folder: str

    def fetch_masks(self) -> tuple[np.ndarray, np.ndarray]:
        """Which points of the order's lattice it shows, and which of those are cloud."""
        offer, order = self.offer, self.order
        masks = [mask for mask in offer.masks if not mask.facts.of_band]
        cloud_layer = offer.sensor.cloud_layer if offer.sensor else ""
        if order.mask_clouds and cloud_layer and not masks:
            raise InputError(
                f"it has no {cloud_layer} as a GeoTIFF at an http(s) address. To take it with its "
                "clouds, switch MASK_CLOUDS off"
            )
        grid = order.lattice
        if not all(self._fetch(mask.name, mask.asset) for mask in masks):
            nowhere = np.zeros(grid.window.shape, bool)
            return nowhere, nowhere
        gaps = np.zeros(grid.window.shape, bool)
        clouds = np.zeros(grid.window.shape, bool)
        for _, name, facts in masks:
            layer = _open_band(self._path(name))
            gap_rules = facts.gaps
            if facts.unless is not None:  # the layer's fill value
                gap_rules += any_value(facts.unless)
            gap_mask = Mask(layer, gap_rules)
            cloud_mask = Mask(layer, facts.clouds, facts.unless)
            for window in grid.window.tiles(_POINTS // 4):
                part = window.within(grid.window)
                # Beyond the tile, a mask reads as NaN, which is a gap and no cloud.
                gaps[part] |= read_on(gap_mask, grid, window) != 0
                clouds[part] |= read_on(cloud_mask, grid, window) > 0
        return ~gaps, clouds & ~gaps

    def fetch_bands(self, warnings: list[str]) -> bool:
        """Fetch the order's bands, with their own masks; false if one lies outside the area."""
        bands = self.offer.assets_for(self.order.bands)
        masks = {mask.name: mask.asset for mask in self.offer.masks if mask.facts.of_band in bands}
        for name, asset in (bands | masks).items():
            if not self._fetch(name, asset):
                return False
        if self.offer.is_sentinel_2:
            offset, warning = self._sentinel_2_offset(bands)
            if warning:
                warnings.append(warning)
            close_datasets()
            for name in bands:
                _state_offset(self._path(name), offset)
        return True

    def _path(self, name: str) -> str:
        return _layer_path(self.offer, self.folder, name)

    def _fetch(self, name: str, asset: Asset) -> bool:
        """Fetch the area's part of a layer; false if it has none."""
        path = self._path(name)
        if os.path.exists(path):
            return True
        extent, buffer = self.order.extent, self.order.buffer
        if asset.is_layer:
            # Its name may be all that places it, and it lies outside the folder that is read.
            tile = os.path.join(f"{self.folder}-whole", asset.file_name)
            return fetch_layer(asset, self.access, extent, buffer, tile, path)
        return fetch_part(asset.url, self.access, extent, buffer, path)

    def _sentinel_2_offset(self, bands: dict[str, Asset]) -> tuple[int, str]:
        """The offset of the fetched `bands`, and any warning.

        Only a visible band is dark enough to tell it by, so red is fetched if it is in doubt.
        """
        item = self.offer.item
        visible = [name for name in _VISIBLE_BANDS if name in bands]
        if visible:
            asset = bands[visible[0]]
            path = self._path(visible[0])
        elif is_in_doubt(item):
            (asset,) = self.offer.assets_for(["red"]).values()
            path = f"{self.folder}-red.tif"
            fetch_part(asset.url, self.access, self.order.extent, metres=0, path=path)
        else:
            first_band = next(iter(bands.values()))
            return stated_offset(item, first_band), ""
        counts, classes = self._sample(path)
        return settled_offset(item, asset, counts, classes)

    def _sample(self, path: str) -> tuple[np.ndarray, np.ndarray | None]:
        """Some of a band's counts, and their scene classification if the tile has one."""
        band = _open_band(path)
        windows = sample_windows(band.grid.window, _SAMPLE_WINDOWS)
        counts = np.hstack([band.read_stored(window).ravel() for window in windows])
        for mask in self.offer.masks:
            if mask.name.startswith("scl"):
                layer = _open_band(self._path(mask.name))
                classes = [read_on(layer, band.grid, window).ravel() for window in windows]
                return counts, np.hstack(classes)
        return counts, None


def _state_offset(path: str, offset: int) -> None:
    """Write Sentinel-2's offset where its table looks for it, in place of the file's own coding."""
    with reading(path):
        dataset = gdal.Open(path, gdal.GA_Update)
        dataset.SetMetadataItem(OFFSET_KEY, str(offset))
        dataset.GetRasterBand(1).SetScale(1)
        dataset.GetRasterBand(1).SetOffset(0)
        del dataset


def _layer_path(offer: Offer, folder: str, name: str) -> str:
    """Where a fetched layer lies, under a name that its sensor's table knows."""
    name = name.replace(" ", "_")
    for resolution in ("_10m", "_20m", "_60m"):
        name = name.removesuffix(resolution)
    if offer.is_sentinel_2:  # without a resolution, the name would be that of Level-1C
        name += "_10m"
    return os.path.join(folder, f"{offer.stem}_{name}.tif")


def _open_band(path: str, number: int = 1) -> FileBand:
    dataset = open_raster(path)
    if number > dataset.RasterCount:
        raise InputError(f"an asset has {dataset.RasterCount} bands, fewer than it is said to have")
    return FileBand.of(dataset, path, number)


def _as_described(offer: Offer, folder: str) -> Product:
    """A fetched tile of an unknown sensor."""
    assets = {asset.key: asset for asset in offer.item.assets}
    channels = []
    for channel in offer.channels:
        path = _layer_path(offer, folder, channel.aliases[0])
        load = partial(_described_band, path, assets[channel.path], index=channel.band.number)
        channels.append(replace(channel, band=replace(channel.band, number=0), load=load))
    clouds = []
    for mask in offer.masks:
        layer = _open_band(_layer_path(offer, folder, mask.name))
        clouds.append(Mask(layer, mask.facts.clouds))
    return Product(offer.item.id, offer.name, offer.period, channels, clouds=tuple(clouds))


def _described_band(path: str, asset: Asset, index: int) -> FileBand:
    """A band of a fetched asset, with the scale and nodata value that the catalogue states."""
    band = _open_band(path, index + 1)
    facts = asset.bands[index]
    if scale := number(facts.get("scale")):
        offset = number(facts.get("offset")) or 0.0
        band = replace(band, scale=scale, offset=offset)
    fill = number(facts.get("nodata"))
    if fill is not None:
        band = replace(band, fills=(*band.fills, fill))
    return band
