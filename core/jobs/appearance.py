"""How rasters that TempoFuse wrote should be drawn: one stretch for a whole series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..dates import Period
from ..methods.display import colour_bands
from ..raster.bands import INDEX_NAMES
from ..raster.class_map import read_legend
from ..raster.gdal_calls import close_datasets
from ..raster.sampling import sample_windows
from ..raster.writer import KIND_KEY, Colour, Kind, class_colour
from .series import open_image

_IMAGES_SAMPLED = 8


@dataclass(frozen=True)
class Appearance:
    """Bands (three, or one) with their stretch, or classes; and each raster's period.

    Parameters
    ----------
    ramp
        For one band: "index", "fraction", "error" or "image".
    """

    periods: list[Period | None]
    bands: list[int] = field(default_factory=list)
    limits: list[tuple[float, float]] = field(default_factory=list)
    ramp: str = Kind.IMAGE.value
    classes: dict[int, tuple[str, Colour]] = field(default_factory=dict)


def appearance(paths: Sequence[str]) -> Appearance:
    images = [open_image(path) for path in paths]
    first, periods = images[0], [image.period for image in images]
    kind = Kind(first.metadata.get(KIND_KEY, Kind.IMAGE.value))
    if kind is Kind.CLASSES:
        names, colours = read_legend(first)
        classes = {
            code: (name, colours.get(code, class_colour(position)))
            for position, (code, name) in enumerate(sorted(names.items()))
        }
        return Appearance(periods, classes=classes)
    if kind is Kind.FRACTION:
        return Appearance(periods, [0], [(0.0, 1.0)], kind.value)
    is_index = first.bands[0].key in INDEX_NAMES
    bands = [0] if kind is Kind.ERROR or is_index else colour_bands([b.centre for b in first.bands])
    alike = [image for image in images if len(image.bands) == len(first.bands)]
    samples = [
        image.select(bands).read(window).reshape(len(bands), -1)
        for image in alike[:: -(-len(alike) // _IMAGES_SAMPLED)]
        for window in sample_windows(image.grid.window, 25, whole=2**18)
    ]
    close_datasets()
    limits = [_stretch(band[np.isfinite(band)]) for band in np.concatenate(samples, axis=1)]
    if kind is Kind.ERROR:
        return Appearance(periods, bands, [(0.0, limits[0][1])], kind.value)
    if len(bands) == 3 and all((first.bands[band].centre or 999) < 700 for band in bands):
        # True colour keeps its hues only if the three bands are stretched alike.
        limits = [(min(low for low, _ in limits), max(high for _, high in limits))] * 3
    return Appearance(periods, bands, limits, "index" if is_index else kind.value)


def _stretch(values: np.ndarray) -> tuple[float, float]:
    low, high = np.percentile(values, [2, 98]).tolist() if values.size else (0.0, 1.0)
    return low, max(high, low + 1e-6)
