"""`import tempofuse`: its names, their docstrings, and the values that they take."""

import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
from datetime import date, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest

import tempofuse
from support import ROOT, write
from tempofuse.core.arguments import period_text, target_dates

FUNCTIONS = [name for name in tempofuse.__all__ if inspect.isfunction(getattr(tempofuse, name))]
DAY = date(2024, 7, 8)
LAZY = """
import sys

sys.modules.update(qgis=None, PyQt5=None, xarray=None)
import tempofuse

assert tempofuse.__version__ and "numpy" not in sys.modules
from tempofuse import *

assert change_fusion is tempofuse.core.jobs.change_fusion.change_fusion
assert "fuse" in dir(tempofuse) and not hasattr(tempofuse, "fuze")
try:
    fuse([], [])
except DependencyError as error:
    print(error)
"""


def test_the_import_is_lazy_and_needs_neither_qgis_nor_xarray(tmp_path):
    (tmp_path / "tempofuse").symlink_to(ROOT)
    done = subprocess.run(
        [sys.executable, "-c", LAZY], cwd=tmp_path, capture_output=True, text=True
    )
    assert "pip install xarray" in done.stdout, done.stderr


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_has_every_part_and_its_example_runs(
    name, sample, server, tmp_path, monkeypatch
):
    function = getattr(tempofuse, name)
    text = inspect.getdoc(function)
    assert re.findall(r"(\w+)\n---", text) == ["Parameters", "Returns", "References", "Examples"]
    described = re.findall(r"(?m)^(?:\*\*)?(\w+)(?: :|$)", text.partition("\nReturns")[0])
    assert described[1:] == list(inspect.signature(function).parameters)
    if name in ("fuse", "to_xarray", "phenology"):
        pytest.importorskip("xarray")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(Path(sample.truth).parent, "sample")
    counts = np.full((48, 48), 9000)
    server.sentinel2("2020-06-01", counts // 10, counts // 2, np.full((24, 24), 4))
    own = server.url, ["sentinel-2-l2a"]
    monkeypatch.setattr("tempofuse.core.jobs.download_scenes.resolve", lambda *_: own)
    for layer, value in (("SR_B4", counts), ("SR_B5", 2 * counts), ("QA_PIXEL", 0 * counts + 64)):
        scene = "LC08_L2SP_198026_20200601_20200610_02_T1"
        write(tmp_path / "downloads" / f"{scene}_{layer}.TIF", value, dtype="uint16")
    (example,) = doctest.DocTestFinder().find(function, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 1 and not failed
    held = [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]
    assert [path for path in held if path.startswith(str(tmp_path))] == []


@pytest.mark.parametrize(
    "given",
    [
        "8 July 2024",
        "2024-07-08T10:00:00Z",
        DAY,
        [DAY, "2024-07-08"],
        {datetime(2024, 7, 8, 23, 30, tzinfo=timezone(timedelta(hours=-8)))},
        np.datetime64("2024-07-08T10:30:00.000000000"),
        np.array(["2024-07-08T23:59"], "datetime64[ns]"),
        np.array("2024-07-08", "datetime64[D]"),
        np.array(["2024-07-08"]),
        iter([DAY]),
    ],
    ids=lambda given: type(given).__name__,
)
def test_a_date_in_any_form(given):
    assert target_dates(given) == [DAY]


@pytest.mark.parametrize(
    "given",
    [
        20240708,
        [1.5],
        np.datetime64("NaT"),
        np.datetime64("2024-07"),
        {"a": DAY},
        np.array([], "M8[D]"),
    ],
    ids=str,
)
def test_what_is_no_date_is_refused(given):
    with pytest.raises(tempofuse.ArgumentError, match=r"dates is .* Give"):
        target_dates(given)


def test_settings_take_dates_and_lists_in_any_form():
    moment = np.datetime64("2024-07-08T10:00")
    assert tempofuse.SoftSettings(valid_from=moment).valid_from == DAY
    assert tempofuse.PhenologySettings(peaks_from="2024-07-08").peaks_from == DAY
    assert tempofuse.TuningSettings(date=DAY, windows=np.array([5, 9])).date == "2024-07-08"
    assert tempofuse.Layer(Path("a.tif"), moment) == tempofuse.Layer(
        "a.tif", tempofuse.Period(DAY, DAY)
    )
    composite = tempofuse.Period(DAY, date(2024, 7, 15))
    inputs = tempofuse.FusionInputs([], [], [date(2024, 8, 1), moment], [composite])
    assert (inputs.fine_dates, inputs.coarse_dates) == ("2024-08-01,2024-07-08", str(composite))
    assert period_text(slice(DAY, "2024-07-15"), "period") == str(composite)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: tempofuse.change_fusion(["fine"], "out"), "inputs is .* tempofuse.FusionInputs"),
        (
            lambda: tempofuse.soft_fusion(tempofuse.FusionInputs(np.ones((3, 3)), []), "o"),
            "fine is",
        ),
        (lambda: tempofuse.vegetation_index([1], "out"), "images is 1"),
        (lambda: tempofuse.vegetation_index("a.tif", None), "output is None"),
        (lambda: tempofuse.vegetation_index("a.tif", "o", {"index": 1}), "tempofuse.IndexSettings"),
        (lambda: tempofuse.assess("a.tif", progress=print), "tempofuse.Progress"),
        (lambda: tempofuse.assess("a.tif", execution=2), "tempofuse.Execution"),
        (lambda: tempofuse.UnmixingSettings(classes="ten"), "classes is 'ten'.* whole number"),
        (lambda: tempofuse.Execution(1.5), "whole number"),
        (lambda: tempofuse.ChangeSettings(screen="no"), "True or False"),
        (lambda: tempofuse.ChangeSettings(minimum="0"), "list of numbers"),
        (lambda: tempofuse.FusionInputs([], [], extent=(0, 0, 1, 1)), "tempofuse.Extent"),
    ],
)
def test_a_wrong_type_gets_our_own_error(call, named):
    with pytest.raises(tempofuse.InputError, match=named):
        call()


def test_a_negative_tile_size_is_refused():
    with pytest.raises(tempofuse.InputError, match=r"tile_size is -1.* or 0"):
        tempofuse.Execution(tile_size=-1)


def test_loose_values_of_released_scripts_are_still_taken(sample):
    assert tempofuse.ChangeSettings(minimum=None) == tempofuse.ChangeSettings()
    assert tempofuse.Execution(2.0, None, None) == tempofuse.Execution(2)
    assert tempofuse.Extent(0, 0, 1, 1, 32631).crs == "EPSG:32631"
    found = tempofuse.assess(sample.truth, sample.truth, "", output=False, report="", fine="")
    assert found.mean.rmse == 0


def test_a_result_or_a_generator_stands_for_its_rasters(sample, tmp_path):
    inputs = tempofuse.FusionInputs(Path(sample.fine[0]).parent.glob("*.tif"), sample.coarse)
    fused = tempofuse.soft_fusion(inputs, tmp_path, DAY)
    (path,) = tempofuse.vegetation_index(fused, tmp_path / "ndvi").layers
    assert Path(path).name == "ndvi_2024-07-08.tif"


def test_a_derived_image_protects_the_files_behind_it(tmp_path):
    names = ["red", "nir"]
    fine = write(
        tmp_path / "fused_2024-07-08.tif", np.full((2, 24, 24), [[[0.1]], [[0.3]]]), names=names
    )
    coarse = write(tmp_path / "c_2024-07-08.tif", np.full((2, 2), 0.5), 360, names=["ndvi"])
    with pytest.raises(tempofuse.OutputError, match="one of the inputs"):
        tempofuse.change_fusion(tempofuse.FusionInputs(fine, coarse), tmp_path)
