"""Runs that meet what another run left, or is still writing."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from export_support import RED_NIR, coarse, reflectance, tidy_coarse, tidy_fine
from osgeo import gdal
from scipy import ndimage

from support import read, write
from tempofuse.core.errors import OutputError
from tempofuse.core.fusion.change.method import ChangeSettings
from tempofuse.core.fusion.scene import FusionInputs
from tempofuse.core.jobs.change_fusion import change_fusion
from tempofuse.core.jobs.soft_fusion import soft_fusion
from tempofuse.core.jobs.vegetation_index import IndexSettings, vegetation_index
from tempofuse.core.outputs import Outputs

JUNE, JULY = "2020-06-01", "2020-07-01"


def test_a_crs_that_geotiff_keys_cannot_hold_is_kept_and_not_inherited(tmp_path):
    fine, path = tidy_fine(tmp_path), str(tmp_path / f"a_{JUNE}.vrt")
    gdal.Translate(path, fine)
    Path(path).write_text(re.sub(r"<SRS.*</SRS>", "<SRS>EPSG:8857</SRS>", Path(path).read_text()))
    for source, name in ((path, "Equal Earth"), (fine, "UTM zone 31N")):
        (made,) = vegetation_index([source], tmp_path / "out" / "a.tif").layers
        assert name in gdal.Open(made).GetSpatialRef().GetName()
    assert os.listdir(tmp_path / "out") == ["a.tif"]


def test_resume_remakes_a_date_when_the_image_behind_the_shift_changes(tmp_path):
    series = tidy_coarse(tmp_path)
    inputs = FusionInputs([tidy_fine(tmp_path)], series, correct_shift=True)
    runs = [soft_fusion(inputs, tmp_path / "out", JULY, resume=True) for _ in range(2)]
    assert [len(run.reused) for run in runs] == [0, 1]
    moved = ndimage.shift(reflectance(0)[2:], (0, 0, 4), mode="nearest")
    write(series[0], coarse(moved), 240, names=RED_NIR)
    assert not soft_fusion(inputs, tmp_path / "out", JULY, resume=True).reused


def test_resume_sees_a_file_under_a_nested_vrt(tmp_path):
    fine, inner, outer = tidy_fine(tmp_path), tmp_path / "in.vrt", tmp_path / f"out_{JUNE}.vrt"
    gdal.Translate(str(inner), fine)
    outer.write_text(inner.read_text().replace(Path(fine).name, inner.name))
    inputs = FusionInputs([outer], tidy_coarse(tmp_path))
    runs = [soft_fusion(inputs, tmp_path / "out", JULY, resume=True) for _ in range(2)]
    before = read(runs[1].reused[0])
    tidy_fine(tmp_path, reflectance(0)[2:] * 1.1)
    assert (read(soft_fusion(inputs, tmp_path / "out", JULY, resume=True).layers[0]) > before).all()


def test_an_error_raster_goes_with_the_image_that_it_was_of(tmp_path):
    inputs, out = FusionInputs([tidy_fine(tmp_path)], tidy_coarse(tmp_path)), tmp_path / "out"
    change_fusion(inputs, out, f"2020-06-15,2020-06-20,{JULY}", ChangeSettings(standard_error=True))
    write(out / "error_2020-06-20.tif", [[1]])  # not ours
    soft_fusion(inputs, out, f"2020-06-20,{JULY}")
    assert sorted(path.name for path in out.glob("error*")) == [
        "error_2020-06-15.tif",
        "error_2020-06-20.tif",
    ]


def test_two_runs_into_one_folder_keep_each_others_working_files(tmp_path):
    path = str(tmp_path / "a.txt")
    with Outputs() as first:
        first.write_text(path, "first")
        with Outputs() as second:
            second.write_text(path, "second")
        assert Path(path).read_text() == "second"
    assert (os.listdir(tmp_path), Path(path).read_text()) == (["a.txt"], "first")


def test_an_index_does_not_replace_another_series_unasked(tmp_path):
    fine, series, out = tidy_fine(tmp_path), tidy_coarse(tmp_path), tmp_path / "out"
    for _ in range(2):
        (made,) = vegetation_index([fine], out).layers
    namesake = shutil.copy(fine, shutil.copytree(out, tmp_path / "other"))
    for other in (series, [namesake]):
        with pytest.raises(OutputError, match=rf"ndvi_{JUNE}.*another series.*OVERWRITE"):
            vegetation_index(other, out)
    assert (os.listdir(out), read(made).shape) == ([f"ndvi_{JUNE}.tif"], (1, 96, 96))
    vegetation_index(series, out, IndexSettings(overwrite=True))
    assert read(made).shape == (1, 12, 12)


def test_a_model_may_index_its_fusion_again_from_another_temporary_folder(tmp_path):
    inputs = FusionInputs([tidy_fine(tmp_path)], tidy_coarse(tmp_path))
    for folder in "ab":
        layers = soft_fusion(inputs, tmp_path / folder, JULY).layers
        assert np.isfinite(read(vegetation_index(layers, tmp_path / "out").layers[0])).all()
