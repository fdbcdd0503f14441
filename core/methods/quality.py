"""Measures of a prediction against a reference, from sums that add up over tiles.

With p the prediction and r the reference, over the pixels that are clear in both,

    rmse = sqrt(mean((p - r) ** 2)),   bias = mean(p - r),   accuracy = 1 - mean(|p - r|)
    skill = (1 + correlation) ** 4 / ((m + 1 / m) (s + 1 / s)) ** 2
    edge, lbp = mean((f(p) - f(r)) / |f(p) + f(r)|)

m and s are the ratios of their means and of their standard deviations. f is the Roberts cross, on
the reference's strong edges, or the local binary pattern. Images are one (row, column) band, but
for the spectral angle, which takes (band, row, column).
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from ..libraries import ndimage

#: Pixels around a tile that the structure measures look at.
HALO = 5
_SSIM_SIGMA = 1.5
_SSIM_C1, _SSIM_C2 = 0.01**2, 0.03**2
_LBP_STEP = 0.005
_CLOCKWISE = ((-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1))


@dataclass(frozen=True)
class Yardstick:
    """What must be known of a whole reference band before its tiles are scored.

    Parameters
    ----------
    level
        A typical value, taken off before squaring to keep precision.
    unit
        The power of ten that brings the data to about 0 to 1.
    strong_edge
        The 90th percentile of the Roberts cross.
    """

    level: float
    unit: float
    strong_edge: float

    @classmethod
    def of(cls, patches: Sequence[np.ndarray]) -> Yardstick:
        values = np.concatenate([patch[np.isfinite(patch)] for patch in patches])
        if not values.size:
            return cls(0.0, 1.0, np.inf)
        top = float(np.percentile(np.abs(values), 99))
        unit = 1.0 if top <= 1.5 else 10 ** np.ceil(np.log10(top / 1.5))
        edges = np.concatenate([roberts(patch).ravel() for patch in patches])
        edges = edges[np.isfinite(edges)]
        strong = float(np.percentile(edges, 90)) if edges.size else np.inf
        return cls(float(values.mean()), float(unit), strong)


@dataclass(frozen=True)
class Scores:
    """One band's measures, or their mean over bands. NaN where a measure is undefined."""

    pixels: float
    reference_mean: float
    reference_spread: float
    rmse: float
    bias: float
    correlation: float
    accuracy: float
    skill: float
    ssim: float
    edge: float
    lbp: float

    @classmethod
    def from_sums(cls, sums: np.ndarray, yardstick: Yardstick) -> Scores:
        """From the total of `band_sums` over the tiles."""
        with np.errstate(invalid="ignore", divide="ignore"):
            pixels = sums[0]
            # Means of p and r less the level, of their products, and of |p - r| and its square.
            p, r, pp, rr, pr, absolute, squared = sums[1:8] / pixels
            ssim, edge, lbp = sums[8::2] / sums[9::2]  # each has a total, then its own count
            mean_p, mean_r = p + yardstick.level, r + yardstick.level
            spread_p, spread_r = _spread(pp, p), _spread(rr, r)
            covariance = pr - p * r
            correlation = np.clip(covariance / _nan_if_zero(spread_p * spread_r), -1, 1)
            # Thesis equation 6.1
            mean_term = mean_p / mean_r + mean_r / mean_p
            spread_term = spread_p / spread_r + spread_r / spread_p
            skill = (1 + correlation) ** 4 / (mean_term * spread_term) ** 2
        return cls(
            pixels=float(pixels),
            reference_mean=float(mean_r),
            reference_spread=float(spread_r),
            rmse=float(np.sqrt(squared)),
            bias=float(p - r),
            correlation=float(correlation),
            accuracy=float(1 - absolute),
            skill=float(skill),
            ssim=float(ssim),
            edge=float(edge),
            lbp=float(lbp),
        )

    @classmethod
    def mean(cls, bands: Sequence[Scores]) -> Scores:
        table = np.array([[getattr(band, f.name) for f in fields(cls)] for band in bands])
        known = np.isfinite(table)
        counts = np.where(known.any(axis=0), known.sum(axis=0), np.nan)
        return cls(*(np.where(known, table, 0).sum(axis=0) / counts).tolist())


def ergas(bands: Sequence[Scores], fine_size: float, coarse_size: float) -> float:
    """Thesis equation 3.2: 100 (h / l) sqrt(mean of (RMSE / reference mean)^2)."""
    errors, means = [band.rmse for band in bands], [band.reference_mean for band in bands]
    return ergas_of(errors, means, coarse_size / fine_size)


def ergas_of(errors: Iterable[float], means: Iterable[float], ratio: float) -> float:
    """From each band's RMSE and reference mean; NaN if there is no band, or a mean is 0."""
    relative = [error / _nan_if_zero(mean) for error, mean in zip(errors, means)]
    if not relative:
        return np.nan
    return float(100 / ratio * np.sqrt(np.mean(np.square(relative))))


def band_sums(predicted: np.ndarray, reference: np.ndarray, yardstick: Yardstick) -> np.ndarray:
    """Sums over one band of a tile, given with `HALO` pixels around it (NaN beyond the image)."""
    inner = np.s_[HALO:-HALO, HALO:-HALO]
    clear = ~(np.isnan(predicted) | np.isnan(reference))
    p, r = (
        image[inner][clear[inner]].astype(float) - yardstick.level
        for image in (predicted, reference)
    )
    error = p - r
    sums = [p.size, p.sum(), r.sum(), p @ p, r @ r, p @ r, np.abs(error).sum(), error @ error]
    # The measures of structure must meet the same gaps in both images.
    predicted = np.where(clear, predicted, np.float32(np.nan))
    reference = np.where(clear, reference, np.float32(np.nan))
    unit = yardstick.unit
    reference_edges = roberts(reference)
    edge = _contrast(roberts(predicted) / unit, reference_edges / unit)
    is_strong_edge = reference_edges >= yardstick.strong_edge
    edge[~is_strong_edge] = np.nan
    lbp = _contrast(local_binary_pattern(predicted / unit), local_binary_pattern(reference / unit))
    for layer in (_ssim(predicted, reference, yardstick), edge, lbp):
        values = layer[inner][~np.isnan(layer[inner])]
        sums += [values.sum(dtype=float), values.size]
    return np.array(sums)


def angle_sums(predicted: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The sum of the spectral angles, in degrees, and their count."""
    p, r = (image.reshape(len(image), -1).astype(float) for image in (predicted, reference))
    lengths = np.sqrt(np.einsum("bn,bn->n", p, p) * np.einsum("bn,bn->n", r, r))
    has_angle = (lengths > 0) & (len(p) > 1)
    cosines = np.einsum("bn,bn->n", p, r)[has_angle] / lengths[has_angle]
    return np.array([np.degrees(np.arccos(np.clip(cosines, -1, 1))).sum(), cosines.size])


def roberts(image: np.ndarray) -> np.ndarray:
    """The sum of the absolute diagonal differences; NaN in the last row and column."""
    cross = np.full(image.shape, np.nan, np.float32)
    cross[:-1, :-1] = np.abs(image[:-1, :-1] - image[1:, 1:])
    cross[:-1, :-1] += np.abs(image[:-1, 1:] - image[1:, :-1])
    return cross


def local_binary_pattern(image: np.ndarray) -> np.ndarray:
    """The 3 x 3 code over 255, bits 128 to 1 clockwise from the top left (Zhu et al. 2022)."""
    height, width = image.shape
    padded = np.pad(image, 1, constant_values=np.nan)
    threshold = image + np.float32(_LBP_STEP)
    code = np.zeros(image.shape, np.uint8)
    missing = np.isnan(image)
    for row, column in _CLOCKWISE:
        neighbour = padded[1 + row : 1 + row + height, 1 + column : 1 + column + width]
        code *= 2
        code += neighbour > threshold
        missing |= np.isnan(neighbour)
    return np.where(missing, np.float32(np.nan), code / np.float32(255))


def _contrast(predicted: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return (predicted - reference) / (np.abs(predicted + reference) + 1e-5)


def _ssim(predicted: np.ndarray, reference: np.ndarray, yardstick: Yardstick) -> np.ndarray:
    """Wang et al. (2004), in 11 x 11 Gaussian windows; NaN where a window is not wholly clear."""
    p, r = ((image - yardstick.level) / yardstick.unit for image in (predicted, reference))
    mean_p, mean_r, squares, product = (
        ndimage.gaussian_filter(layer, _SSIM_SIGMA, truncate=HALO / _SSIM_SIGMA)
        for layer in (p, r, p * p + r * r, p * r)
    )
    variances = squares - mean_p**2 - mean_r**2
    covariance = product - mean_p * mean_r
    mean_p, mean_r = (mean + yardstick.level / yardstick.unit for mean in (mean_p, mean_r))
    luminance = (2 * mean_p * mean_r + _SSIM_C1) / (mean_p**2 + mean_r**2 + _SSIM_C1)
    return luminance * (2 * covariance + _SSIM_C2) / (variances + _SSIM_C2)


def _nan_if_zero(divisor: float) -> float:
    return np.nan if divisor == 0 else divisor


def _spread(mean_square: float, mean: float) -> float:
    variance = mean_square - mean**2
    if variance <= 1e-12 * mean_square:  # only rounding
        variance = 0.0
    return np.sqrt(variance)
