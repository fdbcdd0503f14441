"""Harmonized Landsat and Sentinel-2, version 2: L30 and S30."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

from .table import (
    CELSIUS,
    REFLECTANCE,
    BandFacts,
    Coding,
    Evidence,
    NameAndCentre,
    QualityFacts,
    Sensor,
    any_bit,
    any_value,
    find,
)

_GRANULE = r"hls_[ls]30_t\w{5}_\d{7}(t\d{6})?_v2_\d"
_OTHER_PRODUCTS = r"l[cote]0?\d+|landsat\d?|s2[a-d]?|sentinel2?"
_REFLECTANCE = Coding(scale=0.0001, fills=(-9999,))
_TEMPERATURE = Coding(scale=0.01, fills=(-9999,), largest=100)
_THERMAL_FROM = 10000  # nanometres
_SHARED = {"01": ("coastal", 443), "02": ("blue", 482), "03": ("green", 561), "04": ("red", 655)}
# By the kind of product, which is empty if nothing tells it, and then by the band's number.
_BANDS: dict[str, dict[str, NameAndCentre]] = {
    "l30": {
        **_SHARED, "05": ("nir", 865), "06": ("swir1", 1609), "07": ("swir2", 2201),
        "09": ("", 1373), "10": ("", 10895), "11": ("", 12005),
    },
    # B8A, not B08, is the band that is adjusted to Landsat's near infrared.
    "s30": {
        **_SHARED, "05": ("", 705), "06": ("", 740), "07": ("", 783), "8A": ("nir", 865),
        "08": ("nir", 842), "09": ("", 945), "10": ("", 1375), "11": ("swir1", 1609),
        "12": ("swir2", 2201),
    },
    "": {**_SHARED, **dict.fromkeys(("05", "06", "07", "09"), ("", None))},
}  # fmt: skip
# Cirrus, cloud, next to cloud or shadow, shadow.
_FMASK = QualityFacts("fmask", clouds=any_bit(0, 1, 2, 3), gaps=any_value(255), unless=255)
_KIND_UNKNOWN = (
    "{} is HLS, but its bands above B04 differ between L30 and S30. Put one of those words into "
    "the file's name."
)


def recognise(clue: str, evidence: Evidence) -> Sensor | None:
    names_hls = find("hls([ls]30)?", clue)
    # The Fmask program, run on other products, writes classes and not these bits.
    names_its_mask = find("fmask", clue) and not evidence.find(_OTHER_PRODUCTS)
    if not (names_hls or names_its_mask):
        return None
    if not evidence.find_nearby(r"hls\w*|b\d+a?"):
        # Nothing but the mask's name points to HLS, so its codes must confirm it.
        return Sensor(name="hls", family="hls", quality=[replace(_FMASK, namesake_codes=5)])
    kind = _kind(evidence)
    sensor = Sensor(
        name="hls",
        family="hls",
        bands=_bands(kind),
        quality=[_FMASK],
        others="[sv][az]a",
        cloud_layer="Fmask file",
        location=evidence.location(_GRANULE),
    )
    if not kind:
        return replace(sensor, note=_KIND_UNKNOWN)
    tile = evidence.find(r"t\d\d[a-z]{3}")
    scene = kind + tile[0] if tile else kind
    return replace(sensor, name=f"hls_{kind}", scene=scene)


def _kind(evidence: Evidence) -> str:
    """Either "l30" or "s30"; empty if nothing tells."""
    if named := evidence.find("(?:hls)?(?P<kind>[ls]30)"):
        return named["kind"]
    if evidence.find_nearby("b8a|b0?8|b12|sentinel"):
        return "s30"
    if evidence.find("landsat|l[co]0[89]"):
        return "l30"
    return ""


@lru_cache
def _bands(kind: str) -> list[BandFacts]:
    bands = []
    for number, (common, wavelength) in _BANDS[kind].items():
        is_thermal = wavelength is not None and wavelength > _THERMAL_FROM
        band = BandFacts(
            pattern=f"b0?{number.lstrip('0').lower()}",
            names=(f"B{number}",),
            common=common,
            wavelength=wavelength,
            coding=_TEMPERATURE if is_thermal else _REFLECTANCE,
            unit=CELSIUS if is_thermal else REFLECTANCE,
        )
        bands.append(band)
    return bands
