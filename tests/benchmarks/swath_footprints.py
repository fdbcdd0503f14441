"""Times laying a 10980 x 10980 grid under a whole OLCI-sized swath: python swath_footprints.py"""

import resource
import time

import numpy as np

from tempofuse.core.raster.footprints import Footprints
from tempofuse.core.raster.grid import Grid, reproject, spatial_reference
from tempofuse.core.raster.swaths.geometry import Swath
from tempofuse.core.raster.swaths.layers import ArraySource, TiePoints

rows, columns = np.mgrid[0:4097:64, 0:4865:64]
metres = 300 * (columns - 2432 - 1j * (rows - 2048)) * np.exp(-0.2j)
degrees = reproject(metres.real, metres.imag, "+proj=aeqd +lon_0=4 +lat_0=45", "EPSG:4326")
pixels = Grid(4865, 4091)
ties = [
    TiePoints(ArraySource.of(axis), pixels, (0.5, 0.5), (64, 64), dtype="float64")
    for axis in degrees
]
crs = spatial_reference("EPSG:32631").ExportToWkt()
for size, side in ((10, 10980), (30, 7800)):
    start = time.process_time()
    grid = Grid(side, side, (5e5, size, 0, 5e6, 0, -size), crs)
    footprints = Footprints.between(grid, Swath(pixels, *ties), "swath")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{side} x {side} at {size} m: {time.process_time() - start:.1f} s, {peak:.0f} MiB")
