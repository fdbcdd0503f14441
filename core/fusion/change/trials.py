"""A fine image withheld, and predicted at its probe from the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...methods.change.model import DateModel, fit_date
from ...methods.change.pairs import Cells, Pair
from ...methods.change.parameters import Parameters
from ...methods.fusion.interpolation import linear_in_time, nearest_sides
from ...progress import Progress
from ...raster.image import Image
from ...raster.tiles import checkpoint
from . import probe
from .probe import Probe
from .season import SeasonImages


@dataclass(frozen=True, eq=False)
class WithheldDate:
    """Errors are (band, pixel), of the pixels that the withheld image shows."""

    pairs: Sequence[Pair]
    probes: Sequence[Probe]
    now: Cells
    withheld: Pair
    truth: Probe
    bands: int

    @classmethod
    def of(
        cls,
        season: SeasonImages,
        image: Image,
        others: Sequence[Image],
        bands: int,
        progress: Progress,
    ) -> WithheldDate:
        day = image.when.middle
        return cls(
            [season.pair(other, day, progress) for other in others],
            [season.base(other, progress).probe for other in others],
            season.coarse.on(day, progress),
            season.pair(image, day, progress),
            season.base(image, progress).probe,
            bands,
        )

    def model(self, parameters: Parameters, with_errors: bool = False) -> DateModel:
        return fit_date(self.pairs, self.now, self.bands, parameters, None, with_errors, checkpoint)

    def errors(self, model: DateModel) -> np.ndarray:
        probes = [(one, pair.features) for one, pair in zip(self.probes, self.pairs)]
        return self._errors_of(probe.predict(model, probes))

    def variances(self, model: DateModel) -> np.ndarray:
        shown = np.any([one.clear for one in self.probes], axis=0)
        fused, coarse_only = map(self.truth.of_cells, model.variances or ())
        return np.where(shown, fused, coarse_only)[:, self.truth.clear]

    def interpolation_errors(self) -> np.ndarray:
        """Those of the fine images interpolated in time; NaN where none shows the pixel."""
        images = [np.where(one.clear, one.pixels[: self.bands], np.nan) for one in self.probes]
        return self._errors_of(linear_in_time(zip(images, (pair.days for pair in self.pairs))))

    def two_sided_errors(self) -> np.ndarray | None:
        """Those between the nearest image on each side; NaN where either is hidden."""
        days = [pair.days for pair in self.pairs]
        sides = nearest_sides(days)
        if sides is None:
            return None
        before, after = (self.probes[side] for side in sides)
        dated = [(self.probes[side].pixels[: self.bands], days[side]) for side in sides]
        return self._errors_of(np.where(before.clear & after.clear, linear_in_time(dated), np.nan))

    def _errors_of(self, predicted: np.ndarray) -> np.ndarray:
        return (predicted - self.truth.pixels[: self.bands])[:, self.truth.clear]
