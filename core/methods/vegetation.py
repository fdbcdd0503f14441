"""Vegetation indices from reflectance. Each is NaN where it has no meaning."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

# Gobron et al. (2004), EUR 21387: k, theta and rho_c of each band's anisotropy, then l1 to l11.
_BLUE = (0.56192, -0.04203, 0.24012)
_RED = (0.70879, 0.037, -0.46273)
_NIR = (0.86523, -0.00123, 0.63841)
_RECTIFY_RED = (-9.2615, -0.029011, 3.2545, 0.055845, 9.8268, 0, 0, 0, 0, 0, 1)
_RECTIFY_NIR = (
    -0.47131, -0.21018, -0.045159, 0.076505, -0.80707,
    -0.048362, -1.2471, -0.54507, -0.47602, -1.1027, 0,
)  # fmt: skip
_LARGEST_EVI = 1.5


def ndvi(red: np.ndarray, nir: np.ndarray) -> np.ndarray:
    """Zurita-Milla (2008), eq. 2.11, held to -1 to 1, which a band below zero would break.

    >>> ndvi(np.array([0.125, 0.0]), np.array([0.375, 0.0])).tolist()
    [0.5, nan]
    """
    return normalised_difference(nir, red)


def normalised_difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.clip(_ratio(first - second, first + second), -1, 1)


def evi(blue: np.ndarray, red: np.ndarray, nir: np.ndarray) -> np.ndarray:
    """Huete et al. (2002). Over snow and cloud its denominator nears zero, and it has no value."""
    index = 2.5 * _ratio(nir - red, nir + 6 * red - 7.5 * blue + 1)
    return np.where(np.abs(index) <= _LARGEST_EVI, index, np.nan)


def evi2(red: np.ndarray, nir: np.ndarray) -> np.ndarray:
    """Jiang et al. (2008): EVI without a blue band."""
    return 2.5 * _ratio(nir - red, nir + 2.4 * red + 1)


def savi(red: np.ndarray, nir: np.ndarray) -> np.ndarray:
    """Huete (1988), with the usual soil factor of 0.5."""
    return 1.5 * _ratio(nir - red, nir + red + 0.5)


def mtci(red: np.ndarray, edge: np.ndarray, nir: np.ndarray) -> np.ndarray:
    """Zurita-Milla (2008), eq. 2.10, where there is a red edge, which water lacks."""
    return _ratio(nir - edge, edge - red)


def has_clear_edge(red: np.ndarray, edge: np.ndarray, nir: np.ndarray) -> np.ndarray:
    """Where MTCI is steady. On shores its denominator nears zero, and it runs into the hundreds."""
    return (edge - red > 0.02 * edge) & (nir > edge)


def mgvi(blue: np.ndarray, red: np.ndarray, nir: np.ndarray, *angles: np.ndarray) -> np.ndarray:
    """The MERIS global vegetation index, from top-of-atmosphere reflectance.

    `angles` are the sun's zenith and azimuth, then the sensor's, in degrees.
    """
    r, n = rectified(blue, red, nir, *angles)
    with np.errstate(all="ignore"):
        index = (0.255 * n - 0.306 * r + 0.0045) / ((0.32 + r) ** 2 + (0.32 - n) ** 2 - 0.005)
    is_positive = np.minimum(blue, red) > 0
    is_cloud_free = (blue < 0.3) & (red < 0.5) & (nir < 0.7)
    is_land = is_positive & is_cloud_free & (blue <= nir)  # water is brighter in the blue
    is_sound = (np.minimum(r, n) >= 0) & (np.maximum(r, n) <= 1)
    is_bright_soil = (nir <= 1.3 * red) & np.isfinite(r)
    index = np.where(is_sound, np.clip(index, 0, 1), np.nan)
    index = np.where(is_bright_soil, 0, index)
    return np.where(is_land, index, np.nan)


def rectified(
    blue: np.ndarray, red: np.ndarray, nir: np.ndarray, *angles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Red and near infrared, freed of the angles' effect and, by the blue band, of the haze.

    Each band is first divided by its anisotropy, which has three factors:

        bowl ** (k - 1),   bowl = cos(sun) cos(view) (cos(sun) + cos(view))
        (1 - theta ** 2) / (1 + 2 theta cos(phase) + theta ** 2) ** 1.5
        1 + (1 - hot spot) / (1 + distance from the hot spot)
    """
    sun, sun_azimuth, view, view_azimuth = map(np.radians, angles)
    with np.errstate(all="ignore"):
        cos_sun, cos_view = np.cos(sun), np.cos(view)
        tan_sun, tan_view = np.tan(sun), np.tan(view)
        across = tan_sun * tan_view * np.cos(sun_azimuth - view_azimuth)
        cos_phase = cos_sun * cos_view * (1 + across)
        distance = np.sqrt(np.maximum(tan_sun**2 + tan_view**2 - 2 * across, 0))
        bowl = np.where(cos_sun > 0, cos_sun * cos_view * (cos_sun + cos_view), np.nan)

        def normalised(band: np.ndarray, k: float, theta: float, hot_spot: float) -> np.ndarray:
            scattering = (1 - theta**2) / (1 + 2 * theta * cos_phase + theta**2) ** 1.5
            return band / (bowl ** (k - 1) * scattering * (1 + (1 - hot_spot) / (1 + distance)))

        normalised_blue = normalised(blue, *_BLUE)
        return (
            _ratio_of_quadratics(normalised_blue, normalised(red, *_RED), _RECTIFY_RED),
            _ratio_of_quadratics(normalised_blue, normalised(nir, *_NIR), _RECTIFY_NIR),
        )


def propagated_error(
    formula: Callable[..., np.ndarray], bands: Sequence[np.ndarray], errors: Sequence[np.ndarray]
) -> np.ndarray:
    """An index's standard error, from those of its bands taken as independent.

    >>> propagated_error(np.subtract, [np.ones(1)] * 2, [np.array([3.0]), np.array([4.0])]).tolist()
    [5.0]
    """
    variance = np.zeros_like(bands[0])
    for index, error in enumerate(errors):
        moved = list(bands)
        moved[index] = bands[index] + error / 2
        higher = formula(*moved)
        moved[index] = bands[index] - error / 2
        lower = formula(*moved)
        variance += (higher - lower) ** 2
    return np.sqrt(variance)


def plausible_range(low: float, high: float, margin: float) -> tuple[float, float]:
    """A coarse index's extremes, each moved out by a share of itself (Zurita-Milla 2008, 4.4.2).

    >>> plausible_range(-1.0, 4.0, 0.25)
    (-1.25, 5.0)
    """
    return low - margin * abs(low), high + margin * abs(high)


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """NaN where the denominator is 0 or less."""
    return numerator / np.where(denominator > 1e-9, denominator, np.nan)


def _ratio_of_quadratics(x: np.ndarray, y: np.ndarray, terms: tuple[float, ...]) -> np.ndarray:
    def quadratic(a: float, b: float, c: float, d: float, e: float) -> np.ndarray:
        return a * (x + b) ** 2 + c * (y + d) ** 2 + e * x * y

    return quadratic(*terms[:5]) / (quadratic(*terms[5:10]) + terms[10])
