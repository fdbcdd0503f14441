"""Finds the reader for a path, and the products in a folder or archive."""

from __future__ import annotations

import glob
import importlib
import os
import pkgutil
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from types import ModuleType

from ..errors import InputError
from ..progress import DEFAULT_PROGRESS, Progress
from ..raster.image import Image
from . import files
from .layers import is_users_own
from .plain import read_plain
from .product import Channel, Product, UnsupportedProduct

_RASTER_SUFFIXES = (".tif", ".tiff", ".vrt", ".img", ".jp2", ".nc", ".hdf")
_SINGLE_LAYERS = (".tif", ".tiff", ".vrt", ".img", ".jp2")
_ARCHIVES_WITHIN_ARCHIVES = 2


@dataclass(frozen=True)
class Location:
    """A product that a reader has recognised."""

    reader: ModuleType
    path: str

    def read(self) -> Product:
        return self.reader.read_product(self.path)


@dataclass
class Survey:
    """What a path holds.

    Parameters
    ----------
    unknown
        Files that belong to no product.
    faults
        Why an archive or a file could not be looked into.
    """

    products: list[Location] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def add(self, path: str, scratch: str | None, progress: Progress, depth: int = 0) -> Survey:
        """Look through a file, a folder or an archive, which may be unpacked into `scratch`."""
        for file in files.walk(path) if files.is_folder(path) else [path]:
            progress.update(0)
            try:
                if files.is_archive(file) and depth < _ARCHIVES_WITHIN_ARCHIVES:
                    folder = files.archive_folder(file, scratch, progress)
                    self.add(folder, scratch, progress, depth + 1)
                elif location := locate(file):
                    self.products += [location] * (location not in self.products)
                else:
                    self.unknown.append(file)
            except InputError as error:
                self.faults.append(str(error))
        return self


@lru_cache(maxsize=1)
def readers() -> tuple[ModuleType, ...]:
    names = sorted(module.name for module in pkgutil.iter_modules([os.path.dirname(__file__)]))
    modules = (importlib.import_module(f"{__package__}.{name}") for name in names)
    return tuple(module for module in modules if hasattr(module, "read_product"))


def locate(path: str) -> Location | None:
    """The product that a file or subdataset belongs to."""
    for reader in readers():
        if found := reader.locate(path):
            return Location(reader, found)
    return None


def open_images(path: str, progress: Progress = DEFAULT_PROGRESS) -> list[Image]:
    """The images of a raster, a stack of dates, a product, one of its bands, or a folder."""
    if files.is_folder(path) or files.is_archive(path):
        return _open_collection(path, progress)
    location = locate(path)
    if location is None or not files.exists(files.container(path)) or is_users_own(path):
        return read_plain(path)
    is_layer = path.lower().endswith(_SINGLE_LAYERS) or files.container(path) != path
    try:
        product = location.read()
    except UnsupportedProduct as error:
        if not is_layer:
            raise
        return [replace(image, notes=(str(error),)) for image in read_plain(path)]
    if channels := _channels_in(path, location, product):
        return [replace(product.image(channels), name=path, scene=location.path)]
    if is_layer:
        return [replace(image, is_ancillary=True) for image in read_plain(path)]
    return [product.image()]


def rasters_in(path: str) -> list[str]:
    """The rasters in a folder, or matching a wildcard, by name; otherwise just the path.

    A folder of products stays whole, for `open_images`.
    """
    if not os.path.isdir(path):
        return (not os.path.exists(path) and sorted(glob.glob(path))) or [path]
    rasters = _rasters(files.listing(path))
    return rasters if rasters and not any(map(locate, rasters)) else [path]


def _rasters(paths: Iterable[str]) -> list[str]:
    return [
        path
        for path in paths
        if path.lower().endswith(_RASTER_SUFFIXES)
        and not os.path.basename(path).startswith("error_")
    ]


def _open_collection(path: str, progress: Progress) -> list[Image]:
    survey = Survey().add(path, None, progress)
    if survey.faults:
        raise InputError(survey.faults[0])
    plain = _rasters(survey.unknown)
    if files.is_folder(path):  # as in a folder without products, only its own rasters count
        plain = [file for file in plain if file in files.listing(path)]
    images = [location.read().image() for location in survey.products]
    images += [image for file in plain for image in read_plain(file)]
    if not images and path.lower().endswith(".zarr"):
        return read_plain(path)
    if not images:
        raise InputError(f"{path} holds no rasters or known products. Give the files themselves.")
    return images


def _channels_in(path: str, location: Location, product: Product) -> list[Channel]:
    """The channels that a band file or subdataset stands for."""
    if hasattr(location.reader, "channels_in") and files.container(path) != path:
        return location.reader.channels_in(path, product)
    return [one for one in product.channels if one.path and _same(one.path, path)][:1]


def _same(first: str, second: str) -> bool:
    first, second = (os.path.normpath(path.replace('"', "")) for path in (first, second))
    return os.path.normcase(first) == os.path.normcase(second)
