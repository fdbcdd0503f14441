"""Predictions at a seeded sample of pixels, which is the same in every image of a scene."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...methods.change.features import Features
from ...methods.change.model import DateModel, Prediction
from ...methods.change.regression import NODE_STEP
from ...methods.numerics.bilinear import sample_cells


@dataclass(frozen=True, eq=False)
class Probe:
    """One image at the sampled pixels.

    Parameters
    ----------
    pixels, steps
        (band, pixel) values, and each one less the mean of its 3 x 3 neighbourhood.
    clear
        Which pixels have values.
    places
        (2, pixel) columns and rows among the cells.
    """

    pixels: np.ndarray
    steps: np.ndarray
    clear: np.ndarray
    places: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Probe]) -> Probe:
        return cls(
            pixels=np.hstack([part.pixels for part in parts]),
            steps=np.hstack([part.steps for part in parts]),
            clear=np.hstack([part.clear for part in parts]),
            places=np.hstack([part.places for part in parts]),
        )

    def predict(self, features: Features, prediction: Prediction) -> np.ndarray:
        """(band, pixel): coefficients times features, plus some texture, plus the residual."""
        layers, texture = features.at(self.pixels, self.steps)
        bands, feature_count, height, width = prediction.nodes.shape
        columns, rows = (self.places - 0.5) / NODE_STEP + 0.5  # among the nodes
        coefficients = sample_cells(prediction.nodes.reshape(-1, height, width), columns, rows)
        coefficients = coefficients.reshape(bands, feature_count, -1)
        regressed = np.einsum("bkn,kn->bn", coefficients, layers)
        kept_texture = prediction.texture_kept[:, 0] * texture[:bands]
        return regressed + kept_texture + self.of_cells(prediction.residual)

    def of_cells(self, values: np.ndarray) -> np.ndarray:
        """(layer, row, column) cell values, interpolated to (layer, pixel)."""
        return sample_cells(values, *self.places)


def predict(model: DateModel, probes: Sequence[tuple[Probe, Features]]) -> np.ndarray:
    """(band, pixel) weighted mean of the images' predictions.

    The tiles give the same, except that they feather the edges of clouds and clip to the limits.
    """
    first, _ = probes[0]
    # So small a weight counts only where no fine image shows the pixel.
    weights = np.full(len(first.clear), 1e-12, np.float32)
    total = weights * first.of_cells(model.coarse_only)
    for (probe, features), prediction in zip(probes, model.predictions):
        weight = probe.of_cells(prediction.weights[None])[0] * probe.clear
        total += weight * probe.predict(features, prediction)
        weights += weight
    return total / weights
