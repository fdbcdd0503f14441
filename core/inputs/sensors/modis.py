"""MODIS land products: reflectance (09), temperature (11), vegetation indices (13) and NBAR."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import date

from .table import (
    KELVIN,
    BandFacts,
    Coding,
    Evidence,
    QualityFacts,
    Sensor,
    any_bit,
    any_value,
    find,
)

_PRODUCT = r"(m[oyc]d)(\d\d[a-z][a-z\d]{1,2})"
_GRANULE = rf"{_PRODUCT}_a\d{{7}}_h\d\dv\d\d_\d{{3}}_\d{{13}}"
_SUPPORTED = re.compile(r"09(ga|gq|a1|q1)|11a[12]|13(q1|a1|a2|a3)|43a4")
# The layers that tell a product whose name was lost, in the order of asking.
_OWN_LAYERS = {
    "13": r"summaryqa|detailedqa|(250m|500m|1_km)_16_days",
    "11": r"lst_(day|night)_1km",
    "43": r"nadir_reflectance_band\d",
    "09": r"sur_refl_b0\d|state_1km|stateqa|sur_refl_state|modis_b0?\d",
}
# Each band's common name and centre in nanometres, by its number.
_BANDS = {
    1: ("red", 645), 2: ("nir", 858), 3: ("blue", 469), 4: ("green", 555), 5: ("", 1240),
    6: ("swir1", 1640), 7: ("swir2", 2130),
}  # fmt: skip
# The files' own scale_factor is 0.0001 in some products and 10000, a divisor, in others.
REFLECTANCE = Coding(0.0001, fills=(-28672,), valid_range=(-100, 16000))
NADIR_REFLECTANCE = Coding(0.0001, fills=(32767,), valid_range=(0, 32766))
INDEX_REFLECTANCE = Coding(0.0001, fills=(-1000,), valid_range=(0, 10000))
_INDEX = Coding(0.0001, fills=(-3000,), valid_range=(-2000, 10000))
_TEMPERATURE = Coding(0.02, fills=(0,), valid_range=(7500, 65535), largest=400)
#: Cloudy or mixed; high cirrus; shadow; the internal cloud flag.
CLOUDY_STATE = (3, 1), (3, 2), (0x300, 0x300), *any_bit(2, 10)
_CLOUDY_SUMMARY, _NOT_PRODUCED = ((3, 2),), ((3, 3),)
OTHERS = (
    r"(sensor|solar|view|sun|relative)_?(zenith|azimuth)(_angle)?(_1)?|num_observations\w*"
    r"|(obscov|iobs_res|orbit_pnt|granule_pnt|gflags|q_scan|range)(_\w+)?|(composite_)?day_?of_?"
    r"(the_)?year|sur_refl_(szen|vzen|raz|qc_\w+)|qc_500m\w*|qa|clear_(day|night)_cov|emis_3\d"
    r"|doy(?=_\d{4}_\d{3})|clear_sky_(days|nights)|(day|night)_view_(time|angle?)"
)


def _land_bands(own: str, pattern: str, coding: Coding) -> list[BandFacts]:
    """`own` and `pattern` have {0} for a band's number."""
    return [
        BandFacts(
            f"{pattern.format(number)}|b0?{number}",
            (own.format(number), f"{own.format(number)}_1", f"B0{number}"),
            *facts,
            coding,
        )
        for number, facts in _BANDS.items()
    ]


_SURFACE = Sensor(
    "modis",
    "modis",
    _land_bands(
        "sur_refl_b0{}", "sur_refl_b0{0}(_1)?|surface_reflectance_(for_)?band_{0}", REFLECTANCE
    ),
    [
        QualityFacts(
            r"(sur_refl_)?state_(1km|500m|250m)(_1)?|state_?qa|state_flags|(^|(?<=\d_))state$",
            CLOUDY_STATE,
            unless=65535,
        ),
        QualityFacts("(?<!refl_)qc_250m(_1)?", _CLOUDY_SUMMARY, is_partial=True),
    ],
    OTHERS,
    "state layer",
    cloud_note="{} flags few of its clouds itself. Put the state layer, or the whole MOD09GA or "
    "MYD09GA file, of the same day and tile into its folder to mask them all.",
)
_INDICES = Sensor(
    "modis",
    "modis",
    [BandFacts(index, (index.upper(),), index, None, _INDEX, "") for index in ("ndvi", "evi")]
    + [
        BandFacts(
            f"{own.lower()}_reflectance|(sur_refl_)?b0?{number}",
            (f"{own} reflectance", f"B0{number}"),
            *_BANDS[number],
            INDEX_REFLECTANCE,
        )
        for number, own in {1: "red", 2: "NIR", 3: "blue", 7: "MIR"}.items()
    ],
    [
        # Its fill is -1, which GDAL before 3.7 reads as 255.
        QualityFacts("pixel_reliability|summaryqa|rely", any_value(3), any_value(-1, 255)),
        QualityFacts("vi_quality|detailedqa", _CLOUDY_SUMMARY, _NOT_PRODUCED, is_fallback=True),
    ],
    OTHERS,
    "pixel reliability layer",
)
# These two are made from clear views only, so they need no cloud layer.
_TEMPERATURES = Sensor(
    "modis",
    "modis",
    [
        BandFacts("lst_day(_1km)?", ("LST_Day_1km",), "thermal", 11500, _TEMPERATURE, KELVIN),
        BandFacts("lst_night(_1km)?", ("LST_Night_1km",), "", None, _TEMPERATURE, KELVIN),
    ],
    [
        QualityFacts("qc_day", gaps=any_bit(1), of_band="LST_Day_1km"),
        QualityFacts("qc_night", gaps=any_bit(1), of_band="LST_Night_1km", is_fallback=True),
    ],
    OTHERS,
)
_NADIR = Sensor(
    "modis",
    "modis",
    _land_bands("Nadir_Reflectance_Band{}", "nadir_reflectance_band{0}", NADIR_REFLECTANCE),
    [
        QualityFacts(
            f"(brdf_albedo_band_)?mandatory_quality_band{number}",
            gaps=any_value(255),
            of_band=f"Nadir_Reflectance_Band{number}",
        )
        for number in _BANDS
    ],
    OTHERS,
)
_TABLES = {"09": _SURFACE, "11": _TEMPERATURES, "13": _INDICES, "43": _NADIR}


def recognise(clue: str, evidence: Evidence) -> Sensor | None:
    if not find("|".join((_PRODUCT, *_OWN_LAYERS.values())), clue):
        return None
    product = evidence.find(_PRODUCT)
    if not product:
        kind = next((kind for kind, own in _OWN_LAYERS.items() if evidence.find_nearby(own)), "")
        if not kind or evidence.find(r"(vnp|vj[12])\d\d\w+|viirs"):
            return None
        return replace(_TABLES[kind], days=_composite_days(kind, evidence))
    platform, kind = product[1], product[2]
    is_hdf = evidence.path.lower().endswith(".hdf")
    location = evidence.path if is_hdf else evidence.location(_GRANULE)
    if not _SUPPORTED.fullmatch(kind):
        refusal = (
            f"{{}} is {product[0].upper()}, whose bands and quality layers are not known. Use "
            "MOD or MYD 09GA, 09GQ, 09A1, 09Q1, 11A1, 11A2, 13Q1 or 13A1 to 13A3, or MCD43A4."
        )
        return Sensor(product[0].upper(), "modis", refusal=refusal) if location else None
    # The daily 250 m product takes its cloud flags from the 500 m product of the same day.
    scene = platform + kind.replace("gq", "ga") + tile_of(evidence)
    return replace(_TABLES[kind[:2]], name=product[0].upper(), scene=scene, location=location)


def tile_of(evidence: Evidence) -> str:
    """The tile, or the number that AppEEARS gives to an area."""
    tile = evidence.find(r"h\d\dv\d\d|aid\d{4}")
    return tile[0] if tile else ""


def _composite_days(kind: str, evidence: Evidence) -> int:
    day = evidence.day
    if not day or (day - date(day.year, 1, 1)).days % 8:
        return 0
    if kind == "13":
        return 16
    is_composite = evidence.find_nearby("stateqa|sur_refl_state|clear_sky_(days|nights)")
    return 8 if is_composite else 0
