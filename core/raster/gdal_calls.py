"""The one place that opens datasets and turns GDAL's two kinds of failure into errors.

`gdal.UseExceptions()` is process-wide and QGIS versions differ, so it is never touched.
"""

from __future__ import annotations

import ctypes
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from osgeo import gdal

from ..errors import InputError, TempoFuseError

#: Before a netCDF variable's path, keeps GDAL from turning a swath upside down.
AS_STORED = "AS_STORED:"
_BOTTOM_UP = "GDAL_NETCDF_BOTTOMUP"
# OLCI has a dataset for each of 21 bands, and one more for each band's solar flux.
_OPEN_FILES_PER_THREAD = 48
_GDAL_CACHE_BYTES = 192 * 2**20
_NETCDF_CACHE_BYTES = 2**20
_NETCDF_CACHE_LOCK = threading.Lock()


@contextmanager
def failing_with(make_error: Callable[[str], TempoFuseError]) -> Iterator[None]:
    """Raise `make_error(GDAL's message)` if GDAL fails inside the block, and silence warnings."""
    failures: list[str] = []

    def collect(level: int, number: int, message: str) -> None:
        if level >= gdal.CE_Failure:
            failures.append(message)

    gdal.PushErrorHandler(collect)
    try:
        yield
    except RuntimeError as error:
        failures.append(str(error))
    finally:
        gdal.PopErrorHandler()
    if failures:
        raise make_error(str(failures[0]).strip().rstrip("."))


def reading(path: str) -> Any:
    """A `with` block in which a GDAL failure is reported as a fault of the file at `path`."""
    return failing_with(
        lambda cause: InputError(
            f"Cannot read {path}: {cause}. The file may be missing, truncated, corrupt or not "
            "in a format that GDAL knows: check the path, or download or export it again."
        )
    )


def open_raster(path: str) -> Any:
    name = path.removeprefix(AS_STORED)
    if not _THREAD.is_quiet:
        _quieten_hdf5()
    with reading(name), _rows_as_stored(name != path), _small_netcdf_cache(name):
        dataset = gdal.OpenEx(name, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR)
        if dataset is None:
            raise RuntimeError("not a raster")
    return dataset


def read_bytes(path: str, start: int, count: int) -> bytes:
    """Part of a file, which may lie in an archive; fewer bytes if it ends before."""
    with reading(path):
        file = gdal.VSIFOpenL(path, "rb")
        if file is None:
            raise RuntimeError("it cannot be opened")
        try:
            gdal.VSIFSeekL(file, 0, os.SEEK_END)
            count = min(count, gdal.VSIFTellL(file) - start)
            if count <= 0 or start < 0:
                return b""
            gdal.VSIFSeekL(file, start, os.SEEK_SET)
            data = gdal.VSIFReadL(1, count, file)
        finally:
            gdal.VSIFCloseL(file)
    return bytes(data or b"")


def _quieten_hdf5() -> None:
    """netCDF stops HDF5 from printing pages about harmless probes, but on the first thread only."""
    _THREAD.is_quiet = True
    with suppress(AttributeError, OSError):
        ctypes.CDLL(gdal._gdal.__file__).H5Eset_auto2(ctypes.c_int64(0), None, None)


@contextmanager
def _small_netcdf_cache(name: str) -> Iterator[None]:
    """netCDF would keep 16 MB per open variable beside GDAL's copy: 0.7 GB of an OLCI frame."""
    with ExitStack() as exits:
        if name.startswith("NETCDF:"):
            exits.enter_context(_NETCDF_CACHE_LOCK)
            with suppress(AttributeError, OSError):
                library = ctypes.CDLL(gdal._gdal.__file__)
                before: tuple[Any, ...] = ctypes.c_size_t(), ctypes.c_size_t(), ctypes.c_float()
                library.nc_get_chunk_cache(*map(ctypes.byref, before))
                library.nc_set_chunk_cache(ctypes.c_size_t(_NETCDF_CACHE_BYTES), *before[1:])
                exits.callback(library.nc_set_chunk_cache, *before)
        yield


@contextmanager
def _rows_as_stored(wanted: bool) -> Iterator[None]:
    before = gdal.GetThreadLocalConfigOption(_BOTTOM_UP, None)
    gdal.SetThreadLocalConfigOption(_BOTTOM_UP, "NO" if wanted else before)
    try:
        yield
    finally:
        gdal.SetThreadLocalConfigOption(_BOTTOM_UP, before)


def files_of(dataset: Any) -> tuple[str, ...]:
    """The files on disk behind a dataset; for a member of an archive, the archive."""
    files = []
    for name in dataset.GetFileList() or ():
        if name.startswith(("/vsizip/", "/vsitar/", "/vsigzip/")):
            name = name.split("/", 2)[2].replace("{", "").replace("}", "")
            while name != os.path.dirname(name) and not os.path.isfile(name):
                name = os.path.dirname(name)
        files.append(name)
    return tuple(files)


def stamp_of(files: tuple[str, ...]) -> str:
    """Changes when any of the files does. QGIS rewrites `.aux.xml` just to cache statistics."""
    real = [name for name in files if os.path.isfile(name) and not name.endswith(".aux.xml")]
    return ";".join(f"{status.st_size}@{status.st_mtime_ns}" for status in map(os.stat, real))


class _ThreadState(threading.local):
    def __init__(self) -> None:
        self.datasets: OrderedDict[tuple[str, str], Any] = OrderedDict()
        self.is_quiet = False


_THREAD = _ThreadState()


def own_dataset(path: str, stamp: str) -> Any:
    """This thread's own open dataset, since threads cannot share one."""
    datasets, key = _THREAD.datasets, (path, stamp)
    if key not in datasets:
        datasets[key] = open_raster(path)
        if len(datasets) > _OPEN_FILES_PER_THREAD:
            datasets.popitem(last=False)
    datasets.move_to_end(key)
    return datasets[key]


def release_blocks() -> None:
    """Make GDAL drop this thread's decoded blocks once there are many; it would hoard gigabytes."""
    if gdal.GetCacheUsed() > _GDAL_CACHE_BYTES:
        for dataset in _THREAD.datasets.values():
            dataset.FlushCache()


def close_datasets() -> None:
    """Close what this thread has open, so that the files can be moved or replaced."""
    _THREAD.datasets.clear()
