"""Products that a tool or service repackages under file names of its own: a table row for each.

A file whose name fits a row is read by that row alone. Its layers that the row does not list are
set aside, as long as there are others.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...raster.bands import COMMON_WAVELENGTHS, INDEX_NAMES
from . import landsat, sentinel2
from .table import (
    KELVIN,
    REFLECTANCE,
    BandFacts,
    Coding,
    Evidence,
    QualityFacts,
    Sensor,
    any_bit,
    any_value,
    find,
    words,
)


@dataclass(frozen=True)
class Layout:
    """How a product's files are named, and what they hold.

    Parameters
    ----------
    pattern
        What the names of one scene's files share. Its group `scene` tells the scenes of a day
        apart, and its other groups may be used in the sensor's name.
    is_original
        Whether the files come as one download, which is incomplete without its cloud layer.
    has_esa_counts
        Whether it also has Sentinel-2's own bands, with or without their offset.
    """

    pattern: str
    sensor: Sensor
    is_original: bool = False
    has_esa_counts: bool = False


_TEN_THOUSANDTHS = Coding(scale=0.0001, fills=(-9999, -10000, -32768))
# The patterns of the common names that have more than one spelling.
_SPELLINGS = {"nir": "nir(08)?", "swir1": "swir16?", "swir2": "swir22?|mir"}
_OPTICAL = "blue", "green", "red", "nir", "swir1", "swir2"


def _named(names: Sequence[str], coding: Coding | None = _TEN_THOUSANDTHS) -> list[BandFacts]:
    """Bands that go by a common name. One without a wavelength, such as NDVI, has no unit."""
    return [
        BandFacts(
            pattern=_SPELLINGS.get(name, name),
            names=(name.upper(),),
            common=name,
            wavelength=COMMON_WAVELENGTHS.get(name),
            coding=coding,
            unit=REFLECTANCE if name in COMMON_WAVELENGTHS else "",
        )
        for name in names
    ]


_INDICES = _named(INDEX_NAMES)
_FORCE_SENTINEL_2 = (
    "blue", "green", "red", "rededge1", "rededge2", "rededge3", "broadnir", "nir", "swir1", "swir2",
)  # fmt: skip
_FORCE = Sensor(
    name="",
    family="force",
    bands=[
        *_named([name for name in _FORCE_SENTINEL_2 if name != "broadnir"]),
        BandFacts(pattern="broadnir", names=("BROADNIR",), wavelength=833, coding=_TEN_THOUSANDTHS),
    ],
    # The cloud state's two bits, and shadow.
    quality=[QualityFacts("qai", clouds=any_bit(1, 2, 3), gaps=any_bit(0))],
    others="aod|cld|dst|hot|ovv|vzn|wvp",
    cloud_layer="QAI file",
    order={6: _OPTICAL, 10: _FORCE_SENTINEL_2},
)
_THEIA = Sensor(
    name="sentinel2",
    family="theia",
    # Of a band's two files the first is taken: FRE, which is also corrected for the slope.
    bands=[
        replace(band, pattern=f"[fs]re_{band.pattern}")
        for band in sentinel2.coded_bands(_TEN_THOUSANDTHS)
    ],
    quality=[
        QualityFacts("clm_r[12]", clouds=any_bit(*range(8))),
        QualityFacts("edg_r[12]", gaps=any_value(1)),
    ],
    others=r"(atb|dfp|dtf|iab|iao|iwc|mg2|sat)_r[12]|qkl",
    cloud_layer="CLM file",
)
_NOT_CLEAR_LAND = (0b1, 0)  # the lowest bit is not set
_HR_VPP = Sensor(
    name="hrvpp",
    family="hrvpp",
    bands=[*_named(["ndvi", "ppi"]), *_named(["lai", "fapar"], coding=None)],
    quality=[
        QualityFacts(
            "qflag2",
            clouds=(_NOT_CLEAR_LAND, *any_bit(10, 11)),  # and next to a cloud or a shadow
            gaps=any_value(65535),
            unless=65535,
        )
    ],
    others="qflag",
    cloud_layer="QFLAG2 file",
)
_ECOSTRESS = Sensor(
    name="ecostress",
    family="ecostress",
    bands=[
        BandFacts(
            pattern="lst",
            names=("LST",),
            common="thermal",
            wavelength=10500,
            coding=Coding(scale=0.02, fills=(0,), largest=400),
            unit=KELVIN,
        )
    ],
    quality=[QualityFacts("cloud(_mask)?", clouds=any_value(1))],
    others="lst_err|qc|emiswb|height|water(_mask)?|view_zenith",
    cloud_layer="cloud layer",
)


def _sen2r(metres: str, nir: str) -> Layout:
    """sen2r's files at the pixel sizes that `metres` matches, whose stack has this band as nir."""
    stack = ["B01", "B02", "B03", "B04", "B05", "B06", "B07", nir, "B09", "B11", "B12"]
    sensor = Sensor(
        name="sentinel2",
        family="sentinel2",
        bands=_INDICES,
        quality=[sentinel2.SCENE_CLASSES],
        others=r"(rgb\w{4}|cld|snw|wvp|aot)_[126]0",
        order={len(stack): stack},
    )
    pattern = rf"s2[a-d]2a_\d{{8}}_(?P<scene>\d{{3}}_[a-z\d]*)(?=_\w+_{metres}(?!\d))"
    return Layout(pattern, sensor, has_esa_counts=True)


_SITS_END = r"_(?P<scene>[a-z\d]+)(?=_\w+_\d{4}_\d\d_\d\d$)"
# sits calls each product's own quality layer CLOUD.
_SITS_SENTINEL_2 = Sensor(
    name="sentinel2",
    family="sits",
    bands=_INDICES,
    quality=[replace(sentinel2.SCENE_CLASSES, pattern="cloud", namesake_codes=1, largest_code=11)],
)
_SITS_LANDSAT = Sensor(
    name="landsat",
    family="sits",
    bands=[*_INDICES, *_named(_OPTICAL, landsat.EXPORTED_REFLECTANCE)],
    quality=[replace(landsat.QA_PIXEL, pattern="cloud", namesake_codes=1)],
)
_SITS_OLI = replace(_SITS_LANDSAT, bands=[*_INDICES, *_named(("coastal", *_OPTICAL))])
_SITS_MODIS = Sensor(
    name="modis",
    family="sits",
    bands=_named((*INDEX_NAMES, *_OPTICAL), Coding(scale=0.0001, fills=(-3000, -9999))),
    quality=[QualityFacts("cloud", clouds=any_value(3), gaps=any_value(-1, 255), largest_code=3)],
    days=16,
)
_SITS_CBERS = Sensor(
    name="cbers",
    family="sits",
    bands=_INDICES,
    quality=[QualityFacts("cloud", clouds=any_value(255), gaps=any_value(0))],
)

LAYOUTS = (
    Layout(
        r"\d{8}_level2_(?P<scene>lnd0(?P<satellite>\d))(?!_toa)",
        replace(_FORCE, name=r"landsat\g<satellite>"),
        is_original=True,
    ),
    Layout(
        r"\d{8}_level2_(?P<scene>sen2[a-d])(?!_toa)",
        replace(_FORCE, name="sentinel2"),
        is_original=True,
    ),
    Layout(
        r"sentinel2[a-d]_\d{8}_\d{6}_\d{3}_l2a_(?P<scene>t\w{5})_[cd]_v\d+_\d+",
        _THEIA,
        is_original=True,
    ),
    Layout(r"vi_\d{8}t\d{6}_(?P<scene>s2[a-d]_t\w{5})_0[12]0m_v\d+", _HR_VPP, is_original=True),
    Layout(
        r"st_\d{8}t\d{6}_s2_(?P<scene>\w+?)_0[12]0m_v\d+",
        replace(_HR_VPP, cloud_layer=""),
        is_original=True,
    ),
    Layout(r"ecov\d{3}_l2t_lste_(?P<scene>\d{5}_\d{3}_\w{5})", _ECOSTRESS),
    Layout(r"eco_l2t_lste_\d{3}(?=_\w+?_(?P<scene>(doy)?\d{7,}\w*))", _ECOSTRESS),  # AppEEARS
    _sen2r(metres="10", nir="B08"),
    _sen2r(metres="[26]0", nir="B8A"),
    Layout(f"^sentinel_2_msi{_SITS_END}", _SITS_SENTINEL_2, has_esa_counts=True),
    Layout(f"^landsat_tm_etm_oli{_SITS_END}", _SITS_LANDSAT),
    Layout(f"^landsat_oli{_SITS_END}", _SITS_OLI),
    Layout(f"^(terra|aqua)_modis{_SITS_END}", _SITS_MODIS),
    Layout(rf"^cbers_4(_4a|a)?_(a?wfi|mux){_SITS_END}", _SITS_CBERS),
)


def sensor_by_layout(evidence: Evidence) -> Sensor | None:
    """The sensor of the first layout that fits the file's name or, in a VRT, its source's."""
    for layout in LAYOUTS:
        found = find(layout.pattern, evidence.file) or find(layout.pattern, evidence.band)
        if not found:
            continue
        sensor = layout.sensor
        esa_bands = sentinel2.bands_without_header(evidence) if layout.has_esa_counts else []
        return replace(
            sensor,
            name=found.expand(sensor.name),
            bands=[*esa_bands, *sensor.bands],
            scene=found["scene"],
            location=_location(evidence, layout.pattern) if layout.is_original else "",
            is_complete=True,
        )
    return None


def _location(evidence: Evidence, pattern: str) -> str:
    """The folder that is named for the product, if the file lies in it or just under it.

    Otherwise, what the paths of the product's files start with.
    """
    start = evidence.location(pattern)
    if not start:
        return ""
    folder = os.path.dirname(start)
    for one in (folder, os.path.dirname(folder)):
        if words(os.path.basename(one)) == words(os.path.basename(start)):
            return one
    return start
