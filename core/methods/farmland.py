"""A made-up farming landscape through its seasons, for trying the plugin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..libraries import ndimage

BANDS = (("blue", 482.0), ("green", 562.0), ("red", 655.0), ("nir", 865.0))


@dataclass(frozen=True)
class Cover:
    """A class: its look when bare, green and ripe, and the days of year on which it turns."""

    name: str
    colour: tuple[int, int, int]
    green_up: float
    ripening: float
    harvest: float
    green: tuple[float, ...]
    ripe: tuple[float, ...] = (0.085, 0.140, 0.185, 0.33)
    bare: tuple[float, ...] = (0.075, 0.105, 0.135, 0.21)


_WATER, _ROOFS = (0.050, 0.062, 0.035, 0.025), (0.115, 0.125, 0.150, 0.22)
COVERS = (
    Cover("Wheat", (230, 190, 80), 85, 178, 210, (0.028, 0.065, 0.034, 0.46)),
    Cover("Maize", (240, 130, 50), 168, 255, 285, (0.024, 0.055, 0.028, 0.50)),
    Cover("Beet", (170, 90, 170), 145, 300, 300, (0.032, 0.092, 0.042, 0.56)),
    Cover("Grass", (150, 205, 100), 70, 320, 400, (0.038, 0.082, 0.056, 0.38)),
    Cover("Forest", (30, 110, 60), 108, 300, 400, (0.018, 0.040, 0.021, 0.31),
          bare=(0.03, 0.045, 0.05, 0.16)),
    Cover("Water", (60, 120, 200), 0, 400, 400, _WATER, _WATER, _WATER),
    Cover("Village", (200, 60, 60), 0, 400, 400, _ROOFS, _ROOFS, _ROOFS),
)  # fmt: skip
_GRASS = 3
_FOREST = 4
_RIVER = 5
_VILLAGE = 6


def _ramp(days_past: np.ndarray | float, width: float) -> np.ndarray:
    """Rises smoothly from 0 to 1, most of the way within `width` days of day 0."""
    return (1 + np.tanh(days_past / width)) / 2


class Farmland:
    """`classes` indexes `COVERS`; `fields` numbers the parcels from 1, with 0 elsewhere."""

    def __init__(self, height: int, width: int, seed: int) -> None:
        generator = np.random.default_rng(seed)
        self._generator = generator
        self._shape = height, width
        self._damages: list[tuple[np.ndarray, int, float]] = []
        rows, columns = np.mgrid[:height, :width].astype(float)
        parcels = self._parcels(rows, columns)
        count = parcels.max() + 1
        # Each parcel is one of the first four covers, with its own timing, vigour and soil.
        self.classes = generator.choice(4, count, p=(0.34, 0.28, 0.18, 0.2))[parcels]
        self._delay = generator.normal(0, 7, count)[parcels] + 1.5 * self.noise(5)
        self._vigour = np.clip(
            generator.normal(0.92, 0.05, count)[parcels] + self.noise(3) / 35, 0, 1
        )
        soil_brightness = 1 + 0.1 * generator.normal(size=count)[parcels] + 0.06 * self.noise(9)

        along = columns / width
        to_river = np.abs(rows - height * (0.72 - 0.35 * along + 0.07 * np.sin(11 * along + seed)))
        is_village = np.hypot(rows - 0.25 * height, columns - 0.3 * width) + 7 * self.noise(6) < 30
        is_track = ndimage.maximum_filter(parcels, 2) != parcels
        is_wood = self.noise(26) + 0.12 * self.noise(3) > 1.15
        self.fields = np.where(is_track | (to_river < 16) | is_wood | is_village, 0, parcels + 1)
        self.classes[is_track | (to_river < 16)] = _GRASS
        self.classes[is_wood | (to_river < 7 + 3 * self.noise(4))] = _FOREST
        self.classes[is_village] = _VILLAGE
        self.classes[to_river < 4.5] = _RIVER
        self._delay[self.fields == 0] *= 0.2
        # By cover: how much single pixels differ.
        roughness = np.array([0.015, 0.015, 0.015, 0.03, 0.11, 0.02, 0.26])[self.classes]
        self._texture = np.clip(1 + roughness * self.noise(0.7), 0.4, None)

        self._green_up = self._of_each_pixel("green_up")
        self._ripening = self._of_each_pixel("ripening")
        self._harvest = self._of_each_pixel("harvest")
        self._green = self._of_each_pixel("green")
        self._green_to_ripe = self._of_each_pixel("ripe") - self._green
        has_soil = self.classes < _RIVER
        self._bare = self._of_each_pixel("bare") * np.where(has_soil, soil_brightness, 1)

    def sow_closer(self, share: float) -> None:
        """Narrow the differences in timing between the fields to this share."""
        self._delay *= share

    def delay(self, field: int, days: float) -> None:
        self._delay[self.fields == field] = days

    def damage(self, where: np.ndarray, day_of_year: int, share: float) -> None:
        """From about that day on, those pixels have lost this share of their canopy."""
        self._damages.append((where, day_of_year, share))

    def through_the_years(self, day_of_year: int) -> np.ndarray:
        """As `reflectance`, also for the days of the year before, which are 0 or less."""
        new_year_share = _ramp(day_of_year - 10, 25)
        last_year = self.reflectance(day_of_year + 365, is_damaged=False)
        return last_year + np.float32(new_year_share) * (self.reflectance(day_of_year) - last_year)

    def reflectance(self, day_of_year: int, is_damaged: bool = True) -> np.ndarray:
        """(band, row, column) on a day: soil, under leaves that turn from green to ripe."""
        crop_day = day_of_year - self._delay
        grown = _ramp(crop_day - self._green_up, 18)
        ripened = _ramp(crop_day - self._ripening, 13)
        harvested = _ramp(crop_day - self._harvest, 4)
        canopy = self._vigour * grown * (1 - 0.8 * harvested)
        if is_damaged:
            for where, since, share in self._damages:
                canopy[where] *= 1 - share * _ramp(day_of_year - since, 3)
        leaves = self._green + ripened * self._green_to_ripe
        surface = (self._bare + canopy * (leaves - self._bare)) * self._texture
        return ndimage.gaussian_filter(surface, (0, 0.45, 0.45)).astype(np.float32)

    def clouds(self, share: float) -> np.ndarray:
        """A new pattern that covers this share of the scene."""
        density = self.noise(22) + 0.25 * self.noise(5)
        return density > np.quantile(density, 1 - share)

    def noise(self, size: float) -> np.ndarray:
        """New smooth noise of unit spread, with features about `size` pixels across."""
        smooth = ndimage.gaussian_filter(
            self._generator.normal(size=self._shape), size, mode="wrap"
        )
        return (smooth - smooth.mean()) / smooth.std()

    def _of_each_pixel(self, name: str) -> np.ndarray:
        """A field of `Cover` as a map: (row, column), or (band, row, column) for a spectrum."""
        by_class = np.array([getattr(cover, name) for cover in COVERS], float)
        return np.take(by_class.T, self.classes, axis=-1)

    def _parcels(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Each pixel's parcel, numbered from 0: slanted strips, each cut into its own lengths."""
        generator = self._generator
        reach = 2 * sum(self._shape)  # more pixels than any line through the scene has
        across = 0.97 * columns + 0.24 * rows + 4 * np.sin(rows / 70)
        along = 0.97 * rows - 0.24 * columns + reach / 4
        strips = np.searchsorted(np.cumsum(generator.uniform(20, 46, reach // 20)), across)
        parcels = np.zeros(self._shape, int)
        for strip in np.unique(strips):
            cuts = np.cumsum(generator.uniform(14, 48, reach // 14))
            parcels[strips == strip] = strip * reach + np.searchsorted(cuts, along[strips == strip])
        return np.unique(parcels, return_inverse=True)[1].reshape(self._shape)
