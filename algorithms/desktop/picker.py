"""Picks a series as one thing: a layer group or a folder."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import QgsApplication, QgsProcessingContext, QgsProject, QgsSettings
from qgis.gui import QgsAbstractProcessingParameterWidgetWrapper, QgsGui
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLineEdit,
    QSizePolicy,
    QToolButton,
    QWidget,
)

from ...core.inputs.layer import Layer
from ..support.layer_parameters import rasters_in
from ..support.parameters import is_empty, tr

_LAST_FOLDER = "Processing/LastInputPath"


class SeriesPicker(QWidget):
    """Its value is a list: of a group's layer ids, a folder, or whatever it was set to."""

    changed = pyqtSignal()

    def __init__(self, parent: Any = None) -> None:
        super().__init__(parent)
        self.choices, self.folder_button = _Choices(self), QToolButton(self)
        self.folder_button.setIcon(QgsApplication.getThemeIcon("/mIconFolder.svg"))
        self.folder_button.setToolTip(tr("Choose a folder"))
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.choices, 1)
        row.addWidget(self.folder_button)
        self._value: list[Any] = []
        self.refresh()
        self.choices.opening.connect(self.refresh)
        self.choices.activated.connect(self._choose)
        self.folder_button.clicked.connect(self._browse)

    def value(self) -> list[Any]:
        return list(self._value)

    def set_value(self, value: Any) -> None:
        if is_empty(value):
            self._value = []
        elif isinstance(value, (list, tuple)):
            self._value = list(value)
        else:
            self._value = [value]
        self.refresh()
        self.changed.emit()

    def refresh(self) -> None:
        """List the project's groups as they are now."""
        self.choices.clear()
        self.choices.addItem(tr("Choose a layer group or a folder"), [])
        folder = QgsApplication.getThemeIcon("/mActionFolder.svg")
        for name, layers in _groups(QgsProject.instance().layerTreeRoot()):
            ids = [layer.id() for layer in layers]
            count = str(len(layers)) if are_on_disk(layers) else tr("files missing")
            self.choices.addItem(folder, f"{name} [{count}]", ids)
            own = [getattr(one, "path", one) for one in self._value]
            if own in (ids, [layer.source() for layer in layers]):
                self.choices.setCurrentIndex(self.choices.count() - 1)
        if self._value and not self.choices.currentIndex():
            self.choices.addItem(_described(self._value), None)
            self.choices.setCurrentIndex(self.choices.count() - 1)
        if self._value:
            self.choices.setItemText(0, tr("None"))
        self.choices.setToolTip(self.choices.currentText())

    def choose_topmost_series(self) -> None:
        """The first group of several rasters whose files are all there, if there is one."""
        for _, layers in _groups(QgsProject.instance().layerTreeRoot()):
            if len(layers) > 1 and are_on_disk(layers):
                self.set_value([layer.id() for layer in layers])
                return

    def _choose(self, index: int) -> None:
        if (ids := self.choices.itemData(index)) is not None:
            self.set_value(ids)

    def _browse(self) -> None:
        start = QgsSettings().value(_LAST_FOLDER, "")
        if folder := QFileDialog.getExistingDirectory(self, tr("Choose a folder"), start):
            QgsSettings().setValue(_LAST_FOLDER, os.path.dirname(folder))
            self.set_value([folder])


class _Choices(QComboBox):
    opening = pyqtSignal()

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setMinimumWidth(120)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def showPopup(self) -> None:
        self.opening.emit()
        super().showPopup()

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # scrolling through a dialog must not change its inputs


def _groups(parent: Any, prefix: str = "") -> list[tuple[str, list[Any]]]:
    found = []
    for group in parent.findGroups():
        if layers := rasters_in(group):
            name = prefix + group.name()
            found += [(name, layers), *_groups(group, f"{name} / ")]
    return found


def are_on_disk(layers: list[Any]) -> bool:
    """A project keeps the layers of temporary results, whose files go when QGIS closes."""
    return all(layer.isValid() for layer in layers)


def _described(value: list[Any]) -> str:
    if len(value) > 1:
        return tr("{} layers or files").format(len(value))
    first = value[0].path if isinstance(value[0], Layer) else value[0]
    layer = QgsProject.instance().mapLayer(first) if isinstance(first, str) else first
    if hasattr(layer, "name"):
        return layer.name()
    folder, name = os.path.split(os.path.normpath(str(first)))
    return tr("{} (in {})").format(name, os.path.basename(folder)) if folder else name


class PickerWrapper(QgsAbstractProcessingParameterWidgetWrapper):
    """The picker, beside the button of QGIS's own list of layers."""

    def __init__(self, parameter: Any, kind: Any) -> None:
        super().__init__(parameter, kind)
        self._own = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(parameter, kind)
        self._context = QgsProcessingContext()
        self._context.setProject(QgsProject.instance())
        self._is_syncing = False

    def setWidgetContext(self, context: Any) -> None:
        super().setWidgetContext(context)
        self._own.setWidgetContext(context)

    def createWidget(self) -> Any:
        self.picker = SeriesPicker()
        own = self._own.createWrappedWidget(self._context)
        for count in own.findChildren(QLineEdit):
            count.hide()
        for button in own.findChildren(QToolButton):
            button.setToolTip(tr("Choose single layers or files"))
        self.picker.changed.connect(self._from_picker)
        self._own.widgetValueHasChanged.connect(self._from_list)
        # A widget that Python made is left with a dead wrapper when it is handed over, and can
        # crash QGIS as it goes. So the picker moves into the one that QGIS made.
        own.layout().insertWidget(0, self.picker, 1)
        sip.transferto(self.picker, None)
        return own

    def setWidgetValue(self, value: Any, context: Any) -> None:
        self.picker.set_value(value)

    def widgetValue(self) -> Any:
        return self.picker.value() or None

    def _from_picker(self) -> None:
        if not self._is_syncing:
            self._is_syncing = True
            # QGIS's list would open every path as a layer, and complain of a folder.
            ticked = [one for one in self.picker.value() if not os.path.isdir(str(one))]
            self._own.setParameterValue(ticked, self._context)
            self._is_syncing = False
        self.widgetValueHasChanged.emit(self)

    def _from_list(self) -> None:
        if not self._is_syncing:
            self._is_syncing = True
            self.picker.set_value(self._own.parameterValue())
            self._is_syncing = False
