"""TempoFuse: satellite image fusion for QGIS, and for Python without it.

Every public name is here, and is imported when it is first used. Start with `fuse` or
`change_fusion`.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from .core import VERSION

if TYPE_CHECKING:
    from .core.jobs.public import *  # noqa: F403

__version__ = VERSION


def classFactory(iface: Any) -> Any:
    """The entry point that QGIS calls."""
    from .plugin import TempoFusePlugin

    return TempoFusePlugin(iface)


def __getattr__(name: str) -> Any:
    # Python asks here for a submodule before it imports it, and tools for all kinds of dunders.
    if name == "__all__" or not (name.startswith("_") or name in ("algorithms", "plugin")):
        public = importlib.import_module(".core.jobs.public", __name__)
        if name in ("__all__", *public.__all__):
            return getattr(public, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__getattr__("__all__"), "__version__", "classFactory", "core"})
