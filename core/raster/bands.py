"""What a band measures, and which bands of two images measure the same thing."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..errors import InputError
from ..lists import items_in

# Typical centres in nanometres, by which a band known only by name meets one known by wavelength.
COMMON_WAVELENGTHS = {
    "coastal": 443.0,
    "blue": 480.0,
    "green": 560.0,
    "red": 660.0,
    "rededge": 715.0,
    "rededge1": 705.0,
    "rededge2": 740.0,
    "rededge3": 783.0,
    "nir": 860.0,
    "swir1": 1620.0,
    "swir2": 2180.0,
}
INDEX_NAMES = ("ndvi", "evi", "mtci", "mgvi", "evi2", "savi", "ndre", "ndwi", "ndmi", "nbr")
#: Band units that a fine reflectance can be compared with.
REFLECTANCE_UNITS = ("", "reflectance")
_ALIASES = {
    "nearinfrared": "nir", "nearir": "nir", "nir08": "nir", "swir16": "swir1", "swir22": "swir2",
    "gre": "green", "re": "rededge", "reg": "rededge", "redge": "rededge",
    "re1": "rededge1", "re2": "rededge2", "re3": "rededge3",
}  # fmt: skip
# Drone cameras add the wavelength, as in Red-668, which lies this near to the typical one.
_WITH_WAVELENGTH = re.compile(r"([a-z]+)(\d{3})(nm)?")
_NEAR = 0.1
# "B4" is red on Landsat 8 and green on MODIS, so such names say little.
_NUMBERED = re.compile(r"(sr|surrefl|radiance|reflectance)?(b|band|layer)?\d+a?")
Pairs = list[tuple[int, int]]


@dataclass(frozen=True)
class Band:
    """A band's meaning.

    Parameters
    ----------
    wavelength
        The centre in nanometres, if known.
    metadata
        Further (key, value) facts, which are written with the band and read back with it.
    common
        What its sensor's table says that it is, such as "red", whatever its `name`.
    aliases, number
        Further names for users to ask for it by; and its number, if that is not its position
        since other layers of its file were left out.
    """

    name: str = ""
    wavelength: float | None = None
    unit: str = ""
    metadata: tuple[tuple[str, str], ...] = ()
    common: str = field(default="", compare=False)
    aliases: tuple[str, ...] = field(default=(), compare=False, repr=False)
    number: int = field(default=0, compare=False, repr=False)

    @property
    def key(self) -> str:
        """The name without case, punctuation or spelling variants."""
        key = re.sub(r"[\W_]", "", self.name.casefold())
        return _ALIASES.get(key, key)

    @property
    def meaning(self) -> str:
        return self.common or self._as_named[0]

    @property
    def named_wavelength(self) -> float | None:
        """The one in its name.

        >>> Band("Red edge-717").named_wavelength, Band("Red edge-717").meaning
        (717.0, 'rededge')
        """
        return self._as_named[1]

    @property
    def _as_named(self) -> tuple[str, float | None]:
        key = self.key
        if parts := _WITH_WAVELENGTH.fullmatch(key):
            common, wavelength = _ALIASES.get(parts[1], parts[1]), float(parts[2])
            if abs(wavelength - COMMON_WAVELENGTHS.get(common, 0)) <= _NEAR * wavelength:
                return common, wavelength
        return key, None

    @property
    def centre(self) -> float | None:
        """The stated wavelength, or the one that the name implies."""
        return self.wavelength or self.named_wavelength or COMMON_WAVELENGTHS.get(self.meaning)

    @property
    def is_known(self) -> bool:
        return self.centre is not None or self.meaning in INDEX_NAMES

    @property
    def is_index(self) -> bool:
        return self.is_known and not self.centre

    @property
    def is_reflectance(self) -> bool:
        return bool(self.centre) and self.unit in REFLECTANCE_UNITS

    @property
    def is_numbered(self) -> bool:
        return bool(_NUMBERED.fullmatch(self.key))

    @property
    def may_be_extra(self) -> bool:
        """Whether it has a name, such as "height", that is no spectral band's."""
        return bool(self.name) and not (self.is_known or self.is_numbered)


def label(bands: Sequence[Band], index: int) -> str:
    return bands[index].name or f"band {index + 1}"


def labels(bands: Sequence[Band]) -> list[str]:
    return [label(bands, index) for index in range(len(bands))]


def unit_in_words(bands: Sequence[Band]) -> str:
    """What follows an error that is a mean over these bands.

    >>> unit_in_words([Band("red"), Band("nir")]), unit_in_words([Band("lst", unit="K")])
    ('in reflectance', 'K')
    """
    units = {band.unit for band in bands}
    if all(band.meaning in INDEX_NAMES for band in bands):
        return "in " + " and ".join(band.meaning.upper() for band in bands)
    if all(band.is_reflectance for band in bands):
        return "in reflectance"
    if len(units) == 1 and units != {""}:
        return units.pop()
    return "in the images' own units"


def find_band(bands: Sequence[Band], text: str, parameter: str, owner: str) -> int:
    """The index of the band that a user means by a number (from 1) or a name."""
    text = text.strip()
    numbers = [band.number or index + 1 for index, band in enumerate(bands)]
    if text.isdecimal() and int(text) in numbers:
        return numbers.index(int(text))
    for index, band in enumerate(bands):
        if band.key and band.key == Band(text).key:
            return index
    for index, band in enumerate(bands):
        if lenient_key(text) in map(lenient_key, filter(None, (band.common, *band.aliases))):
            return index
    raise InputError(
        f"{parameter}: {owner} has no band '{text}'. Use a number from {min(numbers)} to "
        f"{max(numbers)} or one of: {', '.join(labels(bands))}."
    )


def lenient_key(name: str) -> str:
    """B4 and b04 are one name."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", Band(name).key)


def match_bands(first: Sequence[Band], second: Sequence[Band]) -> tuple[Pairs, str]:
    """Index pairs of corresponding bands, and the rule that found them; no pairs if none did.

    >>> match_bands([Band("red"), Band("nir")], [Band("b2", 858), Band("b1", 645)])
    ([(0, 1), (1, 0)], 'wavelength')
    """
    by_name = _by_name(first, second)
    by_name += _by_meaning(first, second, by_name)
    by_wavelength = _by_wavelength(first, second, by_name)
    pairs = dict(by_name + by_wavelength)
    rest = [i for i in range(len(first)) if i not in pairs]
    others = [j for j in range(len(second)) if j not in pairs.values()]
    rules = []
    if by_name:
        rules.append("name")
    if by_wavelength:
        rules.append("wavelength")
    in_order = len(first) == len(second) and all(i == j for i, j in pairs.items())
    if rest and in_order and not any(first[i].is_known and second[i].is_known for i in rest):
        pairs.update(zip(rest, others))
        rules.append("order")
    return sorted(pairs.items()), " and ".join(rules)


def paired_by_order(rule: str, first: Sequence[Band]) -> bool:
    """Whether `match_bands` had to guess. With one band on each side there is nothing to guess."""
    return rule.endswith("order") and len(first) > 1


def pair_bands(
    first: Sequence[Band], second: Sequence[Band], names: tuple[str, str], override: str = ""
) -> tuple[Pairs, str]:
    """Like `match_bands`, but the user's `3:1,5:2` wins, and finding no pair is an error."""
    if override.strip():
        items = [item.split(":") for item in items_in(override)]
        if not items or any(len(item) != 2 for item in items):
            raise InputError(f"BAND_PAIRS: '{override}' is not a list of pairs. Write 3:1,5:2.")
        return [
            (
                find_band(first, one, "BAND_PAIRS", names[0]),
                find_band(second, other, "BAND_PAIRS", names[1]),
            )
            for one, other in items
        ], "BAND_PAIRS"
    pairs, rule = match_bands(first, second)
    if not pairs:
        raise InputError(
            f"The bands of {names[0]} ({', '.join(labels(first))}) cannot be paired with those of "
            f"{names[1]} ({', '.join(labels(second))}) by wavelength, name or order. "
            "Say which belong together in BAND_PAIRS, as in 1:3,2:4."
        )
    return pairs, rule


def _by_name(first: Sequence[Band], second: Sequence[Band]) -> Pairs:
    keys, other_keys = [band.key for band in first], [band.key for band in second]
    nested = set(keys) <= set(other_keys) or set(other_keys) <= set(keys)
    pairs = []
    for i, key in enumerate(keys):
        if key and keys.count(key) == 1 and other_keys.count(key) == 1:
            j = other_keys.index(key)
            measured = first[i].centre and second[j].centre
            if not first[i].is_numbered or (nested and not measured):
                pairs.append((i, j))
    return pairs


def _by_meaning(first: Sequence[Band], second: Sequence[Band], taken: Pairs) -> Pairs:
    ours, theirs = ([band.meaning for band in side] for side in (first, second))
    pairs = [
        (ours.index(common), theirs.index(common))
        for common in dict.fromkeys(band.common for band in (*first, *second) if band.common)
        if ours.count(common) == 1 and theirs.count(common) == 1
    ]
    return [(i, j) for i, j in pairs if all(i != one and j != other for one, other in taken)]


def _by_wavelength(first: Sequence[Band], second: Sequence[Band], taken: Pairs) -> Pairs:
    candidates = sorted(
        (abs(one.centre - other.centre), i, j)
        for i, one in enumerate(first)
        for j, other in enumerate(second)
        if one.centre and other.centre and abs(one.centre - other.centre) <= 0.055 * one.centre
    )
    pairs = list(taken)
    for _, i, j in candidates:
        if all(i != one and j != other for one, other in pairs):
            pairs.append((i, j))
    return pairs[len(taken) :]
