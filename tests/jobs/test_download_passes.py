"""Which tiles, versions and dates a download takes, and what a rerun fetches."""

# ruff: noqa: F811

from dataclasses import replace
from pathlib import Path

import numpy as np
from stac_support import (
    AREA,
    CLEAR,
    INSIDE,
    NIR,
    RED,
    download,  # noqa: F401
    made_item,
    needs_stac,
    recorded,
)

from support import NORTH, WEST, read


def test_the_cloud_share_is_that_of_the_tiles_together(server, download):
    for classes, tile in ((CLEAR + 5, "31TEK"), (CLEAR, "31TEL")):
        item = made_item(f"S2A_{tile}_20200601_0_L2A", "sentinel-2-l2a", "2020-06-01")
        server.sentinel2("2020-06-01", RED, NIR, classes, item)
    assert np.isfinite(read(download(max_cloud=0).layers[0])).all()


def test_a_sliver_and_a_raster_that_no_longer_belongs_are_named(server, download, log):
    cloudy = CLEAR.copy()
    cloudy[:12] = 9
    server.sentinel2("2020-06-01", RED, NIR, cloudy)
    server.sentinel2("2020-06-02", RED[:10], NIR[:10], CLEAR[:5])
    first, _ = download().layers
    assert "2020-06-02 shows only 6.2% of the area." in log.warnings
    download(max_cloud=10)
    assert f"{first} is from an earlier run" in log.warnings[-1]


@needs_stac
def test_the_older_version_stands_in_for_one_that_fails(server, download):
    for name, shift in (("es-s2-reprocessed", 0), ("es-s2-original", 77)):
        server.sentinel2("2020-03-05", RED + shift, NIR, CLEAR, recorded(name))
    (server.folder / "item0/item0_nir.tif").unlink()
    found = download()
    np.testing.assert_allclose(read(found.layers[0])[0], (RED[INSIDE] + 77) / 1e4, atol=1e-6)
    assert len(found.skipped) == 1


@needs_stac
def test_of_two_versions_only_the_newer_is_fetched(server, download):
    for name, shift in (("es-s2-reprocessed", 0), ("es-s2-original", 77)):
        server.sentinel2("2020-03-05", RED + shift, NIR, CLEAR, recorded(name))
    (path,) = download().layers
    np.testing.assert_allclose(read(path)[0], RED[INSIDE] / 1e4, atol=1e-6)
    assert not any(name.startswith("item1") for name in server.files_asked())


def test_two_pieces_of_one_tile_are_joined(server, download):
    server.sentinel2("2020-06-01", RED[:24], NIR[:24], CLEAR[:12])
    server.sentinel2("2020-06-01", RED[24:], NIR[24:], CLEAR[12:], origin=(WEST, NORTH - 240))
    (path,) = download().layers
    np.testing.assert_allclose(read(path)[0], RED[INSIDE] / 1e4, atol=1e-6)


def test_clouds_are_judged_over_the_area_before_any_band_and_a_rerun_fetches_what_is_missing(
    server, download, tmp_path
):
    over_it, around_it = CLEAR.copy(), np.full_like(CLEAR, 9)
    over_it[4:16, 4:20], around_it[4:20, 4:20] = 9, 4
    for day, classes, stated in (
        (1, over_it, 1),
        (2, around_it, 99),
        (3, CLEAR, 0),
        (4, 0 * CLEAR, 0),
    ):
        server.sentinel2(f"2020-06-0{day}", RED, NIR, classes, **{"eo:cloud_cover": stated})
    found = download(max_cloud=50)
    assert [Path(path).stem[-2:] for path in found.layers] == ["02", "03"]
    assert "75% of the area is cloud" in found.cloudy[0] and "does not show" in found.cloudy[1]
    assert {name for name in server.files_asked() if name[4] in "03"} == {
        "item0_scl.tif",
        "item3_scl.tif",
    }
    Path(found.layers[1]).write_bytes(Path(found.layers[1]).read_bytes()[:-200])
    server.requests.clear()
    again = download(max_cloud=50)
    assert (again.layers, again.reused) == (found.layers, found.layers[:1])
    assert {name[:5] for name in server.files_asked()} == {"item2"}
    assert np.isnan(read(download(max_cloud=80).layers[0])).mean() == 0.75
    assert (
        download(bands="red").reused
        == download(extent=replace(AREA, left=WEST), bands="red").reused
        == []
    )
