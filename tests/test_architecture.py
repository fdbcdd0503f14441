import ast
import configparser
import doctest
import importlib
import re
from collections import Counter

import pytest

from support import ROOT
from tempofuse.core import VERSION

# Each room may import only the rooms after it, its libraries, and the small modules atop core.
ORDER = (
    "algorithms",
    "jobs",
    "monitoring",
    "landcover",
    "vegetation",
    "fusion",
    "report",
    "inputs",
    "tables",
    "raster",
    "methods",
)
LIBRARIES = {
    "algorithms": {"qgis"},
    "report": {"numpy", "matplotlib"},
    **{room: {"numpy", "osgeo"} for room in ("inputs", "tables", "raster")},
}
ROOMS = {
    **{room: {*ORDER[n:], *LIBRARIES.get(room, ["numpy"])} for n, room in enumerate(ORDER)},
    "core": set(),
}
GUARDED = {
    *ROOMS,
    "qgis",
    "osgeo",
    "numpy",
    "scipy",
    "matplotlib",
    "PyQt5",
    "dask",
    "distributed",
} - {"core"}
SOURCES = sorted(
    path for folder in ("algorithms", "core") for path in (ROOT / folder).rglob("*.py")
)


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(), feature_version=(3, 9))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parts = (node.module or node.names[0].name).split(".")
            if node.level:
                parts = [*path.relative_to(ROOT).parts[: -node.level], *parts]
            yield parts[1] if parts[0] == "core" and len(parts) > 1 else parts[0]


def test_imports_point_one_way():
    for path in SOURCES:
        folders = path.relative_to(ROOT).parts[:-1]
        room = folders[:2][-1] if folders[0] == "core" else folders[0]
        assert set(imported(path)) & GUARDED <= ROOMS[room] | {room}, path


def test_the_jobs_room_holds_the_api_alone():
    for path in (ROOT / "core" / "jobs").glob("[!_]*.py"):
        text = path.read_text()
        assert "\n@job\n" in text or not re.search(r"(?m)^(def|class) ", text), path


def test_a_class_name_names_one_thing():
    core = [path for path in SOURCES if ROOT / "core" in path.parents]
    names = Counter(
        name for path in core for name in re.findall(r"(?m)^class (\w+)", path.read_text())
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_tests_folders_mirror_the_rooms():
    assert {path.parent.name for path in ROOT.glob("tests/*/test_*.py")} == set(ORDER)


def test_versions_agree():
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt")
    assert metadata["general"]["version"] == VERSION


@pytest.mark.parametrize(
    "path",
    [p for p in SOURCES if ">>>" in p.read_text() and p.parent.name != "jobs"],
    ids=lambda p: p.stem,
)
def test_docstring_examples(path):
    name = ".".join(("tempofuse", *path.relative_to(ROOT).with_suffix("").parts))
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted > 0 == failed
