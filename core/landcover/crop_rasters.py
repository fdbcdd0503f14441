"""Each pixel's class and its probability, a strip of a tile at a time."""

from __future__ import annotations

import numpy as np

from ..raster.tiles import BLOCK_SIZE, checkpoint
from ..raster.window import Window
from .field_crops import FieldBallot
from .season_classifier import SeasonClassifier, batches
from .season_curves import SeasonCurves, share_seen

_MEMORY = 240 * 2**20  # for all threads together
_STRIP_BYTES = 48 * 2**20  # for one thread's curves
_VOTING_BYTES = 48 * 2**20  # for its features, votes and open files


def most_workers(series: SeasonCurves) -> int:
    """A deep series runs on fewer threads, to stay within its memory."""
    return _MEMORY // (min(4 * series.layers * BLOCK_SIZE**2, _STRIP_BYTES) + _VOTING_BYTES)


def tile(
    series: SeasonCurves,
    classifier: SeasonClassifier,
    codes: tuple[int, ...],
    with_probability: bool,
    ballot: FieldBallot | None,
    window: Window,
) -> list[np.ndarray]:
    """The classes, their probability if it is wanted, and then the fields' tallies."""
    layers = np.full((2, *window.shape), np.nan, np.float32)
    tallies: list[np.ndarray] = []
    rows = max(_STRIP_BYTES // (4 * (series.layers + len(codes)) * window.width), 1)
    for strip in window.tiles(window.width, rows):
        curves = series.read(strip)
        seen = share_seen(curves)
        pixels = np.flatnonzero(seen)
        votes = np.zeros((len(codes), strip.size), np.int16)
        classes, chances = np.full((2, strip.size), np.nan, np.float32)
        for batch in batches(curves, len(pixels)):
            checkpoint()
            own = pixels[batch]
            votes[:, own] = found = classifier.votes(curves.take(own, axis=2))
            classes[own] = np.take(codes, found.argmax(axis=0))
            chances[own] = classifier.of_pixels.of(found, seen[own])
        layers[strip.within(window)] = np.reshape([classes, chances], (2, *strip.shape))
        if ballot:
            tallies += ballot.tallies(classifier, strip, curves, votes)
        del curves
    return [*layers[: 2 if with_probability else 1], *tallies]
