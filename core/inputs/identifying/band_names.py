"""Finds the band in a file's name however it is spelt, and the repeats among a stack's names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from ...raster.bands import INDEX_NAMES, Band

# Names of several words, none of which is the band: "red edge" is not red.
_PHRASES = {
    r"red_?edge_(mx?|p)": "camera",
    r"re_ndvi|ndvi_re": "ndre",
    r"green_ndvi": "gndvi",
    r"short_?wave_infra_red": "swir",
    r"thermal_infra_red": "thermal",
    r"(near_)?infra_red|near_(infrared|ir)": "nir",
    r"(coastal|deep|ultra)_blue": "coastal",
    r"far_red": "farred",
    r"red_+edge": "rededge",
}
#: In a file's name these may as well stand for "registered" or a place.
ABBREVIATIONS = {
    "b": "blue", "g": "green", "gre": "green", "r": "red", "re": "rededge", "reg": "rededge",
}  # fmt: skip
# A band with its number or its wavelength, as in red_edge_2 or nir_842nm.
_NUMBERED = re.compile(
    r"(?<![a-z\d])([a-z]+)_+(\d{3}(nm)?|(?<=rededge_)[123]|(?<=swir_)[12])(?![a-z\d])"
)


def as_single_words(name: str) -> str:
    """A name that has been through `words`, with each band of several words joined into one.

    The name keeps its length, so that places in it stay valid.

    >>> as_single_words("plot_red_edge_717_2020"), as_single_words("red_2020_153")
    ('plot___rededge717_2020', 'red_2020_153')
    """

    def joined(match: re.Match[str]) -> str:
        word = match[1] + match[2]
        return word.rjust(len(match[0]), "_") if Band(word).is_known else match[0]

    for phrase, word in _PHRASES.items():
        for match in re.finditer(rf"(?<![a-z\d])({phrase})(?![a-z])", name):
            name = name[: match.start()] + word.rjust(len(match[0]), "_") + name[match.end() :]
    return _NUMBERED.sub(joined, name)


def is_band_word(word: str) -> bool:
    """Whether a word of a file's or a folder's name is a band's, beyond doubt."""
    return Band(word).is_known and word not in ABBREVIATIONS


def band_in_name(name: str, alike: list[str]) -> str:
    """The band that a file is named for. `alike` are the one-band files of its date, itself too.

    >>> band_in_name("red_river_nir", ["red_river_red", "red_river_nir"])
    'nir'
    >>> band_in_name("red_river", ["red_river"])
    ''
    """
    own = [word for word in name.split("_") if word and not word.isdecimal()]
    known = list(dict.fromkeys(word for word in own if is_band_word(word)))
    if len(alike) > 1:
        others = [other.split("_") for other in alike]
        count_in_all = {word: min(other.count(word) for other in others) for word in own}
        differing = {word for word in own if own.count(word) > count_in_all[word]}
        numbered = {word for word in own if re.fullmatch(r"b(and)?\d+a?", word)}
        is_among_bands = any(map(is_band_word, (word for other in others for word in other)))
        abbreviations = set(ABBREVIATIONS) if is_among_bands and not known else set()
        for candidates in (set(known), numbered, abbreviations):
            found = differing & candidates
            if len(found) == 1:
                return found.pop()
    is_plain = len(known) == 1 and (known[0] in INDEX_NAMES or known[0] == own[-1])
    return known[0] if is_plain else ""


def without_band(name: str, band: str) -> str:
    """The name without its last mention of the band, which Pix4D doubles.

    >>> without_band("red_river_index_red_red", "red")
    'red_river_index_'
    """
    mentions = list(re.finditer(rf"(?<![a-z\d]){band}(_+{band})?(?![a-z\d])", name))
    return name[: mentions[-1].start()] + name[mentions[-1].end() :] if mentions else name


def without_repeat_numbers(names: Sequence[str]) -> list[str]:
    """The names without the numbers that Earth Engine and R add to those that a stack repeats.

    >>> without_repeat_numbers(["B4", "B8", "B4_1", "B8_1", "height"])
    ['B4', 'B8', 'B4', 'B8', 'height']
    >>> without_repeat_numbers(["0_ndvi", "1_ndvi", "height"])
    ['ndvi', 'ndvi', 'height']
    >>> without_repeat_numbers(["red", "nir", "nir_2"])
    ['red', 'nir', 'nir_2']
    """
    given = set(names)

    def unnumbered(name: str) -> str:
        if prefixed := re.fullmatch(r"\d+_(\D.*)", name):
            return prefixed[1]
        parts = re.fullmatch(r"([A-Za-z].*)[_.]\d+", name)
        if not parts or Band(name).is_known:  # such as swir_2
            return name
        return parts[1] if parts[1] in given or not Band(parts[1]).may_be_extra else name

    plain = [unnumbered(name) for name in names]
    return plain if constants_among(plain) is not None else list(names)


def constants_among(names: Sequence[str]) -> set[str] | None:
    """The layers that a stack has only once, such as a height; None unless all others repeat."""
    counts = Counter(names)
    constants = {name for name, count in counts.items() if count == 1}
    repeats = {count for count in counts.values() if count > 1}
    are_extras = all(Band(name).may_be_extra for name in constants)
    return constants if len(repeats) == 1 and are_extras else None
