"""Sharpens cell values, so that they keep their contrast when interpolated to the fine pixels.

Bilinear interpolation, averaged back over the cells, is a blur with the transfer function
B = (3 + cos u) (3 + cos v) / 16. This is the Wiener filter against it, in the cosine transform:

    response = P B / (P B ** 2 + restoring_noise * noise / variance of the values' detail)

u and v are in radians per cell. The power spectrum P is (knee ** 2 + u ** 2 + v ** 2) ** -slope,
scaled so that its detail, once blurred, has a variance of 1.
"""

from __future__ import annotations

import numpy as np

from ...libraries import fft
from .pairs import DETAIL_SIGMA
from .parameters import Parameters


def restore(values: np.ndarray, noise: np.ndarray, parameters: Parameters) -> np.ndarray:
    """(band, row, column) values whose interpolation gives back `values`.

    They do so only as far as the (band, 1, 1) `noise` variance allows.
    """
    height, width = values.shape[1:]
    u = np.pi * np.arange(height) / height
    v = np.pi * np.arange(width) / width
    blur = np.outer(0.75 + 0.25 * np.cos(u), 0.75 + 0.25 * np.cos(v)).astype(np.float32)
    frequency_squared = (u[:, None] ** 2 + v**2).astype(np.float32)
    power = (parameters.spectrum_knee**2 + frequency_squared) ** -parameters.spectrum_slope
    # The share of each frequency's power that counts as detail.
    high_pass = (1 - np.exp(-0.5 * DETAIL_SIGMA**2 * frequency_squared)) ** 2
    power /= np.mean(power * blur**2 * high_pass) + 1e-12
    spectrum = fft.dctn(values, axes=(1, 2), norm="ortho")
    variance = np.mean(spectrum**2 * high_pass, axis=(1, 2), keepdims=True)
    noise_ratio = parameters.restoring_noise * noise / (variance + 1e-4 * noise + 1e-30)
    response = power * blur / (power * blur**2 + noise_ratio.astype(np.float32))
    response[:, 0, 0] = 1  # the mean is kept
    return fft.idctn(spectrum * response, axes=(1, 2), norm="ortho").astype(np.float32)
