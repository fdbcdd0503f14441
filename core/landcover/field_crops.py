"""Each field's class, from the votes for its pixels, and whether its declared crop agrees.

Declared crops often are the training too, and a forest repeats what it was taught. So a field that
holds training pixels is judged by the forest that did not learn from them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import InputError
from ..lists import counted, some
from ..progress import Progress, messages_only
from ..raster.field_columns import crop_column
from ..raster.image import Image
from ..raster.legend import Legend
from ..raster.pixel_shapes import PixelShapes
from ..raster.tiles import Runner, checkpoint
from ..raster.vectors import Shapes, Vector
from ..raster.window import Window
from .known_classes import KnownClasses
from .season_classifier import FOLDS, NO_FOLD, SeasonClassifier, batches
from .training_fields import Block, TrainingSample

FOUND_CLASS = "found_class"
FOUND_CODE = "found_code"
CONFIDENCE = "confidence"
SHARE_SEEN, DISAGREES = "share_seen", "disagrees"
#: Fields times classes.
MAX_FIELD_VOTES = 10_000_000
# A tally has a row for each field: its number, its pixels seen, their clear values, their votes.
_FIELD = 0
_PIXELS = 1
_CLEAR = 2
_VOTES = slice(3, None)


@dataclass(frozen=True, eq=False)
class Parcels:
    """The user's fields, and the crop that each declares in `column`, if there is one."""

    vector: Vector
    shapes: PixelShapes
    column: str
    declared: list[str]

    @classmethod
    def read(
        cls, vector: Vector, column: str, known: KnownClasses, image: Image, progress: Progress
    ) -> Parcels:
        column = column or crop_column(vector, known.field)
        shapes = Shapes.read(vector, column, "CROP_FIELD", messages_only(progress))
        count, classes = len(shapes.ids), len(known.legend.codes)
        if count * classes > MAX_FIELD_VOTES:
            raise InputError(
                f"{count:,} fields of {vector.path} and {classes} classes exceed the limit of "
                f"{MAX_FIELD_VOTES:,} values. Give fewer FIELDS."
            )
        placed = shapes.in_pixels(image.geometry, image.name)
        if not len(placed.touching(image.grid.window)):
            raise InputError(
                f"No field of {vector.path} lies in the INPUT images, such as {image.name}. Check "
                "that they show the same area and have the right CRS."
            )
        declared = [value.strip() if column else "" for value in shapes.values]
        return cls(vector, placed, column, declared)

    def columns(
        self,
        tallies: Iterable[np.ndarray],
        classifier: SeasonClassifier,
        legend: Legend,
        layers: int,
    ) -> dict[str, np.ndarray]:
        """A value for each field, masked where there is none. `layers` is dates times bands."""
        totals = np.zeros((len(self.declared), _VOTES.start + len(legend.codes)), np.int64)
        for tally in tallies:
            totals[tally[:, _FIELD]] += tally
        is_seen = totals[:, _PIXELS] > 0
        seen = totals[:, _CLEAR] / (layers * np.maximum(totals[:, _PIXELS], 1))
        classes = totals[:, _VOTES].argmax(axis=1)
        confidence = np.zeros(len(totals))
        confidence[is_seen] = classifier.of_fields.of(totals[is_seen, _VOTES].T, seen[is_seen])
        positions = self._positions(legend)
        expected = np.array([positions.get(name, -1) for name in self.declared])
        differs = (classes != expected).astype(np.int32)
        return {
            FOUND_CLASS: np.ma.masked_array(np.take(legend.names, classes), ~is_seen),
            FOUND_CODE: np.ma.masked_array(np.take(legend.codes, classes), ~is_seen),
            CONFIDENCE: np.ma.masked_array(confidence.round(3), ~is_seen),
            SHARE_SEEN: seen.round(3),
            DISAGREES: np.ma.masked_array(differs, ~is_seen | (expected < 0)),
        }

    def tell(
        self, columns: dict[str, np.ndarray], legend: Legend, progress: Progress
    ) -> int | None:
        """Gives the number of fields that disagree, or None if none could be checked."""
        path = self.vector.path
        if unseen := np.ma.count_masked(columns[FOUND_CODE]):
            progress.warn(
                f"No class for {counted(unseen, 'field')} of {path}: outside the images, or under "
                "cloud on every date."
            )
        if not self.column:
            progress.info(f"To check declared crops, name their column of {path} in CROP_FIELD.")
            return None
        if unknown := sorted(set(self.declared) - {"", *self._positions(legend)}):
            progress.warn(
                f"These crops in '{self.column}' of {path} are not among the training's classes "
                f"({some(legend.names)}), so their fields are not checked: {some(unknown)}."
            )
        marks = np.ma.compressed(columns[DISAGREES])
        progress.conclude(
            f"The crop declared in '{self.column}' disagrees in {marks.sum():,} of "
            f"{counted(len(marks), 'field')} checked."
        )
        return int(marks.sum()) if len(marks) else None

    def _positions(self, legend: Legend) -> dict[str, int]:
        """The class of each declared crop that is one."""
        return {name: found[0] for name in set(self.declared) if (found := legend.find(name))}


@dataclass(frozen=True, eq=False)
class FieldBallot:
    """The fields on the series' pixels, each with the fold whose forest judges it."""

    shapes: PixelShapes
    folds: np.ndarray

    @classmethod
    def of(
        cls,
        shapes: PixelShapes,
        sample: TrainingSample,
        folds: np.ndarray,
        runner: Runner,
        progress: Progress,
    ) -> FieldBallot:
        """A field takes the fold that most of the sample's pixels in it have."""
        counts = np.zeros((len(shapes.boxes), FOLDS + 1), np.int32)
        for _, pairs in runner.map(partial(_folds_in, shapes, folds), sample.blocks(), progress):
            np.add.at(counts, tuple(pairs), 1)
        return cls(shapes, np.where(counts.any(axis=1), counts.argmax(axis=1), NO_FOLD))

    def tallies(
        self, classifier: SeasonClassifier, window: Window, curves: np.ndarray, votes: np.ndarray
    ) -> Iterator[np.ndarray]:
        """From the window's curves, and the votes for them by the forest of all fields."""
        clear = np.isfinite(curves).sum(axis=(0, 1), dtype=np.int32)
        for fields, pixels in self.shapes.batches(window):
            fields, pixels = fields[clear[pixels] > 0], pixels[clear[pixels] > 0]
            own = votes[:, pixels]
            for fold in range(FOLDS):
                held = np.flatnonzero(self.folds[fields] == fold)
                for batch in batches(curves, len(held)):
                    checkpoint()
                    shown = curves.take(pixels[held[batch]], axis=2)
                    own[:, held[batch]] = classifier.votes(shown, fold)
            present, places, sizes = np.unique(fields, return_inverse=True, return_counts=True)
            sums = [np.bincount(places, layer) for layer in (clear[pixels], *own)]
            yield np.column_stack([present, sizes, *sums]).astype(np.int64)


def _folds_in(shapes: PixelShapes, folds: np.ndarray, block: Block) -> np.ndarray:
    """(2, n): the field and the fold of each of the sample's pixels that lies in one."""
    layer = np.full(block.window.size, -1)
    layer[block.pixels] = folds[block.samples]
    pairs = (np.array([fields, layer[pixels]]) for fields, pixels in shapes.batches(block.window))
    return np.hstack([pair[:, pair[1] >= 0] for pair in pairs])
