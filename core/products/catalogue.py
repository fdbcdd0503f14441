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
from .archives import archive_folder, is_archive
from .layers import is_users_own
from .plain import read_plain
from .product import Channel, Product, UnsupportedProduct

_RASTER_SUFFIXES = (".tif", ".tiff", ".vrt", ".img", ".jp2", ".nc", ".hdf")
_HEADERS = (".xml", ".txt", ".json", ".safe")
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
    products
        Each with its files.
    unknown
        Files that belong to no product.
    faults
        Why an archive or a file could not be looked into.
    """

    products: dict[Location, list[str]] = field(default_factory=dict)
    unknown: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    _archives: dict[str, str] = field(default_factory=dict)

    def add(self, path: str, scratch: str | None, progress: Progress, depth: int = 0) -> Survey:
        """Look through a file, a folder or an archive, which may be unpacked into `scratch`."""
        for file in files.walk(path) if files.is_folder(path) else [path]:
            progress.update(0)
            try:
                if is_archive(file) and depth < _ARCHIVES_WITHIN_ARCHIVES:
                    folder = archive_folder(file, scratch, progress)
                    self._archives[folder] = file
                    self.add(folder, scratch, progress, depth + 1)
                elif location := locate(file):
                    self.products.setdefault(location, []).append(file)
                else:
                    self.unknown.append(file)
            except InputError as error:
                self.faults.append(self.as_given(str(error)))
        return self

    def as_given(self, text: str) -> str:
        """A message with each archive's own path in place of where it was opened."""
        for folder, archive in reversed(self._archives.items()):
            text = text.replace(folder, archive)
        return text


@lru_cache(maxsize=1)
def readers() -> tuple[ModuleType, ...]:
    names = sorted(
        module.name
        for module in pkgutil.iter_modules(importlib.import_module(__package__).__path__)
    )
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
    if files.is_folder(path) or is_archive(path):
        return _open_collection(path, progress)
    location = locate(path)
    if location is None or not files.exists(files.container(path)) or is_users_own(path):
        return read_plain(path)
    is_header = path.lower().endswith(_HEADERS) or files.same(path, location.path)
    try:
        product = location.read()
    except UnsupportedProduct as error:
        if is_header:
            raise
        return [replace(image, notes=(str(error),)) for image in read_plain(path)]
    if is_header:
        return [product.image()]
    if channels := _channels_in(path, location, product):
        return [replace(product.image(channels), name=path)]
    if path.lower().endswith(".nc") and files.is_folder(location.path):
        return [product.image()]
    return [replace(image, ancillary_of=product.name) for image in read_plain(path)]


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
    survey = Survey().add(path, None, progress.part(0, 0))
    plain = _rasters(survey.unknown)
    if files.is_folder(path):  # as in a folder without products, only its own rasters count
        plain = sorted(set(plain) & set(files.listing(path)))
    if survey.faults:
        raise InputError(survey.faults[0])
    images = [image for file in plain for image in read_plain(file)]
    for location, members in survey.products.items():
        progress.update(0)
        images += _open_product(location, _rasters(members))
    if not images and path.rstrip("/").lower().endswith((".zarr", ".gdb")):
        return read_plain(path)
    if not images:
        raise InputError(f"{path} holds no rasters or known products. Give the files themselves.")
    return sorted(images, key=lambda image: image.name)


def _open_product(location: Location, rasters: list[str]) -> list[Image]:
    """The product or, if there is only a raster that a user named after it, that raster."""
    try:
        product = location.read()
    except UnsupportedProduct:
        if len(rasters) != 1:
            raise
        return open_images(rasters[0])
    quality = {name for mask in product.masks + product.clouds for name in mask.files}
    own = [path for path in rasters if path not in quality and not files.same(path, location.path)]
    if own and not product.channels:
        return [image for path in own for image in read_plain(path)]
    return [product.image()]


def _channels_in(path: str, location: Location, product: Product) -> list[Channel]:
    """The channels that a band file or subdataset stands for."""
    if hasattr(location.reader, "channels_in") and files.container(path) != path:
        return location.reader.channels_in(path, product)
    return [one for one in product.channels if one.path and files.same(one.path, path)][:1]
