"""Step two: each layer's sensor, band, date and role, from all its evidence."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ..dates import Period, periods_in_name, without_dates
from ..raster.bands import INDEX_NAMES, Band
from ..raster.gdal_calls import container
from ..raster.sampling import sample_values
from ..raster.writer import FORMAT_KEY, KIND_KEY, Kind
from . import roles
from .files import variable_name
from .plain import BY_BANDS, FileLayer
from .roles import Role
from .sensors import candidates
from .sensors.table import BandFacts, Evidence, QualityFacts, Sensor, find, words

# Metadata whose values name a product, and keys that only one product has.
_NAMING_KEYS = (
    "SHORTNAME", "ShortName", "LOCALGRANULEID", "PRODUCT_URI", "LANDSAT_PRODUCT_ID",
    "SPACECRAFT_ID", "SPACECRAFT_NAME", "DATATAKE_1_SPACECRAFT_NAME", "NC_GLOBAL#identifier",
)  # fmt: skip
_TELLING_KEYS = ("HLS_PROCESSING_TIME", "BOA_QUANTIFICATION_VALUE")
_OWN_KINDS = {Kind.ERROR.value: Role.ERROR, Kind.CLASSES.value: Role.CLASSES}
#: Copernicus Browser's name for a layer: two times, the collection, and what it shows.
BROWSER_NAME = r"\d{4}_\d\d_\d\d_\d\d_\d\d_\d{4}_\d\d_\d\d_\d\d_\d\d_(sentinel|landsat|modis|hls)"
_MOST_PEERS = 64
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
    rest
        If its file is named for it, what is left of that name without its own.
    is_hunch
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
    rest: str | None = None
    is_hunch: bool = False

    @property
    def day(self) -> date | None:
        return self.period.first if self.period else None

    @property
    def shared_name(self) -> str:
        """The part of its file's name that the other files of its scene would have too."""
        name = _stem(self.layer.file) if self.rest is None else self.rest
        return " ".join(words(name).replace("_", " ").split())

    @property
    def label(self) -> str:
        """What messages call it."""
        layer = self.layer
        return layer.file if layer.is_alone else f"{layer.file} ({self.name or layer.index + 1})"


@dataclass(frozen=True)
class Match:
    """A sensor and, if a name is among its layers, where in the name and as what."""

    sensor: Sensor
    role: Role | None = None
    span: tuple[int, int] = (0, 0)
    facts: BandFacts | None = None
    quality: QualityFacts | None = None


def identify(layers: Sequence[FileLayer], as_stated: bool = False) -> list[Identity]:
    """The identities of layers that share a date and a file or folder."""
    stated = [Identity(one, one.period, one.dated_by, _stated_name(one)) for one in layers]
    if as_stated:
        return stated
    peers = "_".join(words(one.name or _stem(one.layer.file)) for one in stated[:_MOST_PEERS])
    alike = [_bare(one.layer.file) for one in stated if one.layer.is_alone and not one.name]
    return [_dated(_identify(one, peers, alike[:_MOST_PEERS])) for one in stated]


def match_path(path: str) -> Match | None:
    """What a file or subdataset is by its name alone, so that it need not be opened."""
    name, file = words(variable_name(path)), container(path)
    periods = periods_in_name(os.path.basename(file))
    day = periods[0].first if len(periods) == 1 else None
    evidence = Evidence(file, name, words(_stem(file)), folder=_folder(file), day=day)
    sensors = _sensors(evidence)
    match = _best_match(sensors, roles.without_what_was_done(name or evidence.file))
    return match or (Match(sensors[0]) if sensors else None)


def _identify(stated: Identity, peers: str, alike: list[str]) -> Identity:
    layer, metadata = stated.layer, stated.layer.image.metadata
    if FORMAT_KEY in metadata:  # our own rasters say all that there is to say
        return replace(stated, role=_OWN_KINDS.get(metadata.get(KIND_KEY, ""), Role.IMAGERY))
    marks = [metadata.get(key, "") for key in _NAMING_KEYS]
    marks += [key for key in _TELLING_KEYS if key in metadata]
    evidence = Evidence(
        layer.file,
        words(layer.band.name),
        words(_stem(layer.file)),
        words(" ".join(marks)),
        _folder(layer.file),
        peers,
        stated.day,
        metadata,
    )
    sensors = _sensors(evidence)
    found = replace(stated, sensor=next(candidates(replace(evidence, peers="")), None))
    for name, is_file in _names(found, evidence):
        text = roles.without_what_was_done(words(name))
        match = _best_match(sensors, text)
        if match and match.role is not Role.IMAGERY:
            return _matched(found, match, name, is_file)
        if other := _other_role(found, name, is_file, bool(match)):
            return other
        if match:
            return _matched(found, match, name, is_file)
    return _plain(found, alike)


def _names(found: Identity, evidence: Evidence) -> Iterator[tuple[str, bool]]:
    """The texts that may name a layer, the most direct first, and whether each is its file's."""
    layer, sensor, count = found.layer, found.sensor, len(found.layer.image.bands)
    if layer.is_alone and sensor and sensor.location:
        yield _stem(layer.file), True
    if ":TCI:" in layer.entry.path:  # Sentinel-2's true colour picture has the bands' names
        yield "TCI", False
    yield found.name, False
    if found.name and (Band(found.name).is_known or not layer.is_alone):
        return
    has_data_mask = count == 2 and find(BROWSER_NAME, evidence.file)
    if has_data_mask and layer.index:
        yield "dataMask", False
    if layer.is_alone or has_data_mask or layer.dated_by == BY_BANDS:
        yield _stem(layer.file), True
    if layer.is_alone and sensor:  # as a copy of a MODIS layer keeps it
        yield layer.image.metadata.get("long_name", ""), False
    if sensor and count in sensor.order and layer.dated_by != BY_BANDS:
        yield sensor.order[count][layer.index], False


def _sensors(evidence: Evidence) -> list[Sensor]:
    return list({sensor.family: sensor for sensor in candidates(evidence)}.values())


def _best_match(sensors: Sequence[Sensor], name: str) -> Match | None:
    return next(filter(None, (_match(sensor, name) for sensor in sensors)), None)


def _match(sensor: Sensor, name: str) -> Match | None:
    for quality in sensor.quality:
        if found := find(quality.pattern, name):
            return Match(sensor, Role.QUALITY, found.span(), quality=quality)
    if sensor.others and (found := find(sensor.others, name)):
        return Match(sensor, Role.ANCILLARY, found.span())
    hits = [(band, found) for band in sensor.bands if (found := find(band.pattern, name))]
    if hits:
        band, found = max(hits, key=lambda hit: len(hit[1][0]))
        rest = f"{name[: found.start()]}_{name[found.end() :]}"
        patterns = [other.pattern for other in sensor.bands if other.names[-1] != band.names[-1]]
        # What is made of several bands is named after them, or after an index.
        is_mixed = any(find(one, rest) for one in (*patterns, *{*INDEX_NAMES} - {band.common}))
        return None if is_mixed else Match(sensor, Role.IMAGERY, found.span(), band)
    if sensor.scene and (last := re.search(r"[a-z\d]+$", name)):
        for band in sensor.bands:
            if band.common == Band(last[0]).key:
                return Match(sensor, Role.IMAGERY, last.span(), band)
    return None


def _matched(found: Identity, match: Match, name: str, is_file: bool) -> Identity:
    (start, end), facts, layer = match.span, match.facts, found.layer
    own = name[start:end] if is_file or "," in name else name  # GDAL adds Sentinel-2's wavelengths
    if facts:
        is_variable = layer.file.lower().endswith(".hdf")
        is_long = facts.common in INDEX_NAMES and Band(own).key != facts.common
        own = "" if is_file or is_variable or is_long or not found.name else own
    return replace(
        found,
        name=own,
        role=match.role or Role.IMAGERY,
        sensor=match.sensor,
        facts=facts,
        quality=match.quality,
        rest=f"{name[:start]}_{name[end:]}" if is_file and layer.is_alone else None,
    )


def _other_role(found: Identity, name: str, is_file: bool, is_band: bool) -> Identity | None:
    """The layer as a mask, a count or the like, if its name or its flags say so."""
    layer, text = found.layer, roles.without_what_was_done(words(name))
    is_scaled = getattr(layer.source, "scale", 1) != 1
    if "flag_meanings" in layer.attributes and not (is_scaled or is_band or Band(name).is_known):
        quality = roles.described_flags(layer.attributes)
        role = Role.QUALITY if quality else Role.UNKNOWN_QUALITY
        return replace(found, role=role, quality=quality)
    role, quality, (start, end) = roles.role_by_words(text)
    if role is Role.IMAGERY:
        return None
    if role in (Role.QUALITY, Role.UNKNOWN_QUALITY, Role.COUNT):
        codes = np.unique(sample_values(layer.source.read, layer.source.grid.window))
        if len(codes) > _MOST_CODES or (codes % 1).any() or is_scaled:
            return None
        if quality and not set(codes) <= {1, 255} and not find("clm", text):
            role, quality = Role.UNKNOWN_QUALITY, None
    found = replace(found, name=name[start:end] if is_file else name, role=role, quality=quality)
    rest = f"{name[:start]}_{name[end:]}" if is_file and layer.is_alone else None
    return replace(found, is_hunch=is_file, rest=rest)


def _plain(found: Identity, alike: list[str]) -> Identity:
    """A layer that is in no sensor's table."""
    layer, sensor, stem = found.layer, found.sensor, words(_stem(found.layer.file))
    is_picture = len(layer.image.bands) > 2 and find(BROWSER_NAME, stem) and not found.name
    # Such as a user's index, saved beside a product's own files.
    is_beside = sensor and sensor.location and sensor.bands
    if is_picture or (is_beside and (layer.is_alone or not layer.entry.is_listed)):
        found = replace(found, role=Role.ANCILLARY, is_hunch=True)
    if found.name or not (layer.is_alone or layer.dated_by == BY_BANDS):
        return found
    name, folder = roles.band_in_name(_bare(layer.file), alike), _folder(layer.file)
    if name and layer.is_alone:
        rest = re.sub(rf"(.*)(?<![a-z\d]){name}(?![a-z\d])", r"\1", stem)
        return replace(found, name=name, rest=rest)
    return replace(found, name=folder) if layer.is_alone and Band(folder).is_known else found


def _dated(found: Identity) -> Identity:
    period, folder = found.period, os.path.basename(os.path.dirname(found.layer.file))
    is_only_named = found.rest is not None and not found.shared_name
    if period is None and is_only_named and len(named := periods_in_name(folder)) == 1:
        period, found = named[0], replace(found, dated_by="its folder's name")
    if period and period.days == 1 and found.sensor and found.sensor.days:
        period = Period.starting(period.first, found.sensor.days)
    return replace(found, period=period)


def _stated_name(layer: FileLayer) -> str:
    name = layer.band.name
    if layer.dated_by == BY_BANDS or periods_in_name(name):
        return without_dates(name)
    is_numbered = all(re.match(r"\d+_\D", band.name) for band in layer.image.bands[:_MOST_PEERS])
    return name.partition("_")[2] if is_numbered and len(layer.image.bands) > 1 else name


def _stem(file: str) -> str:
    return os.path.splitext(os.path.basename(file))[0]


def _bare(file: str) -> str:
    return words(without_dates(_stem(file)))


def _folder(file: str) -> str:
    return words(os.path.basename(os.path.dirname(file)))
