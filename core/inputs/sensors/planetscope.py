"""PlanetScope surface reflectance, in four or eight bands, and its usable data mask (UDM2)."""

from __future__ import annotations

from .table import BandFacts, Coding, Evidence, QualityFacts, Sensor, any_bit, any_value, find

_SCENE = r"\d{8}_\d{6}(_\d\d?)?_[\da-f]{4}(?=_3b)"
_MARKS = rf"{_SCENE}|analyticms|udm2|planet(scope)?|psscene|green_i|haze_light"
# Each band's common name and centre in nanometres.
_BANDS = {
    "coastal_blue": ("coastal", 443), "blue": ("blue", 490), "green_i": ("", 531),
    "green": ("green", 565), "yellow": ("", 610), "red": ("red", 665), "rededge": ("", 705),
    "nir": ("nir", 865),
}  # fmt: skip
_MASK_BANDS = "clear", "snow", "shadow", "haze_light", "haze_heavy", "cloud", "confidence", "udm1"
_CLOUD_BANDS = "shadow", "haze_light", "haze_heavy", "cloud"
_QUALITY = (
    *(QualityFacts(f"^{name}$", clouds=any_value(1)) for name in _CLOUD_BANDS),
    QualityFacts("^udm1$", gaps=any_bit(0)),  # outside the scene
)
_RADIANCE = (
    "{} is PlanetScope radiance, with no atmospheric correction. Order surface reflectance, whose "
    "name holds _SR."
)


def recognise(clue: str, evidence: Evidence) -> Sensor | None:
    if not find(_MARKS, clue):
        return None
    described = evidence.metadata.get("TIFFTAG_IMAGEDESCRIPTION", "")
    is_reflectance = evidence.find("sr") or "atmospheric_correction" in described
    coding = Coding(scale=0.0001, fills=(0,)) if is_reflectance else None
    scene = evidence.find(_SCENE)
    order: dict[int, tuple[str, ...]] = {}
    if evidence.find("udm2"):
        order = {8: _MASK_BANDS}
    elif scene or is_reflectance:
        order = {4: ("blue", "green", "red", "nir"), 8: tuple(_BANDS)}
    is_radiance = evidence.find("analyticms") and not is_reflectance
    bands = [
        BandFacts(
            pattern=f"^{name}$", names=(name,), common=common, wavelength=wavelength, coding=coding
        )
        for name, (common, wavelength) in _BANDS.items()
    ]
    return Sensor(
        name="planetscope",
        family="planetscope",
        bands=bands,
        quality=_QUALITY,
        others="^(clear|snow|confidence)$|udm|visual",
        cloud_layer="udm2 file",
        scene=scene[0] if scene else "",
        order=order,
        refusal=_RADIANCE if is_radiance else "",
    )
