"""Sharpens an image whose pixels, the cells, are a few times too wide, by sharp ones of other days.

    enlarged(A) = A + restored_detail * detail(A), interpolated from the cells to the pixels
    sharp = enlarged(wide) + lent_detail * sum of slope * (guide - enlarged(guide on cells))

The sharp images are the guides, and the sum is over them. The slopes are those under which their
detail among the cells explains the wide image's: first over the whole image, with every band of
every guide; then nearby, band by band. Images are (band, row, column).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..change.parameters import Parameters
from ..numerics.filters import Weighted, gaussian_sums
from ..numerics.partial_regression import PartialRegression, as_bits

#: A pixel depends on no cell that is farther from its own.
REACH = 8
_DETAIL_SIGMA, _NEARBY_SIGMA = 0.7, 1.2
_WHOLE_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class CellDetail:
    """How each cell differs from its neighbours; 0 where it is hidden.

    Parameters
    ----------
    wide, guides
        (band, row, column) and (guide, band, row, column). The guides may have more bands.
    is_shown, guides_shown
        (row, column) and (guide, row, column).
    """

    wide: np.ndarray
    guides: np.ndarray
    is_shown: np.ndarray
    guides_shown: np.ndarray

    @classmethod
    def of(cls, wide: np.ndarray, guides: np.ndarray) -> CellDetail:
        """From the cells' values, with NaN for gaps."""
        is_shown = np.isfinite(wide).all(axis=0)
        guides_shown = np.isfinite(guides).all(axis=1)
        details = np.array([_detail(guide, shown) for guide, shown in zip(guides, guides_shown)])
        return cls(_detail(wide, is_shown), details, is_shown, guides_shown)

    def samples(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The guides' and the wide image's detail where it shows, and which guides show there."""
        features = self.guides[..., self.is_shown]
        visible = as_bits(self.guides_shown[:, self.is_shown])
        layers = features.shape[0] * features.shape[1]
        return features.reshape(layers, -1), self.wide[:, self.is_shown], visible


@dataclass(frozen=True, eq=False)
class Sharpener:
    """The regression over the whole image.

    `energy` is the mean square of the guides' detail, summed over them, as (band, 1, 1).
    """

    regression: PartialRegression
    energy: np.ndarray
    parameters: Parameters

    @classmethod
    def learn(cls, details: list[CellDetail], parameters: Parameters) -> Sharpener:
        guides, guide_bands = details[0].guides.shape[:2]
        features, targets, visible = map(np.hstack, zip(*(one.samples() for one in details)))
        owners = np.repeat(np.arange(guides), guide_bands)
        squares = np.sum(features**2, axis=1, dtype=float).reshape(guides, guide_bands)
        bands, samples = targets.shape
        energy = squares.sum(axis=0)[:bands, None, None] / max(samples, 1) + 1e-30
        regression = PartialRegression(features, targets, visible, owners, _WHOLE_RIDGE)
        return cls(regression, energy.astype(np.float32), parameters)

    def sharpen(
        self,
        wide: np.ndarray,
        guide_cells: np.ndarray,
        guides: np.ndarray,
        enlarge: Callable[[np.ndarray], np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray]:
        """(band, row, column) pixels, and the variance of the cells' detail that is unexplained.

        `enlarge` interpolates (layer, row, column) cells to the pixels, and keeps their gaps.
        """
        bands = len(wide)
        parameters = self.parameters
        detail = CellDetail.of(wide, guide_cells)
        # Interpolation blurs, so each cell first gets more of its own detail.
        restored = guide_cells + np.float32(parameters.restored_detail) * detail.guides
        pixel_detail = guides - enlarge(restored.reshape(-1, *wide.shape[1:])).reshape(guides.shape)
        is_visible = np.isfinite(pixel_detail).all(axis=1)
        pixel_detail = np.where(is_visible[:, None], pixel_detail, np.float32(0))
        # The slopes nearby fit what the whole image's regression leaves.
        residual = detail.wide - self._explained(detail.guides, detail.guides_shown)
        residual *= detail.is_shown
        same_bands = detail.guides[:, :bands] * detail.is_shown
        energy = gaussian_sums(np.sum(same_bands**2, axis=0), _NEARBY_SIGMA)
        energy += np.float32(parameters.nearby_ridge) * self.energy
        slopes = np.concatenate(gaussian_sums(same_bands * residual, _NEARBY_SIGMA) / energy)
        slopes = enlarge(slopes)  # (guide and band, row, column)
        added = self._explained(pixel_detail, is_visible)
        added += np.sum(slopes.reshape(len(guides), *added.shape) * pixel_detail[:, :bands], axis=0)
        values = enlarge(wide + np.float32(parameters.restored_detail) * detail.wide)
        values += np.float32(parameters.lent_detail) * added
        return values, enlarge(gaussian_sums(residual**2, _NEARBY_SIGMA))

    def _explained(self, layers: np.ndarray, is_visible: np.ndarray) -> np.ndarray:
        """What the whole image's regression gives for (guide, band, row, column) detail."""
        features = layers.reshape(-1, layers[0, 0].size)
        predicted = self.regression.predict(features, as_bits(is_visible).ravel())
        return predicted.reshape(-1, *layers.shape[2:])


def _detail(values: np.ndarray, is_shown: np.ndarray) -> np.ndarray:
    known = np.where(is_shown, values, np.float32(0))
    return Weighted(is_shown.astype(np.float32)).detail(known, _DETAIL_SIGMA) * is_shown
