"""The fields that are monitored: their shapes, names and crops, and the area around them."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..progress import Progress
from ..raster.grid import Extent, reproject
from ..raster.vectors import Shapes, Vector

DEGREES = "EPSG:4326"
_METRES_PER_DEGREE = 111_320


@dataclass(frozen=True, eq=False)
class Outlines:
    """A field with no name goes by its id. One with no crop has an empty one."""

    vector: Vector
    shapes: Shapes
    names: list[str]
    crops: list[str]

    @classmethod
    def read(cls, vector: Vector, name_field: str, crop_field: str, progress: Progress) -> Outlines:
        shapes = Shapes.read(vector, name_field, "NAME_FIELD", progress)
        if not shapes.crs:
            raise InputError(f"{vector.path} has no CRS. Assign the right one.")
        if not any(shapes.parts):
            raise InputError(f"{vector.path} has no geometry. Give polygons or points.")
        given = shapes.values if name_field else [""] * len(shapes.ids)
        names = [name.strip() or f"Field {number}" for name, number in zip(given, shapes.ids)]
        crops = [""] * len(names)
        if crop_field:
            crops = _spelt_alike(Shapes.read(vector, crop_field, "CROP_FIELD", progress).values)
        return cls(vector, shapes, names, crops)

    @cached_property
    def rings(self) -> list[list[np.ndarray]]:
        """Each field's, as (point, 2) longitudes and latitudes."""
        own = [[ring for polygon in parts for ring in polygon] for parts in self.shapes.parts]
        points = np.vstack([ring for rings in own for ring in rings])
        degrees = np.column_stack(reproject(points[:, 0], points[:, 1], self.shapes.crs, DEGREES))
        ends = np.cumsum([len(ring) for rings in own for ring in rings])
        pieces = iter(np.split(degrees, ends[:-1]))
        return [[next(pieces) for _ in rings] for rings in own]

    @property
    def bounds(self) -> list[float]:
        """West, south, east and north, in degrees."""
        points = np.vstack([ring for rings in self.rings for ring in rings])
        if not (np.abs(points) <= (360, 90)).all():
            raise InputError(f"{self.vector.path} lies off the Earth. Assign the right CRS.")
        return [*points.min(axis=0).tolist(), *points.max(axis=0).tolist()]

    @property
    def digest(self) -> str:
        """Of the shapes alone, in their order."""
        found = hashlib.sha256()
        for rings in self.rings:
            found.update(b"|".join(np.round(ring, 7).tobytes() for ring in rings) + b";")
        return found.hexdigest()


def around(bounds: list[float], metres: float) -> Extent:
    """The bounds, in degrees, with a margin of at least so many metres."""
    west, south, east, north = bounds
    up = metres / _METRES_PER_DEGREE
    latitude = max(abs(south), abs(north))
    aside = up / max(math.cos(math.radians(latitude)), 0.05)
    edges = west - aside, max(south - up, -90), east + aside, min(north + up, 90)
    left, bottom, right, top = (round(edge, 5) for edge in edges)
    return Extent(left, bottom, right, top, DEGREES)


def holds(extent: Extent, bounds: list[float]) -> bool:
    west, south, east, north = bounds
    return (
        extent.left <= west <= east <= extent.right
        and extent.bottom <= south <= north <= extent.top
    )


def _spelt_alike(crops: list[str]) -> list[str]:
    """Names that differ only in case or in the spaces around them get their first spelling."""
    spellings: dict[str, str] = {}
    return [spellings.setdefault(crop.strip().casefold(), crop.strip()) for crop in crops]
