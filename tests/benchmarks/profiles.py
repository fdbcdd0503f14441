"""Times temporal profiles of 1 to 10,000 fields that tile one series, against just reading it.

.venv/bin/python tests/benchmarks/profiles.py [SIDE]
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
import conftest  # noqa: F401  (loads the checkout as `tempofuse`)

from support import box, write, write_vector
from tempofuse.core.inputs.series import open_image
from tempofuse.core.jobs.profiles import temporal_profiles
from tempofuse.core.raster.image import Image
from tempofuse.core.raster.tiles import Execution

SIDE, DATES = int(sys.argv[1]) if len(sys.argv) > 1 else 3000, 8
OPTIONS = ("TILED=YES", "COMPRESS=DEFLATE", "ZLEVEL=1", "PREDICTOR=3")


def measured(label, work):
    read, pixels = Image.read, []
    Image.read = lambda image, window: pixels.append(window.size) or read(image, window)
    start = time.process_time()
    work()
    seconds, Image.read = time.process_time() - start, read
    print(f"{label:>16}: {seconds:5.1f} s of CPU, {sum(pixels) / DATES / SIDE**2:.2f} passes")


def read_all(paths):
    for image in map(open_image, paths):
        for tile in image.grid.window.tiles(512):
            image.read(tile)


def main(folder):
    values = np.random.default_rng(0).random((SIDE, SIDE), np.float32)
    paths = [write(folder / f"2024-05-{n + 10}.tif", values, options=OPTIONS) for n in range(DATES)]
    del values
    print(f"{DATES} dates of {SIDE} x {SIDE} pixels, one thread")
    measured("reading alone", lambda: read_all(paths))
    for across in (1, 10, 100):
        size = SIDE / across
        corners = [(size * x, size * y) for x, y in np.ndindex(across, across)]
        shapes = [("", box(x, y, x + size, y + size)) for x, y in corners]
        fields = write_vector(folder / f"{across}.gpkg", shapes)
        measured(
            f"{len(shapes):,} fields",
            lambda fields=fields: temporal_profiles(
                paths, folder / "profiles.csv", fields, execution=Execution(workers=1)
            ),
        )
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
