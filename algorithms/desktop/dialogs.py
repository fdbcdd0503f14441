"""Processing's dialogs: finding ours, and keeping them alive."""

from __future__ import annotations

from typing import Any

from qgis import gui
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm
from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QApplication

# QGIS 4.2 made the dialog a widget, inside a window or a dock.
_CLASS_NAMES = "QgsProcessingAlgorithmDialogBase", "QgsProcessingAlgorithmWidgetBase"


class DialogKeeper:
    """Keeps each dialog of the provider alive from the moment that it starts a run."""

    def __init__(self, iface: Any, provider: Any) -> None:
        self._iface, self._provider = iface, provider
        QgsApplication.taskManager().taskAdded.connect(self._keep_all)

    def close_all(self) -> None:
        """Before the provider goes: without it, Run would crash QGIS."""
        QgsApplication.taskManager().taskAdded.disconnect(self._keep_all)
        for dialog in dialogs_of(self._provider):
            dialog.reject()
            dialog.close()

    def _keep_all(self, *task: object) -> None:
        for dialog in dialogs_of(self._provider):
            keep_alive(dialog, self._iface)


def dialogs_of(provider: Any) -> list[Any]:
    """Those of its algorithms, and of users' models that have one as a step; closed ones too."""
    kinds = tuple(getattr(gui, name) for name in _CLASS_NAMES if hasattr(gui, name))
    if not kinds:
        return []
    found = set()
    for window in QApplication.topLevelWidgets():
        found.update(window.findChildren(kinds))
        if isinstance(window, kinds):
            found.add(window)
    return [dialog for dialog in found if _uses(dialog.algorithm(), provider)]


def keep_alive(dialog: Any, iface: Any) -> None:
    """Until QGIS deletes it.

    Half of a dialog is Python, which QGIS holds only while it waits for the dialog to close.
    Once that half is collected the buttons are dead, and a run that is under way loses its context
    and its feedback, which crashes QGIS. `iface` is the one owner that outlasts the plugin.
    """
    sip.transferto(dialog, iface)


def _uses(algorithm: Any, provider: Any) -> bool:
    if algorithm is None:
        return False
    ids = [algorithm.id()]
    if isinstance(algorithm, QgsProcessingModelAlgorithm):
        ids += [step.algorithmId() for step in algorithm.childAlgorithms().values()]
    return any(one.startswith(f"{provider.id()}:") for one in ids)
