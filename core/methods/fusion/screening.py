"""Finds the clouds, shadows and haze that a mask missed, and smooths a noisy daily series.

Each cell is compared with its references: its neighbours in time, and the other sensor. Its
departure is the smallest of these differences if all have one sign, and 0 otherwise, so a change
that lasts, or that both sensors see, is kept. Then

    score = departure / (robust standard deviation of the differences + tolerance)

and patches are found by hysteresis: cells beyond `edge` that touch enough cells beyond `seed`.

Images are (band, row, column) with NaN for gaps, statistics (band, 1, 1), masks (row, column).
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...libraries import ndimage
from ..numerics.filters import gaussian_sums

_SAMPLE_CELLS = 10_000
# No departure counts that is small beside the image's contrast, or beside a change that the other
# sensor saw too, since the two differ in gain and blur.
_CONTRAST_TOLERANCE = 0.05
_CHANGE_TOLERANCE = 0.08
# The same beside a cell that stands far out from the rest of the other sensor's image.
_STARK_TOLERANCE = 0.15
# A whole image may be off by this many standard deviations of its noise, as view angles make it.
_USUAL_OFFSET = 4
# A patch needs this many cells at the `seed` level, or fewer that are further beyond it.
_LEAST_CELLS = 3
# What a cloud over more than this share leaves of an image is not to be trusted either.
_MOST_DROPPED = 0.75
# A normal distribution's standard deviation, over its median absolute deviation.
_SIGMA_PER_MAD = 1.4826
_TOUCHING = np.ones((3, 3), bool)


@dataclass(frozen=True, eq=False)
class TimeSlices:
    """One sensor's image of a date, and its neighbours in time where it has any."""

    now: np.ndarray
    before: np.ndarray | None = None
    after: np.ndarray | None = None
    are_indices: bool = False

    @property
    def sides(self) -> list[np.ndarray | None]:
        return [self.before, self.after]


def typical(nearest_first: Sequence[np.ndarray]) -> np.ndarray | None:
    """The median of three images, so that one cloud is outvoted; else the nearest value."""
    if not nearest_first:
        return None
    values = nearest_first[0]
    if len(nearest_first) >= 3:
        a, b, c = nearest_first[:3]
        values = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    for other in nearest_first:
        values = np.where(np.isnan(values), other, values)
    return values


def find_spikes(own: TimeSlices, is_dense: bool, seed: float, edge: float) -> np.ndarray:
    """Cells that depart from both neighbours in time. In a dense series no real event is so brief.

    In a sparse one, only patches that look like weather count.
    """
    if own.before is None or own.after is None:
        return np.zeros(own.now.shape[1:], bool)
    changes = [own.now - own.before, own.now - own.after]
    offsets = [_median(change) for change in changes]
    deviations = [_deviation(change - offset) for change, offset in zip(changes, offsets)]
    noise = np.minimum(*deviations)
    floor = _floor(own.before) / 2 + _floor(own.after) / 2
    if is_dense:  # the neighbours alone say what is usual, since a cloud may cover all the image
        usual_noise = _deviation(own.before - own.after) + floor
        # A shift that leaves the pattern as it was is weather or a view angle, and no cloud.
        has_new_pattern = (noise > 2 * usual_noise).any()
        has_huge_shift = (np.abs(offsets) > np.abs(_median(own.before))).all(axis=0).any()
        if has_new_pattern or has_huge_shift:
            largest_offset = _USUAL_OFFSET * usual_noise
            offsets = [np.clip(offset, -largest_offset, largest_offset) for offset in offsets]
        noise = np.clip(noise, usual_noise, 3 * usual_noise)
    departure = _common_departure([change - offset for change, offset in zip(changes, offsets)])
    departure *= np.isfinite(own.before + own.after)  # 0 unless both neighbours show the cell
    scores = departure / (noise + floor)
    may_seed = is_dense | _is_like_weather(scores, departure, own)
    return _patches(scores, may_seed, seed, edge)


def without_events(spikes: np.ndarray, own: TimeSlices, other: np.ndarray) -> np.ndarray:
    """`spikes` without the patches that the `other` sensor confirms on the same day.

    It confirms a patch by being nearer to `own.now` there than to the neighbours in time. A cloud
    would have moved between the two sensors' passes.
    """
    usual = np.mean([side for side in own.sides if side is not None], axis=0)
    sensor_offset = _median(np.where(spikes, np.nan, other - own.now))
    other = other - sensor_offset
    # Positive where the other sensor is nearer to `own.now`.
    support = np.nan_to_num(np.sum((other - usual) ** 2 - (other - own.now) ** 2, axis=0))
    labels, _ = ndimage.label(spikes, _TOUCHING)
    support_by_patch = np.bincount(labels.ravel(), support.ravel())
    return spikes & (support_by_patch <= 0)[labels]


def find_contradicted(
    own: TimeSlices, other: TimeSlices, is_same_day: np.ndarray, seed: float, edge: float
) -> np.ndarray:
    """Cells that depart both from their neighbours in time and from the other sensor.

    The mismatch is `own` minus `other`, and an offset is a mismatch's median. A cloud shows in
    the date's mismatch, in its change from each neighbour's mismatch, and in `own`'s change from
    each neighbour. `is_same_day` marks the cells that the other sensor saw on the date itself.
    """
    sides = _paired_sides(own, other)
    if not sides:
        return np.zeros(own.now.shape[1:], bool)
    mismatch = own.now - other.now
    offset = _median(mismatch)
    noise = _deviation(mismatch - offset)
    floor = _floor(other.now)

    side_mismatches = [ours - theirs for ours, theirs in sides]
    side_offsets = [_median(one) for one in side_mismatches]
    side_residuals = [one - median for one, median in zip(side_mismatches, side_offsets)]
    side_noises = [_deviation(one) for one in side_residuals]
    side_noises = [one for one in side_noises if one.all()]  # 0 where a sensor lacks that side
    if side_noises:  # a cloud may cover most of the image, and so spoil its own statistics
        noise = np.minimum(noise, 3 * np.max(side_noises, axis=0))
        least_offset = _nearest_to_zero(np.array([offset, *side_offsets]))
        contrast = floor / _CONTRAST_TOLERANCE
        margin = _USUAL_OFFSET * noise + contrast
        offset = np.clip(offset, least_offset - margin, least_offset + margin)
    else:  # the sensors' usual mismatch is not known, so far more is tolerated
        floor = 6 * floor

    residual = mismatch - offset
    clouded_beyond = seed * (np.fmin.reduce(np.abs(side_residuals)) + noise + floor)
    mismatch_changes, own_changes, other_changes = [], [], []
    for (ours, theirs), side_offset, side_residual in zip(sides, side_offsets, side_residuals):
        # A neighbour that fits the other sensor far worse than the second one does is clouded.
        is_clouded = is_same_day & (np.abs(side_residual) > clouded_beyond).any(axis=0)
        ours = np.where(is_clouded, np.nan, ours)
        other_change = other.now - np.where(is_clouded, np.nan, theirs)
        mismatch_changes.append(residual - np.where(is_clouded, np.nan, side_residual))
        own_changes.append(own.now - offset - (ours - side_offset) - _median(other_change))
        other_changes.append(other_change)
    has_neighbour = np.isfinite(own_changes).any(axis=0)
    departure = _common_departure([residual, *mismatch_changes, *own_changes]) * has_neighbour
    scores = departure / (noise + floor + _tolerance(other.now, other_changes))
    may_seed = is_same_day | _is_like_weather(scores, departure, own)
    return _patches(scores, may_seed, seed, edge)


def _paired_sides(own: TimeSlices, other: TimeSlices) -> list[tuple[np.ndarray, np.ndarray]]:
    """Both sensors' images on each side. One that a sensor lacks is taken from the other."""
    sides = []
    for ours, theirs in zip(own.sides, other.sides):
        if ours is not None and theirs is not None:
            sides.append((ours, theirs))
        elif ours is not None:
            sides.append((ours, ours))
        elif theirs is not None:
            sides.append((theirs, theirs))
    return sides


def _nearest_to_zero(values: np.ndarray) -> np.ndarray:
    """The value of least size along the first axis, with its sign."""
    index = np.abs(values).argmin(axis=0)
    return np.take_along_axis(values, index[None], axis=0)[0]


def _tolerance(image: np.ndarray, changes: Sequence[np.ndarray]) -> np.ndarray:
    """The mismatch to expect from gain and blur alone, given the other sensor's view."""
    tolerance = _CHANGE_TOLERANCE * np.nan_to_num(np.fmin.reduce(np.abs(changes)))
    # At the edge of a stark change that both see, a small shift or gain is a large mismatch.
    contrast = image - _median(image)
    stark = np.nan_to_num(np.abs(contrast) - _USUAL_OFFSET * _deviation(contrast)).clip(0)
    tolerance += _STARK_TOLERANCE * ndimage.maximum_filter(stark, (1, 3, 3))
    return tolerance


def smoothed(now: np.ndarray, others: Sequence[np.ndarray], days: Sequence[float]) -> np.ndarray:
    """`now` averaged with the images `days` from it, as far as their variogram's nugget calls for.

    A neighbour that differs by much more than the noise is left out, so that steps stay sharp:

        weight = decay ** days apart / (1 + (difference / 3 standard deviations) ** 4)
    """
    nugget, slope = _variogram([now, *others], [0, *days])
    if not nugget.any():
        return now
    # The weight that the best smoother of a random walk in white noise gives to the next day.
    ratio = np.minimum(2 * slope / (nugget + 1e-30), 1e3)  # the walk's daily variance over noise
    decay = (1 + ratio / 2 - np.sqrt(ratio + ratio**2 / 4)).astype(np.float32)
    decay = np.where(nugget > 0, decay, 0)  # a band without noise is left as it is
    total, weights = np.zeros_like(now), np.ones_like(now)
    for other, apart in zip(others, days):
        change = other - now
        change -= _median(change)  # a day's own level may well be real, as a temperature's is
        is_known = ~np.isnan(change)
        change = np.where(is_known, change, 0)
        unusual = np.mean(change**2 / (2 * (nugget + slope) + 1e-30), axis=0) / 3**2
        weight = decay ** abs(apart) * is_known / (1 + np.minimum(unusual, 1e3) ** 2)
        total += weight * change
        weights += weight
    return now + total / weights


def _variogram(
    images: Sequence[np.ndarray], days: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Per band, the nugget and the rise per day of half the variance of differences."""
    samples = [_sample(image, _SAMPLE_CELLS // 10) for image in images]
    lags, semivariances = [], []
    for i, j in itertools.combinations(range(len(images)), 2):
        change = samples[i] - samples[j]
        change = change[:, ~np.isnan(change).any(axis=0)]
        if change.size and abs(days[i] - days[j]) <= np.max(np.abs(days)):
            lags.append(abs(days[i] - days[j]))
            semivariances.append(change.var(axis=1) / 2)
    if len(lags) < 6 or len(set(lags)) < 3:  # too few to fit a line
        zeros = np.zeros((len(images[0]), 1, 1), np.float32)
        return zeros, zeros
    line = np.maximum(np.polyfit(lags, semivariances, 1), 0)
    slope, nugget = line.astype(np.float32)[..., None, None]
    return nugget, np.maximum(slope, nugget / 50)


def _is_like_weather(scores: np.ndarray, departure: np.ndarray, own: TimeSlices) -> np.ndarray:
    """Whether all bands go the same way and come back, as after a cloud and not after a flood.

    Clouds lower an index or a temperature, whereas a peak of them is likely to be real.
    """
    if own.before is None or own.after is None:
        return np.zeros(scores.shape[1:], bool)
    lasting_change = own.before - own.after
    lasting_size = np.abs(lasting_change - _median(lasting_change)).sum(axis=0)
    comes_back = np.abs(departure).sum(axis=0) > lasting_size
    is_darker = scores.max(axis=0) < -2
    if len(scores) == 1 or own.are_indices:
        return comes_back & is_darker
    is_brighter = scores.min(axis=0) > 2
    return comes_back & (is_darker | is_brighter)


def _patches(scores: np.ndarray, may_seed: np.ndarray, seed: float, edge: float) -> np.ndarray:
    """Hysteresis: patches beyond `edge` with enough cells beyond `seed`, and a rim of one cell."""
    size = np.sqrt(np.mean(scores**2, axis=0))
    if size.max() < edge:
        return np.zeros(size.shape, bool)
    # Thin haze is weak in each cell, but stands out once it is averaged over its neighbourhood.
    wide_size = np.sqrt(np.mean(gaussian_sums(np.clip(scores, -seed, seed), 1.5) ** 2, axis=0))
    is_haze = (wide_size > seed / 2) & (size > edge)
    is_seed = ((size > seed) | is_haze) & may_seed
    labels, count = ndimage.label(size > edge, _TOUCHING)
    strengths = np.maximum(size[is_seed] / seed, 1)
    seeds_by_patch = np.bincount(labels[is_seed], weights=strengths, minlength=count + 1)
    found = (seeds_by_patch >= _LEAST_CELLS)[labels]
    if not found.any():
        return found
    found = ndimage.binary_dilation(ndimage.binary_fill_holes(found))
    if found.mean() > _MOST_DROPPED:
        return np.ones_like(found)
    return found


def _common_departure(differences: Sequence[np.ndarray]) -> np.ndarray:
    """The smallest of the differences that are known, where all have one sign; else 0."""
    low, high = np.fmin.reduce(differences), np.fmax.reduce(differences)
    return np.where(low > 0, low, np.where(high < 0, high, 0))


def _sample(values: np.ndarray, count: int = _SAMPLE_CELLS) -> np.ndarray:
    """(band, cell) values of about `count` cells, on a regular lattice."""
    step = max(int((values[0].size / count) ** 0.5), 1)
    return values[:, ::step, ::step].reshape(len(values), -1)


def _known(values: np.ndarray) -> list[np.ndarray]:
    """A sample of each band without its gaps; a single 0 if it has nothing else."""
    bands = (band[~np.isnan(band)] for band in _sample(values))
    return [band if band.size else np.zeros(1, np.float32) for band in bands]


def _median(values: np.ndarray) -> np.ndarray:
    return np.array([np.median(band) for band in _known(values)], np.float32)[:, None, None]


def _deviation(differences: np.ndarray) -> np.ndarray:
    """A standard deviation about 0 that outliers do not move."""
    return _SIGMA_PER_MAD * _median(np.abs(differences))


def _floor(values: np.ndarray) -> np.ndarray:
    """The least noise to assume, from the image's contrast and level."""
    bands = _known(values)
    floors = [_CONTRAST_TOLERANCE * band.std() + 1e-4 * np.abs(band).mean() for band in bands]
    return np.array(floors, np.float32)[:, None, None] + np.float32(1e-12)
