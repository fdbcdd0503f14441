"""Made-up sites for change fusion: landscapes through time, and imperfect coarse sensors."""

from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from scipy import ndimage

from support import block_means, write
from tempofuse.core.methods.farmland import Farmland


@dataclass(frozen=True)
class Sensor:
    """Blur and shift are in coarse pixels, noise in standard deviations of the fine image."""

    ratio: int
    gain: float = 1
    offset: float = 0
    blur: float = 0
    shift: tuple = (0, 0)
    noise: float = 0

    def sees(self, fine, seed=0):
        missing = np.isnan(fine).any(axis=0)
        nearest = ndimage.distance_transform_edt(missing, None, False, True)
        ground = ndimage.gaussian_filter(
            fine[:, nearest[0], nearest[1]], (0, *[self.blur * self.ratio] * 2)
        )
        if any(self.shift):
            pixels = (0, *(self.ratio * axis for axis in self.shift))
            ground = ndimage.shift(ground, pixels, order=1, mode="nearest")
        coarse = block_means(ground, self.ratio)
        noise = np.random.default_rng(seed).normal(size=coarse.shape) * self.noise
        return coarse * self.gain + self.offset + noise * ground.std(axis=(1, 2), keepdims=True)


def blurry(ratio):
    return Sensor(ratio, gain=0.92, offset=0.01, blur=0.4, shift=(0.3, -0.2), noise=0.03)


def noisy(ratio):
    return Sensor(ratio, gain=1.08, offset=-0.005, blur=0.2, shift=(0, 0.5), noise=0.08)


def spectrum(*values):
    return np.array(values)[:, None, None]


def smooth_noise(random, size, width):
    noise = ndimage.gaussian_filter(random.normal(size=(size, size)), width)
    return noise / noise.std()


def farmland(seed, size=360):
    land, random = Farmland(size, size, seed), np.random.default_rng(seed)
    return lambda day: land.reflectance(day) + random.normal(0, 0.002, (4, size, size))


def pivots(seed, size=360, side=26):
    """Round irrigated fields in a desert, each with its own season; six bands."""
    random = np.random.default_rng(seed)
    rows, columns = np.mgrid[:size, :size]
    field, count = rows // side * (size // side + 1) + columns // side, (size // side + 1) ** 2
    inside = np.hypot(rows % side - side / 2, columns % side - side / 2) < side / 2 - 1
    peak = random.choice([120, 170, 220], count) + random.normal(0, 14, count)
    vigour = random.uniform(0.5, 1, count) * (random.random(count) > 0.2)
    soil = spectrum(0.1, 0.14, 0.19, 0.26, 0.36, 0.3) * (
        1 + 0.07 * smooth_noise(random, size, 5) + 0.03 * smooth_noise(random, size, 1)
    )

    def on(day):
        cover = inside * vigour[field] * np.exp(-(((day - peak[field]) / 40) ** 2))
        ground = soil + cover * (spectrum(0.03, 0.07, 0.035, 0.48, 0.2, 0.09) - soil)
        return ndimage.gaussian_filter(ground, (0, 0.5, 0.5)) + random.normal(0, 0.003, soil.shape)

    return on


def city(seed, size=360):
    """Roofs, gardens and water at the scale of single pixels, with building from day 150 on."""
    random = np.random.default_rng(seed)
    parks, gardens, roofs, lakes, sites, season = (
        smooth_noise(random, size, width) for width in (12, 1, 0.6, 25, 5, 20)
    )
    green = 1 / (1 + np.exp(-2.5 * (parks + 0.8 * gardens - 0.2)))

    def on(day):
        leaf = np.exp(-(((day - 200 - 8 * season) / 70) ** 2))
        plants = leaf * spectrum(0.03, 0.06, 0.035, 0.4) + (1 - leaf) * spectrum(
            0.06, 0.08, 0.1, 0.18
        )
        built = spectrum(0.11, 0.13, 0.15, 0.19) * np.exp(0.3 * roofs) * (0.85 + 0.15 * leaf)
        built *= 1 + 0.05 * smooth_noise(random, size, 0.6)
        share = green * (1 - (sites > 2.1) * (day > 150))
        ground = np.where(
            lakes > 1.4, spectrum(0.05, 0.05, 0.03, 0.02), built + share * (plants - built)
        )
        return ground + random.normal(0, 0.002, ground.shape)

    return on


def day_of(number):
    return date(2020, 1, 1) + timedelta(number - 1)


def write_site(folder, images, sensor, coarse_only=()):
    """Files for {date: fine values}, and their fine and coarse paths in date order."""
    fine, coarse = [], []
    for seed, (day, values) in enumerate(sorted(images.items())):
        height, width = (side // sensor.ratio * sensor.ratio for side in values.shape[1:])
        values, folder = values[:, :height, :width], Path(folder)
        names = "abcdefghijkl"[: len(values)] if len(values) > 1 else ()
        if day not in coarse_only:
            fine.append(write(folder / "fine" / f"fine_{day}.tif", values, names=names))
        seen = sensor.sees(values, seed)
        coarse.append(
            write(folder / "coarse" / f"coarse_{day}.tif", seen, 30 * sensor.ratio, names=names)
        )
    return fine, coarse
