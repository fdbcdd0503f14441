"""Which fine pixels each coarse pixel (a cell) sees. The coarse image is never resampled.

Cells are counted from the corner of `Footprints.cells`, the part of the coarse image that lies
over the fine grid. Arrays on cells are hundreds of times smaller than the fine image, and are
the only ones held whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..lazy import lazy
from ..progress import Progress
from .grid import Geometry, Grid, cover, size_ratio
from .image import Image
from .pixel_map import AxisMap, LatticeMap, pixel_map
from .tile_footprints import AxisTile, LatticeTile, TileFootprints
from .tiles import Runner, checkpoint
from .window import Window

MAX_CELL_VALUES = 2.5e8
# Room for the neighbours that interpolation and a corrected shift reach.
_MARGIN = 3
# Counting pixel centres measures a whole cell's area only to within this share.
_COUNTING_ERROR = 0.15


@dataclass(frozen=True, eq=False)
class Footprints:
    """The cells over a fine grid.

    Parameters
    ----------
    ratio
        Fine pixels along the side of a cell.
    sigma
        The point spread function is the cell's box convolved with a Gaussian this wide, in cells.
    shift
        How far, in columns and rows, the cells truly lie from where their file puts them.
    """

    grid: Grid
    geometry: Geometry
    cells: Window
    mapping: AxisMap | LatticeMap
    ratio: float
    sigma: float = 0.0
    shift: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def between(cls, grid: Grid, geometry: Geometry, name: str) -> Footprints:
        """Footprints of the coarse image `name`; `cells` is empty if it lies elsewhere."""
        mapping = pixel_map(grid, geometry, grid.window)
        bounds = mapping.bounds(grid.window)
        cells = bounds & geometry.window and bounds.grown(_MARGIN) & geometry.window
        if cells and isinstance(geometry, Grid) and getattr(mapping, "is_torn", False):
            raise InputError(
                f"The area crosses the antimeridian, where the grid of {name} is cut in two. "
                "Reproject that image to the fine image's CRS, or set EXTENT to one side."
            )
        ratio = size_ratio(grid, geometry)
        return cls(grid, geometry, cells, mapping.moved(-cells.column, -cells.row), ratio)

    @property
    def area(self) -> Window:
        """The window of an array that holds a value for every cell."""
        return Window(0, 0, self.cells.width, self.cells.height)

    @lazy
    def originals(self) -> np.ndarray | None:
        return self.geometry.originals(self.cells)

    def blurred(self, sigma: float) -> Footprints:
        return replace(self, sigma=sigma)

    def shifted(self, shift: tuple[float, float]) -> Footprints:
        mapping = self.mapping.moved(self.shift[0] - shift[0], self.shift[1] - shift[1])
        return replace(self, shift=shift, mapping=mapping)

    def subdivided(self, parts: int) -> Footprints:
        """Footprints, for gathering only, of each cell's `parts` x `parts` pieces."""
        cells = Window(0, 0, self.cells.width * parts, self.cells.height * parts)
        return replace(self, cells=cells, mapping=self.mapping.scaled(parts), sigma=0)

    def of_every_second(self) -> Footprints:
        """Footprints, for gathering only, over every second row and column of the fine pixels."""
        grid = self.grid.shifted(-0.5, -0.5).coarsened(2, 2)
        return replace(
            self, grid=grid, mapping=self.mapping.of_every_second(), ratio=self.ratio / 2
        )

    def pixels_under(self, cells: Window) -> Window:
        """The fine pixels that a window of cells sees, and a few more."""
        reach = math.ceil(3 * self.sigma + max(map(abs, self.shift)))
        placed = cells.grown(reach).moved(self.cells.column, self.cells.row)
        return cover(self.geometry, placed, self.grid).grown(1) & self.grid.window

    def read(self, image: Image, cells: Window | None = None) -> np.ndarray:
        """A coarse image's values on all the cells, or on a window of them."""
        cells = self.area if cells is None else cells
        return image.read(cells.moved(self.cells.column, self.cells.row))

    def tile(self, window: Window) -> TileFootprints:
        reach = 1 + math.ceil(3 * self.sigma)
        cells = self.mapping.bounds(window).grown(reach) & self.area
        if isinstance(self.mapping, AxisMap):
            return AxisTile(window, cells, self.sigma, self.ratio, self.mapping)
        return LatticeTile(window, cells, self.sigma, self.ratio, self.mapping)


@dataclass(frozen=True, eq=False)
class Degraded:
    """Fine layers as the coarse sensor would see them.

    Parameters
    ----------
    means
        (layer, row, column) over each cell's clear pixels; NaN where it has none.
    shown
        The share of each cell that is clear.
    coverage
        The same, but 0 for a swath's duplicates, so that they count once.
    hidden
        The share of each cell that lies over the fine grid but is not clear.
    """

    means: np.ndarray
    shown: np.ndarray
    coverage: np.ndarray
    hidden: np.ndarray

    @property
    def mostly_clear_means(self) -> np.ndarray:
        """NaN in the cells of which half or more is hidden."""
        return np.where(self.shown > self.hidden, self.means, np.float32(np.nan))


Layers = Callable[[Window], tuple[np.ndarray, np.ndarray]]


def degrade(
    layers: Layers, count: int, footprints: Footprints, runner: Runner, progress: Progress
) -> Degraded:
    """Average `count` fine layers over every cell, in one streamed pass.

    `layers(window)` gives the values, zero where not clear, and where they are clear.
    """
    area = footprints.area
    if area.size * count > MAX_CELL_VALUES:
        raise InputError(
            f"{area.width} x {area.height} coarse pixels with {count} classes or bands exceed the "
            f"limit of {MAX_CELL_VALUES:.1e} values. Set a smaller EXTENT or use fewer classes."
        )
    sums = np.zeros((count + 2, *area.shape), np.float32)
    # From the bottom up, so that the blocks still decoded are those that the next pass starts on.
    tiles = runner.tiles(footprints.grid.window, 2 * count)[::-1]
    for _, (cells, part) in runner.map(partial(gather_tile, layers, footprints), tiles, progress):
        if cells:
            sums[cells.within(area)] += part
    return to_means(sums, footprints, footprints.originals)


def degrade_cells(layers: Layers, count: int, footprints: Footprints, cells: Window) -> Degraded:
    """Like `degrade`, for one window of the cells, on this thread."""
    padded = cells.grown(2) & footprints.area  # a duplicate's original may lie just outside
    sums = gather_cells(layers, count, footprints, padded, footprints.pixels_under(padded))
    originals = footprints.geometry.originals(
        padded.moved(footprints.cells.column, footprints.cells.row)
    )
    whole, inner = to_means(sums, footprints, originals), cells.within(padded)
    return Degraded(*(layers[inner] for layers in vars(whole).values()))


def gather_cells(
    layers: Layers, count: int, footprints: Footprints, cells: Window, pixels: Window
) -> np.ndarray:
    """What a window of fine pixels, of any size, adds to a window of cells."""
    sums = np.zeros((count + 2, *cells.shape), np.float32)
    side = 512 if count < 32 else 256
    for window in pixels.tiles(side):
        checkpoint()
        reached, part = gather_tile(layers, footprints, window)
        if shared := reached & cells:
            sums[shared.within(cells)] += part[shared.within(reached)]
    return sums


def gather_tile(
    layers: Layers, footprints: Footprints, window: Window
) -> tuple[Window, np.ndarray]:
    """One tile's share of the cells' sums: the layers, the clear area, then the whole area."""
    tile = footprints.tile(window)
    if not tile.cells:
        return tile.cells, np.empty(0, np.float32)
    values, clear = layers(window)
    whole = tile.areas()
    shown = whole if clear.all() else tile.gather(clear[None].astype(np.float32))
    return tile.cells, np.concatenate(
        [tile.gather(values) if len(values) else whole[:0], shown, whole]
    )


def to_means(sums: np.ndarray, footprints: Footprints, originals: np.ndarray | None) -> Degraded:
    """Turn the added-up results of `gather_tile` into means, in place."""
    shares: np.ndarray | int = 1
    if originals is not None:
        for layer in sums:
            layer[:] = np.bincount(originals.ravel(), layer.ravel(), layer.size)[originals]
        shares = np.bincount(originals.ravel())[originals]
    means, clear, whole = sums[:-2], sums[-2], sums[-1]
    means /= np.where(clear > 1e-6, clear, np.nan)
    expected = np.broadcast_to(shares, whole.shape).astype(np.float32)
    if isinstance(footprints.mapping, LatticeMap):
        expected = np.where(whole > (1 - _COUNTING_ERROR) * expected, whole, expected)
    shown = np.minimum(clear / expected, 1)
    coverage = shown
    if originals is not None:
        coverage = shown * (originals.ravel() == np.arange(shown.size)).reshape(shown.shape)
    return Degraded(means, shown, coverage, (whole - clear) / expected)


def clear_layers(
    read: Callable[[Window], np.ndarray], window: Window
) -> tuple[np.ndarray, np.ndarray]:
    """With `partial`, makes an image's `read` into `Layers`: clear where every band is."""
    values = read(window)
    missing = np.isnan(values).any(axis=0)
    np.copyto(values, 0, where=missing)
    return values, ~missing
