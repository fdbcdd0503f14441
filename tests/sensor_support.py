"""A few pixels of each sensor's counts, saved as a stack or as a file for each band."""

import numpy as np
from product_support import stored_landsat

from support import write

NAN = np.nan
DAY, EIGHT, SIXTEEN = "2020-06-01", "2020-06-01/2020-06-08", "2020-06-09/2020-06-24"
S2_ID = "20230601T105631_20230602T001122_T31UFS"
#: Two pixels, of which the second is under a cloud.
MASKED = {"red": [0.05, NAN], "nir": [0.4, NAN]}
COUNTS = [500, 500], [4000, 4000]
LANDSAT = [stored_landsat(0.05)] * 2, [stored_landsat(0.4)] * 2


def as_stack(folder, stem, names, values, dtype="uint16"):
    return write(folder / f"{stem}.tif", np.array(values)[:, None], names=names, dtype=dtype)


def as_float_stack(folder, stem, names, values):
    return as_stack(folder, stem, names, values, "float32")


def as_files(folder, stem, names, values):
    for name, layer in zip(names, values):
        write(folder / f"{stem}_{name}.tif", [layer], dtype="uint16")
    return folder
