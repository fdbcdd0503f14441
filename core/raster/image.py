"""The one image type: dated, in physical units, with NaN for no data, read window by window."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..dates import Period
from ..errors import InputError
from .bands import Band
from .grid import Geometry, Grid, union
from .open_files import release_blocks
from .sources import FileBand, Mask, Masked, Source, read_into, read_on
from .window import Window


@dataclass(frozen=True)
class Patch:
    """One acquisition's pixels: a source per band, and masks that hide pixels in all of them."""

    sources: tuple[Source, ...]
    masks: tuple[Source, ...] = ()
    #: What tells its sensor from the others of its series, if anything does.
    sensor: str = field(default="", repr=False, compare=False)

    def read(self, grid: Grid, window: Window) -> np.ndarray:
        values = np.empty((len(self.sources), *window.shape), np.float32)
        for layer, source in zip(values, self.sources):
            read_into(layer, source, grid, window)
        for mask in self.masks:
            np.copyto(values, np.nan, where=read_on(mask, grid, window) > 0)
        return values


@dataclass(frozen=True, eq=False)
class Image:
    """A lazy, picklable image. Two images are equal only if they are the same object.

    Parameters
    ----------
    name
        What messages call it: its file, as a rule.
    patches
        Its pixels. Where there are several, the first that has a value gives it.
    dated_by
        Where `period` came from or, if there is none, why not; for the log.
    sensor
        The sensor or product that it was recognised as, if any.
    swath
        Where its pixels lie, if not on a regular grid. `grid` then only counts them.
    extras
        Layers that are not bands, such as angles and flags.
    notes
        Warnings about how it was read.
    """

    name: str
    grid: Grid
    bands: tuple[Band, ...]
    patches: tuple[Patch, ...]
    period: Period | None = None
    dated_by: str = field(default="", repr=False)
    metadata: Mapping[str, str] = field(default_factory=dict, repr=False)
    sensor: str = field(default="", repr=False)
    swath: Geometry | None = None
    extras: Mapping[str, Source] = field(default_factory=dict)
    notes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def geometry(self) -> Geometry:
        return self.swath or self.grid

    @property
    def when(self) -> Period:
        """The period of an image that must have one."""
        if self.period is None:
            raise InputError(f"{self.name} has no date. Put one in its name, as in _2001-07-11.")
        return self.period

    @property
    def files(self) -> list[str]:
        layers = [layer for patch in self.patches for layer in patch.sources + patch.masks]
        layers += self.extras.values()
        return list(dict.fromkeys(name for layer in layers for name in layer.files))

    def read(self, window: Window) -> np.ndarray:
        """Float32 (band, row, column). The window may reach outside the image."""
        values = self.patches[0].read(self.grid, window)
        for patch in self.patches[1:]:
            missing = np.isnan(values)
            if not missing.any():
                break
            np.copyto(values, patch.read(self.grid, window), where=missing)
        release_blocks()
        return values

    def on(self, grid: Grid) -> Image:
        """The same image, read on another grid."""
        return replace(self, grid=grid)

    def select(self, indices: Sequence[int]) -> Image:
        """The image with only these bands, in this order."""
        patches = tuple(
            replace(patch, sources=tuple(patch.sources[i] for i in indices))
            for patch in self.patches
        )
        return replace(self, bands=tuple(self.bands[i] for i in indices), patches=patches)

    def rescaled(self, scale: float | None, offset: float | None = None) -> Image:
        """The image with the user's factor and offset in place of its files' own."""
        return self.with_file_bands(
            lambda band: replace(
                band,
                scale=band.scale if scale is None else scale,
                offset=band.offset if offset is None else offset,
                is_from_table=band.is_from_table and scale is None,
            )
        )

    def placed(self, place: Callable[[Grid], Grid]) -> Image:
        """The same pixels under other georeferencing."""

        def moved(layer: Source) -> Source:
            if isinstance(layer, Mask):
                return replace(layer, layer=layer.layer.placed(place(layer.grid)))
            return layer.placed(place(layer.grid)) if isinstance(layer, FileBand) else layer

        patches = tuple(
            replace(
                patch,
                sources=tuple(map(moved, patch.sources)),
                masks=tuple(map(moved, patch.masks)),
            )
            for patch in self.patches
        )
        return replace(self, grid=place(self.grid), patches=patches)

    def with_file_bands(self, change: Callable[[FileBand], FileBand]) -> Image:
        """The image with `change` applied to each band that comes straight from a file."""

        def changed(source: Source) -> Source:
            if isinstance(source, Masked):
                return replace(source, source=changed(source.source))
            return change(source) if isinstance(source, FileBand) else source

        patches = tuple(replace(p, sources=tuple(map(changed, p.sources))) for p in self.patches)
        return replace(self, patches=patches)


def mosaic(images: Sequence[Image]) -> Image:
    """One image over the union of several with the same bands; earlier ones lie on top."""
    if len(images) == 1:
        return images[0]
    return replace(
        images[0],
        name=" + ".join(image.name for image in images),
        grid=union([image.grid for image in images]),
        patches=tuple(patch for image in images for patch in image.patches),
    )


def stack(images: Sequence[Image]) -> Image:
    """One image with the bands of several single-patch images, on the finest of their grids."""
    if len(images) == 1:
        return images[0]
    patches = [image.patches[0] for image in images]
    masks = patches[0].masks if len({patch.masks for patch in patches}) == 1 else ()
    sources = tuple(
        source if patch.masks == masks else Masked(source, patch.masks)
        for patch in patches
        for source in patch.sources
    )
    return replace(
        images[0],
        name=f"{images[0].name} and {len(images) - 1} more of its bands",
        grid=union([image.grid for image in images]),
        bands=tuple(band for image in images for band in image.bands),
        patches=(Patch(sources, masks),),
    )
