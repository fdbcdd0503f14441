"""What QGIS's builds for macOS and Windows lack or forbid, brought about here."""

import os
import resource
import shutil
import subprocess
import sys

import numpy as np
import pytest
from export_support import netcdf, tidy_coarse, tidy_fine, understood
from osgeo import gdal

from support import PRODUCTS, ROOT, needs_products, write
from tempofuse.core.errors import InputError, OutputError
from tempofuse.core.fusion.scene import FusionInputs
from tempofuse.core.jobs.change_fusion import change_fusion
from tempofuse.core.raster.gdal_calls import AS_STORED, open_raster

MOD09A1 = PRODUCTS / "modis/MOD09A1.A2017193.h18v04.006.2017202035302.hdf"
FUSE = """
import conftest, sys
from tempofuse.core.jobs.scene import FusionInputs
from tempofuse.core.jobs.soft_fusion import SoftSettings, soft_fusion
from tempofuse.core.raster.tiles import Execution

fine, coarse, output, workers = sys.argv[1:]
inputs, settings = FusionInputs([fine], [coarse]), SoftSettings(images=99, validity_days=999)
soft_fusion(inputs, output, "2017-06-01", settings, execution=Execution(int(workers), "", 16))
"""


def test_gdal_without_thread_local_options(tmp_path, monkeypatch):
    for name in ("GetThreadLocalConfigOption", "SetThreadLocalConfigOption"):
        monkeypatch.delattr(gdal, name, raising=False)
    path = netcdf(tmp_path / "a.nc", [0], {"red": ([[[1, 1], [2, 2]]], {})}, north_up=False)
    assert open_raster(f'{AS_STORED}NETCDF:"{path}":red').ReadAsArray()[0, 0] == 2
    assert understood([path])["2020-06-01"]["red"][0, 0] == 1
    assert gdal.GetConfigOption("GDAL_NETCDF_BOTTOMUP") is None


@needs_products
def test_a_missing_hdf4_driver_is_named_with_a_way_round(request):
    for driver in filter(None, map(gdal.GetDriverByName, ("HDF4", "HDF4Image"))):
        driver.Deregister()
        request.addfinalizer(driver.Register)
    with pytest.raises(InputError, match=r"MOD09A1.*without GDAL's HDF4 driver.*AppEEARS"):
        understood([MOD09A1])


@needs_products
@pytest.mark.parametrize("workers", [8, 256])
def test_a_year_of_hdf_files_fits_in_256_open_files(tmp_path, workers):
    (tmp_path / "in").mkdir()
    for day in range(1, 366, 8):
        shutil.copy(MOD09A1, tmp_path / "in" / MOD09A1.name.replace("193", f"{day:03}", 1))
    layer = gdal.Open(gdal.Open(str(MOD09A1)).GetSubDatasets()[0][0])
    left, size, _, top, _, _ = layer.GetGeoTransform()
    place = {"size": size / 4, "origin": (left, top), "crs": layer.GetProjection()}
    for day in range(100, 200, 2):
        write(tmp_path / f"fine/2017{day}.tif", np.full((128, 128), 0.05), names=["red"], **place)
    arguments = tmp_path / "fine", tmp_path / "in", tmp_path / "out", workers
    done = subprocess.run(
        [sys.executable, "-c", FUSE, *map(str, arguments)],
        cwd=ROOT / "tests",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (170, 170)),  # QGIS's share
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_an_output_that_windows_holds_open_is_found_before_any_work(tmp_path, monkeypatch, log):
    inputs = FusionInputs([tidy_fine(tmp_path)], tidy_coarse(tmp_path))
    first, held = change_fusion(inputs, tmp_path / "out").layers
    os.remove(first)

    def as_on_windows(move):
        def moved(source, target):
            if held in (source, target):
                raise PermissionError(13, "The file is being used by another process")
            move(source, target)

        return moved

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, as_on_windows(getattr(os, name)))
    with pytest.raises(OutputError, match=r"fused_2020-07-01.*Remove its layer from the QGIS"):
        change_fusion(inputs, tmp_path / "out", progress=log)
    assert max(log.fractions) == 0 and not os.path.exists(first)
