"""The profile dock: a clicked field's or pixel's curves through the season."""

from __future__ import annotations

from datetime import date
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsMapLayerProxyModel, QgsProcessingContext, QgsProject
from qgis.gui import QgsDockWidget, QgsMapLayerComboBox
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QApplication,
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ...core.errors import TempoFuseError
from ...core.inputs.time_series import GivenSeries
from ...core.jobs.phenology import PhenologySettings
from ...core.methods.phenology import SeasonRules
from ...core.raster.vectors import Shapes
from ...core.report.seasons import in_words
from ...core.vegetation.place_profile import OpenSeries, Profile
from ..support import origins
from ..support.animation import day_on_show, show_day
from ..support.layer_parameters import layers_of
from ..support.messages import Labels
from ..support.parameters import tr
from .picker import SeriesPicker, are_on_disk
from .place_tool import PlaceTool
from .plot import ProfilePlot
from .reader import ProfileReader, ProfileRequest

_LABELS = {"INPUT": tr("Series"), "FINE": tr("Fine images"), "COARSE": tr("Coarse images")}
_CONTROLS_WIDTH = 330
_FILES_MISSING = tr(
    "Some layers have lost their files. Temporary results go when QGIS closes: run the "
    "dialog again, and name its outputs."
)


class ProfileDock(QgsDockWidget):
    def __init__(self, canvas: Any, parent: Any = None) -> None:
        super().__init__(tr("TempoFuse profile"), parent)
        self.setObjectName("TempoFuseProfile")
        self._canvas, self._rules = canvas, SeasonRules()
        self._series = dict.fromkeys(_LABELS, GivenSeries())
        self._place: Shapes | None = None
        self._wanted, self._is_filling = "", False
        self.pickers = {role: SeriesPicker() for role in _LABELS}
        self.quantity, self.fields = QComboBox(), QgsMapLayerComboBox()
        self.plot, self.status = ProfilePlot(), QLabel()
        self.tool, self.reader = PlaceTool(canvas), ProfileReader(self)
        self.pick_button = _button(tr("Pick"), "/mActionIdentify.svg", self.start_picking)
        self.copy_button = _button(tr("Copy values"), "/mActionEditCopy.svg", self.copy_values)
        self.save_button = _button(tr("Save plot"), "/mActionFileSave.svg", self._ask_to_save)
        self._lay_out()
        for role, picker in self.pickers.items():
            picker.changed.connect(lambda role=role: self._take_series(role))
        self.quantity.activated.connect(self._take_quantity)
        self.tool.canvasClicked.connect(self.pick)
        self.reader.finished.connect(self._show)
        self.reader.failed.connect(self._tell_fault)
        self.plot.day_clicked.connect(self._go_to)
        canvas.temporalRangeChanged.connect(self._follow_time)
        QgsProject.instance().cleared.connect(self.clear)
        self.closed.connect(self._stop_picking)
        self._follow_time()
        self._show(None, None)

    def follow(self, fields: Any, series: GivenSeries, settings: PhenologySettings) -> None:
        """Take up the series and fields of a run of Phenology."""
        self._rules = settings.rules
        self.fields.setLayer(fields)
        self._wanted = settings.band
        self._fill("INPUT", series)
        self._series_changed()

    def start_picking(self) -> None:
        """With no series yet, it takes the topmost one, and a layer of fields."""
        picker = self.pickers["INPUT"]
        if not picker.value():
            picker.choose_topmost_series()
            listed = map(self.fields.layer, range(self.fields.count()))
            layers = [layer for layer in listed if layer is not None and layer.isValid()]
            self.fields.setLayer(max(layers, key=_has_seasons, default=None))
        picker.refresh()
        if not picker.value():
            self._show(None, None)
        self._canvas.setMapTool(self.tool)

    def pick(self, point: Any, button: Any = None) -> None:
        self._place = self.tool.place_at(point, self.fields.currentLayer())
        self._read()

    def copy_values(self) -> None:
        if self.plot.profile:
            QApplication.clipboard().setText(self.plot.profile.as_text())

    def clear(self) -> None:
        self._place = None
        self._rules = SeasonRules()
        self._wanted = ""
        self.tool.unmark()
        self._fill("INPUT", GivenSeries())
        self._series_changed()

    def release(self) -> None:
        """Before the dock is deleted."""
        self.reader.close()
        self._stop_picking()
        self._canvas.temporalRangeChanged.disconnect(self._follow_time)
        QgsProject.instance().cleared.disconnect(self.clear)
        self.tool.deleteLater()

    def _lay_out(self) -> None:
        filters = getattr(Qgis, "LayerFilter", None) or QgsMapLayerProxyModel.Filter
        self.fields.setFilters(filters.PolygonLayer)
        self.fields.setAllowEmptyLayer(True, tr("None: single pixels"))
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setWordWrap(True)
        controls, buttons = QWidget(), QHBoxLayout()
        controls.setFixedWidth(_CONTROLS_WIDTH)
        form = QFormLayout(controls)
        form.setContentsMargins(0, 0, 0, 0)
        for role, picker in self.pickers.items():
            form.addRow(_LABELS[role], picker)
        form.addRow(tr("Band or index"), self.quantity)
        form.addRow(tr("Fields"), self.fields)
        for button in (self.pick_button, self.copy_button, self.save_button):
            buttons.addWidget(button)
        form.addRow(buttons)
        self.setWidget(QWidget())
        row, column = QHBoxLayout(self.widget()), QVBoxLayout()
        column.addWidget(self.plot, 1)
        column.addWidget(self.status)
        row.addWidget(controls)
        row.addLayout(column, 1)

    def _fill(self, role: str, series: GivenSeries) -> None:
        self._series[role], self._is_filling = series, True
        self.pickers[role].set_value(list(series.rasters))
        self._is_filling = False

    def _take_series(self, role: str) -> None:
        if self._is_filling:
            return
        context = QgsProcessingContext()
        context.setProject(QgsProject.instance())
        try:
            self._series[role] = GivenSeries(layers_of(self.pickers[role].value(), role, context))
        except TempoFuseError as error:
            self._tell_fault(str(error))
            return
        if role == "INPUT":
            self._rules = SeasonRules()  # those of a run of Phenology hold for its series alone
            self._series_changed()
        else:
            self._read()

    def _series_changed(self) -> None:
        known = origins.series_in(
            origins.recall(self._series["INPUT"].rasters, QgsProject.instance())
        )
        for role in ("FINE", "COARSE"):
            self._fill(role, known.get(role, GivenSeries()))
        self.reader.forget()
        self._read()

    def _take_quantity(self) -> None:
        self._wanted = self.quantity.currentText()
        self._read()

    def _read(self) -> None:
        if not self._series["INPUT"].rasters:
            self.reader.read(None)
            self._show(None, None)
            return
        self.status.setText(tr("Reading…"))
        self.reader.read(ProfileRequest(dict(self._series), self._wanted, self._rules, self._place))

    def _show(self, series: OpenSeries | None, profile: Profile | None) -> None:
        self.pickers["INPUT"].refresh()  # its group may have loaded since
        self.quantity.clear()
        notes = [tr("Choose a series: a fused season, or its index.")]
        if not are_on_disk(list(QgsProject.instance().mapLayers().values())):
            notes.append(_FILES_MISSING)
        if series:
            self.quantity.addItems(series.choices)
            self.quantity.setCurrentText(series.by_role["INPUT"].name)
            notes = list(series.notes)
        if profile:
            notes[:0] = filter(None, [self.tool.reason, *_summary(profile)])
        elif series and self._place:
            notes.insert(0, tr("That place lies outside the series."))
        self.plot.show_profile(profile)
        self.status.setText(Labels(_LABELS)(" ".join(notes)))
        for button in (self.copy_button, self.save_button):
            button.setEnabled(profile is not None)

    def _tell_fault(self, message: str) -> None:
        self._show(None, None)
        self.status.setText(Labels(_LABELS)(message))

    def _follow_time(self) -> None:
        self.plot.show_day(day_on_show(self._canvas))

    def _go_to(self, day: date) -> None:
        if profile := self.plot.profile:
            show_day(self._canvas, day, [date.fromordinal(int(n)) for n in profile.lines[0].days])

    def _stop_picking(self) -> None:
        self.tool.unmark()
        self._canvas.unsetMapTool(self.tool)

    def _ask_to_save(self) -> None:
        kinds = tr("PNG pictures (*.png);;SVG drawings (*.svg)")
        path, kind = QFileDialog.getSaveFileName(self, tr("Save plot"), "profile.png", kinds)
        if path and not path.lower().endswith((".png", ".svg")):
            path += ".svg" if "*.svg" in kind else ".png"
        try:
            if path:
                self.plot.save(path)
                self.status.setText(tr("Saved as {}.").format(path))
        except TempoFuseError as error:
            self.status.setText(str(error))


def _has_seasons(layer: Any) -> bool:
    return "start_date" in layer.fields().names()


def _summary(profile: Profile) -> list[str]:
    notes = [] if profile.seasons is None else [f"{in_words(profile.seasons)}."]
    if profile.has_errors:
        notes.append(tr("The band holds about 9 in 10 true values."))
    return notes if profile.has_values else [tr("The series has no value here.")]


def _button(text: str, icon: str, action: Any) -> Any:
    button = QToolButton()
    button.setText(text)
    button.setIcon(QgsApplication.getThemeIcon(icon))
    button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
    button.clicked.connect(lambda: action())
    return button
