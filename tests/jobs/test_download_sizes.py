"""How much a download fetches, and how well a dry run foretells it."""

# ruff: noqa: F811

import numpy as np
import pytest
from stac_support import (
    AREA,
    CLEAR,
    NIR,
    RED,
    download,  # noqa: F401
    made_item,
)

from support import NORTH, WEST, read
from tempofuse.core.raster.grid import Extent


def test_only_the_areas_blocks_are_fetched_and_a_dry_run_reads_only_headers(
    server, download, tmp_path
):
    red = np.random.default_rng(1).integers(200, 5000, (1536, 1536))
    server.sentinel2("2020-06-01", red, red, np.full((768, 768), 4), gsd=10)
    area = Extent(WEST + 7000, NORTH - 9000, WEST + 9000, NORTH - 7000, AREA.crs)
    planned = download(extent=area, dry_run=True)
    assert (planned.scenes, planned.layers) == ([server.items[0]["id"]], [])
    assert server.sent < 3 * 2**15 + 5000 and not (tmp_path / "out").exists()
    found = download(extent=area)
    np.testing.assert_allclose(read(found.layers[0])[0], red[700:900, 700:900] / 1e4, rtol=1e-6)
    assert found.megabytes * 1e6 <= server.sent < 0.1 * 2 * 2 * red.size
    assert planned.megabytes == pytest.approx(found.megabytes, rel=0.01)


@pytest.mark.parametrize(("side", "pixels"), [(48, 32), (1024, 3), (1024, 900)])
@pytest.mark.parametrize("noise", [1, 4000])
def test_a_dry_runs_size_is_that_of_the_download(server, download, log, side, pixels, noise):
    red = np.random.default_rng(1).integers(500, 500 + noise, (side, side))
    item = server.sentinel2("2020-06-01", red, red, np.full((side // 2, side // 2), 4))
    for day in (2, 3, 4):  # one date more than a dry run looks at
        later = made_item(f"S2A_31TEL_{day}_L2A", "sentinel-2-l2a", f"2020-06-0{day}")
        server.items.append({**item, **later})
    area = Extent(WEST, NORTH - 10 * pixels, WEST + 10 * pixels, NORTH, AREA.crs)
    planned = download(extent=area, dry_run=True)
    assert planned.megabytes == pytest.approx(download(extent=area).megabytes, rel=0.01)
    assert download(extent=area, dry_run=True).megabytes == 0


def test_a_dry_run_that_cannot_read_a_header_says_that_it_guesses(server, download, log):
    server.sentinel2("2020-06-01", RED, NIR, CLEAR)
    (server.folder / "item0/item0_red.tif").unlink()
    assert 0.1 < download(dry_run=True).megabytes < 2
    assert "rough guess" in log.warnings[0] and "HTTP error 404" in log.warnings[0]
