"""What a fused image has to beat: the plain images that one could have used in its place."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..progress import Progress
from ..raster.bands import match_bands
from ..raster.footprints import Footprints
from ..raster.image import Image
from ..raster.sampling import sample_windows
from ..raster.tiles import Runner
from ..raster.window import Window
from .tile_reader import TileReader

Read = Callable[[Window], np.ndarray]
_WINDOWS = 64
_SIDE = 128
# A rival that is mostly cloud would be judged on a few pixels.
_LEAST_SHARE = 0.2


def as_rival(image: Image, fused: Image) -> Image | None:
    """The image in the fused one's bands; None if it lacks any."""
    pairs, _ = match_bands(fused.bands, image.bands)
    return image.select([own for _, own in pairs]) if len(pairs) == len(fused.bands) else None


def interpolated(coarse: Image, footprints: Footprints) -> Read:
    return partial(_interpolated, coarse, footprints)


def averaged(read: Read, side: float) -> Read:
    """Means over squares of about `side` pixels; with no side, over all that is read."""
    pixels = max(round(side), 1) if np.isfinite(side) else 2**30
    return partial(_block_means, read, pixels)


def strongest(
    fused: Image, truth: Read, rivals: dict[str, Read], runner: Runner, progress: Progress
) -> tuple[str, float, float] | None:
    """The rival that comes nearest, its RMSE, and the fused image's on the same sampled pixels."""
    windows = sample_windows(fused.grid.window, _WINDOWS, _SIDE)
    task = partial(_sums, fused.read, truth, list(rivals.values()))
    fused_sums, *rival_sums = np.sum(runner.results(task, windows, progress), axis=0)
    fused_pixels = fused_sums[0]
    found = []
    for name, (pixels, rival_squares, fused_squares) in zip(rivals, rival_sums):
        if (pixels > _LEAST_SHARE * fused_pixels).all():
            rival_rmse = float(np.sqrt(rival_squares / pixels).mean())
            fused_rmse = float(np.sqrt(fused_squares / pixels).mean())
            found.append((name, rival_rmse, fused_rmse))
    return max(found, key=_fused_over_rival, default=None)


def _fused_over_rival(result: tuple[str, float, float]) -> float:
    _, rival_rmse, fused_rmse = result
    return fused_rmse / max(rival_rmse, 1e-30)


def _sums(fused: Read, truth: Read, rivals: Sequence[Read], window: Window) -> np.ndarray:
    """(image, 3, band) sums for the fused image and then each rival.

    The three are the pixels that it shares with the fused image, and on those its own squared
    errors and the fused image's.
    """
    reference = truth(window).astype(float)
    fused_squares = (fused(window) - reference) ** 2
    rival_squares = [(rival(window) - reference) ** 2 for rival in rivals]
    sums = []
    for squares in (fused_squares, *rival_squares):
        is_shared = np.isfinite(fused_squares + squares)
        terms = 1, squares, fused_squares
        sums.append([np.where(is_shared, term, 0).sum(axis=(1, 2)) for term in terms])
    return np.array(sums)


def _interpolated(coarse: Image, footprints: Footprints, window: Window) -> np.ndarray:
    values, _ = next(TileReader(window).each([(coarse, 1, footprints)]))
    return values


def _block_means(read: Read, side: int, window: Window) -> np.ndarray:
    """Each pixel replaced by the mean of its block."""
    values = read(window)
    totals = np.stack([np.nan_to_num(values), np.isfinite(values)]).astype(float)
    totals = np.add.reduceat(totals, np.arange(0, window.height, side), axis=2)
    totals = np.add.reduceat(totals, np.arange(0, window.width, side), axis=3)
    sums, counts = totals
    means = sums / np.maximum(counts, 1)
    block_rows = np.arange(window.height) // side
    block_columns = np.arange(window.width) // side
    return means[:, block_rows[:, None], block_columns]
