"""Land cover maps: their codes, names and colours, and each pixel's class."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from osgeo import gdal

from ..errors import InputError
from ..progress import Progress
from .gdal_calls import open_raster
from .image import Image
from .legend import LARGEST_CODE
from .sources import FileBand
from .tiles import Runner
from .window import Window
from .writing.raster_file import CLASS_KEY, Colour
from .writing.writer import check_size

MAX_CLASSES = 255
PURE_KEY = "TEMPOFUSE_PURITY_THRESHOLD"


@dataclass(frozen=True, eq=False)
class ClassMap:
    """A one-band image of whole numbers. Classes are counted from 0 in the order of `codes`."""

    image: Image
    codes: tuple[int, ...]
    names: tuple[str, ...]
    colours: dict[int, Colour]

    @classmethod
    def scan(cls, image: Image, runner: Runner, progress: Progress) -> ClassMap:
        """Find the classes present, refusing a continuous raster at its first tile."""
        if len(image.bands) != 1:
            raise _not_classes(image, f"it has {len(image.bands)} bands")
        check_size(image.grid, image.name)
        found = np.empty(0, np.float32)
        tiles = runner.tiles(image.grid.window)
        for _, values in runner.map(partial(_distinct, image), tiles, progress):
            found = np.union1d(found, values)
            odd = found[(found != np.round(found)) | (np.abs(found) > LARGEST_CODE)]
            if odd.size:
                raise _not_classes(image, f"it holds values such as {odd[0]:g}")
            if found.size > MAX_CLASSES:
                raise _not_classes(image, f"it has more than {MAX_CLASSES} different values")
        if not found.size:
            remedy = "Give another class map."
            if PURE_KEY in image.metadata:
                remedy = "No pixel is pure: lower THRESHOLD, or train on the class map itself."
            raise InputError(f"{image.name} has only nodata in this area. {remedy}")
        codes = tuple(int(code) for code in found)
        names, colours = read_legend(image)
        return cls(
            image,
            codes,
            tuple(names.get(code) or str(code) for code in codes),
            {code: colours[code] for code in codes if code in colours},
        )

    @property
    def legend(self) -> dict[int, str]:
        return dict(zip(self.codes, self.names))

    def labels(self, window: Window) -> np.ndarray:
        """Each pixel's class, or -1."""
        values = self.image.read(window)[0]
        return np.where(np.isnan(values), -1, np.searchsorted(self.codes, values))

    def layers(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """One layer of 0 and 1 per class, and where there is a class at all."""
        labels = self.labels(window)
        return (labels == np.arange(len(self.codes))[:, None, None]).astype(np.float32), labels >= 0


def _distinct(image: Image, window: Window) -> np.ndarray:
    values = image.read(window).ravel()
    values = values[np.append(True, values[1:] != values[:-1]) & ~np.isnan(values)]
    return np.unique(values)[: MAX_CLASSES + 1]


def read_legend(image: Image) -> tuple[dict[int, str], dict[int, Colour]]:
    names: dict[int, str] = {}
    colours: dict[int, Colour] = {}
    source = image.patches[0].sources[0]
    if isinstance(source, FileBand):
        dataset = open_raster(source.path)
        band = dataset.GetRasterBand(source.index)
        names.update(enumerate(band.GetCategoryNames() or ()))
        table = band.GetDefaultRAT()
        if table and min(map(table.GetColOfUsage, (gdal.GFU_MinMax, gdal.GFU_Name))) >= 0:
            code, name = map(table.GetColOfUsage, (gdal.GFU_MinMax, gdal.GFU_Name))
            for row in range(table.GetRowCount()):
                names[table.GetValueAsInt(row, code)] = table.GetValueAsString(row, name)
        if palette := band.GetColorTable():
            colours = {code: palette.GetColorEntry(code)[:3] for code in range(palette.GetCount())}
    for key, name in image.metadata.items():
        if key.startswith(CLASS_KEY):
            names[int(key[len(CLASS_KEY) :])] = name
    return names, colours


def _not_classes(image: Image, cause: str) -> InputError:
    return InputError(
        f"{image.name} is not a class map: {cause}. Give a one-band raster of at most "
        f"{MAX_CLASSES} whole-number classes, or classify this one first."
    )
