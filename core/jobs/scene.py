"""The two series of a fusion, checked and laid over one fine grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from ..errors import InputError, check_range
from ..methods.registration import Registration
from ..progress import Progress
from ..raster.bands import label, match_bands, pair_bands
from ..raster.class_map import ClassMap
from ..raster.footprints import Footprints, clear_layers
from ..raster.grid import Extent, Geometry, Grid, union
from ..raster.image import Image
from ..raster.tiles import Runner
from ..raster.writer import check_size
from . import placement, units
from .alignment import measure_alignment
from .same_date import with_common_bands
from .series import Raster, open_image, open_series

SHIFT_WORTH_A_WARNING = 0.25
_CLOSEST_PAIRS_TRIED = 3
_FOOTPRINTS_KEPT = 4  # every swath has a geometry of its own


@dataclass(frozen=True)
class FusionInputs:
    """What every fusion takes. Each field is the algorithms' parameter of the same name."""

    fine: Sequence[Raster]
    coarse: Sequence[Raster]
    fine_dates: str = ""
    coarse_dates: str = ""
    coarse_period: int = 0
    fine_scale: float | None = None
    coarse_scale: float | None = None
    fine_offset: float | None = None
    coarse_offset: float | None = None
    coarse_pixel_size: float | None = None
    band_pairs: str = ""
    extent: Extent | None = None
    correct_shift: bool = False


@dataclass(frozen=True, eq=False)
class Scene:
    """Fine images on the output grid, and coarse images on their own, both in date order."""

    inputs: FusionInputs
    grid: Grid
    fine: tuple[Image, ...]
    coarse: tuple[Image, ...]
    class_map: ClassMap | None
    files: tuple[str, ...]
    runner: Runner
    _footprints: dict[Geometry, Footprints] = field(default_factory=dict)
    _shifts: dict[Geometry, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def open(
        cls,
        inputs: FusionInputs,
        runner: Runner,
        progress: Progress,
        class_map: Raster | None = None,
    ) -> Scene:
        check_range("COARSE_PERIOD", inputs.coarse_period, 0, 366)
        if not inputs.coarse or not (inputs.fine or class_map):
            raise InputError(f"{'FINE' if inputs.coarse else 'COARSE'} is empty. Give it a raster.")
        fine = open_series(
            inputs.fine,
            "FINE",
            progress,
            inputs.fine_dates,
            0,
            inputs.fine_scale,
            inputs.fine_offset,
        )
        coarse = open_series(
            inputs.coarse,
            "COARSE",
            progress,
            inputs.coarse_dates,
            inputs.coarse_period,
            inputs.coarse_scale,
            inputs.coarse_offset,
        )
        sharp = [open_image(class_map, progress=progress)] if class_map else fine
        everything = [*fine, *sharp, *coarse]
        placement.check_same_kind_of_place(everything)
        for image in (*fine, *sharp):
            placement.check_gridded(image)
        coarse = [
            placement.place_coarse(image, sharp[0], inputs.coarse_pixel_size, progress)
            for image in with_common_bands(coarse, "COARSE", progress)
        ]
        sharp = _overlapping(sharp, coarse, progress)
        grid = union([image.grid for image in sharp]).clipped(inputs.extent, sharp[0].name)
        check_size(grid, sharp[0].name)
        coarse = _overlapping(coarse, [sharp[0].on(grid)], progress)
        classes = ClassMap.scan(sharp[0].on(grid), runner, progress) if class_map else None
        fine = fine if class_map else sharp
        return cls(
            inputs,
            grid,
            tuple(image.on(grid) for image in fine and with_common_bands(fine, "FINE", progress)),
            tuple(coarse),
            classes,
            tuple(name for image in everything for name in image.files),
            runner,
        )

    def paired(self, progress: Progress) -> Scene:
        """The scene with only the bands that both series share, in the same order."""
        fine, coarse = self.fine[0], self.coarse[0]
        pairs, rule = pair_bands(
            fine.bands, coarse.bands, (fine.name, coarse.name), self.inputs.band_pairs
        )
        listed = ", ".join(f"{label(fine.bands, i)} = {label(coarse.bands, j)}" for i, j in pairs)
        progress.info(f"Bands paired by {rule} (fine = coarse): {listed}")
        return replace(
            self,
            fine=tuple(image.select([i for i, _ in pairs]) for image in self.fine),
            coarse=tuple(image.select([j for _, j in pairs]) for image in self.coarse),
        )

    def check_units(self, progress: Progress, factor: float = units.PLAINLY_DIFFERENT) -> float:
        """Refuse series that differ in level by more than `factor`; return the higher level."""
        areas = [self.grid.window] * len(self.fine)
        fine = units.typical(units.levels(self.fine, areas, "FINE", self.runner, progress))
        areas = [self.stated_footprints(image).cells for image in self.coarse]
        coarse = units.typical(units.levels(self.coarse, areas, "COARSE", self.runner, progress))
        for role, images, level in (("FINE", self.fine, fine), ("COARSE", self.coarse, coarse)):
            if images and not level > 0:
                progress.warn(
                    f"The {role} images, such as {images[0].name}, show only cloud, nodata or 0 "
                    "in this area. Add a clearer one."
                )
        if self.fine:
            units.check_same_units(
                ("FINE_SCALE", self.fine[0].name, fine),
                ("COARSE_SCALE", self.coarse[0].name, coarse),
                factor,
            )
        return max((level for level in (fine, coarse) if level > 0), default=0.0)

    @property
    def has_same_bands(self) -> bool:
        if not self.fine:
            return False
        fine, coarse = self.fine[0].bands, self.coarse[0].bands
        return len(match_bands(fine, coarse)[0]) == len(fine) == len(coarse)

    def without(self, withheld: Image) -> Scene:
        others = tuple(image for image in self.fine if image.when != withheld.when)
        return replace(self, fine=others)

    def stated_footprints(self, coarse: Image) -> Footprints:
        """Footprints where the image's georeferencing puts them."""
        known, geometry = self._footprints, coarse.geometry
        if geometry not in known:
            if len(known) >= _FOOTPRINTS_KEPT:
                del known[next(iter(known))]
            known[geometry] = Footprints.between(self.grid, geometry, coarse.name)
        return known[geometry]

    def footprints(self, coarse: Image, progress: Progress) -> Footprints:
        """Footprints, moved by a measured shift if CORRECT_SHIFT asks for it."""
        if coarse.geometry not in self._shifts:
            self._shifts[coarse.geometry] = self._measure_and_tell(coarse, progress)
        footprints, shift = self.stated_footprints(coarse), self._shifts[coarse.geometry]
        return footprints.shifted(shift) if any(shift) else footprints

    def registration(self, coarse: Image, progress: Progress) -> Registration | None:
        """Shift and blur of the images with this one's geometry, from the closest pair in time."""
        footprints = self.stated_footprints(coarse)
        if footprints.ratio < placement.MIN_RATIO:
            return None
        rough = not self.inputs.correct_shift  # then it only decides on a warning
        measure = partial(measure_alignment, footprints=footprints, runner=self.runner, rough=rough)
        alike = [image for image in self.coarse if image.geometry == coarse.geometry]
        if self.class_map:
            layers, count = self.class_map.layers, len(self.class_map.codes)
            return measure(layers, count, alike[len(alike) // 2], progress=progress)
        pairs = [
            (min(alike, key=lambda other: abs(other.when.time - image.when.time)), image)
            for image in self.fine
        ]
        pairs.sort(key=lambda pair: pair[0].when.distance(pair[1].when.middle))
        for partner, image in pairs[:_CLOSEST_PAIRS_TRIED]:
            layers = partial(clear_layers, image.read)
            if found := measure(layers, len(image.bands), partner, progress=progress):
                return found
        return None

    def _measure_and_tell(self, coarse: Image, progress: Progress) -> tuple[float, float]:
        found = self.registration(coarse, progress.part(0, 0))
        if not (found and found.is_reliable):
            if self.inputs.correct_shift:
                progress.info(f"No clear shift was found for {coarse.name}; it stays in place.")
            return 0.0, 0.0
        seen = describe_shift(coarse, found)
        if self.inputs.correct_shift:
            progress.info(f"{seen}. The shift is corrected.")
            return found.shift
        if found.distance > SHIFT_WORTH_A_WARNING:
            progress.warn(f"{seen}. Switch on CORRECT_SHIFT to correct this shift.")
        return 0.0, 0.0


def describe_shift(coarse: Image, found: Registration) -> str:
    return (
        f"{coarse.name} lies {found.distance:.2f} of its pixels off the fine image "
        f"({found.shift[0]:+.2f} columns, {found.shift[1]:+.2f} rows)"
    )


def _overlapping(images: list[Image], others: list[Image], progress: Progress) -> list[Image]:
    """The images that overlap any of the others; the rest are named and left out."""
    others = list({other.geometry: other for other in others}.values())
    kept = [image for image in images if any(placement.overlaps(image, one) for one in others)]
    if not kept:
        raise placement.no_overlap(images[0], others[0])
    for image in images:
        if image not in kept:
            progress.warn(f"{image.name} lies outside the other images' area and is left out.")
    return kept
