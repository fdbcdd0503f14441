"""The one place that opens datasets and turns GDAL's two kinds of failure into errors.

`gdal.UseExceptions()` is process-wide and QGIS versions differ, so it is never touched.
"""

from __future__ import annotations

import ctypes
import html
import os
import re
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import Any

from osgeo import gdal

from ..errors import InputError, TempoFuseError

#: Before a netCDF variable's path, keeps GDAL from turning a swath upside down.
AS_STORED = "AS_STORED:"
_TURNED = re.compile(r'TURNED_(\d+)_(\d+)_([01]):"(.+)":(.+)')
_HDF4_SIGNATURE = b"\x0e\x03\x13\x01"
_LARGEST_VRT = 64 * 2**20
_NETCDF_CACHE_BYTES = 2**20
_NETCDF_CACHE_LOCK = threading.Lock()
_OPTIONS_LOCK = threading.RLock()
_THREAD = threading.local()


class UnreadableFile(InputError):
    """GDAL failed on the file or subdataset at `path`."""

    path = ""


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


def without_exceptions() -> Any:
    """A `with` block in which this thread's failures go to `failing_with` alone.

    Drop a written dataset in it: an exception in a destructor would be printed, and not caught.
    """
    if hasattr(gdal, "ExceptionMgr"):  # from GDAL 3.7 on
        return gdal.ExceptionMgr(useExceptions=False)
    return nullcontext()


def reading(path: str) -> Any:
    """A `with` block in which a GDAL failure is reported as a fault of the file at `path`."""

    def error(cause: str) -> UnreadableFile:
        made = UnreadableFile(
            f"Cannot read {path}: {cause}. The file may be missing, truncated, corrupt or not "
            "in a format that GDAL knows: check the path, or download or export it again."
        )
        made.path = path
        return made

    return failing_with(error)


def open_raster(path: str) -> Any:
    name = path.removeprefix(AS_STORED)
    if not getattr(_THREAD, "is_quiet", False):
        _quieten_hdf5()
    if view := _TURNED.match(name):
        return _open_turned(view)
    options = {"GDAL_NETCDF_BOTTOMUP": "NO"} if name != path else {}
    try:
        with reading(name), configured(options), small_netcdf_cache(name):
            dataset = gdal.OpenEx(name, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR)
            if dataset is None:
                raise RuntimeError("not a raster")
    except InputError:
        _check_hdf4_driver(name)
        raise
    return dataset


def open_array(file: str, variable: str) -> Any:
    """A netCDF variable with all its axes; None if GDAL cannot give it so."""
    with suppress(InputError), reading(file), small_netcdf_cache("NETCDF:"):
        dataset = gdal.OpenEx(file, gdal.OF_MULTIDIM_RASTER)
        return dataset and dataset.GetRootGroup().OpenMDArrayFromFullname(
            f"/{variable.lstrip('/')}"
        )
    return None


def turned(file: str, variable: str, x: int, y: int, flips_rows: bool) -> str:
    """The path, for `open_raster`, of a netCDF variable whose map axes are in these places."""
    return f'TURNED_{x}_{y}_{int(flips_rows)}:"{file}":{variable}'


def _open_turned(view: re.Match[str]) -> Any:
    x, y, flips_rows = map(int, view.groups()[:3])
    array = open_array(view[4], view[5])
    with reading(view[4]):
        if not array:
            raise RuntimeError(f"it has no variable {view[5]}")
        axes = range(array.GetDimensionCount())
        steps = ("::-1" if flips_rows and axis == y else ":" for axis in axes)
        return array.GetView(f"[{','.join(steps)}]").AsClassicDataset(x, y)


def _check_hdf4_driver(name: str) -> None:
    file = container(name)
    if gdal.GetDriverByName("HDF4") or not os.path.isfile(file):
        return
    if read_bytes(file, 0, len(_HDF4_SIGNATURE)) == _HDF4_SIGNATURE:
        raise InputError(
            f"Cannot read {file}: it is HDF4, and this QGIS was built without GDAL's HDF4 driver, "
            "as those for macOS are. Order the same product as GeoTIFF from AppEEARS or Earth "
            "Engine, or run Import scenes in a QGIS that has the driver, and use its results."
        ) from None


def container(path: str) -> str:
    """The file that holds a GDAL subdataset such as `DRIVER:"file":layer`; else the path."""
    match = re.match(r'\w\w[\w:]*:"(.+?)"', path) or re.match(
        r"[A-Z]\w+(?::[A-Z_]{2,})?:(.+\.(?:hdf|nc|xml)):", path
    )
    return match[1] if match else path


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
def small_netcdf_cache(name: str) -> Iterator[None]:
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
def configured(options: Mapping[str, str]) -> Iterator[None]:
    """GDAL's configuration options, for this thread's block alone."""
    with ExitStack() as exits:
        if hasattr(gdal, "SetThreadLocalConfigOption"):
            get, put = gdal.GetThreadLocalConfigOption, gdal.SetThreadLocalConfigOption
        else:  # GDAL 3.3 can set them only for all threads, so the others wait to open a file
            get, put = gdal.GetConfigOption, gdal.SetConfigOption
            exits.enter_context(_OPTIONS_LOCK)
        for key, value in options.items():
            exits.callback(put, key, get(key, None))
            put(key, value)
        yield


def files_of(dataset: Any) -> tuple[str, ...]:
    """The files on disk behind a dataset, through any VRTs; in an archive, the archive."""
    names = list(dataset.GetFileList() or ())
    if dataset.GetDriver() and dataset.GetDriver().ShortName == "VRT":
        for name in names:  # grows as it goes
            if name.lower().endswith(".vrt"):
                names += [source for source in _vrt_sources(name) if source not in names]
    return tuple(dict.fromkeys(map(on_disk, names)))


def on_disk(name: str) -> str:
    name = container(name)
    if name.startswith(("/vsizip/", "/vsitar/", "/vsigzip/")):
        name = name.split("/", 2)[2].replace("{", "").replace("}", "")
        while name != os.path.dirname(name) and not os.path.isfile(name):
            name = os.path.dirname(name)
    return name


def _vrt_sources(path: str) -> list[str]:
    """GDAL lists neither what a nested VRT reads, nor the file behind a subdataset."""
    with suppress(InputError):
        text = read_bytes(path, 0, _LARGEST_VRT).decode("utf-8", "replace")
        found = dict.fromkeys(re.findall(r"<Source(?:Filename|Dataset)([^>]*)>([^<]+)<", text))
        names = ((container(html.unescape(name)), "1" in options) for options, name in found)
        return [
            os.path.normpath(os.path.join(os.path.dirname(path), name))
            if is_relative and not path.startswith("/vsi")
            else name
            for name, is_relative in names
        ]
    return []


def stamp_of(files: tuple[str, ...]) -> str:
    """Changes when any of the files does. QGIS rewrites `.aux.xml` just to cache statistics."""
    if len(files) == 1 and os.path.isdir(files[0]):  # a Zarr store
        paths = [os.path.join(at, name) for at, _, names in os.walk(files[0]) for name in names]
        inside = [os.stat(path) for path in paths if not path.endswith(".aux.xml")]
        return f"{len(inside)}@{max((one.st_mtime_ns for one in inside), default=0)}"
    real = [name for name in files if os.path.isfile(name) and not name.endswith(".aux.xml")]
    return ";".join(f"{status.st_size}@{status.st_mtime_ns}" for status in map(os.stat, real))
