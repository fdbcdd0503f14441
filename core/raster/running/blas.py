"""Keeps the linear algebra library's threads from multiplying with ours."""

from __future__ import annotations

import ctypes
import importlib
from collections.abc import Callable
from contextlib import suppress

from .process_wide import ProcessWide

_OPENBLAS_NAMES = (
    "openblas_{}_num_threads",
    "openblas_{}_num_threads64_",
    "scipy_openblas_{}_num_threads64_",
)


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


single_threaded_blas = ProcessWide(_limit)
