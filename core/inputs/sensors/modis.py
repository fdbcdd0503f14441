"""MODIS land products: reflectance (09), temperature (11), vegetation indices (13) and NBAR."""

from __future__ import annotations

import re
from collections.abc import Mapping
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

_PRODUCT = r"(?P<platform>m[oyc]d)(?P<code>(?P<kind>\d\d)[a-z][a-z\d]{1,2})"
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
REFLECTANCE = Coding(scale=0.0001, fills=(-28672,), valid_range=(-100, 16000))
NADIR_REFLECTANCE = Coding(scale=0.0001, fills=(32767,), valid_range=(0, 32766))
INDEX_REFLECTANCE = Coding(scale=0.0001, fills=(-1000,), valid_range=(0, 10000))
_INDEX = Coding(scale=0.0001, fills=(-3000,), valid_range=(-2000, 10000))
_TEMPERATURE = Coding(scale=0.02, fills=(0,), valid_range=(7500, 65535), largest=400)
CLOUDY_STATE = (
    (0b11, 1),  # cloudy
    (0b11, 2),  # mixed
    (0x300, 0x300),  # high cirrus
    *any_bit(2, 10),  # shadow, and the internal cloud flag
)
# The two lowest bits of a quality layer sum it up.
CLOUDY_SUMMARY = ((0b11, 2),)
NOT_PRODUCED = ((0b11, 3),)
OTHERS = (
    r"(sensor|solar|view|sun|relative)_?(zenith|azimuth)(_angle)?(_1)?|num_observations\w*"
    r"|(obscov|iobs_res|orbit_pnt|granule_pnt|gflags|q_scan|range)(_\w+)?|(composite_)?day_?of_?"
    r"(the_)?year|sur_refl_(szen|vzen|raz|qc_\w+)|qc_500m\w*|qa|clear_(day|night)_cov|emis_3\d"
    r"|doy(?=_\d{4}_\d{3})|clear_sky_(days|nights)|(day|night)_view_(time|angle?)"
)
# The vegetation index products' names for their four reflectances, by band number.
_INDEX_PRODUCT_BANDS = {1: "red", 2: "NIR", 3: "blue", 7: "MIR"}
_UNSUPPORTED = (
    "whose bands and quality layers are not known. Use MOD or MYD 09GA, 09GQ, 09A1, 09Q1, 11A1, "
    "11A2, 13Q1 or 13A1 to 13A3, or MCD43A4."
)


def index_band(index: str, coding: Coding) -> BandFacts:
    return BandFacts(pattern=index, names=(index.upper(),), common=index, coding=coding, unit="")


def _land_bands(name: str, pattern: str, coding: Coding) -> list[BandFacts]:
    """The seven bands. `name` and `pattern` have {0} for a band's number."""
    return [
        BandFacts(
            pattern=f"{pattern.format(number)}|b0?{number}",
            names=(name.format(number), f"{name.format(number)}_1", f"B0{number}"),
            common=common,
            wavelength=wavelength,
            coding=coding,
        )
        for number, (common, wavelength) in _BANDS.items()
    ]


def _index_product_band(number: int, name: str) -> BandFacts:
    common, wavelength = _BANDS[number]
    return BandFacts(
        pattern=f"{name.lower()}_reflectance|(sur_refl_)?b0?{number}",
        names=(f"{name} reflectance", f"B0{number}"),
        common=common,
        wavelength=wavelength,
        coding=INDEX_REFLECTANCE,
    )


_SURFACE = Sensor(
    name="modis",
    family="modis",
    bands=_land_bands(
        name="sur_refl_b0{0}",
        pattern="sur_refl_b0{0}(_1)?|surface_reflectance_(for_)?band_{0}",
        coding=REFLECTANCE,
    ),
    quality=[
        QualityFacts(
            r"(sur_refl_)?state_(1km|500m|250m)(_1)?|state_?qa|state_flags|(^|(?<=\d_))state$",
            clouds=CLOUDY_STATE,
            unless=65535,
        ),
        QualityFacts("(?<!refl_)qc_250m(_1)?", clouds=CLOUDY_SUMMARY, is_partial=True),
    ],
    others=OTHERS,
    cloud_layer="state layer",
    cloud_note="{} flags few of its clouds itself. Put the state layer, or the whole MOD09GA or "
    "MYD09GA file, of the same day and tile into its folder to mask them all.",
)
_INDICES = Sensor(
    name="modis",
    family="modis",
    bands=[
        index_band("ndvi", _INDEX),
        index_band("evi", _INDEX),
        *(_index_product_band(number, name) for number, name in _INDEX_PRODUCT_BANDS.items()),
    ],
    quality=[
        # Its fill is -1, which GDAL before 3.7 reads as 255.
        QualityFacts(
            "pixel_reliability|summaryqa|rely", clouds=any_value(3), gaps=any_value(-1, 255)
        ),
        QualityFacts(
            "vi_quality|detailedqa", clouds=CLOUDY_SUMMARY, gaps=NOT_PRODUCED, is_fallback=True
        ),
    ],
    others=OTHERS,
    cloud_layer="pixel reliability layer",
)
# These two are made from clear views only, so they need no cloud layer.
_TEMPERATURES = Sensor(
    name="modis",
    family="modis",
    bands=[
        BandFacts(
            pattern="lst_day(_1km)?",
            names=("LST_Day_1km",),
            common="thermal",
            wavelength=11500,
            coding=_TEMPERATURE,
            unit=KELVIN,
        ),
        BandFacts(
            pattern="lst_night(_1km)?", names=("LST_Night_1km",), coding=_TEMPERATURE, unit=KELVIN
        ),
    ],
    quality=[
        QualityFacts("qc_day", gaps=any_bit(1), of_band="LST_Day_1km"),
        QualityFacts("qc_night", gaps=any_bit(1), of_band="LST_Night_1km", is_fallback=True),
    ],
    others=OTHERS,
)
_NADIR = Sensor(
    name="modis",
    family="modis",
    bands=_land_bands(
        name="Nadir_Reflectance_Band{0}",
        pattern="nadir_reflectance_band{0}",
        coding=NADIR_REFLECTANCE,
    ),
    quality=[
        QualityFacts(
            f"(brdf_albedo_band_)?mandatory_quality_band{number}",
            gaps=any_value(255),
            of_band=f"Nadir_Reflectance_Band{number}",
        )
        for number in _BANDS
    ],
    others=OTHERS,
)
# By the kind of product: the two digits in its name.
_TABLES = {"09": _SURFACE, "11": _TEMPERATURES, "13": _INDICES, "43": _NADIR}


def recognise(clue: str, evidence: Evidence) -> Sensor | None:
    if not find("|".join((_PRODUCT, *_OWN_LAYERS.values())), clue):
        return None
    if product := evidence.find(_PRODUCT):
        return _named_product(product, evidence)
    kind = kind_by_layers(evidence, _OWN_LAYERS)
    is_viirs = evidence.find(r"(vnp|vj[12])\d\d\w+|viirs")
    if not kind or is_viirs:
        return None
    return replace(_TABLES[kind], days=_composite_days(kind, evidence))


def kind_by_layers(evidence: Evidence, own_layers: Mapping[str, str]) -> str:
    """The first kind of product whose pattern fits the layer or its peers; else empty."""
    for kind, pattern in own_layers.items():
        if evidence.find_nearby(pattern):
            return kind
    return ""


def tile_of(evidence: Evidence) -> str:
    """The tile, or the number that AppEEARS gives to an area."""
    tile = evidence.find(r"h\d\dv\d\d|aid\d{4}")
    return tile[0] if tile else ""


def _named_product(product: re.Match[str], evidence: Evidence) -> Sensor | None:
    name = product[0].upper()
    is_hdf = evidence.path.lower().endswith(".hdf")
    location = evidence.path if is_hdf else evidence.location(_GRANULE)
    if not _SUPPORTED.fullmatch(product["code"]):
        if not location:  # a user's own export, which is read as a plain raster
            return None
        return Sensor(name=name, family="modis", refusal=f"{{}} is {name}, {_UNSUPPORTED}")
    # The daily 250 m product takes its cloud flags from the 500 m product of the same day.
    code = product["code"].replace("gq", "ga")
    scene = product["platform"] + code + tile_of(evidence)
    return replace(_TABLES[product["kind"]], name=name, scene=scene, location=location)


def _composite_days(kind: str, evidence: Evidence) -> int:
    """The length of the composite that a layer of an unnamed product is; 0 if it is none."""
    day = evidence.day
    if not day:
        return 0
    days_into_year = (day - date(day.year, 1, 1)).days
    if days_into_year % 8:  # composites start on every eighth day
        return 0
    if kind == "13":
        return 16
    is_composite = evidence.find_nearby("stateqa|sur_refl_state|clear_sky_(days|nights)")
    return 8 if is_composite else 0
