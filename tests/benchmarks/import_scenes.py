"""Time and memory of importing and co-registering a full Sentinel-2 tile.

.venv/bin/python tests/benchmarks/import_scenes.py FOLDER
"""

import resource
import sys
import time
from pathlib import Path

import numpy as np
from osgeo import gdal

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
import conftest  # noqa: F401  (loads the checkout as `tempofuse`)
from product_support import sentinel2

from support import block_means, patchwork, write
from tempofuse.core.jobs.coregistration import coregistration
from tempofuse.core.jobs.import_scenes import ImportSettings, import_scenes

SIDE, REPEATS = 1098, 10
BANDS = ("B02", "B03", "B04", "B08")


def make(folder):
    """A SAFE of 10980 x 10980 pixels, and a coarse image that lies half a pixel off it."""
    classes = patchwork((SIDE, SIDE), 5, size=12)
    values = 1500 + 700 * classes + np.random.default_rng(0).integers(0, 200, classes.shape)
    layers = {f"{band}_10m": values for band in BANDS}
    safe = sentinel2(folder, {**layers, "SCL_20m": np.where(classes[::2, ::2].T, 4, 9)})
    gdal.SetCacheMax(2**26)
    for path in list(safe.rglob("*.tif")):
        small = gdal.Translate("", str(path), format="MEM")
        large = gdal.GetDriverByName("GTiff").Create(
            str(path), *[small.RasterXSize * REPEATS] * 2, 1, gdal.GDT_UInt16, ["TILED=YES"]
        )
        large.SetGeoTransform(small.GetGeoTransform())
        large.SetProjection(small.GetProjection())
        for row in range(REPEATS):
            large.WriteArray(np.tile(small.ReadAsArray(), REPEATS), 0, row * small.RasterYSize)
    coarse = np.tile(block_means(np.roll(values, -9, 1), 18), (REPEATS, REPEATS)) / 1e4
    return safe, write(folder / "coarse.tif", coarse, 180)


def timed(name, job, *arguments):
    start = time.perf_counter()
    result = job(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{name}: {time.perf_counter() - start:.1f} s, peak so far {peak:.0f} MiB")
    return result


if __name__ == "__main__":
    folder, cache = Path(sys.argv[1]), gdal.GetCacheMax()
    safe, coarse = make(folder)
    gdal.SetCacheMax(cache)
    settings = ImportSettings(cloud_buffer=100)
    imported = timed("import", import_scenes, safe, folder / "imported", settings)
    found = timed("coregistration", coregistration, coarse, str(folder / "o.tif"), imported.layers)
    print(found.registration)
