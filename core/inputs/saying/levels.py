"""Catches images whose units plainly differ, before they are mixed."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...lists import first_of
from ...progress import Progress
from ...raster.image import Image
from ...raster.sampling import sample_of, sample_windows
from ...raster.sources import FileBand, Source
from ...raster.tiles import Runner
from ...raster.window import Window
from ..quantity_kinds import QuantityKind

# Seasons and sensors change an image's level by less than this; a missed scale, by 100 or more.
PLAINLY_DIFFERENT = 20.0
# Fresh snow against dark forest, within one series.
_WITHIN_SERIES = 60.0
# Counts that were scaled twice are smaller still than an index is under snow.
_SCALED_TWICE = 3000.0
_USUAL_FILLS = (-9999, -32768, -28672)
# Shares of pixels that are 0 in every band: of a whole image, and of one of its edges.
_BLACK_SHARE = 0.02
_BLACK_SIDE = 0.25
#: Reflectances and indices stay below this.
UNIT_RANGE = 2.0
_SAME_DAYS = 2


@dataclass(frozen=True, eq=False)
class Level:
    """What a sample of an image holds. NaN where it shows nothing.

    Parameters
    ----------
    size
        How large its values are.
    spread
        (2nd percentile, median, 98th percentile) by band.
    """

    image: Image
    size: float
    spread: np.ndarray


class _Sample(NamedTuple):
    """`size` and `spread` are as in `Level`."""

    size: float
    spread: np.ndarray
    unmarked_fill: int | None
    is_often_black: bool


def measure(
    images: Sequence[Image],
    areas: Sequence[Window],
    role: str,
    runner: Runner,
    progress: Progress,
) -> list[Level]:
    """Each image's level within its area. Unmarked fill and unlike units are refused."""
    found = runner.results(_sampled, list(zip(images, areas)), progress)
    for image, sample in zip(images, found):
        fill = sample.unmarked_fill
        if fill is not None:
            raise InputError(
                f"{image.name} holds many values of {fill}, which look like no data but are not "
                "marked so. Set its nodata value (Layer Properties > Transparency, or gdal_edit)."
            )
    _warn_of_black([image for image, one in zip(images, found) if one.is_often_black], progress)
    levels = [Level(image, one.size, one.spread) for image, one in zip(images, found)]
    _check_one_unit([level for level in levels if level.size > 0], role, progress)
    return levels


def may_be_seasons(image: Image, first: float, second: float) -> bool:
    """Whether two levels of what an image holds are both natural, as snow and summer are."""
    kind = QuantityKind.of(image.bands)
    return kind is not QuantityKind.UNKNOWN and _is_natural(kind, first, second)


def _is_natural(kind: QuantityKind, first: float, second: float) -> bool:
    low, high = sorted((first, second))
    return high <= min(kind.swings_up_to, _SCALED_TWICE * low)


def _check_one_unit(levels: Sequence[Level], role: str, progress: Progress) -> None:
    """Refuse levels in two groups far apart. Seasons, unlike units, pass through those between."""
    levels = sorted(levels, key=lambda level: level.size)
    steps = [after.size / before.size for before, after in zip(levels, levels[1:])]
    if max(steps, default=1) <= PLAINLY_DIFFERENT:
        return
    low, high = levels[0], levels[-1]
    kind = QuantityKind.of(high.image.bands)
    if high.size <= _WITHIN_SERIES * low.size or _is_natural(kind, low.size, high.size):
        return
    facts = (
        f"{high.image.name} has values around {high.size:.4g} and {low.image.name} around "
        f"{low.size:.4g}."
    )
    remedy = "the same scale, or set it in each file."
    if _may_truly_swing(kind, low, high):
        progress.warn(f"{facts} If that is not the season's doing, give all {role} images {remedy}")
    else:
        raise InputError(
            f"The {role} images are in different units: {facts} Give them all {remedy}"
        )


def _may_truly_swing(kind: QuantityKind, low: Level, high: Level) -> bool:
    if kind is QuantityKind.REFLECTANCE:
        return False
    band = high.image.bands[0]
    is_own_quantity = kind is QuantityKind.UNKNOWN and band.name and not band.is_numbered
    step = _whole_number_step(low.image)
    are_counts = step != 0 and step == _whole_number_step(high.image)
    return bool(high.size <= kind.swings_up_to or is_own_quantity or are_counts)


def _whole_number_step(image: Image) -> float:
    """The scale of an image that is stored as whole numbers; 0 for any other."""
    source = image.patches[0].sources[0]
    if isinstance(source, FileBand) and source.stored_type.kind in "iu":
        return source.scale
    return 0


def typical(levels: Sequence[Level]) -> float:
    known = [level.size for level in levels if level.size > 0]
    return float(np.median(known)) if known else np.nan


def check_same_units(
    first: tuple[str, float],
    second: tuple[str, float],
    remedy: str,
    factor: float = PLAINLY_DIFFERENT,
) -> None:
    """Each side is what messages call it, and its level. One of 0 or NaN is not judged."""
    small, large = sorted((first, second), key=lambda side: side[1])
    if small[1] > 0 and large[1] > factor * small[1]:
        raise InputError(
            f"The units plainly differ: {large[0]} has values around {large[1]:.4g}, and "
            f"{small[0]} around {small[1]:.4g}. {remedy}"
        )


def check_same_scale(
    first: tuple[str, str, float], second: tuple[str, str, float], factor: float = PLAINLY_DIFFERENT
) -> None:
    """For two series that each have a scale parameter. Each side is (parameter, file, level)."""
    small, large = sorted((first, second), key=lambda side: side[2])
    remedy = (
        "Look up the product's scale and offset in its documentation, and set "
        f"{large[0]}_SCALE and its offset, or else {small[0]}_SCALE."
    )
    check_same_units(first[1:], second[1:], remedy, factor)


def disagreement(fine: Sequence[Level], coarse: Sequence[Level], role: str) -> str:
    """Why two series with paired bands seem to differ by an offset or a small factor; or empty.

    Values from -2 to 2 can differ that much by season alone, and are not judged.
    """
    fine = [one for one in fine if np.isfinite(one.spread).all()]
    coarse = [one for one in coarse if np.isfinite(one.spread).all()]
    if not (fine and coarse) or max(typical(fine), typical(coarse)) <= UNIT_RANGE:
        return ""
    first, second = min(itertools.product(fine, coarse), key=lambda pair: _days_apart(*pair))
    low, high = sorted((first.spread, second.spread), key=lambda spread: spread[1].sum())
    low_bottom, low_median, low_top = low
    high_bottom, high_median, high_top = high
    step = high_median - low_median
    width = np.maximum(high_top - high_bottom, low_top - low_bottom)
    is_kelvin = (high_median > 200) & (high_median < 360) & (np.abs(low_median) < 140)
    is_apart = (high_bottom > low_top) & (high_median > 2 * low_median)
    is_same_day = _days_apart(first, second) <= _SAME_DAYS
    is_off = is_same_day & (step > 0.2 * np.abs(high_median)) & (step > width / 3)
    if not (is_kelvin | ((is_apart | is_off) & (width > 0))).all():
        return ""
    return (
        f"{first.image.name} has values around {first.spread[1, 0]:.4g}, and {second.image.name} "
        f"around {second.spread[1, 0]:.4g}, so their units seem to differ, as Celsius and kelvin "
        f"do. Set the scale and offset of {role} or COARSE to match the other. If the units are "
        "the same, set COARSE_OFFSET to 0."
    )


def _days_apart(first: Level, second: Level) -> int:
    return first.image.when.distance(second.image.when.middle)


def as_counts_if_both_are(
    first: list[Image], second: list[Image], runner: Runner, progress: Progress
) -> list[Image]:
    """`first` as it is stored, if only a table scales it and `second` holds like counts."""
    table_scales = {_table_scale(source) for one in first for source in one.patches[0].sources}
    if len(table_scales) != 1 or 0 in table_scales:
        return first
    second_sources = [source for one in second for source in one.patches[0].sources]
    if {getattr(source, "scale", 0) for source in second_sources} != {1}:
        return first
    ends = first[0], first[-1], second[0], second[-1]
    samples = runner.results(_sampled, [(one, one.grid.window) for one in ends], progress)
    sizes = [sample.size for sample in samples]
    first_counts = np.fmax(sizes[0], sizes[1]) / table_scales.pop()
    second_counts = np.fmax(sizes[2], sizes[3])
    if not 0.5 < first_counts / second_counts < 2:
        return first
    progress.warn(
        f"{second[0].name} holds counts of no known scale, so {first[0].name} is left in counts "
        "too. For physical units, set the scale of the former."
    )
    return [
        replace(one.rescaled(1), bands=tuple(replace(b, unit="") for b in one.bands))
        for one in first
    ]


def _table_scale(source: Source) -> float:
    """The scale that only a sensor's table gives it, if it has no offset; else 0."""
    if isinstance(source, FileBand) and source.is_from_table and not source.offset:
        return source.scale
    return 0


def check_for_black(image: Image, runner: Runner, progress: Progress) -> None:
    """Warn of unmarked gaps, also where they are only a thin border."""
    area = image.grid.window
    sides = [Window(0, row, area.width, 1) for row in (0, area.height - 1)]
    sides += [Window(column, 0, 1, area.height) for column in (0, area.width - 1)]
    parts = [side.tiles(512) for side in sides] + [sample_windows(area, 100)]
    shares = [np.mean(runner.results(partial(_black_in, image), part, progress)) for part in parts]
    *on_sides, overall = shares
    if max(on_sides) > _BLACK_SIDE or overall > _BLACK_SHARE:
        _warn_of_black([image], progress)


def _warn_of_black(images: Sequence[Image], progress: Progress) -> None:
    if images:
        progress.warn(
            f"{first_of([image.name for image in images])} has many "
            "pixels that are 0 in every band. They are used as data; if they are gaps, set its "
            "nodata value to 0 (Layer Properties > Transparency, or gdal_edit)."
        )


def _sampled(item: tuple[Image, Window]) -> _Sample:
    image, area = item
    for count in (9, 400):  # look harder only if the first places hold nothing
        values = sample_of(image.read, area, count)
        bands = [band[np.isfinite(band) & (band != 0)] for band in values]
        if any(band.size for band in bands):
            break
    sizes = [np.percentile(np.abs(band), 90) for band in bands if band.size]
    spread = [np.percentile(band, [2, 50, 98]) if band.size else [np.nan] * 3 for band in bands]
    return _Sample(
        size=float(max(sizes, default=np.nan)),
        spread=np.transpose(spread),
        unmarked_fill=_undeclared_fill(image, values),
        is_often_black=_black_share(image, values) > _BLACK_SHARE,
    )


def _black_in(image: Image, window: Window) -> float:
    return _black_share(image, image.read(window).reshape(len(image.bands), -1))


def _black_share(image: Image, values: np.ndarray) -> float:
    """The share of pixels stored as 0 in all bands, which is how exports leave what they mask."""
    offsets = [[getattr(source, "offset", 0)] for source in image.patches[0].sources]
    return float((values == np.array(offsets, np.float32)).all(axis=0).mean())


def _undeclared_fill(image: Image, values: np.ndarray) -> int | None:
    for source, band in zip(image.patches[0].sources, values):
        scale, offset = getattr(source, "scale", 1), getattr(source, "offset", 0)
        for fill in _USUAL_FILLS:
            if np.isclose(band, fill * scale + offset, rtol=1e-6, atol=0).mean() > 0.005:
                return fill
    return None
