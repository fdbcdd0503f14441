"""Change fusion's work on the fine grid: each tile's features times the cells' coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..methods.change_blend import FEATHER, Share, feather, join_observed, pooled_error
from ..methods.change_regression import NODE_STEP
from ..methods.filters import between_nodes
from ..raster.footprints import Footprints
from ..raster.image import Image
from ..raster.tile_footprints import TileFootprints
from ..raster.tiles import checkpoint
from ..raster.window import Window
from .change_bases import Base

# Weights, where the images before them leave room, of a spare image and of the coarse one alone.
_SPARE_WEIGHT, _COARSE_WEIGHT = 0.3, 0.002


@dataclass(frozen=True, eq=False)
class Predictor:
    """One fine image's prediction of one date."""

    base: Base
    nodes: np.ndarray
    texture_kept: np.ndarray
    share: Share
    is_spare: bool


@dataclass(frozen=True, eq=False)
class DatePlan:
    """All that makes one date.

    Parameters
    ----------
    observed
        A fine image of the date itself. If it has no gaps, there is nothing else.
    alone
        The coarse image's own prediction, for pixels that no fine image shows.
    """

    footprints: Footprints
    observed: Image | None
    limits: tuple[np.ndarray, np.ndarray]
    predictors: Sequence[Predictor] = ()
    alone: Share | None = None


def fuse_tile(plans: Sequence[DatePlan], with_errors: bool, window: Window) -> list[np.ndarray]:
    """Each date's values and, if asked, then its standard errors."""
    tiles: dict[tuple[Base, Window], _BaseTile] = {}
    arrays = []
    for plan in plans:
        if plan.observed is None:
            values, errors = _predict(plan, with_errors, window, tiles)
            np.clip(values, *plan.limits, out=values)
        else:
            values, errors = _fill_gaps(plan, plan.observed, with_errors, window, tiles)
        arrays += [values] if errors is None else [values, errors]
    return arrays


class _BaseTile:
    """What the dates of a pass share of one fine image in one window."""

    def __init__(self, base: Base, window: Window) -> None:
        self._base, self._window = base, window
        self._around = window.grown(FEATHER)
        self._values = base.image.read(self._around)
        self.tile = base.footprints.blurred(0).tile(window)

    @cached_property
    def feather(self) -> np.ndarray | float:
        inside = (self._around & self._base.image.grid.window).within(self._around)
        clear = np.ones(self._around.shape, bool)  # the grid's own edge is no cloud
        clear[inside] = ~np.isnan(self._values[inside]).any(axis=0)
        return 1.0 if clear.all() else feather(clear)

    @cached_property
    def features(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._base.features.of(self._values[self._window.grown(1).within(self._around)])

    def predict(self, predictor: Predictor) -> np.ndarray:
        features, texture, _ = self.features
        cells, bands = self.tile.cells, len(texture)
        rows, columns = range(cells.row, cells.bottom), range(cells.column, cells.right)
        coefficients = between_nodes(predictor.nodes, NODE_STEP, rows, columns)
        # Memberships add up to 1, so what is added to each of them is added to every pixel.
        coefficients[:, bands:] += _on(self.tile, predictor.share.rest)[:, None]
        values = self.tile.smooth_mix(coefficients, features)
        values += predictor.texture_kept * texture
        return values


def _predict(
    plan: DatePlan, with_errors: bool, window: Window, tiles: dict[tuple[Base, Window], _BaseTile]
) -> tuple[np.ndarray, np.ndarray | None]:
    stated = plan.footprints.tile(window)
    if not stated.cells or plan.alone is None:
        nothing = np.full((len(plan.limits[0]), *window.shape), np.nan, np.float32)
        return nothing, nothing.copy() if with_errors else None
    mean, room = _WeightedMean(), np.ones((1, 1), np.float32)
    for predictor in plan.predictors:
        checkpoint()
        if predictor.is_spare and not room.any():
            break
        if (predictor.base, window) not in tiles:
            tiles[predictor.base, window] = _BaseTile(predictor.base, window)
        one, share = tiles[predictor.base, window], predictor.share
        if not one.tile.cells or not np.any(one.feather):
            continue
        if predictor.is_spare:
            weight = room * one.feather * _SPARE_WEIGHT
        else:
            weight = one.tile.bilinear(_on(one.tile, share.weights[None]))[0] * one.feather
        mean.add(one.predict(predictor), _variance(one.tile, share), weight)
        room = room * (1 - one.feather)
    if room.any():
        tile = plan.predictors[0].base.footprints.tile(window) if plan.predictors else stated
        tile, alone = tile if tile.cells else stated, plan.alone
        weight = np.broadcast_to(room * _COARSE_WEIGHT, window.shape)
        mean.add(tile.bilinear(_on(tile, alone.rest)), _variance(tile, alone), weight)
    values, errors = mean.result()
    return stated.hide_outside(values), None if errors is None else stated.hide_outside(errors)


def _fill_gaps(
    plan: DatePlan,
    observed: Image,
    with_errors: bool,
    window: Window,
    tiles: dict[tuple[Base, Window], _BaseTile],
) -> tuple[np.ndarray, np.ndarray | None]:
    values = observed.read(window)
    gaps = np.isnan(values)
    if not gaps.any():
        return values, np.zeros_like(values) if with_errors else None
    around = window.grown(FEATHER)
    known = around & observed.grid.window
    predicted = np.full((len(values), *around.shape), np.nan, np.float32)
    predicted[known.within(around)], errors = _predict(plan, with_errors, known, tiles)
    joined = np.clip(join_observed(predicted, observed.read(around)), *plan.limits)
    np.copyto(values, joined, where=gaps)
    return values, None if errors is None else np.where(gaps, errors[window.within(known)], 0)


class _WeightedMean:
    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []

    def add(self, values: np.ndarray, variance: np.ndarray | None, weight: np.ndarray) -> None:
        values *= weight
        parts = [values, weight.copy()]
        if variance is not None:
            parts += [variance * weight, weight**2]
        for total, part in zip(self._parts, parts):
            total += part
        self._parts = self._parts or parts

    def result(self) -> tuple[np.ndarray, np.ndarray | None]:
        values, weights, *errors = self._parts
        values /= weights
        if not errors:
            return values, None
        return values, pooled_error(errors[0] / weights, errors[1] / weights**2)


def _variance(tile: TileFootprints, share: Share) -> np.ndarray | None:
    return None if share.variance is None else tile.bilinear(_on(tile, share.variance))


def _on(tile: TileFootprints, values: np.ndarray) -> np.ndarray:
    return values[tile.cells.within(Window(0, 0, 0, 0))]
