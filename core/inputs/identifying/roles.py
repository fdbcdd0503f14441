"""What a layer of no known sensor holds, by the words in its name and by its attributes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from enum import Enum

from ..sensors.table import QualityFacts, any_bit, any_value, find


class Role(Enum):
    IMAGERY = "imagery"
    QUALITY = "a quality layer"
    UNKNOWN_QUALITY = "a mask whose codes are not known"
    COUNT = "a count"
    PROBABILITY = "a probability or score"
    ERROR = "an error or spread"
    CLASSES = "a class map"
    SEASONS = "a map of season dates"
    ANCILLARY = "not a band"
    UNNAMED = "of no known band, beside a scene whose bands are known"


CLOUD_MASK = QualityFacts("cloud mask", any_bit(*range(8)))
SHADOW_MASK = QualityFacts("shadow mask", CLOUD_MASK.clouds)
DATA_MASK = QualityFacts("data mask", gaps=any_value(0))
# In the order of asking. The last word of "cloud_probability" decides.
_WORDS: tuple[tuple[str, Role, QualityFacts | None], ...] = (
    (r"(cloud_?|cld|snw)?prob(ability)?|cs|cs_cdf|cloud_?score|confidence", Role.PROBABILITY, None),
    (r"unc|uncertainty|std_?(dev|err)?|stdev|err(ors?)?|uq|rmse|variance", Role.ERROR, None),
    (r"count|n_?obs|num_obs(ervations)?", Role.COUNT, None),
    (r"(solar|sun|view|sensor)_?(zenith|azimuth)|[sv][az]a|day_?of_?year", Role.ANCILLARY, None),
    (r"cloud_?dist(ance)?", Role.ANCILLARY, None),
    (r"(data|valid|clear|cloudless)_?mask|valid|clear", Role.QUALITY, DATA_MASK),
    (r"(cloud_?)?shadows?(_?mask)?", Role.QUALITY, SHADOW_MASK),
    (r"clouds?(_?mask)?|clm", Role.QUALITY, CLOUD_MASK),
    (r"f?mask|[bp]?qa\d*|qai|qc|quality|q?flags?\d?|reliability", Role.UNKNOWN_QUALITY, None),
)
TERRAIN = r"d[est]m|elevation|height|slope|aspect|hillshade"
#: The last word of a file that comes with images but is none. Elsewhere it may name a place.
EXTRA_FILE = (
    rf"({TERRAIN}|water|ao[dt]|wvp|emis\w*|quicklook|qkl|thumb(nail)?|preview|browse)"
    r"(_+r?\d+m?)*_*$|transparent_mosaic"
)
# "cloud_free" and "SCL_masked" tell what was done to an image.
_DONE = re.compile(
    r"(clouds?|shadows?|scl|qa\d*|qa_pixel|qc|quality|f?mask|state|udm2|reliability|errors?)"
    r"_+(masked|free|filtered|applied|removed|screened|corrected)(?![a-z\d])"
    r"|(?<![a-z\d])(no|without)_+[a-z]+"
)
_CLOUDY = re.compile(r"cloud|shadow|cirrus")
_NOT_CLOUDY = re.compile(r"clear|free|less|(^|_)(no|not|non)(_|cloud)|low")


def without_what_was_done(name: str) -> str:
    return _DONE.sub(lambda match: "_" * len(match[0]), name)


def role_by_words(name: str) -> tuple[Role, QualityFacts | None, tuple[int, int]]:
    """The role that a name tells, its rules if a mask, and where the deciding word lies.

    The name has been through `words`.

    >>> [role_by_words(name)[0].name for name in ("ndvi_stddev", "cloud_mask", "county_ndvi")]
    ['ERROR', 'QUALITY', 'IMAGERY']
    """
    for pattern, role, facts in _WORDS:
        if found := find(pattern, name):
            return role, facts, found.span()
    return Role.IMAGERY, None, (0, 0)


def flag_numbers(attributes: Mapping[str, str], key: str) -> list[int]:
    return [int(number) for number in re.findall(r"-?\d+", attributes.get(key, ""))]


def described_flags(attributes: Mapping[str, str]) -> QualityFacts | None:
    """The flags that a variable's CF attributes call cloud or shadow."""
    meanings = attributes.get("flag_meanings", "").lower().split()
    bits, values = (flag_numbers(attributes, key) for key in ("flag_masks", "flag_values"))
    # Without masks, all bits are compared. Without values, a flag is set if its mask's bits are.
    flags = zip(bits or [-1] * len(values), values or bits)
    rules = tuple(
        rule
        for meaning, rule in zip(meanings, flags)
        if _CLOUDY.search(meaning) and not _NOT_CLOUDY.search(meaning)
    )
    return QualityFacts("flags", rules) if rules else None
