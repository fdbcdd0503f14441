"""What an item offers: which sensor's table fits it, and which asset is which band or mask."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, NamedTuple

from ...dates import Period, composite_days, periods_in_name
from ...errors import InputError
from ...raster.bands import Band, lenient_key
from ..assembling.assembly import STANDARD_BANDS
from ..assembling.product import Channel, Product
from ..identifying.matching import Match, best_match, match_path, stem_of
from ..identifying.roles import Role, described_flags
from ..sensors import viirs
from ..sensors.table import REFLECTANCE, BandFacts, QualityFacts, Sensor, find, words
from .addresses import host_of, shown
from .items import Asset, Item, mappings, number, printable

_SENTINEL_2_KEYS = {
    "rededge1": "B05", "rededge2": "B06", "rededge3": "B07", "nir08": "B8A", "nir09": "B09",
}  # fmt: skip
_NASA_PRODUCT = r"(?:m[oyc]d|vnp|vj[12])\d\d[a-z][a-z\d]{1,2}"
_VIIRS_TILE = re.compile(
    r"(?P<granule>V(NP|J[12])(?P<product>\w{4})\.A\d{7}\.h\d\dv\d\d[.\d]{0,20})\.h5", re.ASCII
)
_NOT_DATA = {"thumbnail", "overview", "visual", "metadata", "tiles"}
_MOST_UNKNOWN_BANDS = 20


class OfferedMask(NamedTuple):
    """A quality layer: its asset, its name, and its rules."""

    asset: Asset
    name: str
    facts: QualityFacts


@dataclass(frozen=True, eq=False)
class Offer:
    """An item's bands and masks.

    Parameters
    ----------
    name
        What its raster's name starts with.
    stem
        For a known sensor: what its files' names would start with, had they been downloaded whole.
    channels
        Each has its asset's key as its path, and the name of its layer as its first alias.
    """

    item: Item
    name: str
    period: Period
    sensor: Sensor | None
    stem: str
    channels: Sequence[Channel]
    masks: Sequence[OfferedMask]

    @property
    def is_sentinel_2(self) -> bool:
        return self.sensor is not None and self.sensor.family == "sentinel2"

    def band_names(self, names: Sequence[str]) -> list[str]:
        """These names, with the sensor's own in place of a catalogue's key for an asset."""
        keys = _SENTINEL_2_KEYS if self.is_sentinel_2 else {}
        return [keys.get(name.lower(), name) for name in names]

    def assets_for(self, names: Sequence[str]) -> dict[str, Asset]:
        """The assets of these bands, or of the usual ones, by the name of their layer."""
        if not self.channels:
            assets = self.item.assets
            example = shown(assets[0].url) if assets else "it has no assets"
            raise InputError(f"none of its bands is a GeoTIFF at an http(s) address ({example})")
        product = Product(name="it", sensor="", period=None, channels=self.channels)
        chosen = product.choose(self._bands_behind(names))
        by_key = {asset.key: asset for asset in self.item.assets}
        return {channel.aliases[0]: by_key[channel.path] for channel in chosen}

    def fetched_for(self, names: Sequence[str]) -> list[Asset]:
        """The assets of these bands, and of the masks that apply to them."""
        bands = self.assets_for(names)
        masks = [mask.asset for mask in self.masks if mask.facts.of_band in ("", *bands)]
        return [*bands.values(), *masks]

    def _bands_behind(self, names: Sequence[str]) -> list[str]:
        """The names of the bands to fetch for these: red and nir, for an NDVI that it lacks."""
        known = {lenient_key(name) for channel in self.channels for name in channel.names}
        bands = []
        computes_ndvi = False
        for name in self.band_names(names):
            if lenient_key(name) in known:
                bands.append(name)
            elif lenient_key(name) == "ndvi" and known >= {"red", "nir"}:
                computes_ndvi = True
            else:
                offered = ", ".join(dict.fromkeys(channel.band.name for channel in self.channels))
                raise InputError(
                    f"it has no band '{name}' as a GeoTIFF at an http(s) address, only {offered}"
                )
        if computes_ndvi:
            bands += ["red", "nir"]
        return bands


def offer_of(item: Item) -> Offer:
    """An item's offer, by its sensor's table or else by the catalogue's description."""
    item = _with_viirs_layers(item)
    names = [item.id, item.collection, item.text("platform"), item.text("constellation")]
    clues = words(" ".join(names))
    period = _period(item, clues)
    stem, layer = _stem_and_layer(clues, period.first)
    match = match_path(f"{stem}_{layer}.tif") if stem else None
    if match is None:
        return _offer_by_description(item, period)
    if match.sensor.refusal:
        raise InputError(match.sensor.refusal.replace("{}", "it").rstrip("."))
    return _offer_by_table(item, period, stem, match.sensor)


def _with_viirs_layers(item: Item) -> Item:
    """The item with an asset for each layer, if it is a VIIRS tile: catalogues list one file."""
    for asset in item.assets:
        if not host_of(asset.url):
            continue
        tile = _VIIRS_TILE.fullmatch(asset.file_name)
        if tile and tile["product"] in viirs.COMPOSITES:
            metres, layers = viirs.COMPOSITES[tile["product"]]
            facts = {"gsd": metres, "file:size": asset.facts.get("file:size")}
            keys = [f"SurfReflect_{layer}" for layer in layers]
            assets = [Asset(key, asset.url, facts, is_layer=True) for key in keys]
            return replace(item, id=tile["granule"], assets=assets)
    return item


def _period(item: Item, clues: str) -> Period:
    """A NASA product is dated as its files are: MCD43A4 by the ninth of its sixteen days."""
    product = find(_NASA_PRODUCT, clues)
    if product and find(rf"{product[0]}_a\d{{7}}", clues):
        named = periods_in_name(item.id.upper())
        if len(named) == 1:
            first = named[0].first
            return Period.starting(first, composite_days(product[0], first))
    stated = item.period
    if stated is None:
        raise InputError("it has no date")
    if find(r"(mcd|modis_)43a4", clues) and stated.days == 16:
        return Period.starting(stated.first + timedelta(8))
    return stated


def _stem_and_layer(clues: str, day: date) -> tuple[str, str]:
    """The two parts of a made-up file name that the sensor's table knows; empty if it has none."""
    is_level_1 = find(r"(msi)?l1c?|l1tp|l1gt|l1gs", clues)
    if hls := find(r"hls\w*?([ls]30)(_\w*)?", clues):
        return f"HLS.{hls[1].upper()}.T00AAA.{day:%Y%j}T000000.v2.0", "B04"
    if product := _nasa_product(clues):
        return f"{product.upper()}.A{day:%Y%j}.h00v00.061.{'0' * 13}", "B01"
    if landsat := find(r"l[cote]0([45789])|landsat_([45789])", clues):
        satellite = landsat[1] or landsat[2]
        level = "L1TP" if is_level_1 else "L2SP"
        return f"LC0{satellite}_{level}_000000_{day:%Y%m%d}_{day:%Y%m%d}_02_T1", "SR_B4"
    if find(r"s2[a-d]|sentinel_?2[a-d]?", clues):
        layer = "B04_10m_L1C" if is_level_1 else "B04_10m"
        return f"T00AAA_{day:%Y%m%d}T000000", layer
    return "", ""


def _nasa_product(clues: str) -> str:
    """Such as mod09a1, by its own name or by one like modis_09a1; else empty."""
    if named := find(_NASA_PRODUCT, clues):
        return named[0]
    kind = find(r"modis_(\d\d[a-z][a-z\d])", clues)
    if not kind:
        return ""
    if kind[1] == "43a4":  # of both satellites
        return "mcd43a4"
    platform = "myd" if find("aqua", clues) else "mod"
    return platform + kind[1]


def _offer_by_table(item: Item, period: Period, stem: str, sensor: Sensor) -> Offer:
    """Of several assets for one band or mask, the first is taken."""
    channels: dict[int, Channel] = {}  # by their place in the sensor's table
    masks: dict[QualityFacts, OfferedMask] = {}
    for asset in item.assets:
        if not asset.is_usable:
            continue
        name, match = _look_up(asset, sensor)
        if match is None:
            continue
        if match.quality:
            start, end = match.span
            masks.setdefault(match.quality, OfferedMask(asset, name[start:end], match.quality))
        elif match.role is Role.IMAGERY and match.facts:
            # A band may have several rows, as Landsat's SR_B4 and B4. The first stands for all.
            last_names = [band.names[-1] for band in sensor.bands]
            place = last_names.index(match.facts.names[-1])
            channels.setdefault(place, _known_channel(asset, sensor.bands[place]))
    preferred = [mask for mask in masks.values() if not mask.facts.is_fallback]
    return Offer(
        item,
        sensor.name,
        period,
        sensor,
        stem,
        channels=[channels[place] for place in sorted(channels)],
        masks=preferred or list(masks.values()),
    )


def _look_up(asset: Asset, sensor: Sensor) -> tuple[str, Match | None]:
    """The asset's key or else its file's name, whichever the table knows, and its match there."""
    key = asset.key
    if sensor.family == "sentinel2":
        key = _SENTINEL_2_KEYS.get(key, key)
    for name in (words(key), words(stem_of(asset.file_name))):
        if match := best_match([sensor], name):
            return name, match
    return "", None


def _known_channel(asset: Asset, facts: BandFacts) -> Channel:
    return Channel(
        Band(facts.common or facts.names[0], common=facts.common),
        load=_not_loaded,
        path=asset.key,
        aliases=(*facts.names, asset.key),
        is_standard=facts.common in STANDARD_BANDS,
    )


def _offer_by_description(item: Item, period: Period) -> Offer:
    """For an unknown sensor: by what the catalogue says of each asset."""
    channels, masks = [], []
    for place, asset in enumerate(item.assets):
        if not asset.is_usable or not _is_data(asset):
            continue
        layer = f"layer{place}"
        if clouds := _described_clouds(asset.bands[0]):
            masks.append(OfferedMask(asset, layer, clouds))
        else:
            channels += _described_channels(asset, layer)
    name = re.sub(r"[^A-Za-z\d-]+", "-", item.collection)[:60].strip("-") or "scene"
    channels = channels[:_MOST_UNKNOWN_BANDS]
    return Offer(item, name, period, sensor=None, stem="", channels=channels, masks=masks)


def _is_data(asset: Asset) -> bool:
    """Whether neither its key nor its roles make it a preview or the like."""
    labels = [asset.key]
    roles = asset.facts.get("roles")
    if isinstance(roles, list):
        labels += map(str, roles)
    return _NOT_DATA.isdisjoint(labels)


def _described_channels(asset: Asset, layer: str) -> list[Channel]:
    """Each has its index in the asset as its band's `number`."""
    described = asset.bands
    channels = []
    for index, facts in enumerate(described):
        by_key = asset.key if len(described) == 1 else f"{asset.key}_{index + 1}"
        name = printable(facts.get("name") or by_key)
        common = Band(printable(facts.get("common_name") or "")).key
        micrometres = number(facts.get("center_wavelength"))
        band = Band(
            common or name,
            wavelength=1000 * micrometres if micrometres else None,
            unit=REFLECTANCE if common in STANDARD_BANDS else "",
            number=index,
        )
        channel = Channel(
            band,
            load=_not_loaded,
            path=asset.key,
            aliases=(layer, name, by_key),
            is_standard=band.key in STANDARD_BANDS,
        )
        channels.append(channel)
    return channels


def _described_clouds(facts: Mapping[str, Any]) -> QualityFacts | None:
    """The clouds among the classification extension's classes or bit fields, read as CF's flags."""
    # Each field's lowest bit, its bits, and its classes. Plain classes take the whole number.
    fields = [(0, -1, facts.get("classes"))]
    for field in mappings(facts.get("bitfields")):
        offset = _integer(field.get("offset")) % 32
        length = _integer(field.get("length")) % 32
        bits = (2**length - 1) << offset
        fields.append((offset, bits, field.get("classes")))
    meanings, masks, values = [], [], []
    for offset, bits, classes in fields:
        for one in mappings(classes):
            meanings.append(words(str(one.get("name"))))
            masks.append(str(bits))
            values.append(str(_integer(one.get("value")) << offset))
    attributes = {
        "flag_meanings": " ".join(meanings),
        "flag_masks": " ".join(masks),
        "flag_values": " ".join(values),
    }
    return described_flags(attributes)


def _integer(value: object) -> int:
    return int(number(value) or 0)


def _not_loaded() -> Any:
    raise NotImplementedError("an offer's channels only name their assets")
