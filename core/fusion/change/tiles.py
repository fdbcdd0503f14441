"""Change fusion's work on the fine grid: each tile's features times the cells' coefficients.

    value = sum(weight * feather * prediction) / sum(weight * feather)

The sums are over the base images. An image's `feather` fades from 1 to 0 toward its clouds, and
the coarse image alone fills what no image shows. Values are (band, row, column).
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...lazy import lazy
from ...methods.change.model import Prediction
from ...methods.change.regression import NODE_STEP
from ...methods.change.seams import FEATHER, feather
from ...methods.fusion.interpolation import leaning
from ...methods.numerics.bilinear import sample_cells
from ...methods.numerics.mixing import mix_between_nodes
from ...raster.running.cache import Cache
from ...raster.tile_footprints import TileFootprints
from ...raster.tiles import checkpoint
from ...raster.window import Window
from .base_images import BaseImage
from .date_plan import DatePlan, ImageUse, Lean, Predictor
from .gaps import Estimate

# Weights of a spare image and of the coarse one alone, where the images before them have gaps.
_SPARE_WEIGHT = 0.3
_COARSE_WEIGHT = 0.002
# Coefficients are looked up at the corners of squares of pixels, and interpolated inside them.
_SMALLEST_SQUARE = 4
_LARGEST_SQUARE = 32
_STRIP_ROWS = _LARGEST_SQUARE  # so that a strip holds whole squares
_KEPT_BYTES = 112 * 2**20
_ORIGIN = Window(0, 0, 0, 0)


def fuse_tile(plans: Sequence[DatePlan], with_errors: bool, window: Window) -> list[np.ndarray]:
    """Each date's values and, if asked, then its standard errors."""
    tiles = _BaseTiles([plan for plan in plans if plan.observed is None])
    arrays = []
    for plan in plans:
        if plan.observed is None:
            values, errors = _predict(plan, with_errors, window, tiles)
            tiles.finish(plan, window)
        else:
            guess = partial(first_guess, plan, with_errors=with_errors)
            values, errors = plan.observed.fill(guess, with_errors, window)
        arrays += [values] if errors is None else [values, errors]
    return arrays


class _BaseTiles:
    """Keeps each fine image's tile until the last date that needs it."""

    def __init__(self, plans: Sequence[DatePlan]) -> None:
        self._unfinished = list(plans)
        self._kept = Cache(_KEPT_BYTES if len(plans) > 1 else 0)

    def get(self, base: BaseImage, window: Window) -> _BaseTile:
        dates = len(self._predictors_to_come(base))
        return self._kept.get((base, window), partial(_BaseTile, base, window, dates))

    def predict(self, tile: _BaseTile, predictor: Predictor) -> np.ndarray:
        """One image's prediction. Its later dates are regressed too, to share the features."""
        if predictor.prediction not in tile.regressed:
            to_come = self._predictors_to_come(predictor.base)
            # Where one date needs a minor or spare image for its gaps, the others likely do too.
            if predictor.role is ImageUse.MAIN:
                to_come = [one for one in to_come if one.role is ImageUse.MAIN]
            tile.regress([one.prediction for one in to_come])
        return tile.take(predictor.prediction)

    def _predictors_to_come(self, base: BaseImage) -> list[Predictor]:
        return [one for plan in self._unfinished for one in plan.predictors if one.base is base]

    def finish(self, plan: DatePlan, window: Window) -> None:
        self._unfinished.remove(plan)
        needed = {one.base for later in self._unfinished for one in later.predictors}
        for base in {one.base for one in plan.predictors} - needed:
            self._kept.discard((base, window))


class _BaseTile:
    """What the dates of a pass share of one fine image in one window."""

    def __init__(self, base: BaseImage, window: Window, dates: int) -> None:
        self._base = base
        self._window = window
        #: Predictions that still lack their residual.
        self.regressed: dict[Prediction, np.ndarray] = {}
        # The squares' side is a power of two, so that all tilings share their corners.
        node_spacing = base.footprints.ratio * NODE_STEP + 1e-6  # in pixels
        node_spacing = np.clip(node_spacing, _SMALLEST_SQUARE, _LARGEST_SQUARE)
        self._side = 2 ** int(np.log2(node_spacing))
        self._squares = window.snapped(self._side, self._side)
        self._around = window.grown(FEATHER) | self._squares.grown(1)
        self._values = base.image.read(self._around)
        self.footprints = base.footprints.blurred(0).tile(window)
        self.nbytes = (2 + dates) * self._values.nbytes

    @property
    def values(self) -> np.ndarray:
        return self._values[self._window.within(self._around)]

    @lazy
    def feather(self) -> np.ndarray | float:
        """Per pixel, from 0 in a cloud to 1 well clear of it; just 1 if there is no cloud."""
        near = self._window.grown(FEATHER)
        inside = near & self._base.image.grid.window
        values = self._values[inside.within(self._around)]
        if not np.isnan(values.sum()):
            return 1.0
        clear = np.ones(near.shape, bool)  # the grid's own edge is no cloud
        clear[inside.within(near)] = ~np.isnan(values).any(axis=0)
        return feather(clear)

    @lazy
    def _corners(self) -> tuple[Window, np.ndarray, np.ndarray]:
        """The window of nodes around the squares, and the corners' columns and rows in it."""
        squares = self._squares
        footprints = self._base.footprints
        columns, rows = footprints.mapping.at(
            np.arange(squares.column, squares.right + 1, self._side),
            np.arange(squares.row, squares.bottom + 1, self._side),
        )
        if columns.ndim == 1:  # the two grids run parallel
            columns, rows = columns[None, :], rows[:, None]
        columns, rows = np.broadcast_arrays(columns, rows)
        columns = _among_nodes(columns, footprints.area.width)
        rows = _among_nodes(rows, footprints.area.height)
        nodes = Window.around(columns, rows).grown(1) & footprints.area
        return nodes, columns - nodes.column, rows - nodes.row

    def weights(self, prediction: Prediction) -> np.ndarray:
        """The prediction's (row, column) weights; (1, 1) if they are all the same."""
        cells = _cells_under(self.footprints, prediction.weights[None])
        is_even = np.ptp(cells) <= 1e-5 * cells.max()
        return cells[0, :1, :1] if is_even else self.footprints.smooth(cells)[0]

    def regress(self, predictions: Sequence[Prediction]) -> None:
        missing = [one for one in predictions if one not in self.regressed]
        self.regressed.update(zip(missing, self._from_features(missing)))

    def take(self, prediction: Prediction) -> np.ndarray:
        """A regressed prediction plus its residual. It can be taken only once."""
        values = self.footprints.smooth(_cells_under(self.footprints, prediction.residual))
        values += self.regressed.pop(prediction)
        return values

    def _from_features(self, predictions: Sequence[Prediction]) -> np.ndarray:
        """(prediction, band, row, column): coefficients times features, plus some texture."""
        nodes, columns, rows = self._corners
        side = self._side
        # Coefficients are (prediction and band, feature, row, column).
        at_nodes = np.concatenate([one.nodes_at(nodes.within(_ORIGIN)) for one in predictions])
        at_corners = sample_cells(at_nodes.reshape(-1, *at_nodes.shape[2:]), columns, rows)
        at_corners = at_corners.reshape(*at_nodes.shape[:2], *rows.shape)
        texture_kept = np.array([one.texture_kept for one in predictions], np.float32)
        count, bands = texture_kept.shape[:2]
        padded = self._values[self._squares.grown(1).within(self._around)]
        values = np.empty((count, bands, *self._squares.shape), np.float32)
        for top in range(0, self._squares.height, _STRIP_ROWS):
            bottom = top + _STRIP_ROWS
            features, texture = self._base.features.of_squares(padded[:, top : bottom + 2], side)
            coefficients = at_corners[:, :, top // side : bottom // side + 1]
            strip = values[:, :, top:bottom]
            np.multiply(texture_kept, texture[:bands], out=strip)
            strip += mix_between_nodes(coefficients, features).reshape(strip.shape)
        return values[self._window.within(self._squares)]


def _among_nodes(places: np.ndarray, cell_count: int) -> np.ndarray:
    """Columns or rows among the cells, as ones among the nodes: every `NODE_STEP`-th cell."""
    last_node = (cell_count - 1) // NODE_STEP
    return np.clip((places - 0.5) / NODE_STEP, 0, last_node) + 0.5


def _predict(plan: DatePlan, with_errors: bool, window: Window, tiles: _BaseTiles) -> Estimate:
    # The cells where the coarse image's georeferencing puts them, and where registration does.
    stated = plan.footprints.tile(window)
    if not stated.cells or plan.coarse_only is None:
        bands = plan.limits.shape[1]
        nothing = np.full((bands, *window.shape), np.nan, np.float32)
        return nothing, (nothing.copy() if with_errors else None)
    mean, uncovered, shown = _blend(plan.predictors, window, tiles)
    registered = plan.predictors[0].base.footprints.blurred(0).tile(window)
    if not registered.cells:
        registered = stated

    def on_pixels(cells: np.ndarray) -> np.ndarray:
        return registered.smooth(_cells_under(registered, cells))

    coarse_weight = uncovered * _COARSE_WEIGHT
    if uncovered.any():
        mean.add(on_pixels(plan.coarse_only), np.broadcast_to(coarse_weight, window.shape))
    values = np.divide(mean.total, mean.weights, out=mean.total)
    errors = None
    if plan.variances:
        fused_variance, coarse_variance = plan.variances
        variance = on_pixels(fused_variance)
        if uncovered.any():
            variance += coarse_weight / mean.weights * (on_pixels(coarse_variance) - variance)
        errors = stated.hide_outside(np.sqrt(variance, out=variance))
    if plan.lean:
        _lean(values, plan.lean, window, tiles)
    _clip_to_limits(values, plan, shown)
    return stated.hide_outside(values), errors


def _blend(
    predictors: Sequence[Predictor], window: Window, tiles: _BaseTiles
) -> tuple[_WeightedMean, np.ndarray, list[np.ndarray]]:
    """Add up the images' predictions.

    Returns
    -------
    mean
        Their weighted sum, and the sum of the weights.
    uncovered
        Per pixel, from 0 where an image shows it well clear of cloud, to 1 where none does.
    shown
        The base images' own values, each NaN where it does not count.
    """
    mean = _WeightedMean()
    shown = []
    main_weight = sum(one.weight for one in predictors if one.role is ImageUse.MAIN)
    uncovered = np.ones((1, 1), np.float32)
    # The share of the main images' weight that is hidden. Minor images come in beyond half of it.
    hidden_share = np.ones((1, 1), np.float32)
    need_of_minor = np.ones((1, 1), np.float32)
    for predictor in predictors:
        checkpoint()
        role = predictor.role
        need = need_of_minor if role is ImageUse.MINOR else uncovered
        if role is not ImageUse.MAIN and not need.any():
            break
        base = tiles.get(predictor.base, window)
        if not base.footprints.cells or not np.any(base.feather):
            continue
        own_weight = _SPARE_WEIGHT if role is ImageUse.SPARE else base.weights(predictor.prediction)
        uncovered = uncovered * (1 - base.feather)
        if role is ImageUse.MAIN:
            mean.add(tiles.predict(base, predictor), np.asarray(own_weight * base.feather))
            hidden_share = hidden_share - np.float32(predictor.weight / main_weight) * base.feather
            need_of_minor = np.maximum(2 * hidden_share - 1, uncovered)
            shown.append(base.values)
        else:
            weight = need * base.feather * own_weight
            if weight.any():
                mean.add(tiles.predict(base, predictor), weight)
                shown.append(np.where(weight > 0, base.values, np.float32(np.nan)))
    return mean, uncovered, shown


def first_guess(plan: DatePlan, window: Window, guides: np.ndarray, with_errors: bool) -> Estimate:
    """The `Guess` for an observed image's gaps: the plan's prediction, which needs no guides."""
    return _predict(plan, with_errors, window, _BaseTiles([plan]))


def _lean(values: np.ndarray, lean: Lean, window: Window, tiles: _BaseTiles) -> None:
    """Move `values`, in place, toward the linear interpolation of the two images."""
    before, after = (tiles.get(base, window) for base in lean.bases)
    bands = len(values)
    first, last = before.values[:bands], after.values[:bands]
    day_before, day_after = lean.days
    share_of_last = np.float32(day_before / (day_before - day_after))
    interpolated = first + share_of_last * (last - first)
    tolerance = np.array(lean.tolerance, np.float32)[:, None, None]
    step = leaning(values, interpolated, tolerance)
    values += step * (lean.share * before.feather * after.feather)


class _WeightedMean:
    def __init__(self) -> None:
        self.total = np.empty(0, np.float32)
        self.weights = np.empty(0, np.float32)

    def add(self, values: np.ndarray, weight: np.ndarray) -> None:
        values *= weight
        if self.total.size:
            self.total += values
            self.weights = self.weights + weight
        else:
            self.total, self.weights = values, weight


def _clip_to_limits(values: np.ndarray, plan: DatePlan, shown: Sequence[np.ndarray]) -> None:
    """Clip in place to the likely range, then to the limits. `np.clip` is many times slower.

    `shown` are the base images' own values, for which the range and a guessed limit give way.
    """
    for side, is_beyond in enumerate((operator.lt, operator.gt)):  # the lower, then the upper
        for index, band in enumerate(values):
            likely_end, common_change = plan.likely[:, side, index]
            is_unlikely = is_beyond(band, likely_end)
            if is_unlikely.any():
                allowed = np.full(is_unlikely.sum(), likely_end, np.float32)
                for image in shown:
                    changed = image[index][is_unlikely] + common_change
                    np.copyto(allowed, changed, where=is_beyond(changed, allowed))
                unlikely = band[is_unlikely]
                band[is_unlikely] = np.where(is_beyond(unlikely, allowed), allowed, unlikely)
            limit = plan.limits[side, index]
            is_clipped = is_beyond(band, limit)
            if plan.are_guessed[side, index] and is_clipped.any():
                for image in shown:
                    is_clipped &= ~is_beyond(image[index], limit)
            if is_clipped.any():
                band[is_clipped] = limit


def _cells_under(tile: TileFootprints, values: np.ndarray) -> np.ndarray:
    return values[tile.cells.within(_ORIGIN)]
