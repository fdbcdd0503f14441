"""Unsupervised classes of a sample of pixels. Samples are (pixel, feature), standardised."""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from .numerics.products import matmul

_ITERATIONS = 20
# The other methods end with a few of k-means' iterations.
_FINAL_ITERATIONS = 5


class Clustering(IntEnum):
    SOM = 0
    ISODATA = 1
    K_MEANS = 2


def find_centres(sample: np.ndarray, count: int, method: int, seed: int = 0) -> np.ndarray:
    """At most `count` centres (class, feature); fewer if the sample has fewer distinct pixels."""
    train = {Clustering.SOM: som, Clustering.ISODATA: isodata, Clustering.K_MEANS: k_means}
    centres = train[Clustering(method)](sample, count, np.random.default_rng(seed))
    return centres[np.unique(nearest_centre(sample, centres))]


def nearest_centre(sample: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Each pixel's class: the centre c with the largest x . c - |c| ** 2 / 2 is the nearest."""
    closeness = matmul(sample, centres.T.astype(sample.dtype))
    closeness -= ((centres**2).sum(axis=1) / 2).astype(sample.dtype)
    return closeness.argmax(axis=1)


def k_means(sample: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """Lloyd's iterations from a k-means++ start."""
    return _lloyd(sample, _k_means_plus_plus(sample, count, generator), _ITERATIONS)


def som(sample: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """A batch self-organising map on a near-square lattice, whose neighbourhood shrinks to none."""
    side = math.ceil(math.sqrt(count))
    nodes = np.stack(np.divmod(np.arange(count), side), axis=1)
    squared_distances = ((nodes[:, None] - nodes) ** 2).sum(axis=2)
    centres = _k_means_plus_plus(sample, count, generator)
    if len(centres) < count:
        return centres
    for radius in np.geomspace(side / 2, 0.25, _ITERATIONS - _FINAL_ITERATIONS):
        sums, sizes = _totals(sample, nearest_centre(sample, centres), count)
        neighbourhood = np.exp(-squared_distances / (2 * radius**2)) + 1e-12
        centres = neighbourhood @ sums / (neighbourhood @ sizes)[:, None]
    return _lloyd(sample, centres, _FINAL_ITERATIONS)


def isodata(sample: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """From half the classes, repeatedly drop tiny ones, merge close ones and split wide ones."""
    centres = _k_means_plus_plus(sample, max(count // 2, 1), generator)
    for _ in range(_ITERATIONS // 2):
        centres = _lloyd(sample, centres, iterations=1)
        labels = nearest_centre(sample, centres)
        squares, sizes = _totals((sample - centres[labels]) ** 2, labels, len(centres))
        spreads = np.sqrt(squares / np.maximum(sizes, 1)[:, None])
        radius = np.sqrt(squares.sum() / len(sample))
        is_kept = sizes >= len(sample) / (50 * count)
        gaps = np.linalg.norm(centres[:, None] - centres, axis=2)
        # Of two classes closer than half a typical radius, the later one joins the earlier.
        is_close = np.triu(gaps < radius / 2, 1)  # (earlier, later)
        is_kept &= ~(is_close & is_kept[:, None]).any(axis=0)
        centres, spreads = centres[is_kept], spreads[is_kept]
        # The widest classes split in two, a standard deviation each way along their widest axis.
        scatter = squares[is_kept].sum(axis=1)
        widest = np.argsort(-scatter)[: count - len(centres)]
        widest = widest[scatter[widest] > 1e-6]
        is_widest_axis = spreads[widest] == spreads[widest].max(axis=1, keepdims=True)
        steps = np.where(is_widest_axis, spreads[widest], 0)
        centres = np.concatenate([centres, centres[widest] + steps])
        centres[widest] -= steps
    return _lloyd(sample, centres, _FINAL_ITERATIONS)


def _k_means_plus_plus(
    sample: np.ndarray, count: int, generator: np.random.Generator
) -> np.ndarray:
    """First centres, each drawn with a chance of its squared distance from the nearest so far."""
    pool = sample[generator.permutation(len(sample))[: max(4000, 40 * count)]].astype(float)
    centres = [pool[0]]
    distances = ((pool - pool[0]) ** 2).sum(axis=1)
    while len(centres) < count and distances.sum() > 0:
        centres.append(pool[generator.choice(len(pool), p=distances / distances.sum())])
        distances = np.minimum(distances, ((pool - centres[-1]) ** 2).sum(axis=1))
    return np.array(centres)


def _lloyd(sample: np.ndarray, centres: np.ndarray, iterations: int) -> np.ndarray:
    for _ in range(iterations):
        sums, sizes = _totals(sample, nearest_centre(sample, centres), len(centres))
        centres = np.where(sizes[:, None] > 0, sums / np.maximum(sizes, 1)[:, None], centres)
    return centres


def _totals(sample: np.ndarray, labels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each class's (class, feature) sums, and its number of pixels."""
    sums = np.stack([np.bincount(labels, feature, count) for feature in sample.T], axis=1)
    return sums, np.bincount(labels, minlength=count)
