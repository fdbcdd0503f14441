"""The parts of a large scene that stand for it when methods are compared."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..lists import counted
from ..progress import Progress
from ..raster.footprints import Footprints
from ..raster.image import Image
from ..raster.sampling import few, sample_windows
from ..raster.window import Window
from .scene import Scene

# A fusion needs some hundreds of coarse pixels to learn from.
_SIDE_PIXELS = 512
_LEAST_CELLS = 20
_MOST_CELLS = 48
_LEAST_AREAS = 3
_PLACES_PER_AREA = 6
# A scene up to this many times the sample is quick enough whole.
_WHOLE_SAMPLES = 4


def sample_areas(
    fine: Sequence[Image], scene: Scene, pixels: float, progress: Progress
) -> list[Window]:
    """Seeded squares with about so many pixels in all, where both series show; or the whole."""
    area = scene.grid.window
    side = _SIDE_PIXELS
    footprints = scene.stated_footprints(scene.coarse[0]) if scene.coarse else None
    if footprints:
        side = round(np.clip(side, _LEAST_CELLS * footprints.ratio, _MOST_CELLS * footprints.ratio))
    count = max(round(pixels / side**2), _LEAST_AREAS)
    if not pixels or area.size <= max(_WHOLE_SAMPLES * pixels, 2 * count * side**2):
        return [area]
    places = sample_windows(area, _PLACES_PER_AREA * count, side, whole=0)
    if places == [area]:
        places = area.tiles(side)
    share_in = partial(_fine_share, fine)
    if footprints:
        alike = few([image for image in scene.coarse if image.geometry == footprints.geometry])
        seen = np.any([np.isfinite(footprints.read(image)).all(axis=0) for image in alike], axis=0)
        share_in = partial(clear_share, fine, seen, footprints)
    clear = []
    for place in places:
        progress.update(0)
        clear.append(share_in(place) * place.size)
    good = [place for place, share in zip(places, clear) if share > 0.6 * max(clear)]
    chosen = np.sort(np.random.default_rng(0).permutation(len(good))[:count])
    return [good[index] for index in chosen] or [area]


def clear_share(
    fine: Sequence[Image], seen: np.ndarray, footprints: Footprints, place: Window
) -> float:
    """How much of a place both series show: a few fine images at its middle, and `seen` cells."""
    cells = seen[footprints.tile(place).cells.within(footprints.area)]
    return float(_fine_share(fine, place) * cells.sum() / max(cells.size, 1))


def _fine_share(fine: Sequence[Image], place: Window) -> float:
    """The clear share of a few fine images, in a small square at the place's middle."""
    centre = Window(place.column + place.width // 2, place.row + place.height // 2, 1, 1)
    middle = centre.grown(16)
    return float(np.mean([np.isfinite(one.read(middle)).mean() for one in few(fine)]))


def described(areas: Sequence[Window], whole: Window) -> str:
    """A sentence for a report; empty for the whole scene."""
    if list(areas) == [whole]:
        return ""
    size = sum(one.size for one in areas)
    largest = max(areas, key=lambda one: one.size)
    corners = ", ".join(f"({one.column}, {one.row})" for one in areas)
    return (
        f"The figures are from a sample of {size / whole.size:.1%} of the scene: "
        f"{counted(len(areas), 'area')} of up to {largest.width} x {largest.height} pixels, "
        f"each fused on its own, from columns and rows {corners}. SAMPLE=0 uses every pixel."
    )
