"""Unmixing fusion: each coarse image downscaled through the fine image's classes."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np

from ..arguments import check_fields
from ..errors import DateError, InputError, check_range
from ..methods.clustering import Clustering
from ..methods.fusion.classifier import Classifier
from ..methods.fusion.unmixing import Unmixing, equation_weights, merge_small_fractions
from ..methods.sensors.psf import MAX_SIGMA
from ..progress import Progress, messages_only
from ..raster.bands import REFLECTANCE_UNITS, Band
from ..raster.class_map import MAX_CLASSES
from ..raster.footprints import Degraded, Footprints, degrade
from ..raster.image import Image
from ..raster.tiles import checkpoint
from ..raster.window import Window
from ..raster.writing.storage import Example
from .fine_classes import Clustered, FineClasses, FineSamples, Mapped
from .method import Fusion, Recipe, TileTask
from .placement import check_coarser
from .scene import Scene

MAX_WINDOW = 201
# Only the coarse units reach the output, so radiance may be unmixed with reflectance. The same
# bands this far apart, though, mean a missing scale.
_MISSING_SCALE = 2000.0
_HIDDEN_WORTH_A_WARNING = 0.05


@dataclass(frozen=True)
class UnmixingSettings:
    """Each field is the `unmixingfusion` parameter of the same name."""

    clustering: int = Clustering.SOM
    classes: int = 15
    fuzziness: float = 1.1
    window: int = 11
    regularization: float = 0.1
    psf_sigma: float = 0.0
    min_fraction: float = 0.0
    minimum: Sequence[float] = ()
    maximum: Sequence[float] = ()
    max_gap: int = 16
    seed: int = 0

    def __post_init__(self) -> None:
        check_fields(self)
        check_range("CLUSTERING", self.clustering, 0, max(Clustering))
        check_range("CLASSES", self.classes, 1, MAX_CLASSES)
        check_range("FUZZINESS", self.fuzziness, 1, 5)
        check_range("WINDOW", self.window, 0, MAX_WINDOW)
        check_range("REGULARIZATION", self.regularization, 0, 1e6)
        check_range("PSF_SIGMA", self.psf_sigma, 0, MAX_SIGMA)
        check_range("MIN_FRACTION", self.min_fraction, 0, 0.5)
        check_range("MAX_GAP", self.max_gap, 0, 3660)
        check_range("SEED", self.seed, 0, 2**31)
        if self.window and self.window % 2 == 0:
            raise InputError(
                f"WINDOW is {self.window}, but must be odd to have a centre. Use {self.window + 1}."
            )


class UnmixingFusion(Fusion):
    """Keeps the latest classes and fractions, so that dates and sweeps reuse them."""

    name = "unmixingfusion"
    settings: UnmixingSettings

    def __init__(self, scene: Scene, settings: UnmixingSettings) -> None:
        super().__init__(scene, settings)
        for image in scene.coarse:
            check_coarser(scene.stated_footprints(image), image)
        self._lower, upper = self.bounds(settings.minimum, settings.maximum)
        self._upper = np.where(np.isnan(upper), np.inf, upper)
        self._samples = FineSamples(scene.runner, settings.seed)
        # The latest of each, after a key of all that it depends on.
        self._classes: tuple[Hashable, FineClasses] | None = None
        self._fractions: tuple[Hashable, Degraded] | None = None

    @classmethod
    def of(cls, scene: Scene, settings: UnmixingSettings, progress: Progress) -> UnmixingFusion:
        if scene.inputs.band_pairs.strip() and scene.fine:
            scene = scene.paired(progress)
        is_alike = scene.has_same_bands and scene.coarse[0].bands[0].unit in REFLECTANCE_UNITS
        scene.check_units(progress, _MISSING_SCALE if is_alike else math.inf)
        return cls(scene, settings)

    @property
    def bands(self) -> tuple[Band, ...]:
        coarse = self.scene.coarse[0].bands
        is_unnamed = not any(band.name or band.wavelength for band in coarse)
        return super().bands if is_unnamed and self.scene.has_same_bands else coarse

    def examples(self) -> list[Example]:
        return [(one.read, self.scene.stated_footprints(one).cells) for one in self.scene.coarse]

    def recipe(self, day: date, progress: Progress) -> Recipe:
        scene = self.scene
        nearest = sorted(
            scene.coarse,
            key=lambda image: (image.when.distance(day), abs(image.when.time - day.toordinal())),
        )
        gap = nearest[0].when.distance(day)
        if gap > self.settings.max_gap:
            raise DateError(
                f"No coarse image is valid for it; the nearest, {nearest[0].name}, is {gap} days "
                "away. Raise MAX_GAP, or use Change fusion, which makes any date."
            )
        for coarse in (image for image in nearest if image.when.distance(day) == gap):
            footprints = scene.stated_footprints(coarse)
            clear = np.isfinite(footprints.read(coarse))
            if clear.any():
                break
        else:
            raise DateError(f"{nearest[0].name} has no clear pixel here. Choose another date.")
        cells_over_scene = footprints.mapping.bounds(scene.grid.window) & footprints.area
        hidden = 1 - clear[cells_over_scene.within(footprints.area)].all(axis=0).mean()
        if hidden > _HIDDEN_WORTH_A_WARNING:
            progress.warn(
                f"{day}: {hidden:.0%} of {coarse.name} is cloud or no data here. The pixels under "
                "it get their classes' values from clear cells elsewhere, so they show no local "
                "change. Change fusion bridges such gaps in time."
            )
        if gap:
            progress.warn(f"{day} has no coarse image; it shows that of {coarse.when}.")
        if scene.class_map and not (scene.fine and self.settings.min_fraction):
            return Recipe(day, fine=(), coarse=(coarse,))
        fine, main = self._samples.around(scene.fine, day, progress)
        if scene.class_map:  # one fine image gives the spectra by which small classes are merged
            return Recipe(day, fine[:1], (coarse,))
        return Recipe(day, fine, (coarse,), main)

    def shared_work(self, recipe: Recipe) -> Hashable:
        return recipe.fine, recipe.main_images, recipe.coarse[0].geometry

    def tiles(self, dates: int) -> list[Window]:
        classes = len(self.scene.class_map.codes) if self.scene.class_map else self.settings.classes
        return self.scene.runner.tiles(self.scene.grid.window, classes + dates * len(self.bands))

    def prepare(self, recipes: Sequence[Recipe], progress: Progress) -> TileTask:
        return self.sweep(recipes, [self.settings.window], progress)

    def sweep(
        self, recipes: Sequence[Recipe], windows: Sequence[int], progress: Progress
    ) -> TileTask:
        """A task that gives every date for the first window, then for the next, and so on."""
        settings = self.settings
        first = recipes[0]
        footprints = self.scene.footprints(first.coarse[0], progress).blurred(settings.psf_sigma)
        classes_key = first.fine, first.main_images, settings.classes
        if not self._classes or self._classes[0] != classes_key:
            self._classes = classes_key, self._find_classes(first, messages_only(progress))
        _, classes = self._classes
        fractions_key = classes_key, footprints.geometry, settings.psf_sigma
        if not self._fractions or self._fractions[0] != fractions_key:
            self._fractions = None  # to free their memory first
            degraded = degrade(
                classes.layers, classes.count, footprints, self.scene.runner, progress
            )
            np.nan_to_num(degraded.means, copy=False)
            self._fractions = fractions_key, degraded
        _, fractions = self._fractions
        images = [recipe.coarse[0] for recipe in recipes]
        groups = self._equations(images, footprints, fractions, classes)
        layers = len(recipes) * len(self.bands)
        groups = [
            group.for_window(size, first_layer=index * layers)
            for index, size in enumerate(windows)
            for group in groups
        ]
        shape = len(windows) * len(recipes), len(self.bands)
        return partial(_fuse_tile, classes, footprints.blurred(0), groups, shape)

    def _find_classes(self, recipe: Recipe, progress: Progress) -> FineClasses:
        settings = self.settings
        class_map = self.scene.class_map
        if class_map:
            spectra = [self._samples.class_spectra(class_map, one, progress) for one in recipe.fine]
            return Mapped(class_map, spectra[0] if spectra else None)
        classifier = Classifier.train(
            [self._samples.of(image, recipe.fine[0], progress) for image in recipe.fine],
            recipe.main_images,
            settings.classes,
            settings.clustering,
            settings.fuzziness,
            settings.seed,
        )
        return Clustered(recipe.fine, classifier)

    def _equations(
        self, images: list[Image], footprints: Footprints, degraded: Degraded, classes: FineClasses
    ) -> list[_Group]:
        """The bands of all the dates, grouped by where they have values."""
        values = np.concatenate([footprints.read(image) for image in images])
        upper = np.tile(self._upper, len(images))
        lower = np.tile(self._lower, len(images))
        is_signed = (values < 0).any(axis=(1, 2)) | (upper <= 0)
        default_lower = np.where(is_signed, -np.inf, 0)
        lower = np.where(np.isnan(lower), default_lower, lower)
        weights = equation_weights(degraded.coverage)
        merges_by_date = self.settings.min_fraction > 0 and classes.spectra is None
        layers: dict[Hashable, list[int]] = {}
        for index, layer in enumerate(values):
            date_index = index // len(self.bands) if merges_by_date else 0
            gap_pattern = np.isnan(layer).tobytes()
            layers.setdefault((gap_pattern, date_index), []).append(index)
        groups = []
        for indices in layers.values():
            has_value = ~np.isnan(values[indices[0]])
            usable = weights * has_value
            if not usable.any():  # no cell is even half clear: poor equations beat none
                usable = degraded.coverage * has_value
            if not usable.any():
                continue
            unmixing = Unmixing(
                degraded.means, values[indices], usable, lower[indices], upper[indices]
            )
            groups.append(self._group(indices, unmixing, classes))
        return groups

    def _group(self, indices: list[int], unmixing: Unmixing, classes: FineClasses) -> _Group:
        settings = self.settings
        prototypes = unmixing.prototypes()
        if settings.min_fraction:
            spectra = prototypes if classes.spectra is None else classes.spectra
            merged = merge_small_fractions(unmixing.fractions, spectra, settings.min_fraction)
            unmixing = replace(unmixing, fractions=merged)
        return _Group(indices, unmixing, prototypes, settings.regularization)


@dataclass(frozen=True, eq=False)
class _Group:
    """Layers (date, then band) that share equations. With no window, `prototypes` is the answer."""

    layers: list[int]
    unmixing: Unmixing
    prototypes: np.ndarray
    regularization: float
    window: int = 0

    def for_window(self, size: int, first_layer: int) -> _Group:
        values = self.prototypes
        if not size:
            values = self.unmixing.whole_image(self.prototypes, self.regularization)
        layers = [first_layer + layer for layer in self.layers]
        return replace(self, layers=layers, prototypes=values, window=size)

    def solve(self, cells: Window, wanted: np.ndarray) -> np.ndarray:
        """(layer, class, row, column) values for the wanted ones of these cells."""
        shape = *self.prototypes.T.shape, *cells.shape
        solved = np.broadcast_to(self.prototypes.T[..., None, None], shape).astype(np.float32)
        if self.window:
            height, width = self.unmixing.weights.shape
            area = Window(0, 0, width, height)
            around = cells.grown(self.window // 2) & area
            index = around.within(area)
            local = replace(
                self.unmixing,
                fractions=self.unmixing.fractions[index],
                values=self.unmixing.values[index],
                weights=self.unmixing.weights[index],
            )
            centres = np.zeros(around.shape, bool)
            centres[cells.within(around)] = wanted
            top, left = cells.row - around.row, cells.column - around.column
            solutions = local.windows(self.prototypes, self.regularization, self.window, centres)
            for (rows, columns), values in solutions:
                checkpoint()
                solved[:, :, rows - top, columns - left] = values.transpose(2, 1, 0)
        return solved


def _fuse_tile(
    classes: FineClasses,
    footprints: Footprints,
    groups: list[_Group],
    shape: tuple[int, int],
    window: Window,
) -> list[np.ndarray]:
    dates, bands = shape
    fused = np.full((dates * bands, *window.shape), np.nan, np.float32)
    tile = footprints.tile(window)
    if tile.cells:
        memberships, clear = classes.layers(window)
        clear &= ~tile.outside
        wanted = tile.cells_of(clear)
        for group in groups:
            fused[group.layers] = tile.mix(group.solve(tile.cells, wanted), memberships)
        if not clear.all():
            np.copyto(fused, np.nan, where=~clear)
    return np.split(fused, dates)
