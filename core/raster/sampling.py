"""Seeded samples, from which whole-image statistics are taken without reading whole images."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..progress import Progress
from .image import Image
from .tiles import Item, Runner, checkpoint
from .window import Window

_PATCH = 32
# Up to this many pixels an image is simply read whole, and its statistics are exact.
WHOLE_PIXELS = 2**20


def sample_windows(
    area: Window, count: int, size: int = _PATCH, seed: int = 0, whole: int = WHOLE_PIXELS
) -> list[Window]:
    """About `count` windows, one from each part of `area`; all of it up to `whole` pixels."""
    if area.size <= max(whole, count * size**2):
        return [area]
    columns, rows = math.ceil(area.width / size), math.ceil(area.height / size)
    across = int(np.clip(round(math.sqrt(count * columns / rows)), 1, min(columns, count)))
    down = int(np.clip(round(count / across), 1, rows))
    generator = np.random.default_rng(seed)
    windows = []
    for part in range(down):
        # Windows of one part share their rows, since striped files are decoded row by row.
        row = int(generator.integers(part * rows // down, (part + 1) * rows // down))
        for piece in range(across):
            column = int(
                generator.integers(piece * columns // across, (piece + 1) * columns // across)
            )
            windows.append(Window(area.column + column * size, area.row + row * size, size, size))
    return [window & area for window in windows]


def few(items: Sequence[Item], most: int = 6) -> Sequence[Item]:
    """At most so many, evenly spread."""
    return items[:: max(-(-len(items) // most), 1)]


def clear_windows(image: Image, count: int, runner: Runner, progress: Progress) -> list[Window]:
    """Up to `count` windows with clear pixels, found by reading all of an image.

    It is for images whose clear part is so small that `sample_windows` misses it.
    """
    tiles = image.grid.window.tiles(16 * _PATCH)
    found = [
        one for part in runner.results(partial(_clear, image), tiles, progress) for one in part
    ]
    return list(few(found, count))


def sample_of(
    read: Callable[[Window], np.ndarray], area: Window, count: int, whole: int = 2**16
) -> np.ndarray:
    """(band, pixel) values from `sample_windows`, read on this thread."""
    windows = sample_windows(area, count, whole=whole)
    return np.hstack([read(window).reshape(-1, window.size) for window in windows])


def sample_values(read: Callable[[Window], np.ndarray], area: Window) -> np.ndarray:
    """Some values that are neither NaN nor 0, looking harder until there are any."""
    for windows in (sample_windows(area, 25, whole=2**18), area.tiles(16 * _PATCH)):
        parts: list[np.ndarray] = []
        for window in windows:
            checkpoint()
            values = read(window)
            parts.append(values[np.isfinite(values) & (values != 0)])
            if sum(map(len, parts)) > 25 * _PATCH**2:
                break
        if sum(map(len, parts)) or area in windows:
            break
    return np.concatenate(parts)


def sample_pixels(
    image: Image,
    runner: Runner,
    progress: Progress,
    limit: int = 20_000,
    seed: int = 0,
    windows: list[Window] | None = None,
) -> np.ndarray:
    """At most `limit` pixels as (band, pixel): the same ones from any image on the same grid."""
    windows = windows or sample_windows(image.grid.window, 81, seed=seed)
    task = partial(_pick, image, limit // len(windows), seed)
    return np.concatenate(runner.results(task, windows, progress), axis=1)


def thinning(area: Window, limit: int = WHOLE_PIXELS) -> int:
    """The step in rows and columns that leaves about `limit` pixels of `area`."""
    return max(1, math.ceil(math.sqrt(area.size / limit)))


def thinned(values: np.ndarray, window: Window, step: int) -> np.ndarray:
    """Every `step`-th pixel of the whole grid that falls in this tile, whatever the tiling."""
    return values[..., -window.row % step :: step, -window.column % step :: step]


def _clear(image: Image, tile: Window) -> list[Window]:
    clear = np.isfinite(image.read(tile)).all(axis=0)
    return (
        [one for one in tile.tiles(_PATCH) if clear[one.within(tile)].any()] if clear.any() else []
    )


def _pick(image: Image, count: int, seed: int, window: Window) -> np.ndarray:
    generator = np.random.default_rng([seed, window.column, window.row])
    chosen = np.sort(generator.choice(window.size, min(count, window.size), replace=False))
    return image.read(window).reshape(len(image.bands), -1)[:, chosen]
