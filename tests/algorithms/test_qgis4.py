"""QGIS 4 cannot be run here, so the source is searched for what Qt 6 and PyQt6 dropped."""

import ast
import importlib
import re

import pytest

from support import ROOT

SOURCES = [ROOT / "plugin.py", ROOT / "__init__.py", *sorted((ROOT / "algorithms").rglob("*.py"))]
GONE = re.compile(
    r"\b(PyQt[56]|(?<!PyQt )import sip|QVariant|QRegExp|QTextCodec|QDesktopWidget"
    r"|exec_|print_|toTime_t"
    r"|qRegisterResourceData|QtWebKit\w*|DefaultLocale\w+Date|QtWidgets import .*QAction)\b"
)


def gone_in_qt6(source):
    """Dropped names, and enum members reached without their enum, as in `Qt.UTC`."""
    found, tree, known = GONE.findall(source), ast.parse(source), {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("qgis."):
            module = importlib.import_module(node.module)
            known.update({one.asname or one.name: getattr(module, one.name) for one in node.names})
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in known:
            member = getattr(known[node.value.id], node.attr, None)
            if isinstance(member, int) and type(member) is not int:
                found.append(f"{node.value.id}.{node.attr}")
    return found


def test_the_plugin_uses_nothing_that_qt6_dropped():
    found = {path.name: gone_in_qt6(path.read_text(encoding="utf-8")) for path in SOURCES}
    assert {name: uses for name, uses in found.items() if uses} == {}


@pytest.mark.parametrize(
    "source",
    [
        "from PyQt5.QtCore import Qt",
        "from qgis.PyQt.QtCore import Qt; Qt.UTC",
        "from qgis.core import QgsProcessing; QgsProcessing.TypeRaster",
        "from qgis.core import QgsProcessingParameterNumber as Number; Number.Double",
        "dialog.exec_()",
    ],
)
def test_the_search_finds(source):
    assert gone_in_qt6(source)


def test_the_provider_offers_geotiff_by_the_names_that_qgis4_asks_for(provider):
    pairs = provider.supportedOutputRasterLayerFormatAndExtensions()
    assert pairs == [("GTiff", one) for one in provider.supportedOutputRasterLayerExtensions()]
    assert provider.defaultRasterFileFormat() == "GTiff"
