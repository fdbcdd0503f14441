"""Keeps the linear algebra library's threads from multiplying with ours."""

from __future__ import annotations

import ctypes
import importlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_OPENBLAS_NAMES = (
    "openblas_{}_num_threads",
    "openblas_{}_num_threads64_",
    "scipy_openblas_{}_num_threads64_",
)
_LOCK = threading.Lock()
# One entry per job that is running; only the first holds the way back.
_RESTORE: list[Callable[[], object]] = []


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread until the last of any overlapping jobs ends."""
    with _LOCK:
        _RESTORE.append((lambda: None) if _RESTORE else _limit())
    try:
        yield
    finally:
        with _LOCK:
            _RESTORE.pop()()


def _limit() -> Callable[[], object]:
    """QGIS does not ship threadpoolctl, so OpenBLAS is asked directly where it can be found."""
    with suppress(ImportError, OSError):
        library = ctypes.CDLL(importlib.import_module("numpy.linalg._umath_linalg").__file__)
        for name in _OPENBLAS_NAMES:
            if hasattr(library, name.format("set")):
                set_threads, before = library[name.format("set")], library[name.format("get")]()
                set_threads(1)
                return lambda: set_threads(before)
    with suppress(ImportError):
        return importlib.import_module("threadpoolctl").threadpool_limits(1).restore_original_limits
    return lambda: None
