"""Turns a known band's counts into physical units, where its file does not say how."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...dates import dates_in_text
from ...raster.bands import Band
from ...raster.sampling import few, sample_values
from ...raster.sources import FileBand, Source
from ...raster.writing.raster_file import FORMAT_KEY
from ..identifying.identities import BROWSER_NAME, Identity
from ..identifying.roles import flag_numbers
from ..sensors.sentinel2_offset import Presumption, Verdict, settle
from ..sensors.table import CELSIUS, KELVIN, REFLECTANCE, BandFacts, Coding, find, words

_IMAGES_SAMPLED = 12
_LAYERS_SAMPLED = 48
_COLDEST_KELVIN, _HOTTEST_KELVIN = 150, 400
_NOT_AS_CODED = (
    "{} is named as a known product, but its values do not fit that product's counts, so they "
    "are left as they are stored. Give the series' scale."
)
_NOT_KNOWN = (
    "{} holds counts whose scale its names do not tell, so they are left as they are stored. "
    "Keep the product's own names, or give the series' scale and offset."
)


@dataclass(frozen=True)
class Decoded:
    """A layer in physical units.

    `note` is a warning, and `doubt` why it cannot be used unless the user gives its scale or
    offset. Both have {} for its scene's name.
    """

    band: Band
    source: Source
    note: str = ""
    doubt: str = ""


class Decoder:
    """Decides once for all the layers of a file or source, so that a series is read alike."""

    def __init__(self, imagery: Sequence[Identity], reads_tags: bool = True) -> None:
        self._reads_tags = reads_tags
        self._alike: dict[Hashable, list[Identity]] = {}
        for one in imagery:
            if one.facts:
                self._alike.setdefault(_band_key(one), []).append(one)
                self._alike.setdefault(_coding_key(one), []).append(one)
        self._levels: dict[Hashable, float] = {}
        self._refuted: dict[Hashable, bool] = {}
        self._verdicts: dict[Hashable, Verdict] = {}

    def decode(self, one: Identity) -> Decoded:
        source = one.layer.source
        facts = one.facts
        band = replace(one.layer.band, name=one.name)
        band = replace(band, wavelength=band.wavelength or band.named_wavelength)
        if not isinstance(source, FileBand):
            return Decoded(band, source)
        flags = flag_numbers(one.layer.attributes, "flag_values")
        source = replace(source, fills=(*source.fills, *flags))
        if self._reads_tags and not (facts and facts.coding):
            source = _as_tagged(one, source)
        if not facts:
            return Decoded(band, source)
        band = replace(
            band,
            wavelength=band.wavelength or facts.wavelength,
            common=facts.common,
            aliases=(*facts.names, one.layer.band.name),
        )
        return self._decode_known(one, facts, band, source)

    def _decode_known(
        self, one: Identity, facts: BandFacts, band: Band, source: FileBand
    ) -> Decoded:
        """A band of a sensor's table gets the table's coding, unless its file says otherwise."""
        coding = _browser_coding(one, facts) or facts.coding
        is_stated = (source.scale, source.offset) != (1, 0)
        if self._is_physical(one, coding or Coding(1)) and (coding or not is_stated):
            known_fills = tuple(fill for fill in coding.fills if fill != 0) if coding else ()
            fills = source.fills + known_fills + _unstated_fills(one, source, coding)
            source = replace(source, scale=1.0, offset=0.0, fills=fills)
            is_celsius = facts.unit == KELVIN and self._level(one) < _COLDEST_KELVIN
            return Decoded(replace(band, unit=CELSIUS if is_celsius else facts.unit), source)
        if is_stated and not (coding and math.isclose(source.scale, coding.scale, rel_tol=1e-3)):
            return Decoded(band, source)
        if not coding:
            is_refused = one.sensor and one.sensor.refusal
            return Decoded(band, source, "" if is_refused else _NOT_KNOWN)
        is_from_table = not (is_stated or _is_original(one))
        if is_from_table and self._is_implausible(one, coding):
            return Decoded(band, source, _NOT_AS_CODED)
        verdict = Verdict(0)
        if source.offset:
            coding = replace(coding, offset=source.offset)
        elif coding.presumed:
            verdict = self._verdict(one, coding, coding.presumed)
            coding = replace(coding, offset=verdict.offset * coding.scale)
        elif coding.refuted_by and self._is_refuted(one, coding):
            return Decoded(band, source, _NOT_AS_CODED)
        fills = source.fills + coding.fills + _unstated_fills(one, source, coding)
        source = replace(
            source,
            scale=coding.scale,
            offset=coding.offset,
            fills=tuple(dict.fromkeys(fills)),
            valid_range=coding.valid_range,
            is_from_table=is_from_table,
        )
        return Decoded(replace(band, unit=facts.unit), source, verdict.warning, verdict.refusal)

    def _is_physical(self, one: Identity, coding: Coding) -> bool:
        """Whether its stored numbers are in physical units already, rather than counts."""
        is_float = one.layer.stored.kind == "f"
        is_exported_temperature = one.facts and one.facts.unit == KELVIN and not _is_original(one)
        if not (is_float or is_exported_temperature):
            return False
        return self._level(one) <= coding.largest

    def _is_implausible(self, one: Identity, coding: Coding) -> bool:
        """Whether it was stretched to 8 bits, or scaled the wrong way."""
        if _is_stretched(one, coding.scale):
            return True
        return one.layer.stored.kind == "f" and 2**16 < self._level(one) < math.inf

    def _level(self, one: Identity) -> float:
        """How large the stored numbers are; infinite if there are none."""
        key = _band_key(one)
        if key not in self._levels:
            self._levels[key] = _first_level(self._alike[key])
        return self._levels[key]

    def _is_refuted(self, one: Identity, coding: Coding) -> bool:
        """Whether the coding puts too many values below its limit, as a wrong offset would.

        Red is judged if it is there, since an offset shows most in a dark band.
        """
        key = _coding_key(one)
        limit, most_share = coding.refuted_by or (0, 0)
        if key not in self._refuted:
            alike = self._in_counts(key, coding)
            red = [other for other in alike if other.facts and other.facts.common == "red"]
            shares = []
            for layer in few(red or alike, _IMAGES_SAMPLED):
                counts = _stored_sample(layer)
                if counts.size:
                    shares.append(np.mean(counts * coding.scale + coding.offset < limit))
            self._refuted[key] = bool(shares) and float(np.mean(shares)) > most_share
        return self._refuted[key]

    def _verdict(self, one: Identity, coding: Coding, presumed: Presumption) -> Verdict:
        key = _coding_key(one)
        if key not in self._verdicts:
            self._verdicts[key] = settle(presumed, self._band_samples(key, coding))
        return self._verdicts[key]

    def _band_samples(self, key: Hashable, coding: Coding) -> Iterator[np.ndarray]:
        """Each band's counts, from several dates."""
        bands: dict[BandFacts | None, list[Identity]] = {}
        for one in self._in_counts(key, coding):
            bands.setdefault(one.facts, []).append(one)
        for layers in bands.values():
            dates = few(layers, _LAYERS_SAMPLED // len(bands))
            yield np.concatenate([_stored_sample(one) for one in dates])

    def _in_counts(self, key: Hashable, coding: Coding) -> list[Identity]:
        return [one for one in self._alike[key] if not self._is_physical(one, coding)]


def _first_level(layers: Sequence[Identity]) -> float:
    """The 90th percentile of the first layer that has any values, without their signs."""
    for layer in layers:
        sample = _stored_sample(layer)
        if sample.size:
            return float(np.percentile(np.abs(sample), 90))
    return math.inf


def _is_stretched(one: Identity, scale: float) -> bool:
    """Whether it is stored in 8 bits, which would hold next to nothing at this scale."""
    return one.layer.stored.itemsize == 1 and scale * 256 < 1


def _as_tagged(one: Identity, source: FileBand) -> FileBand:
    """With the scale in its metadata, unless its maker applied that and left the tag behind."""
    coding = one.layer.tagged_coding
    is_stated = (source.scale, source.offset) != (1, 0)
    if not coding or is_stated or FORMAT_KEY in one.layer.image.metadata:
        return source
    scale, offset = coding
    if _is_stretched(one, scale):
        return source
    if one.layer.stored.kind == "f":
        # Counts are whole, or else resampled. No physical value is as large as those.
        values = _stored_sample(one)
        if (values % 1).any() and np.percentile(np.abs(values), 90) < _HOTTEST_KELVIN:
            return source
    return replace(source, scale=scale, offset=offset)


def _browser_coding(one: Identity, facts: BandFacts) -> Coding | None:
    """Copernicus Browser spreads a reflectance of 0 to 1 over the whole of an integer type."""
    stored = one.layer.stored
    is_spread = stored.kind == "u" and facts.unit == REFLECTANCE
    if is_spread and find(BROWSER_NAME, words(one.layer.file)):
        return Coding(1 / 256**stored.itemsize)
    return None


def _unstated_fills(one: Identity, source: FileBand, coding: Coding | None) -> tuple[float, ...]:
    """Exports that state no nodata value have 0 where they were masked or clipped."""
    is_zero_valid = coding and coding.valid_range and coding.offset
    is_celsius = one.facts and one.facts.unit == CELSIUS
    return () if source.fills or is_zero_valid or is_celsius else (0,)


def _stored_sample(one: Identity) -> np.ndarray:
    source = one.layer.source
    if isinstance(source, FileBand) and one.facts:
        fills = one.facts.coding.fills if one.facts.coding else ()
        source = replace(source, scale=1.0, offset=0.0, fills=source.fills + fills)
    return sample_values(source.read, source.grid.window)


def _band_key(one: Identity) -> Hashable:
    return one.layer.file, one.facts


def _coding_key(one: Identity) -> Hashable:
    """The layers whose coding is judged together: those of one source, or else of one scene."""
    coding = one.facts.coding if one.facts else None
    folder = os.path.dirname(one.layer.file)
    if coding and coding.presumed and not coding.presumed.needs_proof:
        return _source_folder(folder), coding
    scene = (folder, one.day) if one.layer.is_alone else one.layer.file
    return scene, coding


def _source_folder(folder: str) -> str:
    """The folder itself or, if it only sorts files by date, the first above it that does not."""
    parent, name = os.path.split(folder)
    is_dated = dates_in_text(name) or re.fullmatch(r"\d{4}([-_]?\d\d)?|\d\d", name)
    return _source_folder(parent) if is_dated else folder


def _is_original(one: Identity) -> bool:
    return bool(one.sensor and one.sensor.location)
