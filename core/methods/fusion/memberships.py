"""How much each pixel belongs to each class, as in fuzzy c-means.

With d the distance from a pixel to a class's centre, and m the fuzziness,

    membership = d ** (-2 / (m - 1)) / the sum of that over the classes

Features are (feature, pixel), centres (class, feature), and memberships (class, pixel).
"""

from __future__ import annotations

import numpy as np

from ..numerics.products import matmul

# Class-by-pixel arrays of this many values stay in the processor's cache.
CHUNK_VALUES = 2**19
_SMALLEST = 1e-20


def chunks(pixels: int, layers: int) -> list[slice]:
    """Slices of the pixels, each with about `CHUNK_VALUES` values in so many layers."""
    # An odd multiple of 16 keeps the layers from competing for the same lines of the cache.
    size = max(CHUNK_VALUES // layers, 1024) // 32 * 32 + 16
    return [slice(start, start + size) for start in range(0, pixels, size)]


def distance_matrix(centres: np.ndarray) -> np.ndarray:
    """The matrix that turns rows of (features, their summed squares, 1) into squared distances.

    For a pixel x and a centre c, |x - c| ** 2 = -2 c . x + |x| ** 2 + |c| ** 2.
    """
    ones = np.ones((len(centres), 1))
    squares = (centres**2).sum(axis=1, keepdims=True)
    # A little is added, so that rounding never leaves a distance at or below zero.
    return np.hstack([-2 * centres, ones, squares * (1 + 4e-6) + 1e-9]).astype(np.float32)


def distance_rows(features: int, pixels: int) -> np.ndarray:
    """An empty array for (feature, pixel) values, and two rows that `squared_distances` fills."""
    return np.empty((features + 2, pixels), np.float32)


def squared_distances(
    rows: np.ndarray, matrix: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """(class, pixel) from filled `distance_rows`, in one matrix product."""
    rows[-2] = dot(rows[:-2], rows[:-2])
    rows[-1] = 1
    return matmul(matrix, rows, out)


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The dot product of each pixel's (band, pixel) values."""
    return np.einsum("bn,bn->n", first, second)


def to_memberships(squared: np.ndarray, fuzziness: float, out: np.ndarray) -> np.ndarray:
    """Fuzzy c-means memberships, proportional to d^(-2 / (m - 1)); m = 1 is hard.

    `squared` is (class, pixel), and is overwritten. It may be `out` too if m = 2.

    >>> squared = np.array([[1.0], [4.0]], np.float32)
    >>> to_memberships(squared, 2, np.empty_like(squared)).astype(float).round(2).tolist()
    [[0.8], [0.2]]
    """
    if fuzziness == 1:
        np.equal(squared, squared.min(axis=0), out=out)
        tied = np.flatnonzero(out.sum(axis=0) > 1)  # these go to the first of their classes
        out[:, tied] = np.arange(len(out))[:, None] == squared[:, tied].argmin(axis=0)
        return out
    power = 1 / (fuzziness - 1)
    # Dividing the least by each keeps every ratio within 0 to 1, so that no power overflows.
    numerator = squared.min(axis=0) if power > 1 else np.float32(1)
    ratios = np.divide(numerator, squared, out=squared)
    if power > 3:  # subnormal results are very slow on some processors
        least = np.full(ratios.shape[1], _SMALLEST ** (1 / power), np.float32)
        np.maximum(ratios, least, out=ratios)
    weights = _raised(ratios, power, out)
    return np.multiply(weights, 1 / weights.sum(axis=0), out=out)


def _raised(base: np.ndarray, power: float, spare: np.ndarray) -> np.ndarray:
    """base ** power, in `base` or `spare`. A whole power goes by squaring, which is far faster."""
    if abs(power - round(power)) > 1e-6 or power > 64:
        return np.power(base, np.float32(power), out=base)
    result = base
    for bit in f"{round(power):b}"[1:]:  # the binary digits after the leading 1
        result = np.multiply(result, result, out=spare)
        if bit == "1":
            result *= base
    return result
