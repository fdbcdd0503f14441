"""Each field's mean in each raster of the folder. A raster is measured once, and then recalled."""

from __future__ import annotations

import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np

from ..inputs.series import open_as_stated
from ..outputs import Outputs, cannot_write
from ..progress import Progress
from ..raster.tiles import Runner
from ..raster.writing.geotiff import written_metadata
from ..raster.writing.raster_file import FINGERPRINT_KEY, KIND_KEY
from ..vegetation.zone_seasons import LEAST_CLEAR_SHARE
from ..vegetation.zone_series import zone_moments
from ..vegetation.zones import Zones
from .outlines import Outlines


@dataclass(frozen=True, eq=False)
class Readings:
    """(date, field) arrays on rising ordinal `days`. NaN where under half of a field is clear.

    `spreads` are the standard deviations of the fields' pixels, and `pixels` their clear counts.
    """

    days: np.ndarray
    means: np.ndarray
    spreads: np.ndarray
    pixels: np.ndarray


class Meter:
    """`path` holds what earlier runs measured. It only saves time, so it may be missing."""

    def __init__(self, path: str, outlines: Outlines, runner: Runner) -> None:
        self._path = path
        self._runner = runner
        self._fields = outlines.digest
        self._zones = Zones.of_shapes(outlines.shapes, merge=False)
        # By a raster's key: its (mean, spread and pixels, field) array.
        self._known: dict[str, np.ndarray] = {}
        self._used: dict[str, np.ndarray] = {}
        faults = OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile
        with suppress(*faults), np.load(path) as stored:
            if str(stored["fields"]) == self._fields:
                self._known = dict(zip(stored["rasters"].tolist(), stored["readings"]))

    def read(self, paths: Sequence[str], days: Sequence[date], progress: Progress) -> Readings:
        keys = [_key(path) for path in paths]
        missing = {key: path for key, path in zip(keys, paths) if key not in self._known}
        images = [open_as_stated(path) for path in missing.values()]
        if images:
            for key, one in zip(missing, zone_moments(images, self._zones, self._runner, progress)):
                is_clear = one.shares[0] >= LEAST_CLEAR_SHARE
                layers = one.means[0], one.spreads[0], one.counts[0]
                self._known[key] = np.where(is_clear, layers, np.nan).astype(np.float32)
        self._used.update({key: self._known[key] for key in keys})
        found = np.reshape([self._known[key] for key in keys], (len(keys), 3, len(self._zones.ids)))
        ordinals = np.array([day.toordinal() for day in days], float)
        return Readings(ordinals, means=found[:, 0], spreads=found[:, 1], pixels=found[:, 2])

    def store(self, outputs: Outputs) -> None:
        rasters = list(self._used)
        readings = np.array(list(self._used.values()))
        try:
            with open(outputs.stage(self._path), "wb") as file:
                np.savez(file, fields=self._fields, rasters=rasters, readings=readings)
        except OSError as error:
            raise cannot_write(self._path, error.strerror) from error


def _key(path: str) -> str:
    stated = written_metadata(path)
    if FINGERPRINT_KEY not in stated:  # it is damaged or not ours, and opening it will say which
        return path
    return f"{stated[KIND_KEY]} {stated[FINGERPRINT_KEY]}"
