"""Step one: folders, wildcards and archives become files, and sidecars drop out."""

from __future__ import annotations

import glob
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from osgeo import gdal

from ...errors import InputError
from ...progress import Progress
from ...raster.gdal_calls import container, reading
from ...raster.grid import UNPLACED, Grid
from ..layer import Layer
from . import files
from .archives import archive_folder, is_archive
from .zarr import is_store

_RASTERS = (".tif", ".tiff", ".vrt", ".img", ".jp2", ".nc", ".nc4", ".hdf", ".h5", ".he5", ".kea")
_RAW_DATA = (".dat", ".bsq", ".bil", ".bip", ".bin", ".raw", ".envi", ".flt", ".grd")
_RASTER_FOLDERS = (".zarr", ".gdb")
# GDAL would open some of these, as rasters of their own.
_SIDECARS = (
    ".aux.xml", ".aux.json", ".aux", ".ovr", ".rrd", ".msk", ".hdr", ".gri", ".sta", ".stx",
    ".prj", ".tfw", ".wld", ".qml", ".qmd", ".enp", ".part",
)  # fmt: skip
_ARCHIVES_WITHIN_ARCHIVES = 2


@dataclass(frozen=True)
class Entry:
    """A file or subdataset, with the user's options for it.

    Parameters
    ----------
    is_listed
        Whether the user named it, rather than the folder or product that holds it.
    """

    layer: Layer
    is_listed: bool = False

    @property
    def path(self) -> str:
        return self.layer.path

    def at(self, path: str) -> Entry:
        """Another file that comes with this one."""
        return Entry(replace(self.layer, path=path))


@dataclass
class Expander:
    """Lists files, and remembers where it opened archives.

    Parameters
    ----------
    is_product
        Given a file, and whether it must have its original name: whether it is of a known product.
    on_fault
        Is given the error of an archive that cannot be opened.
    scratch
        Where archives are unpacked, if they must be.
    takes_all
        Whether every file under a folder counts, however deep.
    """

    is_product: Callable[[str, bool], bool]
    on_fault: Callable[[InputError], None]
    progress: Progress
    scratch: str | None = None
    takes_all: bool = False
    _archives: dict[str, str] = field(default_factory=dict)

    def entries(self, layer: Layer) -> Iterator[Entry]:
        paths = [layer.path]
        if not files.exists(container(layer.path)):  # it may be a wildcard
            paths = sorted(glob.glob(layer.path)) or paths
        for path in paths:
            entry = Entry(replace(layer, path=files.absolute(path)), is_listed=True)
            if _is_folder(entry.path) or is_archive(entry.path):
                yield from map(entry.at, self._contents(entry.path))
            else:
                yield entry

    def as_given(self, text: str) -> str:
        """A message with each archive's own path in place of where it was opened."""
        for folder, archive in reversed(self._archives.items()):
            text = text.replace(folder, archive)
        return text

    def _contents(self, path: str) -> list[str]:
        """A folder's own rasters; with none, or with original products, those under it too."""
        own = [] if is_archive(path) else [one for one in files.listing(path) if is_raster(one)]
        if own and not self.takes_all and not any(map(self._is_original, own)):
            return own
        under = list(self._walk(path))
        if self.takes_all:
            return under
        needs_original_name = bool(own)
        products = {one for one in under if self.is_product(one, needs_original_name)}
        return [one for one in under if one in products or one in own] if products else under

    def _is_original(self, path: str) -> bool:
        """Whether the file is a known product's, under its original name."""
        return self.is_product(path, True)

    def _walk(self, path: str, depth: int = 0) -> Iterator[str]:
        found = files.walk(path) if files.is_folder(path) else [path]
        for file in found:
            self.progress.update(0)
            if not (is_archive(file) and depth < _ARCHIVES_WITHIN_ARCHIVES):
                yield file
                continue
            try:
                folder = archive_folder(file, self.scratch, self.progress)
            except InputError as error:
                self.on_fault(error)
            else:
                self._archives[folder] = file
                yield from self._walk(folder, depth + 1)


def is_raster(path: str) -> bool:
    """Whether a file is a raster, by its name or by the header beside it."""
    if path.lower().endswith(_RASTERS) or container(path) != path or is_store(path):
        return True
    stem, suffix = os.path.splitext(path)
    if suffix.lower() in (".asc", ".sdat", ".rst"):
        return _gdal_knows(path)
    has_header = any(map(files.exists, (f"{stem}.hdr", f"{path}.hdr", f"{stem}.gri")))
    return has_header and (suffix.lower() in _RAW_DATA or not suffix[1:].isalpha())


def is_sidecar(path: str) -> bool:
    return path.lower().endswith(_SIDECARS)


def rasters_among(entries: list[Entry], has_other_rasters: bool) -> list[Entry]:
    """The entries that are rasters, since QGIS's Add Directory lists every file.

    A listed file of an unknown kind counts only if GDAL can place it.
    """
    entries = [one for one in entries if not files.file_name(one.path).startswith("._")]  # macOS's
    sure = {entry for entry in entries if is_raster(entry.path)}
    listed = [one for one in entries if one.is_listed and not is_sidecar(one.path)]
    absent = {one for one in listed if one not in sure and not files.exists(one.path)}
    others = [one for one in listed if one not in sure and one not in absent]
    if sure or has_other_rasters:
        others = [one for one in others if _gdal_knows(one.path, must_be_placed=True)]
    else:  # with nothing else, GDAL's own error says best what is wrong
        others = [one for one in others if _gdal_knows(one.path)] or others
    kept = sure | absent | set(others)
    return [entry for entry in entries if entry in kept]


def _is_folder(path: str) -> bool:
    is_raster_folder = path.rstrip("/\\").lower().endswith(_RASTER_FOLDERS) or is_store(path)
    return files.is_folder(path) and not is_raster_folder


def _gdal_knows(path: str, must_be_placed: bool = False) -> bool:
    if path.lower().endswith((".csv", ".pdf", ".kml", ".kmz")) and must_be_placed:
        return False
    with suppress(InputError), reading(path):
        dataset = gdal.OpenEx(path, gdal.OF_RASTER)
        return bool(dataset and (not must_be_placed or Grid.of(dataset).transform != UNPLACED))
    return False
