import importlib.util
import os
import re
import sys
from pathlib import Path

import pytest

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

# The checkout may have any name, so its root is loaded as `tempofuse` by hand.
_ROOT = Path(__file__).resolve().parent.parent
_SPEC = importlib.util.spec_from_file_location(
    "tempofuse", _ROOT / "__init__.py", submodule_search_locations=[str(_ROOT)]
)
sys.modules["tempofuse"] = importlib.util.module_from_spec(_SPEC)
_SPEC.loader.exec_module(sys.modules["tempofuse"])
_IMPORTS_QGIS = re.compile(r"^from (qgis|fault_support|tempofuse\.algorithms)", re.MULTILINE)
_NOT_OF_THE_CORE = ("test_cluster.py", "test_packages.py", "test_qgis4.py")


def pytest_addoption(parser):
    parser.addoption("--without-qgis", action="store_true", help="test the core alone")


def pytest_ignore_collect(collection_path, config):
    if config.getoption("--without-qgis") and collection_path.match("test_*.py"):
        imports_qgis = _IMPORTS_QGIS.search(collection_path.read_text(encoding="utf-8"))
        return bool(imports_qgis or collection_path.name in _NOT_OF_THE_CORE) or None
    return None


def pytest_collection_modifyitems(config, items):
    if config.getoption("--without-qgis"):
        items[:] = [one for one in items if not {"provider", "qgis_process"} & {*one.fixturenames}]


@pytest.fixture(autouse=True)
def files_closed():
    """Jobs close their files, but their parts do not, and GDAL crashes if QGIS ends first."""
    from tempofuse.core.raster.open_files import close_datasets

    yield
    close_datasets()


@pytest.fixture(scope="session")
def provider(qgis_app, qgis_processing):
    plugin = sys.modules["tempofuse"].classFactory(None)
    plugin.initGui()
    yield plugin.provider
    plugin.unload()


@pytest.fixture
def run(provider):
    """Runs an algorithm in this process, as a script would."""
    import processing

    def run(name, **parameters):
        from support import as_parameters

        feedback = parameters.pop("feedback", None)
        return processing.run(f"tempofuse:{name}", as_parameters(parameters), feedback=feedback)

    return run


@pytest.fixture(scope="session")
def qgis_process(tmp_path_factory):
    from support import QgisProcess

    return QgisProcess(tmp_path_factory.mktemp("profile"))


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    from tempofuse.core.jobs.sample_data import sample_data

    return sample_data(str(tmp_path_factory.mktemp("sample")))


@pytest.fixture
def log():
    from support import Log

    return Log()


@pytest.fixture
def trial(provider, run, tmp_path):
    """Makes a `Trial` of an algorithm on a new `Site`, in a folder of their own."""
    from fault_support import Site, Trial

    def trial(name, *site_arguments, folder="run", **site_options):
        site = Site(tmp_path / folder / "in", *site_arguments, **site_options)
        return Trial(run, provider.algorithm(name), site, tmp_path / folder / "out")

    return trial


@pytest.fixture
def load(provider, qgis_iface, monkeypatch):
    """Runs an algorithm, and loads its results as the desktop does."""
    import processing
    from qgis.core import QgsLayerTreeModel, QgsProject
    from qgis.gui import QgsLayerTreeView
    from qgis.PyQt import sip

    from support import as_parameters

    QgsProject.instance().clear()
    # Newer QGIS asks the Layers panel what is selected, and pytest-qgis has no panel.
    panel, layers = QgsLayerTreeView(), QgsLayerTreeModel(QgsProject.instance().layerTreeRoot())
    panel.setModel(layers)
    monkeypatch.setattr(qgis_iface, "layerTreeView", lambda: panel, raising=False)

    def load(name, **parameters):
        return processing.runAndLoadResults(f"tempofuse:{name}", as_parameters(parameters))

    yield load
    sip.delete(panel)
    sip.delete(layers)
    QgsProject.instance().clear()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A catalogue and its files, with no pause between tries."""
    from stac_support import Server

    monkeypatch.setattr("tempofuse.core.inputs.stac.web.WAITS", (0.0, 0.0, 0.0))
    server = Server(tmp_path / "server")
    yield server
    server.close()
