"""Writes a small made-up scene, so that the plugin can be tried with no download."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from enum import IntEnum

import numpy as np

from ..dates import Period
from ..errors import check_range
from ..inputs.calls import job
from ..methods.farmland import BANDS, COVERS, Farmland
from ..methods.sensors.psf import psf_matrix
from ..outputs import Outputs
from ..progress import DEFAULT_PROGRESS, Progress
from ..raster.bands import Band
from ..raster.grid import Grid, spatial_reference
from ..raster.tiles import Execution, Runner
from ..raster.vectors import write_polygons
from ..raster.writing.raster_file import RasterFile, class_file
from ..raster.writing.writer import write_rasters

TRUTH_DATE = date(2024, 7, 8)
_WIDTH = 480
_HEIGHT = 384
_RATIO = 12
_PIXEL_SIZE = 20.0
# Each fine date with the share of it that is cloud.
_FINE_DATES = {
    date(2024, 4, 19): 0.0,
    date(2024, 5, 21): 0.15,
    date(2024, 6, 14): 0.0,
    date(2024, 8, 9): 0.1,
    date(2024, 9, 18): 0.0,
}
_COARSE_DATES = [date(2024, 4, 19) + timedelta(8 * step) for step in range(20)]
_YEAR_COARSE_DATES = [date(2023, 8, 7) + timedelta(8 * step) for step in range(46)]
_NEXT_WEEK = _YEAR_COARSE_DATES[-1] + timedelta(8)
_WINTER = (12, 1, 2)
_COARSE_BLUR, _NOISE = 0.25, 0.001


class SampleKind(IntEnum):
    SEASON = 0
    YEAR = 1


@dataclass(frozen=True)
class SampleData:
    """The files written. `truth` shows `truth_date`, which the fine series lacks.

    For a year, `next_week` has a later fine and coarse image, and `ailing` says by their names
    which fields are late, falling or patchy.
    """

    fine: list[str]
    coarse: list[str]
    class_map: str
    fields: str
    truth: str
    truth_date: date
    next_week: list[str] = field(default_factory=list)
    ailing: dict[str, str] = field(default_factory=dict)


@job
def sample_data(
    output: str,
    seed: int = 0,
    kind: int = SampleKind.SEASON,
    *,
    progress: Progress = DEFAULT_PROGRESS,
) -> SampleData:
    """Write a small, made-up farming scene to try things on.

    Parameters
    ----------
    output : path
        The folder.
    seed : int
        Another gives another landscape.
    kind : SampleKind
        One season, or a whole year with a few ailing fields.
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
    check_range("KIND", kind, 0, max(SampleKind))
    land, generator = Farmland(_HEIGHT, _WIDTH, seed), np.random.default_rng(seed)
    crs = spatial_reference("EPSG:32631").ExportToWkt()
    grid = Grid(_WIDTH, _HEIGHT, (420_000.0, _PIXEL_SIZE, 0, 5_340_000.0, 0, -_PIXEL_SIZE), crs)
    is_year = kind == SampleKind.YEAR
    ailing = _with_ailing_fields(land) if is_year else {}
    fine, truth, coarse, next_week = _scenes(output, is_year)
    sample = SampleData(
        [scene.path for scene in fine],
        [scene.path for scene in coarse],
        os.path.join(output, "classes.tif"),
        os.path.join(output, "fields.gpkg"),
        truth.path,
        TRUTH_DATE,
        [scene.path for scene in next_week],
        ailing,
    )
    bands = [Band(name, wavelength) for name, wavelength in BANDS]

    with Runner(Execution(workers=1)) as runner, Outputs() as outputs:

        def write(file: RasterFile, values: np.ndarray) -> None:
            area = file.grid.window
            write_rasters(
                [file], lambda tile: [values[tile.within(area)]], outputs, runner, DEFAULT_PROGRESS
            )

        scenes = [*fine, truth, *coarse, *next_week]
        for done, scene in enumerate(scenes):
            progress.update(done / len(scenes))
            target = grid.coarsened(_RATIO, _RATIO) if scene.is_coarse else grid
            file = RasterFile(scene.path, target, bands, Period.starting(scene.day))
            write(file, _seen(land, scene, is_year, generator))
        legend = class_file(sample.class_map, grid, {n: c.name for n, c in enumerate(COVERS, 1)})
        colours = {code: cover.colour for code, cover in enumerate(COVERS, 1)}
        write(replace(legend, colours=colours), land.classes + 1)
        crops = _crops(land)
        attributes = {
            "name": [f"Field {number}" for number in range(len(crops))],
            "crop": crops,
        }
        write_polygons(sample.fields, grid, land.fields, attributes, outputs, min_pixels=100)
    return sample


@dataclass(frozen=True)
class _Scene:
    path: str
    day: date
    cloud_share: float = 0.0
    is_coarse: bool = False


def _scenes(output: str, is_year: bool) -> tuple[list[_Scene], _Scene, list[_Scene], list[_Scene]]:
    """The fine ones, the truth, the coarse ones, and those of the next week."""

    def scene(role: str, day: date, cloud_share: float, *home: str) -> _Scene:
        path = os.path.join(output, *home, role, f"{role}_{day}.tif")
        return _Scene(path, day, cloud_share, role == "coarse")

    fine_dates, coarse_dates, next_week = _FINE_DATES, _COARSE_DATES, []
    if is_year:
        coarse_dates = _YEAR_COARSE_DATES
        passes = [day for day in coarse_dates[::2] if day.month not in _WINTER]
        passes.remove(TRUTH_DATE)
        fine_dates = {day: 0.15 if step % 3 == 1 else 0 for step, day in enumerate(passes)}
        next_week = [scene(role, _NEXT_WEEK, 0, "next_week") for role in ("fine", "coarse")]
    fine = [scene("fine", day, share) for day, share in fine_dates.items()]
    coarse = [
        scene("coarse", day, 0.12 if step % 6 == 3 else 0) for step, day in enumerate(coarse_dates)
    ]
    truth = _Scene(os.path.join(output, f"truth_{TRUTH_DATE}.tif"), TRUTH_DATE)
    return fine, truth, coarse, next_week


def _seen(
    land: Farmland, scene: _Scene, is_year: bool, generator: np.random.Generator
) -> np.ndarray:
    day_of_year = (scene.day - date(TRUTH_DATE.year, 1, 1)).days + 1
    values = land.through_the_years(day_of_year) if is_year else land.reflectance(day_of_year)
    cloud = np.zeros(values.shape[1:], bool)
    if scene.cloud_share:
        cloud = land.clouds(scene.cloud_share)
    if scene.is_coarse:
        values, cloud = _degraded(values), _degraded(cloud.astype(np.float32)) > 0.3
    values = np.round(values + generator.normal(0, _NOISE, values.shape), 4)
    return np.where(cloud, np.nan, values)


def _degraded(values: np.ndarray) -> np.ndarray:
    down, across = (
        psf_matrix(np.arange(side + 1) / _RATIO, side // _RATIO, _COARSE_BLUR)
        for side in (_HEIGHT, _WIDTH)
    )
    return down @ values @ across.T / np.outer(down.sum(axis=1), across.sum(axis=1))


def _crops(land: Farmland) -> list[str]:
    """By the fields' numbers."""
    covers = np.zeros(land.fields.max() + 1, int)
    covers[land.fields] = land.classes
    return [COVERS[cover].name for cover in covers]


def _with_ailing_fields(land: Farmland) -> dict[str, str]:
    """Two large fields are sown late, two are hit by hail, and two have bare patches."""
    land.sow_closer(0.4)
    crops, sizes = _crops(land), np.bincount(land.fields.ravel())
    largest = [int(number) for number in np.argsort(-sizes, kind="stable") if number]
    maize, beet = ([one for one in largest if crops[one] == crop] for crop in ("Maize", "Beet"))
    ailing = {"late": maize[:2], "falling": beet[:2], "patchy": maize[2:4]}
    for number in ailing["late"]:
        land.delay(number, 18)
    land.damage(np.isin(land.fields, ailing["falling"]), 196, 0.45)
    land.damage(np.isin(land.fields, ailing["patchy"]) & (land.noise(2.5) > 1), 100, 0.75)
    return {f"Field {number}": flag for flag, numbers in ailing.items() for number in numbers}
