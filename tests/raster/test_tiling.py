"""Results do not depend on tile size or worker count."""

from functools import partial

import numpy as np
import pytest
from osgeo import gdal

from support import read
from tempofuse.core.fusion.scene import FusionInputs
from tempofuse.core.fusion.soft import SoftSettings
from tempofuse.core.fusion.unmixing import UnmixingSettings
from tempofuse.core.jobs.change_fusion import change_fusion
from tempofuse.core.jobs.soft_fusion import soft_fusion
from tempofuse.core.jobs.unmixing_fusion import unmixing_fusion
from tempofuse.core.raster.tiles import Execution

JOBS = {
    **{
        f"soft {n}": partial(soft_fusion, settings=SoftSettings(method=n, images=2))
        for n in range(4)
    },
    "unmixing": partial(unmixing_fusion, settings=UnmixingSettings(psf_sigma=0.3)),
    "change": change_fusion,
    "hard unmixing": partial(
        unmixing_fusion, settings=UnmixingSettings(1, 20, 1, 7, min_fraction=0.03)
    ),
}


@pytest.fixture(scope="module", params=["aligned", "reprojected"])
def inputs(request, sample, tmp_path_factory):
    """Three tiles of 100 pixels each way, so that one has neighbours all round."""
    home = tmp_path_factory.mktemp("fine")
    for path in sample.fine:
        gdal.Translate(str(home / path[-14:]), path, srcWin=(0, 0, 288, 264))
    coarse = sample.coarse[2:9]
    if request.param == "reprojected":
        folder = tmp_path_factory.mktemp("reprojected")
        for path in coarse:
            gdal.Warp(str(folder / path[-14:]), path, dstSRS="EPSG:3035", xRes=250, yRes=250)
        coarse = [folder]
    return FusionInputs([home], coarse)


@pytest.mark.parametrize("job", JOBS)
def test_tiles_and_workers_leave_the_result_alone(job, inputs, tmp_path):
    def fused(execution, dates="2024-05-13,2024-05-29"):
        return read(JOBS[job](inputs, tmp_path, dates, execution=execution).layers[0])

    whole = fused(Execution(1))
    assert np.isfinite(whole).mean() > 0.95
    small = fused(Execution(1, tile_size=100))
    np.testing.assert_allclose(small, whole, atol=2e-5)
    np.testing.assert_array_equal(fused(Execution(3, tile_size=100)), small)
    np.testing.assert_allclose(fused(Execution(2), "2024-05-13"), whole, atol=1e-6)
