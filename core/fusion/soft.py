"""Soft fusion: each pixel blended from the most valid fine and coarse images."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from enum import IntEnum
from functools import partial

import numpy as np

from ..arguments import check_fields
from ..errors import DateError, InputError, check_range
from ..inputs.saying.levels import UNIT_RANGE
from ..methods.fusion import soft
from ..methods.fusion.validity import ValidityCurve
from ..progress import Progress
from ..raster.footprints import Footprints
from ..raster.image import Image
from ..raster.running.cache import Cache
from ..raster.sampling import thinned, thinning
from ..raster.tiles import checkpoint
from ..raster.window import Window
from .method import Fusion, Recipe, TileTask
from .scene import Scene
from .tile_reader import Input, Resampling, TileReader

_MASK_BYTES = 2**24


class SoftMethod(IntEnum):
    AVERAGE = 0
    PREFERENCE = 1
    CHANGE = 2
    FUZZY_RULES = 3


class Season(IntEnum):
    AUTOMATIC = 0
    SENESCENT = 1
    GROWING = 2


@dataclass(frozen=True)
class SoftSettings:
    """Each field is the `softfusion` parameter of the same name."""

    method: int = SoftMethod.AVERAGE
    exponent: float = 1.0
    preference: float = 1.5
    season: int = Season.AUTOMATIC
    percentile: float = 95.0
    images: int = 1
    validity_days: int = 120
    valid_from: date | None = None
    valid_to: date | None = None
    validity_curve: str = ""
    resampling: int = Resampling.BILINEAR

    def __post_init__(self) -> None:
        check_fields(self)
        check_range("METHOD", self.method, 0, max(SoftMethod))
        check_range("SEASON", self.season, 0, max(Season))
        check_range("RESAMPLING", self.resampling, 0, max(Resampling))
        check_range("EXPONENT", self.exponent, 0, 20)
        check_range("PREFERENCE", self.preference, 0.05, 20)
        check_range("PERCENTILE", self.percentile, 1, 100)
        check_range("IMAGES", self.images, 1, 1000)
        check_range("VALIDITY_DAYS", self.validity_days, 1, 36500)
        if self.validity_curve.strip():
            ValidityCurve.parse(self.validity_curve)
            if self.valid_from or self.valid_to:
                raise InputError("Give either VALIDITY_CURVE or VALID_FROM and VALID_TO, not both.")
        if self.valid_from and self.valid_to and self.valid_from >= self.valid_to:
            raise InputError(f"VALID_FROM ({self.valid_from}) must come before VALID_TO.")

    def curve(self, day: date) -> ValidityCurve:
        if self.validity_curve.strip():
            return ValidityCurve.parse(self.validity_curve)
        before = (day - self.valid_from).days if self.valid_from else self.validity_days
        after = (self.valid_to - day).days if self.valid_to else self.validity_days
        if min(before, after) < 0:
            raise DateError("It lies outside VALID_FROM to VALID_TO. Widen them.")
        return ValidityCurve.triangle(before, after)


def is_in_unit_range(level: float) -> bool:
    """The preference and fuzzy operators compare values with numbers from 0 to 1."""
    return level <= UNIT_RANGE


class SoftFusion(Fusion):
    """`scene` has paired bands, and `level` is the size of its values."""

    name = "softfusion"
    settings: SoftSettings

    def __init__(self, scene: Scene, settings: SoftSettings, level: float) -> None:
        super().__init__(scene, settings)
        self._clear = Cache(4 * _MASK_BYTES)
        needs_unit_range = settings.method in (SoftMethod.PREFERENCE, SoftMethod.FUZZY_RULES)
        if needs_unit_range and not is_in_unit_range(level):
            raise InputError(
                f"This METHOD needs values from -1 to 1, but {scene.fine[0].name} and "
                f"{scene.coarse[0].name} reach {level:.4g}. Set FINE_SCALE and COARSE_SCALE "
                "as the products' documentation gives them, or choose the weighted average."
            )

    @classmethod
    def of(cls, scene: Scene, settings: SoftSettings, progress: Progress) -> SoftFusion:
        if settings.method == SoftMethod.FUZZY_RULES:
            progress.warn(
                "Fuzzy rules is the comparison method that lost in its own paper, and it is by far "
                "the least accurate here. For results to use, choose another METHOD, or Change "
                "fusion."
            )
        scene = scene.paired(progress)
        return cls(scene, settings, scene.check_units(progress, is_blended=True))

    def recipe(self, day: date, progress: Progress) -> Recipe:
        curve = self.settings.curve(day)
        fine = _most_valid_first(self.scene.fine, "fine", curve, day)
        coarse = _most_valid_first(self.scene.coarse, "coarse", curve, day)
        return Recipe(day, fine, self._needed(coarse))

    def _needed(self, coarse: Sequence[Image]) -> tuple[Image, ...]:
        """Without the images that add nothing, so that a resumed run does not depend on them."""
        footprints = self.scene.stated_footprints(coarse[0])
        if footprints.area.size * len(self.bands) > _MASK_BYTES:  # as large as a fine image
            return tuple(coarse)
        needed = []
        counts = np.zeros((), np.int16)  # per band and cell, the images so far that show it
        for image in coarse:
            checkpoint()
            if image.geometry != coarse[0].geometry:
                needed.append(image)
                continue
            needs_more = counts < self.settings.images
            if needs_more.any():
                clear = self._clear.get(image, partial(_clear_cells, footprints, image))
                if not needed or (needs_more & clear).any():
                    needed.append(image)
                counts = counts + clear
        return tuple(needed)

    def prepare(self, recipes: Sequence[Recipe], progress: Progress) -> TileTask:
        return partial(_fuse_tile, self._blends(recipes, progress))

    def sweep(
        self, recipe: Recipe, variants: Sequence[SoftSettings], progress: Progress
    ) -> TileTask:
        """A task that gives one date under settings that share this method's statistics."""
        (blend,) = self._blends([recipe], progress)
        return partial(_fuse_tile, [replace(blend, settings=one) for one in variants])

    def _blends(self, recipes: Sequence[Recipe], progress: Progress) -> list[_Blend]:
        footprints = {
            image.geometry: self.scene.footprints(image, progress)
            for image in dict.fromkeys(image for recipe in recipes for image in recipe.coarse)
        }
        blends = []
        for index, recipe in enumerate(recipes):
            curve = self.settings.curve(recipe.day)
            fine = tuple((image, curve.of(image.when, recipe.day), None) for image in recipe.fine)
            coarse = tuple(
                (image, curve.of(image.when, recipe.day), footprints[image.geometry])
                for image in recipe.coarse
            )
            blend = _Blend(self.settings, fine, coarse)
            blends.append(self._with_statistics(blend, progress.step(index, len(recipes))))
        return blends

    def _with_statistics(self, blend: _Blend, progress: Progress) -> _Blend:
        """Per band: the least and the most change for the change method; else whether it grows."""
        settings = self.settings
        runner = self.scene.runner
        area = self.scene.grid.window
        tiles = runner.tiles(area)
        if settings.method == SoftMethod.CHANGE:
            parts = runner.results(partial(_differences, blend, thinning(area)), tiles, progress)
            minima, samples = zip(*parts)
            least = np.fmin.reduce(minima)
            sample = np.concatenate(samples, axis=1)
            most = [
                np.nanpercentile(band, settings.percentile) if np.isfinite(band).any() else np.nan
                for band in sample
            ]
            return replace(blend, statistics=(least, np.array(most, np.float32)))
        growing = np.full(len(self.bands), settings.season == Season.GROWING)
        if settings.method == SoftMethod.PREFERENCE and settings.season == Season.AUTOMATIC:
            best_fine, best_coarse = blend.fine[0][0], blend.coarse[0][0]
            direction_in_time = np.sign(best_coarse.when.time - best_fine.when.time)
            rise, size = np.sum(runner.results(partial(_rise, blend), tiles, progress), axis=0)
            growing = direction_in_time * rise > 1e-6 * size
        return replace(blend, statistics=(growing,))


@dataclass(frozen=True)
class _Blend:
    """One date's (image, validity, footprints), and whole-image statistics per band."""

    settings: SoftSettings
    fine: tuple[Input, ...]
    coarse: tuple[Input, ...]
    statistics: tuple[np.ndarray, ...] = ()

    def most_valid(self, reader: TileReader) -> tuple[soft.SeriesValues, soft.SeriesValues]:
        power = self.settings.exponent if self.settings.method == SoftMethod.AVERAGE else 1
        return (
            soft.most_valid(reader.each(self.fine), self.settings.images, power),
            soft.most_valid(reader.each(self.coarse), self.settings.images, power),
        )

    def fuse(self, reader: TileReader) -> np.ndarray:
        fine, coarse = self.most_valid(reader)
        settings = self.settings
        statistics = [row[:, None, None] for row in self.statistics]
        if settings.method == SoftMethod.AVERAGE:
            fused = soft.weighted_average(fine, coarse)
        elif settings.method == SoftMethod.PREFERENCE:
            fused = soft.preference(
                fine, coarse, settings.exponent, settings.preference, *statistics
            )
        elif settings.method == SoftMethod.CHANGE:
            fused = soft.change(fine, coarse, *statistics)
        else:
            fused = soft.fuzzy_rules(fine, coarse)
        return soft.where_one_is_clear(fused, fine, coarse)


def _most_valid_first(
    images: Sequence[Image], role: str, curve: ValidityCurve, day: date
) -> tuple[Image, ...]:
    """The images that are valid on the day, of which there must be one."""
    valid = [image for image in images if curve.of(image.when, day) > 0]
    if not valid:
        nearest = min(images, key=lambda image: image.when.distance(day))
        raise DateError(
            f"No {role} image is valid for it; the nearest, {nearest.name}, is "
            f"{nearest.when.distance(day)} days away. Lengthen VALIDITY_DAYS or add images."
        )
    return tuple(sorted(valid, key=lambda image: -curve.of(image.when, day)))


def _clear_cells(footprints: Footprints, coarse: Image) -> np.ndarray:
    return ~np.isnan(footprints.read(coarse))


def _fuse_tile(blends: Sequence[_Blend], window: Window) -> list[np.ndarray]:
    reader = TileReader(window, blends[0].settings.resampling)
    return [blend.fuse(reader) for blend in blends]


def _differences(blend: _Blend, step: int, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """The least |fine - coarse| of each band, and a sample of them all."""
    fine, coarse = blend.most_valid(TileReader(window, blend.settings.resampling))
    sizes = np.abs(fine.value - coarse.value)
    sample = thinned(sizes, window, step).reshape(len(sizes), -1)
    return np.fmin.reduce(sizes, axis=(1, 2)), sample.copy()


def _rise(blend: _Blend, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """Sums of coarse - fine, and of |fine|, where the two most valid images are both clear."""
    reader = TileReader(window, blend.settings.resampling)
    fine, _ = next(reader.each(blend.fine))
    coarse, _ = next(reader.each(blend.coarse))
    rise = coarse - fine
    size = np.where(np.isfinite(rise), np.abs(fine), np.float32(np.nan))
    return np.nansum(rise, axis=(1, 2), dtype=float), np.nansum(size, axis=(1, 2), dtype=float)
