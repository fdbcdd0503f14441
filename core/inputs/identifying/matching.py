"""Looks a layer's name up in the tables of the sensors that its evidence points to."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...dates import periods_in_name
from ...raster.bands import INDEX_NAMES, Band
from ...raster.gdal_calls import container
from ..expanding.files import variable_name
from ..sensors import candidates
from ..sensors.table import BandFacts, Evidence, QualityFacts, Sensor, find, words
from . import roles
from .band_names import ABBREVIATIONS, as_single_words
from .roles import Role

_SAME_EDGE_NM = 12


@dataclass(frozen=True)
class Match:
    """A sensor and, if a name is among its layers, where in the name and as what."""

    sensor: Sensor
    role: Role | None = None
    span: tuple[int, int] = (0, 0)
    facts: BandFacts | None = None
    quality: QualityFacts | None = None


def match_path(path: str) -> Match | None:
    """What a file or subdataset is by its name alone, so that it need not be opened."""
    name = words(variable_name(path))
    file = container(path)
    periods = periods_in_name(os.path.basename(file))
    day = periods[0].first if len(periods) == 1 else None
    evidence = Evidence(file, band=name, file=words(stem_of(file)), folder=folder_of(file), day=day)
    sensors = sensors_for(evidence)
    match = best_match(sensors, roles.without_what_was_done(name or evidence.file))
    if match is None and sensors:
        return Match(sensors[0])
    return match


def sensors_for(evidence: Evidence) -> list[Sensor]:
    """The sensors that the evidence points to, one of each family."""
    by_family = {sensor.family: sensor for sensor in candidates(evidence)}
    return list(by_family.values())


def best_match(sensors: Sequence[Sensor], name: str, peers: str = "") -> Match | None:
    """The name's row in the table of the first sensor that has it."""
    for sensor in sensors:
        if match := _match(sensor, name, peers):
            return match
    return None


def _match(sensor: Sensor, name: str, peers: str) -> Match | None:
    for quality in sensor.quality:
        if found := find(quality.pattern, name):
            return Match(sensor, Role.QUALITY, found.span(), quality=quality)
    found = find(sensor.others, name) if sensor.others else None
    if found:
        return Match(sensor, Role.ANCILLARY, found.span())
    name = as_single_words(name) if sensor.is_complete else name
    hits = [(band, found) for band in sensor.bands if (found := find(band.pattern, name))]
    if hits:
        band, found = max(hits, key=lambda hit: len(hit[1].group()))  # the longest match
        rest = f"{name[: found.start()]}_{name[found.end() :]}"
        patterns = [other.pattern for other in sensor.bands if other.names[-1] != band.names[-1]]
        # What is made of several bands is named after them, or after an index.
        indices = [index for index in INDEX_NAMES if index != band.common]
        is_mixed = any(find(one, rest) for one in patterns + indices)
        return None if is_mixed else Match(sensor, Role.IMAGERY, found.span(), band)
    return _match_common_name(sensor, name, peers)


def _match_common_name(sensor: Sensor, name: str, peers: str) -> Match | None:
    """A name that ends in a word such as "red", if a scene's id or a mask confirms the sensor."""
    is_confirmed = sensor.scene or any(find(quality.pattern, peers) for quality in sensor.quality)
    spelt = as_single_words(name)
    last = re.search(r"[a-z\d]+$", spelt)
    if is_confirmed and last and last[0] not in ABBREVIATIONS:
        for band in sensor.bands:
            if _is_called(band, Band(last[0])):
                before = spelt[: last.start()].rstrip("_")
                start = len(before) + 1 if before else 0
                return Match(sensor, Role.IMAGERY, (start, last.end()), band)
    return None


def _is_called(band: BandFacts, called: Band) -> bool:
    """Whether it has that common name. A red edge has none in the tables, so wavelengths decide."""
    if band.common or not called.key.startswith("rededge"):
        return band.common == called.key
    if not band.wavelength or not called.centre:
        return False
    return abs(band.wavelength - called.centre) <= _SAME_EDGE_NM


def stem_of(file: str) -> str:
    return os.path.splitext(os.path.basename(file))[0]


def folder_of(file: str) -> str:
    return words(os.path.basename(os.path.dirname(file)))
