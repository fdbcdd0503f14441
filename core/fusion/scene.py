"""The two series of a fusion, checked and laid over one fine grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from ..arguments import check_fields
from ..errors import InputError, check_range
from ..inputs.assembling.same_date import with_common_bands
from ..inputs.assembling.units import as_ndvi, in_units_of
from ..inputs.layer import Raster
from ..inputs.saying import levels, messages
from ..inputs.saying.strays import strays_among
from ..inputs.series import Contents, open_as_stated, read_series, with_dates
from ..methods.sensors.registration import Registration
from ..progress import Progress, messages_only
from ..raster.bands import match_bands, pair_bands
from ..raster.class_map import ClassMap
from ..raster.footprints import Footprints, clear_layers
from ..raster.grid import Extent, Geometry, Grid, union
from ..raster.image import Image
from ..raster.tiles import Runner
from ..raster.window import Window
from ..raster.writing.writer import check_size
from . import placement
from .alignment import SHIFT_WORTH_A_WARNING, describe_shift, measure_alignment

_CLOSEST_PAIRS_TRIED = 3
_FOOTPRINTS_KEPT = 4  # every swath has a geometry of its own


@dataclass(frozen=True)
class FusionInputs:
    """What every fusion takes. Each field is the algorithms' parameter of the same name."""

    fine: Sequence[Raster]
    coarse: Sequence[Raster] = ()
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

    def __post_init__(self) -> None:
        check_fields(self, ("fine", "coarse"))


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
    #: The parameter that holds the fine images, for messages.
    role: str = "FINE"
    #: For each paired fine image: itself before pairing, and which of those bands it kept.
    unpaired: Mapping[Image, tuple[Image, list[int]]] = field(default_factory=dict)
    #: Whether pairing put the fine images' NDVI in place of their bands.
    is_fine_made_ndvi: bool = False
    _footprints: dict[Geometry, Footprints] = field(default_factory=dict)
    _shifts: dict[Geometry, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def open(
        cls,
        inputs: FusionInputs,
        runner: Runner,
        progress: Progress,
        class_map: Raster | None = None,
        needs_coarse: bool = True,
    ) -> Scene:
        fine, coarse = read_both(inputs, progress)
        if needs_coarse and not coarse.images:
            raise InputError("COARSE is empty. Give it a raster.")
        return cls.of(inputs, fine, coarse, runner, progress, class_map)

    @classmethod
    def of(
        cls,
        inputs: FusionInputs,
        fine_series: Contents,
        coarse_series: Contents,
        runner: Runner,
        progress: Progress,
        class_map: Raster | None = None,
        role: str = "FINE",
    ) -> Scene:
        fine = with_dates(fine_series.images, role)
        coarse = with_dates(coarse_series.images, "COARSE")
        if not (fine or class_map):
            raise InputError(f"{role} is empty. Give it a raster.")
        if fine and coarse and inputs.fine_scale is None and inputs.coarse_scale is None:
            coarse = levels.as_counts_if_both_are(coarse, fine, runner, progress)
            fine = levels.as_counts_if_both_are(fine, coarse, runner, progress)
        # The images that give the output its grid.
        sharp = [open_as_stated(class_map, progress=progress)] if class_map else fine
        everything = [*fine, *sharp, *coarse]
        placement.check_same_kind_of_place(everything)
        for image in (*fine, *sharp):
            placement.check_gridded(image)
        if coarse:
            coarse = [
                placement.place_coarse(image, sharp[0], inputs.coarse_pixel_size, progress)
                for image in with_common_bands(coarse, "COARSE", progress)
            ]
            sharp = _overlapping(sharp, coarse, progress)
        grid = union([image.grid for image in sharp]).clipped(inputs.extent, sharp[0].name)
        check_size(grid, sharp[0].name)
        if coarse:
            coarse = _overlapping(coarse, [sharp[0].on(grid)], progress)
        classes = ClassMap.scan(sharp[0].on(grid), runner, progress) if class_map else None
        if not class_map:
            fine = sharp
        if fine:
            fine = with_common_bands(fine, role, progress)
        image_files = [name for image in everything for name in image.files]
        return cls(
            inputs=inputs,
            grid=grid,
            fine=tuple(image.on(grid) for image in fine),
            coarse=tuple(coarse),
            class_map=classes,
            files=(*fine_series.files, *image_files),
            runner=runner,
            role=role,
        )

    def paired(self, progress: Progress) -> Scene:
        """The scene with only the bands that both series share, in the same order."""
        if not self.coarse:
            kept = list(range(len(self.fine[0].bands)))
            return replace(self, unpaired={image: (image, kept) for image in self.fine})
        scene = self if self.inputs.band_pairs.strip() else self._with_like_bands(progress)
        fine, coarse = scene.fine[0], scene.coarse[0]
        pairs, rule = pair_bands(
            fine.bands, coarse.bands, (fine.name, coarse.name), self.inputs.band_pairs
        )
        messages.tell_pairs(fine, coarse, pairs, rule, "set BAND_PAIRS", progress)
        kept = [index for index, _ in pairs]
        fine_images = [image.select(kept) for image in scene.fine]
        coarse_kept = [index for _, index in pairs]
        coarse_images = [image.select(coarse_kept) for image in scene.coarse]
        coarse_images = in_units_of(coarse_images, fine_images[0], progress)
        return replace(
            scene,
            fine=tuple(fine_images),
            coarse=tuple(coarse_images),
            unpaired={new: (old, kept) for new, old in zip(fine_images, scene.fine)},
        )

    def _with_like_bands(self, progress: Progress) -> Scene:
        """If one series is NDVI and the two share no band, the scene with the other as NDVI too."""
        pairs, _ = match_bands(self.fine[0].bands, self.coarse[0].bands)
        if pairs:
            return self
        if fine := _as_ndvi_like(self.fine, self.coarse[0], "fine", progress):
            return replace(self, fine=fine, is_fine_made_ndvi=True)
        if coarse := _as_ndvi_like(self.coarse, self.fine[0], "coarse", progress):
            return replace(self, coarse=coarse)
        return self

    def check_units(
        self, progress: Progress, factor: float = levels.PLAINLY_DIFFERENT, is_blended: bool = False
    ) -> float:
        """Refuse series that differ in level by more than `factor`; return the higher level.

        A smaller difference is a warning, or refused too if the values are to be blended.
        """
        areas = [self.grid.window] * len(self.fine)
        fine_levels = levels.measure(self.fine, areas, self.role, self.runner, progress)
        areas = [self.stated_footprints(image).cells for image in self.coarse]
        coarse_levels = levels.measure(self.coarse, areas, "COARSE", self.runner, progress)
        fine, coarse = levels.typical(fine_levels), levels.typical(coarse_levels)
        for role, images, level in ((self.role, self.fine, fine), ("COARSE", self.coarse, coarse)):
            if images and not level > 0:
                progress.warn(
                    f"The {role} images, such as {images[0].name}, show only cloud, nodata or 0 "
                    "in this area. Add a clearer one."
                )
        if self.fine and self.coarse and not levels.may_be_seasons(self.fine[0], fine, coarse):
            fine_side = self.role, self.fine[0].name, fine
            coarse_side = "COARSE", self.coarse[0].name, coarse
            levels.check_same_scale(fine_side, coarse_side, factor)
        has_offsets = self.inputs.fine_offset is not None or self.inputs.coarse_offset is not None
        if self.unpaired and not has_offsets:
            why = levels.disagreement(fine_levels, coarse_levels, self.role)
            if why and is_blended:
                raise InputError(why)
            if why:
                progress.warn(why)
        return max((level for level in (fine, coarse) if level > 0), default=0.0)

    @property
    def has_same_bands(self) -> bool:
        if not self.fine:
            return False
        fine, coarse = self.fine[0].bands, self.coarse[0].bands
        pairs, _ = match_bands(fine, coarse)
        return len(pairs) == len(fine) == len(coarse)

    def without(self, withheld: Image) -> Scene:
        others = tuple(image for image in self.fine if image.when != withheld.when)
        return replace(self, fine=others)

    def within(self, window: Window) -> Scene:
        """A part of a scene that has no class map."""
        if window == self.grid.window:
            return self
        grid = self.grid.cut(window)
        fine = {image: image.on(grid) for image in self.fine}
        coarse = [one for one in self.coarse if placement.overlaps(one, fine[self.fine[0]])]
        unpaired = {fine[new]: (old.on(grid), kept) for new, (old, kept) in self.unpaired.items()}
        return replace(
            self,
            grid=grid,
            fine=tuple(fine.values()),
            coarse=tuple(coarse),
            unpaired=unpaired,
            _footprints={},
        )

    def stated_footprints(self, coarse: Image) -> Footprints:
        """Footprints where the image's georeferencing puts them."""
        known = self._footprints
        geometry = coarse.geometry
        if geometry not in known:
            if len(known) >= _FOOTPRINTS_KEPT:
                oldest = next(iter(known))
                del known[oldest]
            known[geometry] = Footprints.between(self.grid, geometry, coarse.name)
        return known[geometry]

    def footprints(self, coarse: Image, progress: Progress) -> Footprints:
        """Footprints, moved by a measured shift if CORRECT_SHIFT asks for it."""
        footprints = self.stated_footprints(coarse)
        shift = self.shift(coarse, progress)
        return footprints.shifted(shift) if any(shift) else footprints

    def shift(self, coarse: Image, progress: Progress) -> tuple[float, float]:
        """The correction, in columns and rows, of the images with this one's geometry."""
        if coarse.geometry not in self._shifts:
            self._shifts[coarse.geometry] = self._measure_and_tell(coarse, progress)
        return self._shifts[coarse.geometry]

    def registration(self, coarse: Image, progress: Progress) -> Registration | None:
        """Shift and blur of the images with this one's geometry, from the closest pair in time."""
        footprints = self.stated_footprints(coarse)
        if footprints.ratio < placement.MIN_RATIO:
            return None
        rough = not self.inputs.correct_shift  # then it only decides on a warning
        measure = partial(measure_alignment, footprints=footprints, runner=self.runner, rough=rough)
        alike = [image for image in self.coarse if image.geometry == coarse.geometry]
        if self.class_map:
            classes = len(self.class_map.codes)
            middle = alike[len(alike) // 2]
            return measure(self.class_map.layers, classes, middle, progress=progress)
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
        found = self.registration(coarse, messages_only(progress))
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


def read_both(
    inputs: FusionInputs, progress: Progress, role: str = "FINE"
) -> tuple[Contents, Contents]:
    """The fine series, without the images that do not belong in it, and the coarse one."""
    check_range("COARSE_PERIOD", inputs.coarse_period, 0, 366)
    fine = read_series(
        inputs.fine,
        role,
        progress,
        dates=inputs.fine_dates,
        scale=inputs.fine_scale,
        offset=inputs.fine_offset,
    )
    coarse = read_series(
        inputs.coarse,
        "COARSE",
        progress,
        dates=inputs.coarse_dates,
        days=inputs.coarse_period,
        scale=inputs.coarse_scale,
        offset=inputs.coarse_offset,
    )
    strays = strays_among(fine.images, coarse.images, role, progress)
    messages.tell_left_out(strays.values(), role, progress)
    kept = [image for image in fine.images if image not in strays]
    return Contents(kept, [*fine.left_out, *strays.values()], fine.files), coarse


def _as_ndvi_like(
    images: Sequence[Image], other: Image, role: str, progress: Progress
) -> tuple[Image, ...]:
    """The images' NDVI, if `other` is NDVI and all of them can give it; else nothing."""
    made = tuple(ndvi for ndvi in map(as_ndvi, images) if ndvi)
    if len(made) < len(images) or not any(band.meaning == "ndvi" for band in other.bands):
        return ()
    progress.info(f"{other.name} is NDVI, so that of the {role} images is used.")
    return made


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
