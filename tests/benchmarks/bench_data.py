"""The benchmarks' inputs: a real site mirrored up to size, with a little noise."""

from datetime import date, timedelta

import numpy as np
from osgeo import gdal
from scipy import ndimage

from support import SITES, block_means, read, site_files, write

RATIO = 16
FIRST, LAST = date(2001, 5, 24), date(2001, 8, 12)
DAYS = [date(2001, 7, 11) - timedelta(4 * step) for step in range(10)]
NAMES = ("green", "red", "nir", "swir1")
_TILED = ("TILED=YES", "COMPRESS=DEFLATE", "PREDICTOR=2", "ZLEVEL=1")


def site(folder, side, bands, reprojected=False, tiled=True):
    """Two Int16 fine images, a coarse series, the truth between them and a class map."""
    home = folder / f"{side}x{bands}{'_reprojected' * reprojected}{'_striped' * (not tiled)}"
    if (home / "ready").exists():
        return home
    random, options = np.random.default_rng(0), _TILED[0 if tiled else 1 :]

    def store(path, values, size, length):
        stored = np.empty((bands, length, length), np.int16)
        for layer, band in zip(stored, [*values, (values[1] + values[2]) / 2]):
            noise = random.integers(-10, 11, layer.shape, np.int16)
            layer[:] = _mirrored((band * 1e4).astype(np.int16), layer.shape) + noise
        facts = {"names": NAMES, "nodata": -9999, "scale": 1e-4, "dtype": "int16"}
        return write(path, stored, size, options=options, **facts)

    fine, coarse = ([read(p) for p in site_files("boreas", name)] for name in ("fine", "coarse"))
    for name, values in zip((f"fine/fine_{FIRST}", f"truth_{DAYS[0]}", f"fine/fine_{LAST}"), fine):
        store(home / f"{name}.tif", values, 30, side)
    for day in (FIRST, *DAYS, LAST):
        share = (day - FIRST) / (DAYS[0] - FIRST)
        values = coarse[2] if day == LAST else coarse[0] + share * (coarse[1] - coarse[0])
        path = store(home / f"coarse/coarse_{day}.tif", values, 30 * RATIO, -(-side // RATIO))
        if reprojected:
            sinusoidal = {"dstSRS": "+proj=sinu +R=6371007.181", "xRes": 463.31, "yRes": 463.31}
            gdal.Warp(f"{path}.tmp", path, format="GTiff", resampleAlg="bilinear", **sinusoidal)
            gdal.Rename(f"{path}.tmp", path)
    smooth = ndimage.gaussian_filter(fine[1][2], 12)
    classes = np.digitize(smooth, np.quantile(smooth, [0.25, 0.5, 0.75])).astype(np.uint8) + 1
    write(home / "classes.tif", _mirrored(classes, (side, side)), dtype="uint8", options=_TILED)
    (home / "ready").touch()
    return home


def floor_source(home):
    target = home / "floor_source.tif"
    if not target.exists():
        truth = str(min(home.glob("truth_*.tif"), default=min(home.glob("fine/*.tif"))))
        gdal.Translate(str(target), truth, outputType=gdal.GDT_Float32, unscale=True)
    return target


def thesis_site(folder):
    """2400 x 1600 fine pixels, and 15 coarse bands mixed from another date's, at ratio 12."""
    home, random = folder / "thesis", np.random.default_rng(0)
    start, end = (
        np.array([_mirrored(band, (1600, 2400)) for band in read(path)])
        for path in sorted((SITES / "gwydir" / "fine").glob("*.tif"))
    )
    write(home / "fine_2004-11-26.tif", start + random.normal(0, 5e-4, start.shape))
    coarse = np.tensordot(random.dirichlet([0.5] * 3, 15), block_means(end[:, :1596], 12), 1)
    write(home / "coarse_2004-12-28.tif", coarse + random.normal(0, 5e-4, coarse.shape), 360)
    return home


def _mirrored(layer, shape):
    margins = [(0, max(wanted - size, 0)) for wanted, size in zip(shape, layer.shape)]
    return np.pad(layer, margins, mode="symmetric")[: shape[0], : shape[1]]


def season(folder, side=2400, fine=10, coarse=20, ratio=30, bands=2, cloudy=False):
    """`bahia` mirrored up to size. With more images than it has, they are mixed in time.

    If `cloudy`, every fine image has gaps in a third of it, some of them in the same places.
    """
    home = folder / f"season_{side}x{bands}_{fine}_{coarse}_{ratio}{'_cloudy' * cloudy}"
    if (home / "ready").exists():
        return home
    paths, random = site_files("bahia", "fine"), np.random.default_rng(0)
    days = np.array([date.fromisoformat(path[-14:-4]).toordinal() for path in paths])
    real = np.array([read(path) for path in paths], np.float32)[:, np.arange(bands) % 2]
    facts = {"names": ["ndvi", "evi", "savi", "evi2"], "nodata": -9999, "scale": 1e-4}

    def on(day):
        place = np.interp(day, days, np.arange(len(days)))
        first = min(int(place), len(days) - 2)
        return real[first] + (place - first) * (real[first + 1] - real[first])

    def store(kind, day, values, size, noise):
        stored = np.empty((bands, *[-(-side * 30 // size)] * 2), np.int16)
        for layer, band in zip(stored, np.nan_to_num(values * 1e4, nan=0).astype(np.int16)):
            layer[:] = _mirrored(band, layer.shape)
            layer += random.integers(-noise, noise + 1, layer.shape, np.int16)
        if cloudy and kind == "fine":
            patches = np.kron(
                random.random([side // 600 + 1] * 2) < 0.33, np.ones((600, 600), bool)
            )
            stored[:, patches[:side, :side]] = -9999
        path = home / kind / f"{kind}_{date.fromordinal(day)}.tif"
        write(path, stored, size, dtype="int16", options=_TILED, **facts)

    is_real = coarse == len(days)
    for day in (
        days[:: len(days) // fine] if is_real else days[0] + coarse // fine * np.arange(fine)
    ):
        store("fine", day, on(day), 30, 10)
    for day in days if is_real else days[0] + np.arange(coarse):
        store("coarse", day, 0.96 * block_means(on(day), ratio), 30 * ratio, 50)
    (home / "ready").touch()
    return home
