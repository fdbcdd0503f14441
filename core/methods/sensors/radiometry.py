"""Smile, vicarious calibration and top-of-atmosphere reflectance (Zurita-Milla 2008, 2.2)."""

from __future__ import annotations

import numpy as np


def irradiance_corrected(
    radiance: np.ndarray, pixel_flux: np.ndarray, reference_flux: float
) -> np.ndarray:
    """The radiance under the sunlight of the band's reference wavelength (eq. 2.1)."""
    return radiance * (reference_flux / pixel_flux)


def reflectance_term(
    lower: tuple[np.ndarray, np.ndarray], upper: tuple[np.ndarray, np.ndarray], gap: np.ndarray
) -> np.ndarray:
    """How much radiance over flux changes across `gap` nm, along the slope between two bands.

    `lower` and `upper` are each (radiance over flux, wavelength), pixel by pixel.
    """
    lower_ratio, lower_wavelength = lower
    upper_ratio, upper_wavelength = upper
    return (upper_ratio - lower_ratio) * gap / (upper_wavelength - lower_wavelength)


def vicarious_factor(error: np.ndarray) -> np.ndarray:
    """From a relative mean error in percent (eq. 2.3).

    >>> vicarious_factor(np.array([1.5, -0.4])).round(3).tolist()
    [0.985, 1.004]
    """
    return 1 - error / 100


def toa_reflectance(
    radiance: np.ndarray, flux: np.ndarray | float, sun_zenith: np.ndarray
) -> np.ndarray:
    """Eq. 2.12, with the zenith in degrees; NaN where the sun is down.

    >>> toa_reflectance(np.array([100.0, 100.0]), 1570.8, np.array([60.0, 95.0])).round(3).tolist()
    [0.4, nan]
    """
    cosine = np.cos(np.radians(np.where(sun_zenith < 90, sun_zenith, np.nan)))
    return np.pi * radiance / (flux * cosine)
