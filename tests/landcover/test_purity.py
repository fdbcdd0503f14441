import numpy as np
import pytest

from support import band_names, block_means, patchwork, read, write
from tempofuse.core.errors import InputError
from tempofuse.core.jobs.purity import PuritySettings, purity
from tempofuse.core.raster.tiles import Execution

CLASSES = patchwork((96, 120), 3, size=9) * 5 + 2


@pytest.mark.parametrize("tile_size", [0, 7])
def test_all_outputs_match_a_slow_loop(tmp_path, tile_size):
    paths = [str(tmp_path / f"{name}.tif") for name in ("index", "majority", "pure", "fractions")]
    found = purity(
        write(tmp_path / "map.tif", CLASSES, dtype="uint8"),
        paths[0],
        None,
        PuritySettings(120, 0.95, "7:0.6"),
        *paths[1:],
        execution=Execution(tile_size=tile_size),
    )
    index, majority, pure, fractions = map(read, paths)
    codes = np.array([2, 7, 12])
    expected = block_means((codes[:, None, None] == CLASSES).astype(float), 4)
    winners = codes[expected.argmax(axis=0)]
    np.testing.assert_allclose(fractions, expected, atol=1e-6)
    np.testing.assert_array_equal(majority[0], winners)
    assert band_names(paths[3]) == ["2", "7", "12"]
    for row, column in np.ndindex(24, 30):
        shares, code = expected[:, row, column], winners[row, column]
        value = np.sqrt(((shares - shares.max()) ** 2).sum() / 2)
        assert index[0, row, column] == pytest.approx(value, abs=1e-6)
        alike = (winners[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2] == code).sum()
        is_pure = alike == 9 and value >= (0.6 if code == 7 else 0.95)
        assert (pure[0, row, column] == code) == is_pure
    assert found.pure_pixels == {str(code): (pure == code).sum() for code in codes}
    assert min(found.pure_pixels.values()) > 0


def test_a_coarse_image_gives_the_grid(tmp_path):
    coarse = write(tmp_path / "coarse.tif", np.ones((20, 20)), 240)
    purity(write(tmp_path / "map.tif", CLASSES, dtype="uint8"), str(tmp_path / "i.tif"), coarse)
    known = np.isfinite(read(tmp_path / "i.tif")[0])
    assert known.shape == (20, 20)
    assert known[:12, :15].all()
    assert known.sum() == 12 * 15


@pytest.mark.parametrize("values", [CLASSES / 3, np.arange(900).reshape(30, 30)])
def test_a_continuous_raster_is_refused(tmp_path, values):
    with pytest.raises(InputError, match=r"ndvi\.tif is not a class map"):
        purity(
            write(tmp_path / "ndvi.tif", values), str(tmp_path / "i.tif"), None, PuritySettings(120)
        )
    assert [path.name for path in tmp_path.iterdir()] == ["ndvi.tif"]
