"""Step two: each layer's sensor, band, date and role, from all its evidence."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ...dates import Period, composite_days, periods_in_name, without_dates
from ...raster.bands import INDEX_NAMES, Band
from ...raster.sampling import sample_values
from ...raster.writing.raster_file import FORMAT_KEY, KIND_KEY, Kind
from ..expanding.file_layers import BY_BANDS, FileLayer
from ..sensors import candidates
from ..sensors.table import BandFacts, Evidence, QualityFacts, Sensor, find, words
from . import roles
from .band_names import (
    ABBREVIATIONS,
    as_single_words,
    band_in_name,
    is_band_word,
    without_band,
    without_repeat_numbers,
)
from .matching import Match, best_match, folder_of, sensors_for, stem_of
from .roles import Role
from .told_masks import told_mask

# Metadata whose values name a product, and keys that only one product has.
_NAMING_KEYS = (
    "SHORTNAME", "ShortName", "LOCALGRANULEID", "PRODUCT_URI", "LANDSAT_PRODUCT_ID",
    "SPACECRAFT_ID", "SPACECRAFT_NAME", "DATATAKE_1_SPACECRAFT_NAME", "NC_GLOBAL#identifier",
)  # fmt: skip
_PRODUCT_ONLY_KEYS = ("HLS_PROCESSING_TIME", "BOA_QUANTIFICATION_VALUE")
_OWN_KINDS = {
    Kind.ERROR.value: Role.ERROR,
    Kind.CLASSES.value: Role.CLASSES,
    Kind.SEASONS.value: Role.SEASONS,
}
#: Copernicus Browser's name for a layer: two times, the collection, and what it shows.
BROWSER_NAME = r"\d{4}_\d\d_\d\d_\d\d_\d\d_\d{4}_\d\d_\d\d_\d\d_\d\d_(sentinel|landsat|modis|hls)"
_MOST_PEERS = 64
# What is left of a product's identifier before the band, in a VRT's bands.
_LONG_PREFIX = 16
_MOST_CODES = 256


@dataclass(frozen=True, eq=False)
class Identity:
    """What a layer is.

    Parameters
    ----------
    name
        The layer's own, without its date.
    facts, quality
        Its row in a table, if it is a known band or mask.
    file_name_rest
        If its file is named for it, that name with the layer's own cut out.
    is_role_guessed
        Whether only a word in its file's name speaks for a role other than imagery.
    """

    layer: FileLayer
    period: Period | None
    dated_by: str
    name: str
    role: Role = Role.IMAGERY
    sensor: Sensor | None = None
    facts: BandFacts | None = None
    quality: QualityFacts | None = None
    file_name_rest: str | None = None
    is_role_guessed: bool = False

    @property
    def day(self) -> date | None:
        return self.period.first if self.period else None

    @property
    def shared_name(self) -> str:
        """The part of its file's name that the other files of its scene would have too."""
        name = stem_of(self.layer.file) if self.file_name_rest is None else self.file_name_rest
        return " ".join(words(name).replace("_", " ").split())

    @property
    def label(self) -> str:
        """What messages call it."""
        layer = self.layer
        return layer.file if layer.is_alone else f"{layer.file} ({self.name or layer.index + 1})"


def identify(layers: Sequence[FileLayer], as_stated: bool = False) -> list[Identity]:
    """The identities of layers that share a date and a file or folder."""
    stated = [Identity(one, one.period, one.dated_by, _stated_name(one)) for one in layers]
    if as_stated:
        return stated
    if len({one.image for one in layers}) == 1:
        names = without_repeat_numbers([one.name for one in stated])
        stated = [replace(one, name=name) for one, name in zip(stated, names)]
    peers = "_".join(words(one.name or stem_of(one.layer.file)) for one in stated[:_MOST_PEERS])
    alike = [_undated_name(one.layer.file) for one in stated if one.layer.is_alone and not one.name]
    return [_dated(_identify(one, peers, alike[:_MOST_PEERS])) for one in stated]


def _identify(stated: Identity, peers: str, alike: list[str]) -> Identity:
    """`peers` are the names of the layers that came with it; `alike`, those of one-band files."""
    layer = stated.layer
    metadata = layer.image.metadata
    if told := _as_user_mask(stated):
        return told
    if FORMAT_KEY in metadata:  # our own rasters say all that there is to say
        return replace(stated, role=_OWN_KINDS.get(metadata.get(KIND_KEY, ""), Role.IMAGERY))
    marks = [metadata.get(key, "") for key in _NAMING_KEYS]
    marks += [key for key in _PRODUCT_ONLY_KEYS if key in metadata]
    evidence = Evidence(
        path=layer.file,
        band=words(layer.band.name),
        file=words(stem_of(layer.file)),
        stated=words(" ".join(marks)),
        folder=folder_of(layer.file),
        peers=peers,
        day=stated.day,
        metadata=metadata,
    )
    if _has_counted_names(layer):
        return stated
    sensors = sensors_for(evidence)
    own_evidence = replace(evidence, peers="")
    found = replace(stated, sensor=next(candidates(own_evidence), None))
    for name, is_file_name in _names(found, evidence):
        text = roles.without_what_was_done(words(name))
        match = best_match(sensors, text, peers)
        if match and match.quality and _has_other_codes(layer, match.quality):
            match = None
        if match and match.role is not Role.IMAGERY:
            return _matched(found, match, name, is_file_name)
        if other := _other_role(found, name, is_file_name, is_band=bool(match)):
            return other
        if match:
            return _matched(found, match, name, is_file_name)
    return _plain(found, alike)


def _as_user_mask(stated: Identity) -> Identity | None:
    """The layer as the mask that the user described, if it is that one."""
    layer = stated.layer
    told = told_mask(layer.entry.layer.mask)
    if told is None:
        return None
    mask = replace(stated, name=told.layer, role=Role.QUALITY, quality=told.quality)
    is_named = words(stated.name).strip("_") == told.quality.pattern
    is_numbered = len(layer.image.bands) > 1 and told.layer == str(layer.index + 1)
    if is_named or is_numbered:
        return mask
    stem = stem_of(layer.file)
    place = told.place_in(stem)
    if place and layer.is_alone and not Band(stated.name).is_known:
        return replace(mask, file_name_rest=_cut_out(stem, *place))
    return mask if place and layer.dated_by == BY_BANDS and not stated.name else None


def _cut_out(name: str, start: int, end: int) -> str:
    return f"{name[:start]}_{name[end:]}"


def _has_counted_names(layer: FileLayer) -> bool:
    """Earth Engine and others call the bands of any stack b1, b2 and so on."""
    bands = layer.image.bands
    return len(bands) > 1 and all(band.name == f"b{n}" for n, band in enumerate(bands, 1))


def _has_other_codes(layer: FileLayer, quality: QualityFacts) -> bool:
    """Whether its values show it to be another product's mask of the same name."""
    if not (quality.namesake_codes or quality.largest_code):
        return False
    codes = _codes(layer)
    if quality.largest_code and codes[codes != 255].max(initial=0) > quality.largest_code:
        return True
    return bool(0 < codes.max(initial=0) <= quality.namesake_codes)


def _codes(layer: FileLayer) -> np.ndarray:
    """Some of its values other than 0, each once."""
    return np.unique(sample_values(layer.source.read, layer.source.grid.window))


def _names(found: Identity, evidence: Evidence) -> Iterator[tuple[str, bool]]:
    """The texts that may name a layer, the most direct first, and whether each is its file's."""
    layer = found.layer
    sensor = found.sensor
    count = len(layer.image.bands)
    if sensor and layer.is_alone and (sensor.location or sensor.is_complete):
        yield stem_of(layer.file), True
    if ":TCI:" in layer.entry.path:  # Sentinel-2's true colour picture has the bands' names
        yield "TCI", False
    yield found.name, False
    if found.name and (Band(found.name).is_known or not layer.is_alone):
        return
    has_data_mask = count == 2 and find(BROWSER_NAME, evidence.file)
    if has_data_mask and layer.index:
        yield "dataMask", False
    if layer.is_alone or has_data_mask or layer.dated_by == BY_BANDS:
        yield stem_of(layer.file), True
    if layer.is_alone and sensor:  # as a copy of a MODIS layer keeps it
        yield layer.image.metadata.get("long_name", ""), False
    if sensor and count in sensor.order and layer.dated_by != BY_BANDS:
        yield sensor.order[count][layer.index], False


def _matched(found: Identity, match: Match, name: str, is_file_name: bool) -> Identity:
    """The layer as the row of a sensor's table that `name` matched."""
    facts = match.facts
    layer = found.layer
    start, end = match.span
    # After a comma, GDAL adds Sentinel-2's wavelengths.
    has_more_than_band = is_file_name or "," in name or start > _LONG_PREFIX
    own = name[start:end] if has_more_than_band else name
    if facts:
        is_variable = layer.file.lower().endswith((".hdf", ".h5"))
        is_long = facts.common in INDEX_NAMES and Band(own).key != facts.common
        if is_file_name or is_variable or is_long or not found.name:
            own = ""
    return replace(
        found,
        name=own,
        role=match.role or Role.IMAGERY,
        sensor=match.sensor,
        facts=facts,
        quality=match.quality,
        file_name_rest=_cut_out(name, start, end) if is_file_name and layer.is_alone else None,
    )


def _other_role(found: Identity, name: str, is_file_name: bool, is_band: bool) -> Identity | None:
    """The layer as a mask, a count or the like, if its name or its flags say so."""
    layer = found.layer
    text = roles.without_what_was_done(words(name))
    is_scaled = getattr(layer.source, "scale", 1) != 1
    if "flag_meanings" in layer.attributes and not (is_scaled or is_band or Band(name).is_known):
        quality = roles.described_flags(layer.attributes)
        role = Role.QUALITY if quality else Role.UNKNOWN_QUALITY
        return replace(found, role=role, quality=quality)
    role, quality, (start, end) = roles.role_by_words(text)
    if role is Role.IMAGERY:
        return None
    if role in (Role.QUALITY, Role.UNKNOWN_QUALITY, Role.COUNT):
        codes = _codes(layer)
        is_picture = is_file_name and quality and ((codes > 100) & (codes < 255)).any()
        if len(codes) > _MOST_CODES or (codes % 1).any() or is_scaled or is_picture:
            return None
        if quality and not set(codes) <= {1, 255} and not find("clm", text):
            role = Role.UNKNOWN_QUALITY
            quality = None
    return replace(
        found,
        name=name[start:end] if is_file_name else name,
        role=role,
        quality=quality,
        file_name_rest=_cut_out(name, start, end) if is_file_name and layer.is_alone else None,
        is_role_guessed=is_file_name,
    )


def _plain(found: Identity, alike: list[str]) -> Identity:
    """A layer that is in no sensor's table."""
    layer = found.layer
    sensor = found.sensor
    stem = words(stem_of(layer.file))
    is_picture = len(layer.image.bands) > 2 and find(BROWSER_NAME, stem) and not found.name
    # Such as a user's index, saved beside a product's own files.
    is_of_product = sensor and sensor.location and sensor.bands
    is_beside = is_of_product and (layer.is_alone or not layer.entry.is_listed)
    is_unlisted = sensor and sensor.is_complete and not Band(found.name).is_known
    is_extra = find(roles.EXTRA_FILE, _undated_name(layer.file)) and not _has_known_band(layer)
    if is_picture or is_beside or is_unlisted or is_extra:
        found = replace(found, role=Role.ANCILLARY, is_role_guessed=True)
    last_word = words(found.name).rpartition("_")[2]
    if layer.dated_by == BY_BANDS and last_word in INDEX_NAMES and sensor:
        return replace(found, name=found.name[-len(last_word) :])
    if found.name or not layer.is_alone:
        return found
    band = band_in_name(_undated_name(layer.file), alike)
    if band:
        rest = without_band(as_single_words(stem), band)
        return replace(found, name=ABBREVIATIONS.get(band, band), file_name_rest=rest)
    folder = folder_of(layer.file)
    return replace(found, name=folder) if is_band_word(folder) else found


def _has_known_band(layer: FileLayer) -> bool:
    """Whether a known band is in its bands' names or its file's. Not so in Pix4D's raw mosaics."""
    name = _undated_name(layer.file).partition("transparent_mosaic")[0]
    is_described = any(band.is_known for band in layer.image.bands)
    return is_described or any(map(is_band_word, name.split("_")))


def _dated(found: Identity) -> Identity:
    """The layer with its day lengthened to a period, if its sensor makes composites."""
    period = found.period
    if period and period.days == 1 and found.sensor:
        days = found.sensor.days or composite_days(found.sensor.name, period.first)
        period = Period.starting(period.first, days)
    return replace(found, period=period)


def _stated_name(layer: FileLayer) -> str:
    """The band's name without a date, or a number before it."""
    name = layer.band.name
    if layer.dated_by == BY_BANDS or periods_in_name(name):
        return without_dates(name)
    is_numbered = all(re.match(r"\d+_\D", band.name) for band in layer.image.bands[:_MOST_PEERS])
    return name.partition("_")[2] if is_numbered and len(layer.image.bands) > 1 else name


def _undated_name(file: str) -> str:
    return as_single_words(words(without_dates(stem_of(file))))
