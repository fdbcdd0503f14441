"""Puts results on the map: named, grouped, stretched alike, and with temporal ranges."""

from __future__ import annotations

import os
from datetime import date, timedelta
from typing import Any

from qgis.core import (
    Qgis,
    QgsColorRampShader,
    QgsContrastEnhancement,
    QgsDateTimeRange,
    QgsMultiBandColorRenderer,
    QgsPalettedRasterRenderer,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsRasterMinMaxOrigin,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime
from qgis.PyQt.QtGui import QColor

from ..core.dates import Period
from ..core.jobs.appearance import Appearance, appearance

_RAMPS = {
    "index": ("#8c510a", "#d8b365", "#f2efb4", "#6fb85f", "#00592d"),
    "fraction": ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"),
    "error": ("#fffbe6", "#fdcc8a", "#fc8d59", "#d7301f", "#6b0000"),
    "image": ("#000000", "#ffffff"),
}


class Display:
    """Rasters that share a style. With a `group`, they are loaded too, as a series."""

    def __init__(self, paths: list[str], group: str = "") -> None:
        self._paths, self._group, self._look = paths, group, appearance(paths)

    def attach(self, context: Any) -> None:
        spans = _spans(self._look.periods)
        for order, (path, period) in enumerate(zip(self._paths, self._look.periods)):
            if self._group:
                stem = os.path.splitext(os.path.basename(path))[0]
                details = QgsProcessingContext.LayerDetails(
                    str(period or stem), context.project(), "", QgsProcessingUtils.LayerHint.Raster
                )
                details.forceName = True
                if hasattr(details, "groupName"):
                    details.groupName, details.layerSortKey = self._group, order
                context.addLayerToLoadOnCompletion(path, details)
            is_timed = period is not None and len(self._paths) > 1
            styler = _Styler(
                self._look, spans[period] if period and is_timed else None, self._group
            )
            context.layerToLoadOnCompletionDetails(path).setPostProcessor(styler)


class _Styler(QgsProcessingLayerPostProcessorInterface):
    # QGIS calls nothing unless Python still holds the object.
    waiting: list[_Styler] = []

    def __init__(self, look: Appearance, span: tuple[date, date] | None, group: str) -> None:
        super().__init__()
        self._look, self._span, self._group = look, span, group
        self.waiting.append(self)

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        layer.setRenderer(_renderer(layer.dataProvider(), self._look))
        if self._span:
            properties = layer.temporalProperties()
            properties.setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
            # Ending a second early, as a project file does not keep an open end.
            begin, end = (QDateTime(QDate(d), QTime(0, 0), Qt.TimeSpec.UTC) for d in self._span)
            properties.setFixedTemporalRange(QgsDateTimeRange(begin, end.addSecs(-1)))
            properties.setIsActive(True)
        if self._group and context.project():
            _move_into_group(layer, self._group, context.project().layerTreeRoot())
        layer.triggerRepaint()
        self.waiting.remove(self)


def _spans(periods: list[Period | None]) -> dict[Period, tuple[date, date]]:
    """Each image stays on show until the next, so that an animation has no blank frames."""
    dated = sorted({period for period in periods if period})
    starts = sorted({period.first for period in dated})
    if starts:
        starts.append(starts[-1] + max(starts[-1] - starts[-2:][0], timedelta(dated[-1].days)))
    return {period: (period.first, starts[starts.index(period.first) + 1]) for period in dated}


def _move_into_group(layer: Any, name: str, root: Any) -> None:
    node = root.findLayer(layer.id())
    if node is None:
        return
    node.setExpanded(False)
    if node.parent().name() != name:  # QGIS does this itself from 3.32 on
        group = root.findGroup(name) or root.insertGroup(0, name)
        place = sum(child.name() > layer.name() for child in group.children())
        group.insertChildNode(place, node.clone())
        node.parent().removeChildNode(node)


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
