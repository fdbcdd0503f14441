"""The curves of the training fields, on the dates that show them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import InputError
from ..lists import counted, first_of
from ..progress import Progress
from ..raster.legend import Legend
from ..raster.tiles import Runner
from .known_classes import KnownClasses
from .season_curves import SeasonCurves
from .training import no_training_pixel, only_one_class, warn_of_odd_classes
from .training_fields import Block, TrainingSample

_MOST_PIXELS = 20_000
_MOST_VALUES = 4_000_000
_LEAST_PER_CLASS = 10
# Of the training pixels that the best date shows. From fewer, a date's looks cannot be learnt.
_LEAST_SHOWN = 0.05


@dataclass(frozen=True, eq=False)
class SeasonTraining:
    """`curves` are the sample's (date, band, pixel) values in `series`."""

    series: SeasonCurves
    legend: Legend
    sample: TrainingSample
    curves: np.ndarray

    @classmethod
    def read(
        cls, known: KnownClasses, series: SeasonCurves, runner: Runner, progress: Progress
    ) -> SeasonTraining:
        most = min(_MOST_PIXELS, _MOST_VALUES // series.layers)
        per_class = max(most // len(known.legend.codes), _LEAST_PER_CLASS)
        area, name = series.first.grid.window, f"INPUT ({series.first.name} and the rest)"
        sample = TrainingSample.draw(known, area, per_class, runner, progress.part(0, 0.3))
        curves = np.empty((len(series.dates), len(series.band_names), len(sample.rows)), np.float32)
        task = partial(_curves_of, series)
        for block, values in runner.map(task, sample.blocks(), progress.part(0.3, 1)):
            curves[..., block.samples] = values

        shown = np.isfinite(curves).any(axis=1).sum(axis=1)
        if not shown.any():
            raise no_training_pixel(known, name)
        is_shown = shown >= _LEAST_SHOWN * shown.max()
        if hidden := [series.dates[date][0].name for date in np.flatnonzero(~is_shown)]:
            progress.warn(
                f"{first_of(hidden)} is left out, since it shows next to none of the training "
                "fields: they are under cloud, or outside it."
            )
        series, curves = series.select(np.flatnonzero(is_shown).tolist()), curves[is_shown]
        is_seen = np.isfinite(curves).any(axis=(0, 1))
        present = np.unique(sample.classes[is_seen]).tolist()
        legend = known.legend.select(present)
        found = cls(series, legend, sample.select(is_seen), curves[..., is_seen])
        found._tell(known, progress)
        warn_of_odd_classes(known, present, found.pixels, name, progress)
        if len(present) < 2:
            raise only_one_class(known, legend, name)
        if not (np.fmax.reduce(found.curves, axis=2) > np.fmin.reduce(found.curves, axis=2)).any():
            raise InputError(
                f"{name} is constant: all its training pixels have the same curve, so the classes "
                "cannot be told apart. Give another series or other BANDS."
            )
        return found

    @property
    def pixels(self) -> list[int]:
        """Of each class, those that the sample stands for."""
        return np.bincount(self.sample.classes, self.sample.weights).round().astype(int).tolist()

    @property
    def fields(self) -> list[int]:
        return np.bincount(self.sample.field_classes).tolist()

    def _tell(self, known: KnownClasses, progress: Progress) -> None:
        counts = ", ".join(
            f"{name} {pixels:,} in {counted(fields, 'field')}"
            for name, pixels, fields in zip(self.legend.names, self.pixels, self.fields)
        )
        progress.info(f"Pixels from {known.name}, {known.how}: {counts}")
        progress.info(
            f"Learning from {len(self.sample.rows):,} of them, on "
            f"{counted(len(self.series.dates), 'date')} of {', '.join(self.series.band_names)}."
        )


def _curves_of(series: SeasonCurves, block: Block) -> np.ndarray:
    return series.read(block.window, block.pixels)
