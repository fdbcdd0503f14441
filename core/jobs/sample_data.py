"""Writes a small made-up scene, so that the plugin can be tried with no download."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from ..dates import Period
from ..errors import check_range
from ..inputs.calls import job
from ..methods.farmland import BANDS, COVERS, Farmland
from ..methods.psf import psf_matrix
from ..outputs import Outputs
from ..progress import DEFAULT_PROGRESS, Progress
from ..raster.bands import Band
from ..raster.grid import Grid, spatial_reference
from ..raster.tiles import Execution, Runner
from ..raster.vectors import write_polygons
from ..raster.writing.raster_file import RasterFile, class_file
from ..raster.writing.writer import write_rasters

TRUTH_DATE = date(2024, 7, 8)
_WIDTH, _HEIGHT, _RATIO, _PIXEL_SIZE = 480, 384, 12, 20.0
# Each fine date with the share of it that is cloud.
_FINE_DATES = {
    date(2024, 4, 19): 0.0,
    date(2024, 5, 21): 0.15,
    date(2024, 6, 14): 0.0,
    date(2024, 8, 9): 0.1,
    date(2024, 9, 18): 0.0,
}
_COARSE_DATES = [date(2024, 4, 19) + timedelta(8 * step) for step in range(20)]
_COARSE_BLUR, _NOISE = 0.25, 0.001


@dataclass(frozen=True)
class SampleData:
    """The files written. `truth` shows `truth_date`, which the fine series lacks."""

    fine: list[str]
    coarse: list[str]
    class_map: str
    fields: str
    truth: str
    truth_date: date


@job
def sample_data(output: str, seed: int = 0, *, progress: Progress = DEFAULT_PROGRESS) -> SampleData:
    """Write a small, made-up farming scene to try things on.

    Parameters
    ----------
    output : path
        The folder.
    seed : int
        Another gives another landscape.
    progress : Progress
        Receives messages and progress, and can cancel.

    Returns
    -------
    SampleData
        The files.

    References
    ----------
    docs/tutorial.md.

    Examples
    --------
    >>> import tempofuse
    >>> sample = tempofuse.sample_data("sample")
    >>> len(sample.fine), len(sample.coarse)
    (5, 20)
    """
    check_range("SEED", seed, 0, 2**31)
    land, generator = Farmland(_HEIGHT, _WIDTH, seed), np.random.default_rng(seed)
    crs = spatial_reference("EPSG:32631").ExportToWkt()
    grid = Grid(_WIDTH, _HEIGHT, (420_000.0, _PIXEL_SIZE, 0, 5_340_000.0, 0, -_PIXEL_SIZE), crs)
    down, across = (
        psf_matrix(np.arange(side + 1) / _RATIO, side // _RATIO, _COARSE_BLUR)
        for side in (_HEIGHT, _WIDTH)
    )
    sample = SampleData(
        [os.path.join(output, "fine", f"fine_{day}.tif") for day in _FINE_DATES],
        [os.path.join(output, "coarse", f"coarse_{day}.tif") for day in _COARSE_DATES],
        os.path.join(output, "classes.tif"),
        os.path.join(output, "fields.gpkg"),
        os.path.join(output, f"truth_{TRUTH_DATE}.tif"),
        TRUTH_DATE,
    )
    bands = [Band(name, wavelength) for name, wavelength in BANDS]

    def degraded(values: np.ndarray) -> np.ndarray:
        return down @ values @ across.T / np.outer(down.sum(axis=1), across.sum(axis=1))

    with Runner(Execution(workers=1)) as runner, Outputs() as outputs:

        def write(file: RasterFile, values: np.ndarray) -> None:
            area = file.grid.window
            write_rasters(
                [file], lambda tile: [values[tile.within(area)]], outputs, runner, DEFAULT_PROGRESS
            )

        scenes = [
            *(
                (path, day, share, grid)
                for path, (day, share) in zip(sample.fine, _FINE_DATES.items())
            ),
            (sample.truth, TRUTH_DATE, 0.0, grid),
            *(
                (path, day, 0.12 * (step % 6 == 3), grid.coarsened(_RATIO, _RATIO))
                for step, (path, day) in enumerate(zip(sample.coarse, _COARSE_DATES))
            ),
        ]
        for done, (path, day, cloud_share, target) in enumerate(scenes):
            progress.update(done / len(scenes))
            values = land.reflectance(day.timetuple().tm_yday)
            cloud = land.clouds(cloud_share) if cloud_share else np.zeros(values.shape[1:], bool)
            if target != grid:
                values, cloud = degraded(values), degraded(cloud.astype(np.float32)) > 0.3
            values = np.round(values + generator.normal(0, _NOISE, values.shape), 4)
            write(
                RasterFile(path, target, bands, Period.starting(day)),
                np.where(cloud, np.nan, values),
            )
        legend = class_file(sample.class_map, grid, {n: c.name for n, c in enumerate(COVERS, 1)})
        colours = {code: cover.colour for code, cover in enumerate(COVERS, 1)}
        write(replace(legend, colours=colours), land.classes + 1)
        crops = np.zeros(land.fields.max() + 1, int)
        crops[land.fields] = land.classes
        attributes = {
            "name": [f"Field {number}" for number in range(len(crops))],
            "crop": [COVERS[crop].name for crop in crops],
        }
        write_polygons(sample.fields, grid, land.fields, attributes, outputs, min_pixels=100)
    return sample
