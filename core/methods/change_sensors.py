"""What the fine sensor would have seen in each coarse pixel on the date to be made.

The two sensors are compared on the fine image's own date. Their disagreement there says how far
the coarse one can be trusted, and only the part of it that lasts is carried to the other date.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .filters import Weighted, spread

#: Cells are compared with the mean of a Gaussian neighbourhood this wide.
DETAIL_SIGMA = 1.5
# Squared correlations between which the coarse sensor goes from untrusted to trusted.
_UNTRUSTED, _TRUSTED = 0.85, 0.97
# Ratios start from "nothing differs", with the weight of this many cells.
_PRIOR_CELLS = 20
# Of an untrusted sensor's offset, this share belongs to the day (haze, view angle) and passes...
_PASSING_OFFSET = 0.47
# ...but no more than this many standard deviations of the image.
_LARGEST_PASSING_OFFSET = 0.25
# The mismatch lasts a little more than is measured (sharp) or than the offset does (broad).
_SHARP_KEPT, _BROAD_KEPT = 1.15, 1.37
# A lake that the coarse sensor misses is missed on every date, a few cells wide.
_LOCAL_SIGMA, _LOCAL_KEPT = 5.0, 0.7
# Days between the sensors' looks, or from the fine image to the date, that begin to matter.
_DAYS_APART, _DAYS_ALIKE = 2.0, 4.0
# With no pair to compare, this share of the unexplained coarse detail is taken for noise.
_UNPAIRED_NOISE = 0.2
_SLOPE_POWER, _PERSISTENCE_POWER, _TEXTURE_POWER, _TEXTURE_KEPT = 0.77, 0.82, 2.7, 0.8


@dataclass(frozen=True, eq=False)
class Target:
    """The coarse image of the date in the fine sensor's terms, and what was learnt on the way.

    All but `values` and `distrust` hold one number per band.

    Parameters
    ----------
    offset, offset_kept
        Coarse minus fine on the fine image's date, and the share of it taken off `values`.
    noise, pattern
        Variances from cell to cell: of the coarse sensor's noise, and of the fine image.
    distrust
        The share of the coarse detail that the fine image does not bear out.
    detail_kept, texture_kept
        How much of the fine image's pattern, and of its pixel-scale texture, to carry over.
    """

    values: np.ndarray
    offset: np.ndarray
    offset_kept: np.ndarray
    noise: np.ndarray
    pattern: np.ndarray
    distrust: float
    detail_kept: np.ndarray
    texture_kept: np.ndarray


def translate(
    seen: np.ndarray,
    details: np.ndarray,
    then: np.ndarray | None,
    now: np.ndarray,
    cells: Weighted,
    days_apart: float,
    days_ahead: float,
) -> Target:
    """Carry the coarse image `now` over to the fine sensor.

    Parameters
    ----------
    seen, details
        The fine bands, and the detail of the fine features, as the coarse sensor would see them.
    then
        The coarse image of the fine image's date; it was taken `days_apart` from that.
        With none, the sensors are taken to agree but for noise.
    days_ahead
        From the fine image's date to that of `now`.
    """
    covariance, is_paired = cells.covariance, then is not None
    then = seen if then is None else then
    # Variance below this is rounding, and must not be taken for a pattern.
    floor = 1e-9 * (cells.mean(seen**2) + cells.mean(now**2)) + 1e-30

    def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
        earned = cells.count / (cells.count + _PRIOR_CELLS)
        return 1 + earned * ((above + floor) / (below + floor) - 1)

    def correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        both = np.sqrt(covariance(first, first)) * np.sqrt(covariance(second, second))
        return np.clip(ratio(covariance(first, second), both), 0, 1)

    agreement = correlation(seen, then) ** 2
    trust = np.clip((agreement - _UNTRUSTED) / (_TRUSTED - _UNTRUSTED), 0, 1)
    variance = covariance(seen, seen)
    gain = 1 + trust * (np.clip(ratio(covariance(seen, then), variance), 0.2, 5) - 1)
    then, now = then / gain, now / gain
    offset = cells.mean(then - seen)
    mismatch = then - seen - offset
    sharp_mismatch, before, after, pattern = (
        cells.detail(layers, DETAIL_SIGMA) for layers in (mismatch, then, now, seen)
    )
    odd_before, odd_after = _unexplained((before, after), details, cells)
    noise = covariance(odd_before, odd_before)
    sharp_kept = np.clip(
        _SHARP_KEPT * (covariance(odd_before, odd_after) + floor) / (noise + floor), 0, 1
    )
    if not is_paired:
        noise = _UNPAIRED_NOISE * covariance(odd_after, odd_after)

    limit = _LARGEST_PASSING_OFFSET * np.sqrt(variance + floor) / (np.abs(offset) + 1e-30)
    kept = (1 - np.minimum(_PASSING_OFFSET, limit)) / (1 + (days_apart / _DAYS_APART) ** 2)
    kept += (1 - kept) * np.maximum(trust, np.exp(-((days_ahead / _DAYS_ALIKE) ** 2)))
    broad_kept = np.minimum(_BROAD_KEPT * kept, 1)
    local_mismatch = cells.detail(mismatch, _LOCAL_SIGMA)
    local_kept = np.maximum(broad_kept, _LOCAL_KEPT * sharp_kept)
    lasting = sharp_kept * sharp_mismatch + local_kept * (local_mismatch - sharp_mismatch)
    lasting += broad_kept * (mismatch - local_mismatch)
    # Under the fine image's clouds nothing is known of the mismatch but what surrounds it.
    values = now - kept * offset - spread(lasting, np.minimum(4 * cells.weights, 1))

    slope = ratio(
        covariance(cells.detail(values, DETAIL_SIGMA), pattern), covariance(pattern, pattern)
    )
    persistence = correlation(before, after)
    detail_kept = np.clip(slope, 0, 2) ** _SLOPE_POWER * persistence**_PERSISTENCE_POWER
    is_unchanged = (persistence * agreement) ** 400
    texture_kept = (_TEXTURE_KEPT + (1 - _TEXTURE_KEPT) * is_unchanged) * (
        np.minimum(detail_kept, 1.2) * persistence**_TEXTURE_POWER
    )
    distrust = covariance(sharp_mismatch, sharp_mismatch) / (covariance(before, before) + floor)
    return Target(
        values.astype(np.float32),
        offset,
        kept,
        noise,
        covariance(pattern, pattern) + floor,
        float(np.minimum(distrust, 1).mean()),
        detail_kept,
        texture_kept.astype(np.float32),
    )


def _unexplained(
    images: tuple[np.ndarray, ...], details: np.ndarray, cells: Weighted
) -> list[np.ndarray]:
    gram = cells.products(details, details) + 1e-4 * np.eye(len(details))
    slopes = [np.linalg.solve(gram, cells.products(details, image)) for image in images]
    return [
        image - np.tensordot(slope.T.astype(np.float32), details, 1)
        for image, slope in zip(images, slopes)
    ]
