"""How each kind of result is drawn.

QGIS's classes are looked up when used, so that the algorithms load even if one has gone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from datetime import date
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

from ...core.dates import short_date
from ...core.methods.display import equal_steps
from ...core.methods.phenology import DOUBTFUL_DAYS
from ...core.report.appearance import Appearance
from ...core.report.fields_page import FALLING, FLAG_COLOURS, LATE, PATCHY
from ...core.report.seasons import NO_START, PEAK_ONLY, STATUS
from .parameters import tr

_DATE_CLASSES = 6
_NO_SEASON, _MARK = "#d9d9d9", "#303030"
_RAMPS = {
    "index": ("#8c510a", "#d8b365", "#f2efb4", "#6fb85f", "#00592d"),
    "fraction": ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"),
    "error": ("#fffbe6", "#fdcc8a", "#fc8d59", "#d7301f", "#6b0000"),
    "seasons": ("#2c3e9e", "#2b8cbe", "#41b6a6", "#a1d75a", "#fee23b", "#f08c1e"),
    "image": ("#000000", "#ffffff"),
}


def green_up(layer: Any) -> Any:
    """Fields by the date of their green-up, and those that have none by why not.

    Hatching marks a date that is unsure, and dots one that is provisional.
    """
    starts = (feature["start_date"] for feature in layer.getFeatures())
    firsts = equal_steps([day.toPyDate().toordinal() for day in starts if day], _DATE_CLASSES)
    rules = []
    for step, first in enumerate(firsts):
        tests = []
        label = tr("Green-up")
        if step + 1 < len(firsts):
            until = date.fromordinal(firsts[step + 1])
            tests.append(f"start_date < to_date('{until}')")
            label = tr("Green-up before {}").format(short_date(until))
        if step > 0:
            since = date.fromordinal(first)
            tests.insert(0, f"start_date >= to_date('{since}')")
            label = tr("Green-up from {}").format(short_date(since))
        colour = _gradient("seasons").color(step / max(len(firsts) - 1, 1))
        rules.append((" AND ".join(tests) or "start_date IS NOT NULL", label, colour))
    earlier = f"{STATUS} IN ('{NO_START}', '{PEAK_ONLY}')"
    rules.append((earlier, tr("Green before the first image"), QColor("#6b5b7b")))
    rules.append(("ELSE", tr("No season found"), QColor(_NO_SEASON)))
    root = core.QgsRuleBasedRenderer.Rule(None)
    for test, label, colour in rules:
        root.appendChild(coloured_rule(layer, test, label, colour))
    unsure = tr("May be off by over {} days").format(DOUBTFUL_DAYS)
    marks = (
        (f"start_doubt > {DOUBTFUL_DAYS}", unsure, "b_diagonal", "cross2"),
        (
            "provisional = 1 AND peak_date IS NULL",
            tr("Provisional: still rising"),
            "dense6",
            "cross",
        ),
    )
    for test, label, pattern, marker in marks:
        symbol = _mark(layer, pattern, marker)
        root.appendChild(core.QgsRuleBasedRenderer.Rule(symbol, 0, 0, test, label))
    return core.QgsRuleBasedRenderer(root)


def flags(layer: Any) -> Any:
    """Fields by why they may need a visit. The others are outlined, so that the index shows."""
    labels = {FALLING: tr("Falling"), LATE: tr("Late"), PATCHY: tr("Patchy")}
    root = core.QgsRuleBasedRenderer.Rule(None)
    for flag, colour in FLAG_COLOURS.items():
        root.appendChild(coloured_rule(layer, f"flag LIKE '{flag}%'", labels[flag], QColor(colour)))
    plain = core.QgsFillSymbol.createSimple({"style": "no", "outline_color": _MARK})
    if are_points(layer):
        plain = core.QgsMarkerSymbol.createSimple({"color": "white"})
    root.appendChild(core.QgsRuleBasedRenderer.Rule(plain, 0, 0, "ELSE", tr("Not flagged")))
    return core.QgsRuleBasedRenderer(root)


def store_style(path: str, renderer: Callable[[Any], Any], name: str) -> None:
    """So that a GeoPackage opens coloured, wherever it was made."""
    layer = core.QgsVectorLayer(path, name, "ogr")
    layer.setRenderer(renderer(layer))
    save = getattr(layer, "saveStyleToDatabaseV2", None) or layer.saveStyleToDatabase
    save(name, "", True, "")


def coloured_rule(layer: Any, test: str, label: str, colour: QColor) -> Any:
    """Draws the features that pass the test in one colour, as polygons or as points."""
    symbol = core.QgsSymbol.defaultSymbol(layer.geometryType()) or core.QgsFillSymbol()
    symbol.setColor(colour)
    return core.QgsRuleBasedRenderer.Rule(symbol, 0, 0, test, label)


def are_points(layer: Any) -> bool:
    return isinstance(core.QgsSymbol.defaultSymbol(layer.geometryType()), core.QgsMarkerSymbol)


def _mark(layer: Any, pattern: str, marker: str) -> Any:
    """What is drawn over a field's colour, or over a point's."""
    if are_points(layer):
        return core.QgsMarkerSymbol.createSimple({"name": marker, "outline_color": _MARK})
    style = {"style": pattern, "color": _MARK, "outline_style": "no"}
    return core.QgsFillSymbol.createSimple(style)


def veil(provider: Any, band: int, days: int) -> Any:
    """Clear up to so many days of doubt, and milky beyond."""
    ramp = core.QgsColorRampShader(0, days)
    kinds = getattr(core.Qgis, "ShaderInterpolationMethod", None) or core.QgsColorRampShader.Type
    ramp.setColorRampType(kinds.Discrete)
    classes = (
        (days, QColor(0, 0, 0, 0), tr("Within {} days").format(days)),
        (math.inf, QColor(255, 255, 255, 170), tr("May be off by more")),
    )
    ramp.setColorRampItemList([core.QgsColorRampShader.ColorRampItem(*one) for one in classes])
    shader = core.QgsRasterShader(0, days)
    shader.setRasterShaderFunction(ramp)
    return core.QgsSingleBandPseudoColorRenderer(provider, band, shader)


def _gradient(name: str) -> Any:
    first, *inner, last = map(QColor, _RAMPS[name])
    stops = [
        core.QgsGradientStop(n / (len(inner) + 1), colour) for n, colour in enumerate(inner, 1)
    ]
    return core.QgsGradientColorRamp(first, last, False, stops)


def outlines() -> Any:
    style = {"style": "no", "outline_color": "white", "outline_width": "0.2"}
    return core.QgsSingleSymbolRenderer(core.QgsFillSymbol.createSimple(style))


def is_see_through(layer: Any) -> bool:
    """Whether it is points, lines, or polygons that are outlined and not filled."""
    if not isinstance(layer, core.QgsVectorLayer):
        return False
    renderer = layer.renderer()
    symbols = renderer.symbols(core.QgsRenderContext()) if renderer else []
    return not any(_is_fill(part) for symbol in symbols for part in symbol.symbolLayers())


def _is_fill(part: Any) -> bool:
    if isinstance(part, core.QgsSimpleFillSymbolLayer):
        return part.brushStyle() != Qt.BrushStyle.NoBrush and part.color().alpha() > 0
    return isinstance(part, core.QgsFillSymbolLayer)


def raster_renderer(provider: Any, look: Appearance) -> Any:
    if look.classes:
        classes = [
            core.QgsPalettedRasterRenderer.Class(code, QColor(*colour), name)
            for code, (name, colour) in look.classes.items()
        ]
        return core.QgsPalettedRasterRenderer(provider, 1, classes)
    renderer = _ramp(provider, look) if len(look.bands) == 1 else _composite(provider, look)
    # By default "user defined", so that QGIS leaves the stretch alone.
    origin = core.QgsRasterMinMaxOrigin()
    renderer.setMinMaxOrigin(origin)
    return renderer


def _ramp(provider: Any, look: Appearance) -> Any:
    (low, high), colours = look.limits[0], _RAMPS[look.ramp]
    steps = [low + (high - low) * index / (len(colours) - 1) for index in range(len(colours))]
    items = [(value, QColor(colour), f"{value:.3g}") for value, colour in zip(steps, colours)]
    ramp = core.QgsColorRampShader(low, high)
    if look.stops:
        items = [(day, _gradient(look.ramp).color(share), text) for day, share, text in look.stops]
        legend = core.QgsColorRampLegendNodeSettings()
        legend.setUseContinuousLegend(False)  # which would show numbers in place of the dates
        ramp.setLegendSettings(legend)
    ramp.setColorRampItemList([core.QgsColorRampShader.ColorRampItem(*item) for item in items])
    ramp.setSourceColorRamp(ramp.createColorRamp())
    shader = core.QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = core.QgsSingleBandPseudoColorRenderer(provider, look.bands[0] + 1, shader)
    if look.stops:  # or the colours of the series beneath would pass for dates
        renderer.setNodataColor(QColor(_NO_SEASON))
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    return renderer


def _composite(provider: Any, look: Appearance) -> Any:
    renderer = core.QgsMultiBandColorRenderer(provider, *(band + 1 for band in look.bands))
    setters = (
        renderer.setRedContrastEnhancement,
        renderer.setGreenContrastEnhancement,
        renderer.setBlueContrastEnhancement,
    )
    for band, (low, high), set_stretch in zip(look.bands, look.limits, setters):
        stretch = core.QgsContrastEnhancement(provider.dataType(band + 1))
        stretch.setContrastEnhancementAlgorithm(
            core.QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
        )
        stretch.setMinimumValue(low)
        stretch.setMaximumValue(high)
        set_stretch(stretch)
    return renderer
