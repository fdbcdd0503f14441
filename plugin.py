"""Adds the Processing provider to QGIS and, on the desktop, the menu."""

from __future__ import annotations

import os
import sys
from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

TRANSLATIONS = os.path.join(os.path.dirname(__file__), "algorithms", "translations")


class TempoFusePlugin:
    def __init__(self, iface: Any = None) -> None:
        self.provider: Any = None
        self.menu: Any = None
        self._iface = iface
        self._translator = QTranslator()

    def initProcessing(self) -> None:
        if self.provider is None:
            if self._translator.load(
                QLocale(QgsApplication.locale()), "tempofuse", "_", TRANSLATIONS
            ):
                QCoreApplication.installTranslator(self._translator)
            # Labels are translated as they are imported, so the translator must come first.
            from .algorithms.provider import TempoFuseProvider

            self.provider = TempoFuseProvider()
            QgsApplication.processingRegistry().addProvider(self.provider)
            # A model finds its steps, and so its outputs, only once the provider is registered.
            self.provider.refreshAlgorithms()

    def initGui(self) -> None:
        self.initProcessing()
        if self._iface is not None and self.menu is None:
            from .algorithms.desktop.menu import Menu

            self.menu = Menu(self._iface, self.provider)

    def unload(self) -> None:
        if self.menu is not None:
            self.menu.remove()
            self.menu = None
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            QCoreApplication.removeTranslator(self._translator)
            self.provider = None
        # QGIS forgets only the modules that passed its import hook. Those that we find by their
        # files did not, and would come back stale when the plugin is enabled again or upgraded.
        for name in [name for name in sys.modules if name.startswith(f"{__package__}.")]:
            __import__(name, fromlist=["__name__"])
