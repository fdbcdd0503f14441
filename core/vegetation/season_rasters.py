"""Writes each pixel's seasons as a raster for each year, and its fitted curve as a series."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..dates import Period
from ..inputs.time_series import TimeSeries
from ..methods.phenology import DOUBTFUL_DAYS, MIN_DATES, SeasonRules, all_seasons, fitted_values
from ..outputs import Outputs
from ..progress import Progress
from ..raster.bands import Band
from ..raster.grid import Grid, union
from ..raster.image import Image
from ..raster.tiles import BLOCK_SIZE, Runner, checkpoint
from ..raster.window import Window
from ..raster.writing.raster_file import SERIES_KEY, YEAR_KEY, Kind, RasterFile
from ..raster.writing.writer import write_rasters
from .seasons import COUNT, YEAR_DAYS, Year, layer_names, year_layers

# All threads' series together, one thread's, and what a thread needs to fit the curves.
_MEMORY = 320 * 2**20
_STACK_BYTES = 100 * 2**20
_FITTING_BYTES = 60 * 2**20
_PIXELS_AT_ONCE = 2**14
_YEARS_PER_PASS, _CURVES_PER_PASS = 4, 48


@dataclass(frozen=True)
class PixelCounts:
    """Of one raster of seasons: the pixels that have dates enough, and what those show."""

    known: int
    with_season: int
    with_start: int
    with_doubtful_start: int
    under_way: int
    with_second: int
    with_third: int


def most_workers(series: TimeSeries) -> int:
    """A long series runs on fewer threads, to stay within its memory."""
    stack = min(_stack_bytes(series, BLOCK_SIZE**2), _STACK_BYTES)
    return _MEMORY // (stack + _FITTING_BYTES)


def season_file(path: str, series: TimeSeries, year: Year, rules: SeasonRules) -> RasterFile:
    metadata = {
        "TEMPOFUSE_QUANTITY": series.name,
        "TEMPOFUSE_THRESHOLD": f"{rules.threshold:g}",
        "TEMPOFUSE_END_THRESHOLD": f"{rules.end_threshold or rules.threshold:g}",
        YEAR_KEY: str(year.number),
    }
    bands = [Band(name) for name in layer_names()]
    period = around(series, *year.days).period
    return RasterFile(path, _grid(series), bands, period, Kind.SEASONS, metadata)


def year_files(
    folder: str, series: TimeSeries, years: Sequence[Year], rules: SeasonRules
) -> list[tuple[RasterFile, Year]]:
    """A year that lies within a long gap in the series has none."""
    seen = [year for year in years if around(series, *year.days).images]
    paths = [os.path.join(folder, f"seasons_{year.number}.tif") for year in seen]
    return [(season_file(path, series, year, rules), year) for path, year in zip(paths, seen)]


def curve_files(folder: str, series: TimeSeries) -> list[RasterFile]:
    band = replace(series.images[0].bands[0], metadata=())
    like = RasterFile("", _grid(series), [band], metadata={SERIES_KEY: "fitted"})
    return [
        replace(like, path=os.path.join(folder, f"curve_{day}.tif"), period=Period.starting(day))
        for day in (image.when.middle for image in series.images)
    ]


def around(series: TimeSeries, first: float, last: float) -> TimeSeries:
    """The images that can sway the curve between two days."""
    return series.between(first - YEAR_DAYS, last + YEAR_DAYS)


def write_seasons(
    files: Sequence[tuple[RasterFile, Year]],
    series: TimeSeries,
    rules: SeasonRules,
    tile_size: int,
    outputs: Outputs,
    runner: Runner,
    progress: Progress,
) -> Mapping[str, PixelCounts]:
    """Each file's counts, by its path."""
    numbers = sorted({year.number for _, year in files})
    passes = _in_parts(numbers, _YEARS_PER_PASS)
    found = {}
    for step, wanted in enumerate(passes):
        own = [file for file, year in files if year.number in wanted]
        years = [year for _, year in files if year.number in wanted]
        near = around(series, min(one.first for one in years), max(one.stop for one in years))
        task = partial(_seasons_in, near, series.sightings, own[0].grid, rules, years)
        tiles = own[0].grid.window.tiles(tile_size)
        counts = write_rasters(own, task, outputs, runner, progress.step(step, len(passes)), tiles)
        for file, totals in zip(own, np.sum(counts, axis=0).tolist()):
            found[file.path] = PixelCounts(*totals)
    return found


def write_curves(
    files: Sequence[RasterFile],
    series: TimeSeries,
    tile_size: int,
    outputs: Outputs,
    runner: Runner,
    progress: Progress,
) -> None:
    """`files` are those of `curve_files`."""
    passes = _in_parts(range(len(files)), _CURVES_PER_PASS)
    for step, places in enumerate(passes):
        own = [files[place] for place in places]
        days = np.array([series.images[place].when.middle.toordinal() for place in places], float)
        # A composite of even length stands half a day after its date, where the curve begins.
        days = np.maximum(days, series.days[0])
        task = partial(_curves_in, around(series, days[0], days[-1]), own[0].grid, days)
        tiles, part = own[0].grid.window.tiles(tile_size), progress.step(step, len(passes))
        write_rasters(own, task, outputs, runner, part, tiles, warns_if_empty=False)


def _grid(series: TimeSeries) -> Grid:
    return union([image.grid for image in series.images])


def _in_parts(items: Sequence[int], size: int) -> list[Sequence[int]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _seasons_in(
    series: TimeSeries,
    sightings: np.ndarray | None,
    grid: Grid,
    rules: SeasonRules,
    years: Sequence[Year],
    window: Window,
) -> list[np.ndarray]:
    """Each year's layers; then a (year, count) array of the fields of `PixelCounts`."""
    found = np.empty((len(years), len(layer_names()), window.size), np.float32)
    days, known = series.days, 0
    for pixels, values, errors in _stacks(series, grid, window):
        is_clear = np.isfinite(values)
        known += np.count_nonzero(is_clear.sum(axis=0) >= MIN_DATES)
        seasons = all_seasons(days, values, errors, rules, sightings)
        for layers, year in zip(found, years):
            layers[:, pixels] = year_layers(seasons, year, days, is_clear)
    return [*found, np.array([[known, *_counts(layers)] for layers in found])]


def _counts(layers: np.ndarray) -> list[int]:
    named = dict(zip(layer_names(), layers))
    count = np.nan_to_num(named[COUNT])
    shown = (
        count > 0,
        np.isfinite(named["start"]),
        np.nan_to_num(named["start_doubt"]) > DOUBTFUL_DAYS,
        (named["provisional"] == 1) | (named["provisional_2"] == 1),
        count > 1,
        count > 2,
    )
    return [np.count_nonzero(one) for one in shown]


def _curves_in(
    series: TimeSeries, grid: Grid, days: np.ndarray, window: Window
) -> list[np.ndarray]:
    found = np.empty((len(days), window.size), np.float32)
    for pixels, values, errors in _stacks(series, grid, window):
        found[:, pixels] = fitted_values(series.days, values, errors, days)
    return list(found)


def _stacks(
    series: TimeSeries, grid: Grid, window: Window
) -> Iterator[tuple[slice, np.ndarray, np.ndarray | None]]:
    """Runs of the window's pixels, with their (date, pixel) values and standard errors."""
    rows = max(_STACK_BYTES // _stack_bytes(series, window.width), 1)
    for strip in window.tiles(window.width, rows):
        values = _stack(series.images, grid, strip)
        errors = _stack(series.errors, grid, strip) if any(series.errors) else None
        before = (strip.row - window.row) * window.width
        for start in range(0, strip.size, _PIXELS_AT_ONCE):
            checkpoint()
            stop = min(start + _PIXELS_AT_ONCE, strip.size)
            # Copies, so that the caller does not keep this strip alive while the next is read.
            stated = None if errors is None else errors[:, start:stop].copy()
            yield slice(before + start, before + stop), values[:, start:stop].copy(), stated
        del values, errors


def _stack_bytes(series: TimeSeries, pixels: int) -> int:
    layers = len(series.images) * (2 if any(series.errors) else 1)
    return 4 * pixels * layers


def _stack(images: Sequence[Image | None], grid: Grid, window: Window) -> np.ndarray:
    values = np.full((len(images), window.size), np.nan, np.float32)
    for row, image in zip(values, images):
        checkpoint()
        if image:
            row[:] = image.on(grid).read(window).ravel()
    return values
