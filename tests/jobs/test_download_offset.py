"""The Sentinel-2 offset differs by service and by item."""

# ruff: noqa: F811

import numpy as np
import pytest
from stac_support import CLEAR, INSIDE, NIR, RED, download, needs_stac, recorded  # noqa: F401

from support import read


@needs_stac
@pytest.mark.parametrize(
    ("name", "changes", "stored", "is_corrected"),
    [
        ("pc-s2-old", {}, 0, False),
        ("pc-s2-new", {}, 1000, False),
        ("pc-s2-old", {"s2:processing_baseline": "05.00"}, 1000, False),
        ("es-s2-original", {}, 0, False),
        ("es-s2-reprocessed", {}, 0, False),
        ("es-s2-c1", {}, 1000, False),
        ("es-s2-reprocessed", {"earthsearch:boa_offset_applied": False}, 1000, False),
        ("es-s2-reprocessed", {"earthsearch:boa_offset_applied": False}, 0, True),
        ("pc-s2-new", {}, 0, True),
    ],
)
def test_the_sentinel_2_offset(server, download, log, name, changes, stored, is_corrected):
    item = recorded(name)
    day = item["properties"]["datetime"][:10]
    server.sentinel2(day, RED + stored, NIR + stored, CLEAR, item, **changes)
    (path,) = download(item["collection"]).layers
    np.testing.assert_allclose(read(path), [RED[INSIDE] / 1e4, NIR[INSIDE] / 1e4], atol=1e-6)
    assert any("dark pixels" in warning for warning in log.warnings) == is_corrected


@needs_stac
def test_bright_bare_ground_is_not_taken_for_an_offset(server, download):
    server.sentinel2("2020-03-05", RED + 1100, NIR, CLEAR + 1, recorded("es-s2-reprocessed"))
    np.testing.assert_allclose(read(download().layers[0])[0], (RED[INSIDE] + 1100) / 1e4, atol=1e-6)


@needs_stac
def test_a_ripe_field_is_not_taken_for_an_offset(server, download, log):
    server.sentinel2("2020-03-05", RED + 900, NIR, CLEAR, recorded("es-s2-reprocessed"))
    np.testing.assert_allclose(read(download().layers[0])[0], (RED[INSIDE] + 900) / 1e4, atol=1e-6)
    assert "none of its vegetation is dark" in log.warnings[0]


@needs_stac
def test_a_few_dark_pixels_do_not_remove_a_certain_offset(server, download):
    red, classes = RED + 1000, CLEAR.copy()
    red[10:30, 10:30], classes[5:14, 5:15] = 880, 3
    server.sentinel2("2022-10-05", red, NIR + 1000, classes, recorded("pc-s2-new"))
    assert read(download().layers[0])[1, -1, -1] == pytest.approx(NIR[39, 39] / 1e4)


@needs_stac
def test_the_offset_does_not_depend_on_the_bands_asked_for(server, download):
    doubt = {"earthsearch:boa_offset_applied": False}
    server.sentinel2("2020-03-05", RED, NIR, CLEAR, recorded("es-s2-reprocessed"), **doubt)
    np.testing.assert_allclose(
        read(download(bands="nir").layers[0]), [NIR[INSIDE] / 1e4], atol=1e-6
    )
