"""Every algorithm, when an input, the disk or the user lets it down."""

import ctypes
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from fault_support import EARLIER, INPUTS, READERS, contents, listed
from osgeo import gdal
from qgis.core import QgsRasterLayer
from swath_support import Made, write_n1

from support import box, read, write_vector

TABLES_ONLY = (
    "checkinputs",
    "validatefusion",
    "tunefusion",
    "ergasassessment",
    "extractendmembers",
    "classificationaccuracy",
    "temporalprofiles",
)
TRIED_IN_THEIR_OWN_TESTS = ("downloadscenes", "monitorfields")
RASTER_INPUTS = [
    (name, key) for name in INPUTS for key, role in INPUTS[name].items() if role != "endmembers"
]


def test_every_algorithm_is_tried(provider):
    own = [one.name() for one in provider.algorithms() if hasattr(one, "identifier")]
    assert sorted(own) == sorted([*INPUTS, *TRIED_IN_THEIR_OWN_TESTS])


def truncate(path):
    """As a broken download is: the header, which `write` leaves at the end, whole."""
    sound = gdal.Open(str(path))
    gdal.Translate(f"{path}.copy", sound, format="GTiff", creationOptions=["COMPRESS=DEFLATE"])
    del sound
    os.replace(f"{path}.copy", path)
    os.truncate(path, first_block(path) + 10)


def corrupt(path):
    truncate(path)
    start = first_block(path)
    Path(path).write_bytes(Path(path).read_bytes()[:start] + b"\xff" * 10**5)


def first_block(path):
    dataset = gdal.Open(str(path))
    return int(dataset.GetRasterBand(1).GetMetadataItem("BLOCK_OFFSET_0_0", "TIFF"))


def replace_by_a_web_page(path):
    Path(path).write_text("<html>Please log in</html>")


def empty(path):
    Path(path).write_bytes(b"")


@pytest.mark.parametrize(("name", "key"), RASTER_INPUTS)
def test_a_damaged_input_is_named(trial, name, key):
    run = trial(name)
    run.leave_earlier_results()
    files = listed(run.parameters()[key])
    path = Path(files[0 if name == "validatefusion" else len(files) // 2])
    sound = path.read_bytes()
    damages = [truncate, corrupt, replace_by_a_web_page, empty, os.remove]
    if (name, key) == ("purityindex", "COARSE"):  # only its grid is read
        damages = damages[2:]
    for damage in damages:
        path.write_bytes(sound)
        damage(path)
        message = run.refusal()
        assert path.name in message, damage
        assert "Cannot read" in message or "does not exist" in message, damage


@pytest.mark.parametrize(
    ("name", "key", "other"),
    [
        ("temporalprofiles", "FIELDS", "CLASS_MAP"),
        ("extractendmembers", "FEATURES", "TRAINING"),
        ("maximumlikelihood", "FEATURES", "TRAINING"),
        ("classifyseason", "FEATURES", "TRAINING"),
        ("classificationaccuracy", "FEATURES", "REFERENCE"),
    ],
)
def test_damaged_features_are_named(trial, tmp_path, name, key, other):
    path = write_vector(tmp_path / "cut.gpkg", [("a", box(0, 0, 9, 9)), ("b", box(9, 9, 20, 20))])
    os.truncate(path, os.path.getsize(path) // 2)
    assert "cut.gpkg" in trial(name).refusal(**{key: path, other: None})


@pytest.mark.parametrize(
    ("name", "key"), [("spectralunmixing", "ENDMEMBERS"), ("radiometriccorrection", "VICARIOUS")]
)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_damaged_table_is_named(trial, tmp_path, name, key, suffix):
    path = tmp_path / f"cut.{suffix}"
    path.write_bytes(b"PK\3\4" + np.random.default_rng(0).bytes(300))
    assert path.name in trial(name).refusal(**{key: path})


def web_map(folder):
    """Tiles that the WMS provider serves, from a folder so that no server is needed."""
    return f"type=xyz&url={folder.as_uri()}/%7Bz%7D/%7Bx%7D/%7By%7D.png"


@pytest.mark.parametrize(("name", "key"), RASTER_INPUTS)
def test_a_web_map_is_refused(trial, tmp_path, name, key):
    layer = QgsRasterLayer(web_map(tmp_path), "Base map", "wms")
    assert layer.isValid()
    message = trial(name).refusal(**{key: layer})
    assert key in message and "'Base map' is a wms layer" in message


@contextmanager
def disk_with_room_for(size):
    """No file can grow beyond `size` bytes, even for root."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", INPUTS)
def test_a_disk_that_fills_up_leaves_earlier_results(trial, name):
    run = trial(name)
    largest = max(map(len, run.leave_earlier_results().values()))
    for room, workers in ((0, 1), (largest // 2, 2), (largest - 1, 1), (largest - 1, 2)):
        with disk_with_room_for(room):
            message = run.error(WORKERS=workers)
        assert f"Cannot write {run.folder}" in message and "free space" in message
        assert {EARLIER} <= set(contents(run.folder).values())
        assert not list(run.folder.rglob(".*"))


def test_nor_is_a_swath_with_its_appended_layers_cut_short(trial, tmp_path):
    run, product = trial("importscenes"), write_n1(tmp_path / "scene.N1", Made(15))
    size = os.path.getsize(run(INPUT=product)["LAYER"])
    for room in (*range(0, size, size // 12), size - 100, size - 1):
        with disk_with_room_for(room):
            assert "Cannot write" in run.refusal(INPUT=product)


@pytest.mark.parametrize("name", [name for name in INPUTS if name not in TABLES_ONLY])
def test_rasters_too_large_for_the_disk_are_refused_before_any_work(trial, monkeypatch, name):
    run = trial(name)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100))
    assert "MB free" in run.refusal()


@contextmanager
def bound_by_permissions():
    """Root may write anywhere, so this thread sets that capability aside."""
    libc, header, sets = (
        ctypes.CDLL(None),
        (ctypes.c_uint32 * 2)(0x20080522),
        (ctypes.c_uint32 * 6)(),
    )
    assert libc.capget(header, sets) == 0
    effective, sets[0] = sets[0], sets[0] & ~0b10  # CAP_DAC_OVERRIDE
    assert libc.capset(header, sets) == 0
    try:
        yield
    finally:
        sets[0] = effective
        libc.capset(header, sets)


@pytest.mark.parametrize("name", INPUTS)
def test_a_read_only_folder_is_named(trial, name):
    run = trial(name)
    run.folder.mkdir()
    (run.folder / "output.tif").write_bytes(EARLIER)
    run.folder.chmod(0o555)
    with bound_by_permissions():
        message = run.refusal()
    assert f"Cannot write {run.folder}" in message and "Permission denied" in message


@pytest.mark.parametrize("name", INPUTS)
def test_a_cancel_stops_at_the_next_check_and_leaves_only_whole_files(trial, name):
    run = trial(name)
    whole = run.leave_earlier_results()
    checks = run.feedback.asked
    for after in sorted({0, checks // 4, checks // 2, checks - 2}):
        assert "Cancelled" in run.error(checks=after)
        assert run.feedback.asked == after + 1
        left = contents(run.folder)
        assert left.keys() == whole.keys()
        assert all(left[file] in (EARLIER, whole[file]) for file in left)


@pytest.mark.parametrize("name", INPUTS)
def test_a_missing_library_is_named_before_any_work(trial, monkeypatch, name):
    run = trial(name)
    if "REPORT" in run.parameters(reports=True):
        monkeypatch.setitem(sys.modules, "matplotlib", None)
        assert "Install matplotlib" in run.refusal(reports=True)
    monkeypatch.setitem(sys.modules, "scipy", None)
    assert "Install SciPy" in run.refusal()


@pytest.mark.parametrize("name", READERS)
def test_no_input_is_overwritten(trial, name):
    run = trial(name)
    before = contents(run.site.folder)
    files = [key for key, value in run.parameters(True).items() if str(run.folder) in str(value)]
    for key in files:
        for role in INPUTS[name].values():
            path = listed(run.site.files[role])[0]
            assert path in run.refusal(**{key: path})
    assert contents(run.site.folder) == before


def test_qgis_process_fails_on_each_fault(trial, qgis_process, tmp_path):
    run = trial("changefusion")
    run.leave_earlier_results()

    def failure(process_options=None, **changes):
        printed = qgis_process.failure(run.name, process_options, **{**run.parameters(), **changes})
        assert set(contents(run.folder).values()) == {EARLIER}
        return printed

    assert "not a raster file" in failure(COARSE=f"wms://{web_map(tmp_path)}")
    assert "Cannot write" in failure(OUTPUT=Path(run.site.files["classes"]) / "folder")
    (tmp_path / "scipy.py").write_text("raise ImportError('No module named scipy')")
    without_scipy = {**qgis_process.environment, "PYTHONPATH": str(tmp_path)}
    assert "Install SciPy" in failure({"env": without_scipy})
    with disk_with_room_for(30_000):
        assert "Cannot write" in failure({"restore_signals": False})
    truncate(run.site.files["one fine"])
    assert "truncated" in failure()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill"])
def test_qgis_process_stopped_mid_write(run, qgis_process, sample, tmp_path, stop):
    given = {"FINE": sample.fine, "COARSE": sample.coarse, "OUTPUT": tmp_path, "WORKERS": 1}
    (tmp_path / "fused_2024-09-18.tif").write_bytes(EARLIER)
    command = qgis_process.command("softfusion", {**given, "DATES": "2024-04-19/2024-09-18/1"})
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=qgis_process.environment, **quiet) as process:
        while not (list(tmp_path.glob("*04-19.tif")) and list(tmp_path.glob(".*.part"))):
            assert process.poll() is None
            time.sleep(0.002)
        process.send_signal(stop)
    assert process.returncode != 0
    *made, last = sorted(tmp_path.glob("*.tif"))
    assert last.read_bytes() == EARLIER
    assert all(np.isfinite(read(path)).mean() > 0.9 for path in made)
    if list(tmp_path.glob(".*")):
        assert stop == signal.SIGKILL
        days = [path.name[7:17] for path in tmp_path.glob(".fused*")]
        run("softfusion", **given, DATES=days or "2024-04-19")
    assert not list(tmp_path.glob(".*"))
