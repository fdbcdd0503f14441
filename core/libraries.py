"""Libraries that a QGIS installation may lack, imported on first use.

The algorithms can then be listed without them, and say what to install when run.
"""

from __future__ import annotations

import importlib
from contextlib import suppress
from types import ModuleType
from typing import Any

from .errors import DependencyError

_REMEDIES = {
    "scipy": "Install SciPy for QGIS's Python (python3-scipy in apt or the OSGeo4W installer, "
    "or `python3 -m pip install scipy`) and restart QGIS.",
    "matplotlib": "Install matplotlib for QGIS's Python (python3-matplotlib in apt or the OSGeo4W "
    "installer) and restart QGIS, or leave REPORT empty.",
    "distributed": 'Install Dask with `python3 -m pip install "dask[distributed]"`, '
    "or leave SCHEDULER empty to run on this computer.",
    "dask": "Install it with `python3 -m pip install dask`, or pass lazy=False.",
    "xarray": "Install it with `python3 -m pip install xarray`, or work with files.",
}


def require(name: str) -> ModuleType:
    """Import a module, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise DependencyError(
            f"The Python package '{package}' cannot be imported ({error}). {_REMEDIES[package]}"
        ) from error


class _OnFirstUse:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(require(self._name), attribute)


fft = _OnFirstUse("scipy.fft")
ndimage = _OnFirstUse("scipy.ndimage")
optimize = _OnFirstUse("scipy.optimize")
sparse = _OnFirstUse("scipy.sparse")
special = _OnFirstUse("scipy.special")


def load_plotting() -> None:
    """Call it on the main thread: under Python 3.13, importing these on one of QGIS's aborts it."""
    with suppress(DependencyError):
        for name in ("matplotlib.figure", "matplotlib.backends.backend_agg"):
            require(name)
