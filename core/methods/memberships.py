"""How much each pixel belongs to each class."""

from __future__ import annotations

import numpy as np

# Class-by-pixel arrays of this many values stay in the processor's cache.
CHUNK_VALUES = 2**17
_SMALLEST = 1e-20


def chunks(pixels: int, layers: int) -> list[slice]:
    size = max(CHUNK_VALUES // layers, 1024)
    return [slice(start, start + size) for start in range(0, pixels, size)]


def distance_matrix(centres: np.ndarray) -> np.ndarray:
    """The matrix that turns rows of (features, their summed squares, 1) into squared distances."""
    ones = np.ones((len(centres), 1))
    squares = (centres**2).sum(axis=1, keepdims=True)
    return np.hstack([-2 * centres, ones, squares]).astype(np.float32)


def squared_distances(features: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """(class, pixel) from (feature, pixel), in one matrix product."""
    rows = np.empty((len(features) + 2, features.shape[1]), np.float32)
    rows[:-2] = features
    np.einsum("fn,fn->n", features, features, out=rows[-2])
    rows[-1] = 1
    return matrix @ rows


def to_memberships(squared: np.ndarray, fuzziness: float, out: np.ndarray) -> np.ndarray:
    """Fuzzy c-means memberships, proportional to d^(-2 / (m - 1)); m = 1 is hard.

    `squared` is (class, pixel), and is overwritten.

    >>> squared = np.array([[1.0], [4.0]], np.float32)
    >>> to_memberships(squared, 2, np.empty_like(squared)).astype(float).round(2).tolist()
    [[0.8], [0.2]]
    """
    if fuzziness == 1:
        np.equal(np.arange(len(squared))[:, None], squared.argmin(axis=0), out=out)
        return out
    power = 1 / (fuzziness - 1)
    # Rounding can leave a distance just below zero. Dividing the least by each keeps every
    # ratio within 0 to 1, so that no power overflows.
    np.abs(squared, out=squared)
    squared += np.float32(1e-9)
    ratios = np.divide(squared.min(axis=0), squared, out=squared)
    if power > 3:  # subnormal results are very slow on some processors
        np.clip(ratios, np.float32(_SMALLEST ** (1 / power)), np.float32(1), out=ratios)
    weights = _raised(ratios, power, out)
    return np.multiply(weights, 1 / weights.sum(axis=0), out=out)


def _raised(base: np.ndarray, power: float, spare: np.ndarray) -> np.ndarray:
    """By squaring where the power is whole, which is many times faster than `**`."""
    if abs(power - round(power)) > 1e-6 or power > 64:
        return np.power(base, np.float32(power), out=base)
    result = base
    for bit in bin(round(power))[3:]:
        result = np.multiply(result, result, out=spare)
        if bit == "1":
            result *= base
    return result
