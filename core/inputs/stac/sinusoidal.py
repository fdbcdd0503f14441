"""MODIS's and VIIRS's tiles, whose sides are curves that catalogues record as straight lines.

A strip of each tile thus lies outside its recorded footprint: 90 km at 35 degrees, more further on.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from osgeo import ogr

from ..expanding.hdf_eos import RADIUS
from ..sensors.table import find, words

#: West, south, east and north; in degrees, unless it is on the sinusoidal map.
Box = tuple[float, float, float, float]
_COLLECTIONS = r"modis|viirs|(m[oyc]d|vnp|vj\d)\d\d\w*"
_TILE_DEGREES = 10
# Recorded corners are a little off too, and NASA joins them by great circles.
_SLACK_DEGREES = 1.0
_POINTS_ON_A_SIDE = 241
_NEAR_THE_POLE = 89.99
_WORLD = "POLYGON((-180 -90,180 -90,180 90,-180 90,-180 -90))"


def is_sinusoidal(collection: str) -> bool:
    return bool(find(_COLLECTIONS, words(collection)))


def widened(box: Box) -> Box:
    """A box that meets the recorded footprint of every tile that `box` lies in.

    >>> [round(side, 1) for side in widened((110.2, 35.0, 110.3, 35.1))]
    [108.4, 34.0, 112.1, 36.1]
    """
    west, south, east, north = box
    latitudes = np.linspace(south, north, _POINTS_ON_A_SIDE).clip(-_NEAR_THE_POLE, _NEAR_THE_POLE)
    tile_south = latitudes // _TILE_DEGREES * _TILE_DEGREES
    tile_north = tile_south + _TILE_DEGREES
    # Along a tile's side, longitude grows as 1 / cos(latitude), and a straight line overshoots.
    share = (latitudes - tile_south) / _TILE_DEGREES
    straight = (1 - share) / _cos(tile_south) + share / _cos(tile_north)
    overshoot = float(np.max(straight * _cos(latitudes))) - 1
    margin = max(abs(west), abs(east)) * overshoot + _SLACK_DEGREES
    return (
        max(west - margin, -180),
        max(south - _SLACK_DEGREES, -90),
        min(east + margin, 180),
        min(north + _SLACK_DEGREES, 90),
    )


def true_footprint(recorded: Any, tiles: Sequence[Box]) -> Any:
    """The outline of the first of an item's `tiles` that holds most of its recorded footprint.

    If none does, it is the union of the footprint and the first tile: the item's files will tell.
    """
    outlines = [outline for outline in map(_outline, tiles) if outline.GetArea()]
    if not outlines:
        return recorded
    if recorded is None:
        return outlines[0]
    for outline in outlines:
        if outline.Intersection(recorded).GetArea() > recorded.GetArea() / 2:
            return outline
    return recorded.Union(outlines[0])


@lru_cache(maxsize=64)
def _outline(tile: Box) -> Any:
    """A tile as an OGR polygon in degrees, without what lies beyond the map's edge."""
    # `left` and `right` are the longitudes that its sides would have on the equator.
    left, south, right, north = (np.degrees(side / RADIUS) for side in tile)
    is_on_the_map = -91 < south < _NEAR_THE_POLE and -_NEAR_THE_POLE < north < 91
    if not is_on_the_map:
        return ogr.Geometry(ogr.wkbPolygon)
    south, north = max(south, -_NEAR_THE_POLE), min(north, _NEAR_THE_POLE)
    upwards = np.linspace(south, north, _POINTS_ON_A_SIDE)
    downwards = upwards[::-1]
    longitudes = np.concatenate([right / _cos(upwards), left / _cos(downwards)])
    latitudes = np.concatenate([upwards, downwards])
    points = [f"{x} {y}" for x, y in zip(longitudes, latitudes)]
    ring = ",".join([*points, points[0]])
    shape = ogr.CreateGeometryFromWkt(f"POLYGON(({ring}))")
    return shape.Intersection(ogr.CreateGeometryFromWkt(_WORLD))


def _cos(degrees: np.ndarray) -> np.ndarray:
    return np.cos(np.radians(degrees))
