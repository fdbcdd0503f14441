"""Draws the README's picture from the sample: .venv/bin/python .ci/sample_picture.py"""

import runpy
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from osgeo import gdal
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
# Rows and columns of the part that is shown; a coarse pixel is 12 fine ones.
PART = np.s_[48:288, 72:360]
WHITE = 0.22


def picture(path: str) -> np.ndarray:
    """True colour on the fine grid, with one stretch for every image."""
    values = gdal.Translate("", path, format="MEM", width=480, height=384).ReadAsArray()
    return np.clip(np.dstack(values[2::-1])[PART] / WHITE, 0, 1) ** 0.7


def main(folder: str) -> None:
    runpy.run_path(str(ROOT / "tests" / "conftest.py"))  # loads the checkout as `tempofuse`
    from tempofuse.core.fusion.scene import FusionInputs
    from tempofuse.core.jobs.change_fusion import change_fusion
    from tempofuse.core.jobs.sample_data import sample_data

    sample = sample_data(folder)
    day = str(sample.truth_date)
    fused = change_fusion(FusionInputs(sample.fine, sample.coarse), folder, day).layers[0]
    panels = (
        (next(path for path in sample.coarse if day in path), "Coarse", "240 m, every 8 days"),
        (fused, "Fused", "20 m, any date"),
        (sample.truth, "Truth", "20 m, withheld"),
    )
    figure = Figure(figsize=(9, 2.8), dpi=100)
    for place, (path, title, detail) in enumerate(panels):
        axes = figure.add_axes(((6 + 300 * place) / 900, 6 / 280, 288 / 900, 240 / 280))
        axes.imshow(picture(path), interpolation="nearest")
        axes.set_title(title, loc="left", weight="bold", color="#1d2429")
        axes.set_title(detail, loc="right", size=10, color="#56616a")
        axes.set_axis_off()
    drawn = Path(folder) / "drawn.png"
    figure.savefig(drawn)
    Image.open(drawn).convert("RGB").save(ROOT / "docs" / "sample.png", optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
