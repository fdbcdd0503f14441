"""What every algorithm's dialog owes a newcomer."""

import os
import runpy
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from qgis.core import QgsProcessingParameterDefinition

import tempofuse
from support import ROOT
from tempofuse.algorithms.provider import algorithm_classes

SCRIPT = runpy.run_path(str(ROOT / ".ci" / "translations.py"))
SHOWN = """
import conftest, tempofuse.plugin
from qgis.core import QgsApplication, QgsSettings
application = QgsApplication([], False, sys.argv[1])
QgsSettings().setValue("locale/overrideFlag", True)
QgsSettings().setValue("locale/userLocale", "nl_BE")
tempofuse.plugin.TRANSLATIONS = sys.argv[1]
plugin = tempofuse.plugin.TempoFusePlugin()
plugin.initGui()
for algorithm in plugin.provider.algorithms():
    if hasattr(algorithm, "identifier"):
        texts = [algorithm.displayName(), algorithm.group(), algorithm.tags()[0], *algorithm.help]
        texts += [output.description() for output in algorithm.outputDefinitions()]
        for one in algorithm.parameterDefinitions():
            texts += [one.description(), one.help(), *getattr(one, "options", list)()]
        print(*texts, sep="\\n", flush=True)
os._exit(0)
"""


def test_every_dialog_is_short_and_explained(provider):
    advanced = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    assert len(provider.algorithms()) >= len(algorithm_classes()) > 5
    for algorithm in provider.algorithms():
        parameters = algorithm.parameterDefinitions()
        inputs = [one for one in parameters if not one.isDestination()]
        assert sum(not one.flags() & advanced for one in inputs) <= 7, algorithm.id()
        assert all(one.description() and one.help() for one in parameters), algorithm.id()
        assert "\n" in algorithm.shortHelpString(), algorithm.id()
        assert algorithm.tags(), algorithm.id()
        assert not algorithm.icon().pixmap(16).isNull(), algorithm.id()


def test_only_the_desktops_help_panel_explains_the_essential_inputs(provider, monkeypatch):
    algorithm = provider.algorithm("softfusion")
    assert "<" not in algorithm.shortHelpString()
    monkeypatch.setattr("tempofuse.algorithms.support.messages.QgisInterface", object)
    assert "<b>Dates to make</b><br>A date (2001-07-11 or" in algorithm.shortHelpString()
    assert "Dask" not in algorithm.shortHelpString()


@pytest.mark.skipif(not shutil.which("lrelease"), reason="Qt's lrelease is absent")
def test_a_translation_reaches_every_label(tmp_path):
    path = tmp_path / "tempofuse_nl.ts"
    SCRIPT["update"](path, "nl")
    tree = ElementTree.parse(path)
    for message in tree.iter("message"):
        message.find("translation").clear()
        message.find("translation").text = "NL " + message.findtext("source")
    tree.write(path, "utf-8", xml_declaration=True)
    SCRIPT["update"](path, "nl")  # an update keeps the translator's work
    subprocess.run(["lrelease", "-silent", str(path)], check=True)
    done = subprocess.run(
        [sys.executable, "-c", f"import os, sys{SHOWN}", str(tmp_path)],
        cwd=ROOT / "tests",
        env={**os.environ, "HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    shown = done.stdout.splitlines()
    assert len(shown) > 200, done.stderr
    assert [text for text in shown if not text.startswith("NL ")] == []


RELOAD = """
import os, sys
from qgis import utils
from qgis.core import QgsApplication
application = QgsApplication([], False, sys.argv[1])
sys.path.insert(0, sys.argv[1])
utils.plugin_paths = [sys.argv[1]]
utils.updateAvailablePlugins()
for _ in range(2):
    assert utils.loadPlugin("tempofuse") and utils.startProcessingPlugin("tempofuse")
    count = len(QgsApplication.processingRegistry().providerById("tempofuse").algorithms())
    utils.unloadPlugin("tempofuse")
    print(count, sum(name.startswith("tempofuse") for name in sys.modules), flush=True)
os._exit(0)
"""


def test_disabling_and_enabling_the_plugin_leaves_nothing_stale(provider, tmp_path):
    (tmp_path / "tempofuse").symlink_to(ROOT)
    done = subprocess.run(
        [sys.executable, "-c", RELOAD, str(tmp_path)],
        cwd=tmp_path,
        env={**os.environ, "HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.stdout.splitlines() == [f"{len(provider.algorithms())} 0"] * 2, done.stderr


def test_the_provider_describes_itself(provider):
    assert (provider.name(), provider.versionInfo()) == ("TempoFuse", tempofuse.__version__)
    assert os.path.isfile(provider.svgIconPath()) and not provider.icon().isNull()
    assert provider.defaultRasterFileExtension() == "tif"
    assert (
        provider.defaultVectorFileExtension(True) in provider.supportedOutputVectorLayerExtensions()
    )
    assert all(one.shortDescription() for one in provider.algorithms())
