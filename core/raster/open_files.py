"""The datasets that each thread keeps open, within one limit for all the threads together."""

from __future__ import annotations

import os
import threading
import weakref
from collections import OrderedDict
from typing import Any

from osgeo import gdal

from ..errors import InputError
from .gdal_calls import open_raster, stamp_of

#: A macOS shell allows 256 open files, and QGIS and the outputs need about 100 of those.
MAX_THREADS, _FILES_OF_WORKERS = 48, 96
# OLCI has a dataset for each of 21 bands, and one more for each band's solar flux.
_FILES_PER_THREAD = 48
_GDAL_CACHE_BYTES = 192 * 2**20


class _OpenFiles:
    """Each of a thread's datasets, and the number of files that it may hold open."""

    def __init__(self) -> None:
        self.datasets: OrderedDict[tuple[str, str], tuple[Any, int]] = OrderedDict()


_OF_ALL_THREADS: weakref.WeakSet[_OpenFiles] = weakref.WeakSet()
_LOCK = threading.Lock()


class _ThreadDatasets(threading.local):
    def __init__(self) -> None:
        self.files, self.limit = _OpenFiles(), _share(os.cpu_count() or 1)
        with _LOCK:
            _OF_ALL_THREADS.add(self.files)


def _share(threads: int) -> int:
    return min(_FILES_OF_WORKERS // threads, _FILES_PER_THREAD)


_THREAD = _ThreadDatasets()


def share_open_files(threads: int) -> None:
    """Tell this thread how many are reading, itself included."""
    _THREAD.limit = _share(threads)


def own_dataset(path: str, stamp: str, files: tuple[str, ...]) -> Any:
    """This thread's own open dataset, since threads cannot share one.

    `stamp` is that which its `files` had when their scale, grid and bands were read.
    """
    datasets, key = _THREAD.files.datasets, (path, stamp)
    if key not in datasets:
        dataset = open_raster(path)
        if stamp_of(files) != stamp:
            raise InputError(
                f"{path} has been replaced or changed since it was opened. Open it again, or run "
                "again once nothing else is writing it."
            )
        least_handles = 2 if path.startswith("HDF4") else 1  # that library opens a file twice
        datasets[key] = dataset, max(len(dataset.GetFileList() or ()), least_handles)
        while len(datasets) > 1 and sum(count for _, count in datasets.values()) > _THREAD.limit:
            datasets.popitem(last=False)
    datasets.move_to_end(key)
    return datasets[key][0]


def release_blocks() -> None:
    """Make GDAL drop this thread's decoded blocks once there are many; it would hoard gigabytes."""
    if gdal.GetCacheUsed() > _GDAL_CACHE_BYTES:
        for dataset, _ in _THREAD.files.datasets.values():
            dataset.FlushCache()


def close_datasets() -> None:
    """Close what this thread has open, so that the files can be moved or replaced."""
    _THREAD.files.datasets.clear()


def close_all_datasets() -> None:
    """Those of every thread. One that is being read stays open until that read ends."""
    with _LOCK:
        for files in _OF_ALL_THREADS:
            files.datasets = OrderedDict()
