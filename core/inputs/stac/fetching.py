"""Fetches a pass into a scratch folder: its masks first and, if it is clear enough, its bands."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from osgeo import gdal

from ...errors import InputError
from ...progress import Progress
from ...raster.gdal_calls import open_raster, reading
from ...raster.grid import Extent
from ...raster.open_files import close_datasets
from ...raster.sampling import sample_windows
from ...raster.sources import FileBand, Mask, read_on
from ..product import Product
from ..sensors.sentinel2 import OFFSET_KEY
from ..survey import Survey
from .access import Access
from .items import Asset, number
from .offers import Offer
from .passes import Pass
from .remote_tiff import fetch_part
from .sentinel2_offset import may_have_offset, shown_offset, stated_offset
from .web import WebError

_SAMPLES = 256
_VISIBLE = ("B04", "B02", "B03")


@dataclass(frozen=True)
class Order:
    """What is wanted of every pass. `max_cloud` is a share, and `buffer` in metres."""

    extent: Extent
    bands: Sequence[str]
    max_cloud: float
    mask_clouds: bool
    buffer: float


@dataclass
class Fetched:
    """The tiles that arrived, each with its folder. `cloud` is NaN if none shows the area."""

    tiles: list[tuple[Offer, str]] = field(default_factory=list)
    cloud: float = np.nan
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_offline: bool = False

    def failed(self, offer: Offer, error: InputError) -> None:
        self.faults.append(f"{offer.item.id}: {str(error).rstrip('.')}.")
        self.is_offline = isinstance(error, WebError) and not error.status


def fetch_pass(order: Order, access: Access, scratch: str, scene: Pass) -> Fetched:
    found, seen, cloudy, tiles = Fetched(), 0.0, 0.0, []
    for place, offer in enumerate(scene.offers):
        tile = _Tile(offer, order, access, os.path.join(scratch, scene.file_name, str(place)))
        try:
            shown, hidden, is_whole = tile.fetch_masks()
        except InputError as error:
            found.failed(offer, error)
            continue
        seen, cloudy = seen + shown, cloudy + hidden
        tiles += [tile] * bool(shown)
        if is_whole and not hidden:  # tiles overlap, and this one leaves the others nothing to add
            break
    found.cloud = cloudy / seen if seen else np.nan
    for tile in tiles if found.cloud <= order.max_cloud else ():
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
    if survey.faults or len(survey.products) != 1:
        raise InputError(next(iter(survey.faults), "its bands do not make one scene"))
    return replace(survey.products[0], name=offer.item.id, period=offer.period, notes=())


@dataclass(frozen=True)
class _Tile:
    offer: Offer
    order: Order
    access: Access
    folder: str

    def fetch_masks(self) -> tuple[float, float, bool]:
        """How much of the area it shows, how much of that is cloud, and if it shows it all."""
        offer, order = self.offer, self.order
        masks = [one for one in offer.masks if not one[2].of_band]
        if not masks and offer.sensor and offer.sensor.cloud_layer and order.mask_clouds:
            raise InputError(
                f"it has no {offer.sensor.cloud_layer} as a GeoTIFF at an http(s) address. To take "
                "it with its clouds, switch MASK_CLOUDS off"
            )
        if not masks:
            return 1.0, 0.0, False
        if not all(self._fetch(name, asset) for asset, name, _ in masks):
            return 0.0, 0.0, False
        layers = [(_band(self._path(name)), facts) for _, name, facts in masks]
        grid = layers[0][0].grid
        area, counts = grid.window_of(order.extent), np.zeros(3)
        for window in sample_windows(area, _SAMPLES):
            gaps, clouds = np.zeros((2, *window.shape), bool)
            for layer, facts in layers:
                fill = ((-1, facts.unless),) if facts.unless is not None else ()
                gaps |= read_on(Mask(layer, facts.gaps + fill), grid, window) != 0
                clouds |= read_on(Mask(layer, facts.clouds, facts.unless), grid, window) > 0
            counts += window.size, np.count_nonzero(~gaps), np.count_nonzero(clouds & ~gaps)
        _, shown, hidden = counts / counts[0] * area.size * grid.pixel_size**2
        return (
            shown,
            hidden,
            counts[0] == counts[1] and area.grown(1) & grid.window == area.grown(1),
        )

    def fetch_bands(self, warnings: list[str]) -> bool:
        assets = self.offer.assets_for(self.order.bands)
        own = {name: asset for asset, name, facts in self.offer.masks if facts.of_band in assets}
        if not all(self._fetch(name, asset) for name, asset in {**assets, **own}.items()):
            return False
        if self.offer.sensor and self.offer.sensor.family == "sentinel2":
            self._settle_offset(assets, warnings)
        return True

    def _path(self, name: str) -> str:
        return _path(self.offer, self.folder, name)

    def _fetch(self, name: str, asset: Asset) -> bool:
        order, path = self.order, self._path(name)
        if os.path.exists(path):
            return True
        return fetch_part(asset.url, self.access, order.extent, order.buffer, path)

    def _settle_offset(self, assets: dict[str, Asset], warnings: list[str]) -> None:
        name = next((one for one in _VISIBLE if one in assets), next(iter(assets)))
        offset, band = stated_offset(self.offer.item, assets[name]), _band(self._path(name))
        windows = sample_windows(band.grid.window, _SAMPLES)
        classes = None
        scl = next((own for _, own, _ in self.offer.masks if own.startswith("scl")), "")
        if scl and name in _VISIBLE and may_have_offset(self.offer.item):
            layer = _band(self._path(scl))
            classes = np.concatenate([read_on(layer, band.grid, one).ravel() for one in windows])
        shown = shown_offset(
            np.concatenate([band.read_stored(w).ravel() for w in windows]), classes
        )
        if shown not in (None, offset):
            warnings.append(
                f"The catalogue implies an offset of {offset} in {self.offer.item.id}, but its "
                f"dark pixels show {shown}, which is used."
            )
        close_datasets()
        for path in map(self._path, assets):
            with reading(path):
                dataset = gdal.Open(path, gdal.GA_Update)
                dataset.SetMetadataItem(OFFSET_KEY, str(offset if shown is None else shown))
                dataset.GetRasterBand(1).SetScale(1)
                dataset.GetRasterBand(1).SetOffset(0)
                del dataset


def _path(offer: Offer, folder: str, name: str) -> str:
    # Without a resolution, the name would be that of Sentinel-2's Level-1C.
    resolution = "_10m" * bool(offer.sensor and offer.sensor.family == "sentinel2")
    own = name.replace(" ", "_").removesuffix("_10m").removesuffix("_20m").removesuffix("_60m")
    return os.path.join(folder, f"{offer.stem}_{own}{resolution}.tif")


def _band(path: str, number: int = 1) -> FileBand:
    dataset = open_raster(path)
    if number > dataset.RasterCount:
        raise InputError(f"an asset has {dataset.RasterCount} bands, fewer than it is said to have")
    return FileBand.of(dataset, path, number)


def _as_described(offer: Offer, folder: str) -> Product:
    assets = {asset.key: asset for asset in offer.item.assets}

    def load(name: str, key: str, index: int) -> FileBand:
        band, facts = _band(_path(offer, folder, name), index + 1), assets[key].bands[index]
        scale, offset, fill = (number(facts.get(one)) for one in ("scale", "offset", "nodata"))
        if scale:
            band = replace(band, scale=scale, offset=offset or 0.0)
        return replace(band, fills=band.fills + ((fill,) if fill is not None else ()))

    channels = [
        replace(
            one,
            band=replace(one.band, number=0),
            load=partial(load, one.aliases[0], one.path, one.band.number),
        )
        for one in offer.channels
    ]
    clouds = tuple(
        Mask(_band(_path(offer, folder, name)), facts.clouds) for _, name, facts in offer.masks
    )
    return Product(offer.item.id, offer.name, offer.period, channels, clouds=clouds)
