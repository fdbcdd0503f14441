"""Fields, points or land cover classes, as the pixels that they cover in any image."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..fusion import placement
from ..raster.class_map import ClassMap
from ..raster.grid import Grid, cover, locate
from ..raster.image import Image
from ..raster.pixel_map import pixel_centres, pixel_map
from ..raster.tiles import checkpoint
from ..raster.vectors import Shapes
from ..raster.window import Window

_MAP_BLOCK = 1024


class Placed(Protocol):
    """Zones on one image's pixels."""

    @property
    def area(self) -> Window:
        """The pixels outside which there is no zone."""

    def touching(self, window: Window) -> np.ndarray:
        """The zones that may have pixels in the window."""

    def batches(self, window: Window) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """(zone, flat pixel index in the window), ordered by zone, with no zone in two batches."""


@dataclass(frozen=True, eq=False)
class Zones:
    """`ids` are the features' ids or the classes' codes."""

    source: Shapes | ClassMap
    ids: Sequence[int]
    names: Sequence[str]

    @classmethod
    def of_classes(cls, classes: ClassMap) -> Zones:
        return cls(classes, classes.codes, classes.names)

    @classmethod
    def of_shapes(cls, shapes: Shapes, merge: bool) -> Zones:
        """With `merge`, features of the same name are one zone, which takes the first one's id."""
        if merge:
            firsts: dict[str, int] = {}
            parts: dict[str, list] = {}
            for number, name, polygons in zip(shapes.ids, shapes.values, shapes.parts):
                firsts.setdefault(name, number)
                parts.setdefault(name, []).extend(polygons)
            shapes = replace(
                shapes, values=list(parts), parts=list(parts.values()), ids=list(firsts.values())
            )
        return cls(shapes, shapes.ids, shapes.values)

    @property
    def path(self) -> str:
        return self.source.name if isinstance(self.source, Shapes) else self.source.image.name

    def on(self, image: Image) -> Placed:
        if isinstance(self.source, Shapes):
            return self.source.in_pixels(image.geometry, image.name)
        class_map = self.source.image
        placement.check_same_kind_of_place([class_map, image])
        area = cover(class_map.geometry, class_map.grid.window, image.geometry).grown(1)
        # The outline of a map of the world does not survive the trip into a local CRS.
        seen = cover(image.geometry, image.grid.window, class_map.geometry)
        if seen and (seen & class_map.grid.window).size > seen.size / 2:
            area = image.grid.window
        return _PlacedClasses(self.source, image, area)


@dataclass(frozen=True, eq=False)
class _PlacedClasses:
    """Each pixel of `image` belongs to the class under its centre."""

    classes: ClassMap
    image: Image
    area: Window

    def touching(self, window: Window) -> np.ndarray:
        return np.arange(len(self.classes.codes) if window & self.area else 0)

    def batches(self, window: Window) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        labels = self._labels(window).ravel().astype(np.int16)
        pixels = np.argsort(labels, kind="stable")[np.count_nonzero(labels < 0) :]
        yield labels[pixels], pixels

    def _labels(self, window: Window) -> np.ndarray:
        source, target = self.image.geometry, self.classes.image.geometry
        if source == target:
            return self.classes.labels(window)
        if isinstance(source, Grid):
            centres = pixel_map(source, target, window).centres(window)
        else:
            across, down = pixel_centres(window)
            centres = locate(source, across[None, :], down[:, None], target)
        columns, rows = np.broadcast_arrays(*(np.floor(axis + 1e-6) for axis in centres))
        labels = np.full(window.shape, -1)
        # Under a tile of coarse pixels lies more of a fine map than can be read at once.
        under = Window.around(columns, rows).grown(1) & target.window
        for block in under.tiles(_MAP_BLOCK):
            checkpoint()
            here = (columns >= block.column) & (columns < block.right)
            here &= (rows >= block.row) & (rows < block.bottom)
            if here.any():
                down, across = rows[here] - block.row, columns[here] - block.column
                labels[here] = self.classes.labels(block)[down.astype(int), across.astype(int)]
        return labels
