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
    """One withheld image, and the others that predict it.

    Errors and variances are (band, pixel), of the probe's pixels that the withheld image shows.

    Parameters
    ----------
    pairs, probes
        The other images, on the cells and at the sampled pixels.
    now
        The coarse image of the withheld date.
    withheld, truth
        The withheld image, on the cells and at the sampled pixels.
    bands
        How many of the first bands are predicted.
    """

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
            pairs=[season.pair(other, day, progress) for other in others],
            probes=[season.base(other, progress).probe for other in others],
            now=season.coarse.on(day, progress),
            withheld=season.pair(image, day, progress),
            truth=season.base(image, progress).probe,
            bands=bands,
        )

    @property
    def days(self) -> list[int]:
        """From the withheld date to each of the other images."""
        return [pair.days for pair in self.pairs]

    def model(self, parameters: Parameters, with_errors: bool = False) -> DateModel:
        return fit_date(
            self.pairs,
            self.now,
            self.bands,
            parameters,
            with_errors=with_errors,
            checkpoint=checkpoint,
        )

    def errors(self, model: DateModel) -> np.ndarray:
        probes = [(one, pair.features) for one, pair in zip(self.probes, self.pairs)]
        return self._errors_of(probe.predict(model, probes))

    def variances(self, model: DateModel) -> np.ndarray:
        """The error variances that a model made `with_errors` states."""
        is_shown = np.any([one.clear for one in self.probes], axis=0)
        fused, coarse_only = map(self.truth.of_cells, model.variances or ())
        return np.where(is_shown, fused, coarse_only)[:, self.truth.clear]

    def interpolation_errors(self) -> np.ndarray:
        """The errors of the fine images interpolated in time; NaN where none shows the pixel."""
        images = [np.where(one.clear, one.pixels[: self.bands], np.nan) for one in self.probes]
        return self._errors_of(linear_in_time(zip(images, self.days)))

    def two_sided_errors(self) -> np.ndarray | None:
        """The errors of interpolating between the last image before and the first after.

        They are NaN where either is hidden, and None if the date has images on one side only.
        """
        days = self.days
        sides = nearest_sides(days)
        if sides is None:
            return None
        before, after = (self.probes[side] for side in sides)
        dated = [(self.probes[side].pixels[: self.bands], days[side]) for side in sides]
        interpolated = np.where(before.clear & after.clear, linear_in_time(dated), np.nan)
        return self._errors_of(interpolated)

    def _errors_of(self, predicted: np.ndarray) -> np.ndarray:
        return (predicted - self.truth.pixels[: self.bands])[:, self.truth.clear]
