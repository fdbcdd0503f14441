"""Puts results on the map: named, grouped, stretched alike, and with temporal ranges."""

from __future__ import annotations

import itertools
import os
from datetime import date, timedelta
from typing import Any

from qgis import utils
from qgis.core import (
    Qgis,
    QgsColorRampShader,
    QgsContrastEnhancement,
    QgsDateTimeRange,
    QgsFillSymbol,
    QgsInterval,
    QgsMultiBandColorRenderer,
    QgsPalettedRasterRenderer,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsRasterMinMaxOrigin,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsTemporalNavigationObject,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime
from qgis.PyQt.QtGui import QColor

from ..core.dates import Period, without_dates
from ..core.jobs.appearance import Appearance, appearances

# A longer series would push every other layer out of the Layers panel.
_LAYERS_LISTED = 6
_SERIES_MARK = "tempofuse/series"
_RAMPS = {
    "index": ("#8c510a", "#d8b365", "#f2efb4", "#6fb85f", "#00592d"),
    "fraction": ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"),
    "error": ("#fffbe6", "#fdcc8a", "#fc8d59", "#d7301f", "#6b0000"),
    "image": ("#000000", "#ffffff"),
}


class Display:
    """Files that share a style. With a `group`, they are loaded too, as a series.

    Parameters
    ----------
    below
        The display of the same run whose group this one's goes under.
    """

    def __init__(self, paths: list[str], group: str = "", below: Display | None = None) -> None:
        self._paths, self._group, self._below = paths, group, below
        rasters = [path for path in paths if not path.endswith(".gpkg")]
        self._looks = dict(zip(rasters, appearances(rasters)))
        periods = {look.period for look in self._looks.values() if look.period}
        self._spans = _spans(periods) if len(periods) > 1 else {}
        self._node: Any = None
        self._names: dict[str, str] = {}

    def attach(self, context: Any) -> None:
        hints = QgsProcessingUtils.LayerHint
        for path in self._paths:
            if self._group:
                hint = hints.Raster if path in self._looks else hints.Vector
                details = QgsProcessingContext.LayerDetails("", context.project(), "", hint)
                context.addLayerToLoadOnCompletion(path, details)
            context.layerToLoadOnCompletionDetails(path).setPostProcessor(_Styler(self, path))

    def show(self, path: str, layer: Any, project: Any) -> None:
        """Style a layer that QGIS has just loaded. This runs on the main thread."""
        look = self._looks.get(path)
        period = look.period if look else None
        layer.setRenderer(_renderer(layer.dataProvider(), look) if look else _outlines())
        if period in self._spans:
            properties = layer.temporalProperties()
            properties.setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
            properties.setFixedTemporalRange(_time_range(*self._spans[period]))
            properties.setIsActive(True)
        if self._group and project:
            self._names = self._names or self._new_names(project, layer)
            layer.setName(self._names[path])
            group = self._group_in(project.layerTreeRoot())
            _move_into(group, layer, project.layerTreeRoot())
            group.setExpanded(len(self._paths) <= _LAYERS_LISTED)
            if self._spans and not (self._below and self._below.is_animated):
                _set_up_animation(sorted(set(self._spans.values())))
        elif project:
            _show_on_top(layer, project.layerTreeRoot())
        layer.triggerRepaint()

    @property
    def is_animated(self) -> bool:
        """Whether this display, or one above it, is a series for the Temporal Controller."""
        return bool(self._spans or (self._below and self._below.is_animated))

    def _new_names(self, project: Any, loaded: Any) -> dict[str, str]:
        """Such as "fused 2024-07-08": dialogs list layers by name, without their groups."""
        taken = {layer.name() for layer in project.mapLayers().values() if layer is not loaded}
        stems = {path: os.path.splitext(os.path.basename(path))[0] for path in self._paths}
        for run in itertools.count(1):
            names = {}
            for path, stem in stems.items():
                period = self._looks[path].period if path in self._looks else None
                words = without_dates(stem) if period else stem, f"({run})" * (run > 1), period
                names[path] = " ".join(str(word) for word in words if word)
            if taken.isdisjoint(names.values()):
                break
        return names

    def _group_in(self, root: Any) -> Any:
        """A new group, so that two runs never mix."""
        if self._node is None:
            above = self._below._group_in(root) if self._below else None
            place = 0 if above is None else root.children().index(above) + 1
            numbered = (f"{self._group} ({number})" for number in itertools.count(2))
            names = itertools.chain([self._group], numbered)
            self._node = root.insertGroup(place, next(n for n in names if not root.findGroup(n)))
            self._node.setCustomProperty(_SERIES_MARK, True)
        return self._node


class _Styler(QgsProcessingLayerPostProcessorInterface):
    # QGIS calls nothing unless Python still holds the object.
    waiting: list[_Styler] = []

    def __init__(self, display: Display, path: str) -> None:
        super().__init__()
        self._display, self._path = display, path
        self.waiting.append(self)

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        if self in self.waiting:
            self.waiting.remove(self)
            self._display.show(self._path, layer, context.project())


def _spans(periods: set[Period]) -> dict[Period | None, tuple[date, date]]:
    """Each image stays on show until the next, so that an animation has no blank frames."""
    starts = sorted({period.first for period in periods})
    last_step = max(starts[-1] - starts[-2:][0], timedelta(max(periods).days))
    ends = dict(zip(starts, [*starts[1:], starts[-1] + last_step]))
    return {period: (period.first, ends[period.first]) for period in periods}


def _time_range(first: date, end: date) -> Any:
    # Ending a second early, as a project file does not keep an open end.
    begin, after = (QDateTime(QDate(day), QTime(0, 0), Qt.TimeSpec.UTC) for day in (first, end))
    return QgsDateTimeRange(begin, after.addSecs(-1))


def _set_up_animation(spans: list[tuple[date, date]]) -> None:
    """Give an idle Temporal Controller the series' range and step, in place of hourly frames."""
    controller = utils.iface and utils.iface.mapCanvas().temporalController()
    if not isinstance(controller, QgsTemporalNavigationObject):
        return
    modes = getattr(Qgis, "TemporalNavigationMode", None) or controller.NavigationMode
    if controller.navigationMode() not in (modes.Animated, modes.FixedRange):
        units = getattr(Qgis, "TemporalUnit", None)
        days = units.Days if units else QgsUnitTypes.TemporalUnit.TemporalDays
        controller.setTemporalExtents(_time_range(spans[0][0], spans[-1][1]))
        controller.setFrameDuration(
            QgsInterval(min(end - first for first, end in spans).days, days)
        )


def _move_into(group: Any, layer: Any, root: Any) -> None:
    """The latest date goes on top."""
    node = root.findLayer(layer.id())
    if node is not None:
        node.setExpanded(False)
        place = sum(child.name() > layer.name() for child in group.children())
        group.insertChildNode(place, node.clone())
        node.parent().removeChildNode(node)


def _show_on_top(layer: Any, root: Any) -> None:
    """QGIS puts a layer beside the current one, which may lie hidden deep in one of our series."""
    node = root.findLayer(layer.id())
    if node is None:
        return
    node.setExpanded(True)
    if node.parent().customProperty(_SERIES_MARK):
        root.insertChildNode(0, node.clone())
        node.parent().removeChildNode(node)


def _outlines() -> Any:
    style = {"style": "no", "outline_color": "white", "outline_width": "0.2"}
    return QgsSingleSymbolRenderer(QgsFillSymbol.createSimple(style))


def _renderer(provider: Any, look: Appearance) -> Any:
    if look.classes:
        classes = [
            QgsPalettedRasterRenderer.Class(code, QColor(*colour), name)
            for code, (name, colour) in look.classes.items()
        ]
        return QgsPalettedRasterRenderer(provider, 1, classes)
    renderer = _ramp(provider, look) if len(look.bands) == 1 else _composite(provider, look)
    origin = QgsRasterMinMaxOrigin()  # by default "user defined", so QGIS leaves the stretch alone
    renderer.setMinMaxOrigin(origin)
    return renderer


def _ramp(provider: Any, look: Appearance) -> Any:
    (low, high), colours = look.limits[0], _RAMPS[look.ramp]
    steps = [low + (high - low) * index / (len(colours) - 1) for index in range(len(colours))]
    ramp = QgsColorRampShader(low, high)
    ramp.setColorRampItemList(
        [QgsColorRampShader.ColorRampItem(v, QColor(c), f"{v:.3g}") for v, c in zip(steps, colours)]
    )
    ramp.setSourceColorRamp(ramp.createColorRamp())
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(provider, look.bands[0] + 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    return renderer


def _composite(provider: Any, look: Appearance) -> Any:
    renderer = QgsMultiBandColorRenderer(provider, *(band + 1 for band in look.bands))
    setters = (
        renderer.setRedContrastEnhancement,
        renderer.setGreenContrastEnhancement,
        renderer.setBlueContrastEnhancement,
    )
    for band, (low, high), set_stretch in zip(look.bands, look.limits, setters):
        stretch = QgsContrastEnhancement(provider.dataType(band + 1))
        stretch.setContrastEnhancementAlgorithm(
            QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
        )
        stretch.setMinimumValue(low)
        stretch.setMaximumValue(high)
        set_stretch(stretch)
    return renderer
