"""Spreads cell values over the fine pixels without losing their contrast."""

from __future__ import annotations

import numpy as np

from ...libraries import fft
from .pairs import DETAIL_SIGMA
from .parameters import Parameters


def restore(left: np.ndarray, noise: np.ndarray, parameters: Parameters) -> np.ndarray:
    """Cell values whose interpolation gives back `left`, as far as its `noise` variance allows.

    This is a Wiener filter against the blur of bilinear interpolation.
    """
    rows, columns = (np.pi * np.arange(size) / size for size in left.shape[1:])
    down, across = (0.75 + 0.25 * np.cos(wave) for wave in (rows, columns))
    blur = (down[:, None] * across).astype(np.float32)
    squared = (rows[:, None] ** 2 + columns**2).astype(np.float32)
    power = (parameters.spectrum_knee**2 + squared) ** -parameters.spectrum_slope
    sharp = (1 - np.exp(-0.5 * DETAIL_SIGMA**2 * squared)) ** 2
    power /= np.mean(power * blur**2 * sharp) + 1e-12
    waves = fft.dctn(left, axes=(1, 2), norm="ortho")
    variance = np.mean(waves**2 * sharp, axis=(1, 2), keepdims=True)
    share = parameters.restoring_noise * noise / (variance + 1e-4 * noise + 1e-30)
    response = power * blur / (power * blur**2 + share.astype(np.float32))
    response[:, 0, 0] = 1
    return fft.idctn(waves * response, axes=(1, 2), norm="ortho").astype(np.float32)
