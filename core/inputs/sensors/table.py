"""The form of a sensor's table, and of the evidence by which a sensor is recognised.

Patterns here and in the tables match whole words of text that has been through `words`.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import TYPE_CHECKING, Optional

if TYPE_CHECKING:
    from .sentinel2_offset import Presumption

REFLECTANCE = "reflectance"
KELVIN = "K"
CELSIUS = "degC"
#: (bits, value) pairs, as `raster.sources.Mask` takes them.
Rules = tuple[tuple[int, int], ...]
#: A band's common name, which may be empty, and its centre in nanometres, if that is known.
NameAndCentre = tuple[str, Optional[float]]


def words(text: str) -> str:
    """Lower case with _ for all but letters and digits. Every character keeps its place."""
    return re.sub(r"[^A-Za-z\d]", "_", text).lower()


def find(pattern: str, text: str) -> re.Match[str] | None:
    """The first place where `pattern` matches whole words.

    >>> find("b0?4", "t31ufs_b04_10m")[0], find("b0?4", "b40")
    ('b04', None)
    """
    return _whole_words(pattern).search(text)


@lru_cache(maxsize=2048)
def _whole_words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z\d])(?:{pattern})(?![a-z\d])")


def any_bit(*bits: int) -> Rules:
    """Rules that hide a pixel where any of these bits is set."""
    return tuple((1 << bit, 1 << bit) for bit in bits)


def any_value(*values: int) -> Rules:
    """Rules that hide a pixel that has any of these values."""
    return tuple((-1, value) for value in values)


@dataclass(frozen=True)
class Evidence:
    """All that is said of a layer. The five texts have been through `words`.

    Parameters
    ----------
    path
        Its file.
    band, file, stated, folder
        Its own name, its file's, the product as metadata names it, and its folder's name.
    peers
        The names of the layers that came with it.
    """

    path: str
    band: str = ""
    file: str = ""
    stated: str = ""
    folder: str = ""
    peers: str = ""
    day: date | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)

    @property
    def own(self) -> tuple[str, ...]:
        """The texts about this layer alone, the most direct first."""
        return self.band, self.file, self.stated, self.folder

    def find(self, pattern: str) -> re.Match[str] | None:
        """The match in the most direct of its own texts."""
        for text in self.own:
            if match := find(pattern, text):
                return match
        return None

    def find_nearby(self, pattern: str) -> re.Match[str] | None:
        """The match in its own texts, or else in the names of its peers."""
        return self.find(pattern) or find(pattern, self.peers)

    def location(self, identifier: str) -> str:
        """The file's folder, then the part of its name that matches; empty if no part does.

        >>> Evidence("in/LC08_SR_B4.TIF", file="lc08_sr_b4").location("lc08")
        'in/LC08'
        """
        match = find(identifier, self.file)
        if not match:
            return ""
        name = os.path.basename(self.path)
        folder = self.path[: -len(name)]
        return folder + name[match.start() : match.end()]


@dataclass(frozen=True)
class Coding:
    """How a product's counts stand for physical values: stored * scale + offset.

    Parameters
    ----------
    largest
        A floating-point copy with no value above this is in physical units already.
    refuted_by
        (value, share): if this share of the red pixels comes out below the value, the counts are
        coded in an unknown way.
    presumed
        For Sentinel-2, how sure the offset is until the pixels have been seen.
    """

    scale: float
    offset: float = 0.0
    fills: tuple[float, ...] = ()
    valid_range: tuple[float, float] | None = None
    largest: float = 10.0
    refuted_by: tuple[float, float] | None = None
    presumed: Presumption | None = None


@dataclass(frozen=True)
class BandFacts:
    """A band of a sensor.

    Parameters
    ----------
    pattern
        Matches the names that a layer of this band may have.
    names
        The product's own names for it, the usual one first.
    common
        Such as "red". Of several bands in a scene that have the same, the first keeps it.
    wavelength
        Its centre in nanometres.
    coding
        None if the names do not tell it.
    """

    pattern: str
    names: tuple[str, ...]
    common: str = ""
    wavelength: float | None = None
    coding: Coding | None = None
    unit: str = REFLECTANCE


@dataclass(frozen=True)
class QualityFacts:
    """A layer that tells which pixels to hide.

    Parameters
    ----------
    clouds, gaps
        Rules for clouds and their shadows, and for pixels that hold no measurement.
    unless
        Its fill value, if that has bits set that `clouds` would match.
    of_band
        The own name of the one band that it is about; empty for all.
    is_fallback
        Whether it is used only where the scene has no other layer.
    is_partial
        Whether it misses most clouds.
    namesake_codes
        A layer of this name is another program's if it has no code above this.
    largest_code
        It is also another program's if it has a code above this, other than 255.
    """

    pattern: str
    clouds: Rules = ()
    gaps: Rules = ()
    unless: int | None = None
    of_band: str = ""
    is_fallback: bool = False
    is_partial: bool = False
    namesake_codes: int = 0
    largest_code: int = 0


@dataclass(frozen=True)
class Sensor:
    """One product of one sensor, as far as a layer's evidence tells it.

    Parameters
    ----------
    name
        What the log calls it, and what an imported file's name starts with.
    family, scene
        A mask fits bands of its family whose `scene` starts as its own does. A `scene` also
        vouches that a band that is just called "red" is coded as the product's.
    others
        The pattern of its layers that are neither bands nor masks.
    cloud_layer
        The layer that a scene needs to have its clouds masked, if it needs one.
    location
        For files under the product's original names: its folder, or what their paths start with.
    days
        The length of one of its composites, where its name does not tell.
    order
        The names of the layers in a file of unnamed bands, by how many bands the file has.
    note, cloud_note
        Warnings, with {} for the scene's name. The latter is for a scene with only partial masks.
    refusal
        Why this level or collection is not read as a product.
    is_complete
        Whether `bands` lists all of its images, so that any other layer is an extra.
    """

    name: str
    family: str
    bands: Sequence[BandFacts] = ()
    quality: Sequence[QualityFacts] = ()
    others: str = ""
    cloud_layer: str = ""
    scene: str = ""
    location: str = ""
    days: int = 0
    order: Mapping[int, Sequence[str]] = field(default_factory=dict)
    note: str = ""
    cloud_note: str = ""
    refusal: str = ""
    is_complete: bool = False

    def fits(self, other: Sensor) -> bool:
        """Whether layers of the two may belong to one scene."""
        shorter, longer = sorted((self.scene, other.scene), key=len)
        return self.family == other.family and longer.startswith(shorter)
