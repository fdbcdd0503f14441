"""Adds the Processing provider to QGIS, on the desktop and in qgis_process."""

from __future__ import annotations

from qgis.core import QgsApplication

from .algorithms.provider import TempoFuseProvider


class TempoFusePlugin:
    def __init__(self) -> None:
        self.provider: TempoFuseProvider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = TempoFuseProvider()
            QgsApplication.processingRegistry().addProvider(self.provider)
            # A model finds its steps, and so its outputs, only once the provider is registered.
            self.provider.refreshAlgorithms()

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
