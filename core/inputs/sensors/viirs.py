"""VIIRS land products of Suomi NPP, NOAA-20 and NOAA-21: reflectance (09), indices (13), NBAR."""

from __future__ import annotations

from dataclasses import replace

from . import modis
from .table import BandFacts, Coding, Evidence, QualityFacts, Sensor, any_bit, any_value, find

_PRODUCT = r"(?:vnp|vj[12])(?P<code>09ga|09h1|09a1|13a[123]|43[im]a4)"
# The layers that tell a product whose name was lost, in the order of asking.
_OWN_LAYERS = {
    "13": r"500_m_16_days|swir3_reflectance",
    "43": r"nadir_reflectance_[im]\d+",
    "09": r"surfreflect_\w+|qf1|viirs",
}
# Each band's common name and centre in nanometres. The sharper of two with one name comes first.
_BANDS = {
    "I1": ("red", 640), "I2": ("nir", 865), "I3": ("swir1", 1610), "M1": ("", 412),
    "M2": ("coastal", 445), "M3": ("blue", 488), "M4": ("green", 555), "M5": ("red", 672),
    "M7": ("nir", 865), "M8": ("", 1240), "M10": ("swir1", 1610), "M11": ("swir2", 2250),
}  # fmt: skip
# The vegetation index products' names for their reflectances, and the bands that those are.
_INDEX_PRODUCT_BANDS = {
    "red": "I1", "NIR": "I2", "blue": "M3", "green": "M4", "SWIR1": "M8", "SWIR2": "M10",
    "SWIR3": "M11",
}  # fmt: skip
#: The composites that are downloaded: a pixel's metres, and the layers in a tile's one file.
COMPOSITES = {
    "09H1": (463, ["I1", "I2", "I3", "State_500m"]),
    "09A1": (926, [*(band for band in _BANDS if band.startswith("M")), "State"]),
}
_INDEX = Coding(scale=0.0001, fills=(-15000, -13000), valid_range=(-10000, 10000))
# The layers that end in _c list a day's further observations, and are no maps.
_OTHERS = rf"{modis.OTHERS}|(surfreflect_)?(qf[3-7]|qc)(_\w+)?|\w+_c$"


def _land_bands(prefix: str, coding: Coding) -> list[BandFacts]:
    """The twelve bands, whose layers are named with or without the product's `prefix`."""
    return [
        BandFacts(
            pattern=f"({prefix.lower()})?{band.lower()}(_1)?",
            names=(band, prefix + band),
            common=common,
            wavelength=wavelength,
            coding=coding,
        )
        for band, (common, wavelength) in _BANDS.items()
    ]


def _index_product_band(name: str, band: str) -> BandFacts:
    common, wavelength = _BANDS[band]
    return BandFacts(
        pattern=f"{name.lower()}_reflectance",
        names=(f"{name} reflectance", band),
        common=common,
        wavelength=wavelength,
        coding=modis.INDEX_REFLECTANCE,
    )


_SURFACE = Sensor(
    name="viirs",
    family="viirs",
    bands=_land_bands("SurfReflect_", modis.REFLECTANCE),
    quality=[
        # Likely cloud; night.
        QualityFacts("(surfreflect_)?qf1(_1)?(?!_c)", clouds=any_bit(3), gaps=any_bit(4)),
        # Shadow, cirrus.
        QualityFacts("(surfreflect_)?qf2(_1)?(?!_c)", clouds=any_bit(3, 6, 7)),
        QualityFacts("surfreflect_state(_500m)?", clouds=modis.CLOUDY_STATE, unless=65535),
    ],
    others=_OTHERS,
    cloud_layer="QF1 or state layer",
)
_INDICES = Sensor(
    name="viirs",
    family="viirs",
    bands=[
        *(modis.index_band(index, _INDEX) for index in ("ndvi", "evi", "evi2")),
        *(_index_product_band(name, band) for name, band in _INDEX_PRODUCT_BANDS.items()),
    ],
    quality=[
        QualityFacts(
            "pixel_reliability",
            clouds=any_value(7, 9),  # shadow, cloud
            # Estimated, a long-term mean, and two fills, with and without their sign.
            gaps=any_value(10, 11, -1, -4, 255, 252),
        ),
        QualityFacts(
            "vi_quality", clouds=modis.CLOUDY_SUMMARY, gaps=modis.NOT_PRODUCED, is_fallback=True
        ),
    ],
    others=_OTHERS,
    cloud_layer="pixel reliability layer",
)
_NADIR = Sensor(
    name="viirs",
    family="viirs",
    bands=_land_bands("Nadir_Reflectance_", modis.NADIR_REFLECTANCE),
    quality=[
        QualityFacts(
            f"(brdf_albedo_band_)?mandatory_quality_{band.lower()}",
            gaps=any_value(255),
            of_band=band,
        )
        for band in _BANDS
    ],
    others=_OTHERS,
)
# By the kind of product: the two digits that start its code.
_TABLES = {"09": _SURFACE, "13": _INDICES, "43": _NADIR}


def recognise(clue: str, evidence: Evidence) -> Sensor | None:
    if not find("|".join((_PRODUCT, *_OWN_LAYERS.values())), clue):
        return None
    if product := evidence.find(_PRODUCT):
        kind = product["code"][:2]
        scene = product[0] + modis.tile_of(evidence)
        location = evidence.path if evidence.path.lower().endswith(".h5") else ""
        return replace(_TABLES[kind], name=product[0].upper(), scene=scene, location=location)
    kind = modis.kind_by_layers(evidence, _OWN_LAYERS)
    if not kind:
        return None
    days = 0
    if kind == "13":
        days = 16
    elif evidence.find_nearby("surfreflect_state"):
        days = 8
    return replace(_TABLES[kind], days=days)
