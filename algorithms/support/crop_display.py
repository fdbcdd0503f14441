"""Fields in the colours of the crop map, with those that disagree marked."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis import core
from qgis.PyQt.QtGui import QColor

from ...core.landcover.field_crops import DISAGREES, FOUND_CODE
from ...core.report.appearance import appearances
from .parameters import tr
from .renderers import are_points, coloured_rule

_UNSEEN, _ALARM = "#d9d9d9", "#e00000"


def found_crops(class_map: str) -> Callable[[Any], Any]:
    """What gives a layer of fields its renderer, in this raster's colours."""
    classes = appearances([class_map])[0].classes
    colours = [
        (f"{FOUND_CODE} = {code}", name, QColor(*colour))
        for code, (name, colour) in classes.items()
    ]
    colours.append((f"{FOUND_CODE} IS NULL", tr("Never seen"), QColor(_UNSEEN)))

    def renderer_of(layer: Any) -> Any:
        rule = core.QgsRuleBasedRenderer.Rule
        root = rule(None)
        root.appendChild(rule(_alarm(layer), 0, 0, f"{DISAGREES} = 1", tr("Not as declared")))
        for test, label, colour in colours:
            root.appendChild(coloured_rule(layer, test, label, colour))
        renderer = core.QgsRuleBasedRenderer(root)
        renderer.setUsingSymbolLevels(True)
        return renderer

    return renderer_of


def _alarm(layer: Any) -> Any:
    """Hatched, with a red edge that no neighbour covers."""
    if are_points(layer):
        ring = {"color": "0,0,0,0", "size": "4", "outline_color": _ALARM, "outline_width": "0.8"}
        symbol = core.QgsMarkerSymbol.createSimple(ring)
    else:
        edge = {"outline_color": _ALARM, "outline_width": "0.8"}
        symbol = core.QgsFillSymbol.createSimple({"style": "diagonal_x", "color": "black", **edge})
    symbol.symbolLayer(0).setRenderingPass(1)
    return symbol
