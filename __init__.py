"""TempoFuse: satellite image fusion for QGIS. `tempofuse.core` works without QGIS."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """The entry point that QGIS calls."""
    from .plugin import TempoFusePlugin

    return TempoFusePlugin(iface)
