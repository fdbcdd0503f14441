"""Which pixels each polygon or point covers. GDAL's rasteriser keeps only one feature per pixel."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .grid import Points
from .window import Window

# Features that overlap could otherwise list a tile's pixels thousands of times at once.
_PIXELS_PER_BATCH = 2**20
# A shape that covers this many pixels is sure, in practice, to hold the centre of one.
_LARGE_AREA = 1e4
_FAR = 2.0**40


@dataclass(frozen=True, eq=False)
class PixelShapes:
    """Features in pixel coordinates.

    Parameters
    ----------
    edges
        (edge, 4): x and y of the start, then of the end, ordered by feature.
    polygons
        The polygon that each edge belongs to.
    owners
        The feature that each polygon belongs to.
    starts
        Each feature's first edge, then the number of edges.
    boxes
        (feature, 4): left, top, right and bottom; NaN for a feature that lies nowhere.
    """

    edges: np.ndarray
    polygons: np.ndarray
    owners: np.ndarray
    starts: np.ndarray
    boxes: np.ndarray

    @classmethod
    def of(
        cls,
        features: Sequence[Sequence[Sequence[np.ndarray]]],
        to_pixel: Callable[[np.ndarray, np.ndarray], Points],
    ) -> PixelShapes:
        """From each feature's polygons, as lists of (point, 2) rings in map coordinates."""
        polygons = [polygon for feature in features for polygon in feature]
        rings = [ring for polygon in polygons for ring in polygon]
        owners, ring_polygons, point_rings = map(_parents, (features, polygons, rings))
        points = np.concatenate([np.empty((0, 2)), *rings])
        if len(points):
            points = np.column_stack(to_pixel(*points.T))
        placed = (np.abs(points) < _FAR).all(axis=1)
        points, point_rings = points[placed], point_rings[placed]
        following = np.arange(1, len(points) + 1)
        is_last = np.diff(point_rings, append=-1) != 0
        following[is_last] = np.searchsorted(point_rings, point_rings[is_last])
        edges, edge_polygons = np.hstack([points, points[following]]), ring_polygons[point_rings]
        edges, edge_polygons = _with_small_as_pixels(edges, edge_polygons, owners)
        starts = np.searchsorted(owners[edge_polygons], np.arange(len(features) + 1))
        boxes, present = np.full((len(features), 4), np.nan), np.diff(starts) > 0
        if present.any():
            boxes[present, :2] = np.minimum.reduceat(edges[:, :2], starts[:-1][present])
            boxes[present, 2:] = np.maximum.reduceat(edges[:, :2], starts[:-1][present])
        return cls(edges, edge_polygons, owners, starts, boxes)

    @property
    def area(self) -> Window:
        return Window.around(self.boxes[:, ::2], self.boxes[:, 1::2])

    def touching(self, window: Window) -> np.ndarray:
        left, top, right, bottom = self.boxes.T
        across = (left < window.right) & (right > window.column)
        return np.flatnonzero(across & (top < window.bottom) & (bottom > window.row))

    def pixels(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """(feature, flat pixel index in `window`) for each pixel centre inside each feature.

        Features may overlap. A point, or a polygon too small to hold any centre, takes the pixel
        that it lies in.
        """
        return self._pixels(self.touching(window), window)

    def batches(self, window: Window) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """`pixels` in pieces of bounded size, each with the whole of its features."""
        features = self.touching(window)
        sides = self.boxes[features, 2:] - self.boxes[features, :2] + 1
        sizes = np.minimum(sides, (window.width, window.height)).prod(axis=1)
        cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // _PIXELS_PER_BATCH)) + 1
        for batch in np.split(features, cuts):
            yield self._pixels(batch, window)

    def _pixels(self, features: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
        chosen = _ranges(self.starts[features], np.diff(self.starts)[features])
        polygons, rows, left, right = _spans(
            self.edges[chosen], self.polygons[chosen], window.row, window.bottom
        )
        first, end = (np.clip(_column(x), window.column, window.right) for x in (left, right))
        pixels = _ranges((rows - window.row) * window.width + first - window.column, end - first)
        owners = np.repeat(self.owners[polygons], end - first)
        if len(np.unique(polygons)) > len(np.unique(self.owners[polygons])):  # parts may overlap
            owners, pixels = np.divmod(np.unique(owners * window.size + pixels), window.size)
        return owners, pixels


def _parents(groups: Sequence) -> np.ndarray:
    """For each member of each group, the group's index."""
    return np.repeat(np.arange(len(groups)), np.array([len(group) for group in groups], int))


def _ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Runs of consecutive numbers, joined."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def _column(position: np.ndarray) -> np.ndarray:
    """The first pixel whose centre is at or beyond a position."""
    return np.ceil(position - 0.5).astype(np.int64)


def _spans(edges: np.ndarray, polygons: np.ndarray, top: int, bottom: int) -> tuple:
    """Polygon, row, left and right of each stretch of a row's centre line inside a polygon."""
    x0, y0, x1, y1 = edges.T
    low, high = (np.clip(_column(end(y0, y1)), top, bottom) for end in (np.minimum, np.maximum))
    edge, rows = np.repeat(np.arange(len(edges)), high - low), _ranges(low, high - low)
    x = x0[edge] + (rows + 0.5 - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
    order = np.lexsort((x, rows, polygons[edge]))
    return polygons[edge][order[::2]], rows[order[::2]], x[order[::2]], x[order[1::2]]


def _with_small_as_pixels(edges: np.ndarray, polygons: np.ndarray, owners: np.ndarray) -> Points:
    """Each part of a feature that holds no pixel centre becomes the pixel that it lies in."""
    if not len(edges):
        return edges, polygons
    x0, y0, x1, y1 = edges.T
    areas = np.abs(np.bincount(owners[polygons], (x1 - x0) * (y0 + y1) / 2, owners[-1] + 1))
    holds = areas > _LARGE_AREA
    doubtful = ~holds[owners[polygons]]
    crossed, _, left, right = _spans(edges[doubtful], polygons[doubtful], -(2**16), 2**18)
    holds[owners[crossed[_column(right) > _column(left)]]] = True
    small = ~holds[owners[polygons]]
    if not small.any():
        return edges, polygons
    parts, inside = _inner_points(edges[small], polygons[small])
    square = np.array([[0, 0, 1, 0], [1, 0, 1, 1], [1, 1, 0, 1], [0, 1, 0, 0]])
    squares = (np.tile(np.floor(inside), 2)[:, None] + square).reshape(-1, 4)
    polygons = np.concatenate([polygons[~small], np.repeat(parts, 4)])
    order = np.argsort(polygons, kind="stable")
    return np.concatenate([edges[~small], squares])[order], polygons[order]


def _inner_points(edges: np.ndarray, polygons: np.ndarray) -> Points:
    """The polygons, and a point in each: the middle of its widest stretch at half its height."""
    parts, first, index = np.unique(polygons, return_index=True, return_inverse=True)
    points = (
        np.minimum.reduceat(edges[:, :2], first) + np.maximum.reduceat(edges[:, :2], first)
    ) / 2
    level = (points[index, 1:] - 0.5) * (0, 1, 0, 1)
    crossed, _, left, right = _spans(edges - level, index, 0, 1)
    widest_last = np.argsort(right - left, kind="stable")
    points[crossed[widest_last], 0] = (left + right)[widest_last] / 2
    return parts, points
