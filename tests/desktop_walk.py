"""Run by the real QGIS desktop: walks through the tutorial, with screenshots and a record."""

import json
import os
import sys
import time
import traceback
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingContext, QgsProject
from qgis.PyQt.QtCore import QEventLoop, Qt, QTimer
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDialogButtonBox, QDockWidget, QFileDialog, QTextEdit
from qgis.utils import iface, plugins, unloadPlugin

FOLDER, SAMPLE = Path(os.environ["WALK_FOLDER"]), Path(os.environ["WALK_SAMPLE"])
seen = {"faults": []}


def wait(until=lambda: True):
    deadline = time.monotonic() + 300
    while True:
        loop = QEventLoop()
        QTimer.singleShot(300, loop.quit)
        loop.exec()
        if until() and not iface.mapCanvas().isDrawing():
            return
        assert time.monotonic() < deadline


def shoot(widget, name):
    wait()
    widget.grab().save(str(FOLDER / f"{name}.png"))


def choose(menu, *titles):
    """An entry of the menu; returns the window that it opens."""
    before = {one for one in QApplication.topLevelWidgets() if one.isVisible()}
    for title in titles:
        action = next(one for one in menu.actions() if one.text().startswith(title))
        menu = action.menu()
    action.trigger()
    wait()
    opened = (one for one in QApplication.topLevelWidgets() if one.isVisible())
    return next((one for one in opened if one not in before), None)


def run(dialog):
    done = []
    dialog.algorithmFinished.connect(lambda *_: done.append(True))
    dialog.runButton().click()
    wait(lambda: done or dialog.runButton().isEnabled())
    return dialog.findChild(QTextEdit, "txtLog").toPlainText()


def pick_folder(dialog, name, folder):
    QFileDialog.getExistingDirectory = lambda *_: str(folder)
    dialog.mainWidget().wrappers[name].picker.folder_button.click()


def monitor_crops(menu):
    dialog = choose(menu.menu, "Crop monitoring")
    dialog.resize(900, 620)
    for name in ("FINE", "COARSE"):
        pick_folder(dialog, name, SAMPLE / name.lower())
    fields = dialog.mainWidget().wrappers["FIELDS"]
    fields.setParameterValue(str(SAMPLE / "fields.gpkg"), QgsProcessingContext())
    shoot(dialog, "dialog")
    seen["log"] = run(dialog)
    dialog.close()
    root, canvas = QgsProject.instance().layerTreeRoot(), iface.mapCanvas()
    layer = root.children()[0].layer()
    canvas.setExtent(layer.extent())
    wait()
    field = next(layer.getFeatures("season = 'whole' AND $area > 3e5"))
    middle = canvas.getCoordinateTransform().transform(field.geometry().pointOnSurface().asPoint())
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton, pos=middle.toQPointF().toPoint())
    wait(lambda: not menu.dock.reader.is_busy)
    profile = menu.dock.plot.profile
    seen["layers"] = [node.name() for node in root.children()]
    seen["legend"] = [item.label() for item in layer.renderer().legendSymbolItems()]
    seen["field"] = [field["name"], field["start_date"].toPyDate().toordinal()]
    seen["clicked"] = [profile.title, profile.seasons[0, 0]]
    seen["lines"] = [[line.name, len(line.days)] for line in profile.lines]
    plugins["processing"].resultsDock.hide()
    iface.messageBar().clearWidgets()
    shoot(iface.mainWindow(), "map")


def look_around(menu):
    opened = []
    QDesktopServices.openUrl = lambda url: opened.append(url.toLocalFile())
    choose(menu.menu, "Manual")
    dialog = choose(menu.menu, "Phenology")
    seen["pages"] = [*opened, dialog.algorithm().helpUrl()]
    seen["has_help"] = bool(dialog.buttonBox().button(QDialogButtonBox.StandardButton.Help))
    pick_folder(dialog, "INPUT", SAMPLE / "fine")
    dialog.mainWidget().wrappers["INPUT_SCALE"].setParameterValue(0, QgsProcessingContext())
    seen["refusal"] = run(dialog)
    dialog.close()
    dialog = choose(menu.menu, "Phenology")
    picker = dialog.mainWidget().wrappers["INPUT"].picker
    picker.choices.activated.emit(picker.choices.findText("NDVI, fused [20]"))
    dialog.mainWidget().wrappers["FIELDS"].setParameterValue(None, QgsProcessingContext())
    seen["second_log"] = run(dialog)
    dialog.close()
    modeler = choose(menu.menu, "Copy a model", "Crop monitoring")
    seen["copy"] = [modeler.model().name(), modeler.model().sourceFilePath()]
    from processing.modeler.ModelerParametersDialog import ModelerParametersDialog

    step = modeler.model().childAlgorithm("fuse")
    steps = ModelerParametersDialog(step.algorithm(), modeler.model(), "fuse")
    seen["step"] = steps.createAlgorithm().parameterSources()["FINE"][0].parameterName()


def walk():
    try:
        window, menu = iface.mainWindow(), plugins["tempofuse"].menu
        window.resize(1280, 860)
        window.findChild(QDockWidget, "Browser").hide()
        shoot(menu.menu, "menu")
        monitor_crops(menu)
        look_around(menu)
        unloadPlugin("tempofuse")
        wait()
        seen["menus"] = [action.text() for action in window.menuBar().actions()]
    except Exception:
        seen["faults"].append(traceback.format_exc())
    (FOLDER / "seen.json").write_text(json.dumps(seen))
    os._exit(0)


sys.excepthook = lambda *fault: seen["faults"].append("".join(traceback.format_exception(*fault)))
QgsApplication.messageLog().messageReceived.connect(
    lambda text, *_: "Traceback" in text and seen["faults"].append(text)
)
QTimer.singleShot(1000, walk)
