"""Converts images whose units are known to differ. `levels.py` catches those that are not known."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ...lists import first_of
from ...progress import Progress
from ...raster.bands import REFLECTANCE_UNITS, Band
from ...raster.derived import Converted, NormalisedDifference
from ...raster.image import Image

# Each unit's spellings, and the factor and shift that turn it into kelvin.
_TEMPERATURES = {
    r"(deg(rees?)?)?k(elvin)?": (1.0, 0.0),
    r"(deg(rees?)?)?(c|celsius|centigrade)": (1.0, 273.15),
    r"(deg(rees?)?)?(f|fahrenheit)": (5 / 9, 459.67 * 5 / 9),
}


def with_user_scale(image: Image, scale: float | None, offset: float | None) -> Image:
    """The image with the user's scale and offset. An offset may change a temperature unit."""
    image = image.rescaled(scale, offset)
    if offset is None:
        return image
    return replace(
        image, bands=tuple(replace(b, unit="") if _to_kelvin(b.unit) else b for b in image.bands)
    )


def in_units_of(images: Sequence[Image], model: Image, progress: Progress) -> list[Image]:
    """The images, whose bands are paired with the model's, in its units where both are known."""
    converted = [_converted(image, model) for image in images]
    if changed := [old for old, new in zip(images, converted) if old is not new]:
        names = first_of([image.name for image in changed])
        progress.info(f"{names} is converted to the unit of {model.name}.")
    return converted


def as_ndvi(image: Image) -> Image | None:
    """The NDVI of an image with red and near infrared reflectance; None for any other."""
    meanings = [band.meaning for band in image.bands]
    if not {"red", "nir"} <= set(meanings):
        return None
    nir, red = meanings.index("nir"), meanings.index("red")
    if not {image.bands[nir].unit, image.bands[red].unit} <= set(REFLECTANCE_UNITS):
        return None
    patches = tuple(
        replace(one, sources=(NormalisedDifference.of(one.sources[nir], one.sources[red]),))
        for one in image.patches
    )
    return replace(image, bands=(Band("ndvi"),), patches=patches)


def _converted(image: Image, model: Image) -> Image:
    steps = {}  # by band, the gain and offset that convert it
    for index, (band, wanted) in enumerate(zip(image.bands, model.bands)):
        own, other = _to_kelvin(band.unit), _to_kelvin(wanted.unit)
        if own and other and own != other:
            factor, shift = own
            wanted_factor, wanted_shift = other
            steps[index] = factor / wanted_factor, (shift - wanted_shift) / wanted_factor
    if not steps:
        return image
    patches = tuple(
        replace(
            patch,
            sources=tuple(
                Converted(source, *steps[index]) if index in steps else source
                for index, source in enumerate(patch.sources)
            ),
        )
        for patch in image.patches
    )
    bands = tuple(
        replace(band, unit=model.bands[index].unit) if index in steps else band
        for index, band in enumerate(image.bands)
    )
    return replace(image, bands=bands, patches=patches)


def _to_kelvin(unit: str) -> tuple[float, float] | None:
    """The factor and shift that turn a temperature unit into kelvin; None for any other unit."""
    letters = re.sub(r"[^a-z]", "", unit.lower())
    for spellings, factor_and_shift in _TEMPERATURES.items():
        if re.fullmatch(spellings, letters):
            return factor_and_shift
    return None
