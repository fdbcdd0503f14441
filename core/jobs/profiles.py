"""Each field's or class's values through time, in one pass over each raster."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import InputError
from ..inputs.layer import Raster
from ..inputs.series import open_as_stated
from ..lists import items_in
from ..methods.zonal import ZoneMoments
from ..outputs import Outputs, check_free_space
from ..progress import DEFAULT_PROGRESS, Progress
from ..raster.class_map import ClassMap
from ..raster.image import Image
from ..raster.tiles import DEFAULT_EXECUTION, Execution, Runner, checkpoint
from ..raster.vectors import Shapes, Vector
from ..raster.window import Window
from ..report.csv_table import write_csv
from ..report.profiles import HEADER, MAX_PLOTS, ProfileReport, Reading
from .profile_series import Series, SeriesSettings, open_profile_series
from .zones import Placed, Zones

#: Zones times bands, of one image.
MAX_ZONE_VALUES = 5_000_000
# Images measured in one pass share the work of finding the zones' pixels.
_LAYERS_PER_PASS = 16
_ROW_BYTES = 60


@dataclass(frozen=True)
class ProfileSettings(SeriesSettings):
    """Each field is the `temporalprofiles` parameter of the same name."""

    name_field: str = ""
    merge: bool = False
    plotted: str = ""


@dataclass(frozen=True)
class Profiles:
    """How many zones and rows the table has."""

    zones: int
    rows: int


def temporal_profiles(
    images: Sequence[Raster],
    output: str,
    fields: Vector | str | None = None,
    class_map: Raster | None = None,
    fine: Sequence[Raster] = (),
    coarse: Sequence[Raster] = (),
    settings: ProfileSettings = ProfileSettings(),
    report: str | None = None,
    *,
    execution: Execution = DEFAULT_EXECUTION,
    progress: Progress = DEFAULT_PROGRESS,
) -> Profiles:
    """Write a CSV row for each series, date, zone and band. Zones are `fields` or classes."""
    output, report = os.fspath(output), report and os.fspath(report)
    with Runner(execution, progress) as runner:
        zones, zone_files = _zones(fields, class_map, settings, runner, progress.part(0, 0.05))
        rasters = {"INPUT": images, "FINE": fine, "COARSE": coarse}
        series = open_profile_series(rasters, settings, runner, progress.part(0.05, 0.1))
        rows = _count_rows(series, zones)
        with Outputs([*zone_files, *(name for one in series for name in one.files)]) as outputs:
            outputs.check(output, report)
            check_free_space(output, rows * _ROW_BYTES)
            summary = ProfileReport(zones.ids, zones.names, _plotted(zones, settings))

            def table() -> Iterator[Sequence[object]]:
                yield HEADER
                for step, one in enumerate(series):
                    part = progress.part(0.1, 0.9).step(step, len(series))
                    for reading in _readings(one, zones, runner, part):
                        summary.add(reading)
                        yield from reading.rows(zones.ids, zones.names)

            write_csv(output, table(), outputs)
            if report:
                outputs.write_text(report, summary.page(zones.path, progress.part(0.9, 1).update))
            progress.update(1)
    return Profiles(len(zones.ids), rows)


def _zones(
    fields: Vector | str | None,
    class_map: Raster | None,
    settings: ProfileSettings,
    runner: Runner,
    progress: Progress,
) -> tuple[Zones, list[str]]:
    if fields and not class_map:
        if settings.merge and not settings.name_field:
            raise InputError("MERGE joins the fields that share a name. Choose NAME_FIELD too.")
        shapes = Shapes.read(fields, settings.name_field, "NAME_FIELD", progress)
        return Zones.of_shapes(shapes, settings.merge), [shapes.name]
    if class_map and not fields:
        image = open_as_stated(class_map, progress=progress)
        return Zones.of_classes(ClassMap.scan(image, runner, progress)), image.files
    raise InputError(
        "Give either FIELDS (polygons or points) or CLASS_MAP (a land cover map)"
        + (", not both." if fields else ", to say where the profiles are taken.")
    )


def _count_rows(series: Sequence[Series], zones: Zones) -> int:
    for one in series:
        if len(zones.ids) * len(one.bands) > MAX_ZONE_VALUES:
            raise InputError(
                f"{len(zones.ids):,} zones of {zones.path} with {len(one.bands)} bands exceed the "
                f"limit of {MAX_ZONE_VALUES:,} values per date. Choose fewer BANDS."
            )
    return len(zones.ids) * sum(len(one.images) * len(one.bands) for one in series)


def _plotted(zones: Zones, settings: ProfileSettings) -> list[int] | None:
    """The zones named in PLOTTED; None leaves the choice to the report."""
    chosen = []
    for word in items_in(settings.plotted):
        found = [i for i, name in enumerate(zones.names) if name.casefold() == word.casefold()]
        found = found or [i for i, number in enumerate(zones.ids) if str(number) == word]
        if not found:
            raise InputError(
                f"PLOTTED: {zones.path} has no zone with the name or id '{word}'. Its names "
                f"begin {', '.join(zones.names[:5])}."
            )
        chosen += found
    return list(dict.fromkeys(chosen))[:MAX_PLOTS] or None


def _readings(
    series: Series, zones: Zones, runner: Runner, progress: Progress
) -> Iterator[Reading]:
    bands, count = len(series.bands), len(zones.ids)
    size = max(min(_LAYERS_PER_PASS, MAX_ZONE_VALUES // count) // bands, 1)
    done, is_covered, is_clear = 0, np.zeros(count, bool), np.zeros(count, bool)
    for _, group in itertools.groupby(series.images, lambda image: image.geometry):
        alike = list(group)
        placed = zones.on(alike[0])
        tiles = runner.tiles(alike[0].grid.window, 2 * size * bands)
        tiles = [tile for tile in tiles if len(placed.touching(tile))]
        for batch in (alike[start : start + size] for start in range(0, len(alike), size)):
            part = progress.part(
                done / len(series.images), (done + len(batch)) / len(series.images)
            )
            done += len(batch)
            found = [ZoneMoments.empty(bands, count) for _ in batch]
            for _, pieces in runner.map(partial(_tile, batch, placed), tiles, part):
                for position, present, piece in pieces:
                    found[position].add(present, piece)
            for image, moments in zip(batch, found):
                is_covered |= moments.totals > 0
                is_clear |= moments.counts.any(axis=0)
                part.update(1)
                yield Reading(series.role, series.name, image.when, series.bands, moments)
    if not is_covered.any():
        raise InputError(
            f"No zone of {zones.path} lies in the {series.role} images, such as "
            f"{series.images[0].name}. Check that they show the same area and have the right CRS, "
            "and that the zones are not too small for their pixels."
        )
    for lacking, cause in (
        (~is_covered, "have no pixel in"),
        (is_covered & ~is_clear, "are never clear in"),
    ):
        if lacking.any():
            example = zones.names[int(lacking.argmax())]
            progress.warn(
                f"{lacking.sum():,} of {count:,} zones, such as '{example}', "
                f"{cause} the {series.role} images. Their rows have a count of 0."
            )


def _tile(
    images: Sequence[Image], placed: Placed, window: Window
) -> list[tuple[int, np.ndarray, ZoneMoments]]:
    """Pieces of (image's position, zones, their moments in this tile)."""
    pieces, values = [], {}
    for owners, pixels in placed.batches(window):
        if not len(owners):
            continue
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        sizes = np.diff(starts, append=len(owners))
        for position, image in enumerate(images):
            checkpoint()
            if position not in values:
                values[position] = image.read(window).reshape(len(image.bands), -1)
            moments = ZoneMoments.of(values[position].take(pixels, axis=1), sizes)
            pieces.append((position, owners[starts], moments))
    return pieces
