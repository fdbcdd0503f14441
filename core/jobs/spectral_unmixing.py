"""Each class's fraction of every pixel, from the classes' spectra."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arguments import check_fields
from ..errors import InputError
from ..inputs.calls import job
from ..inputs.layer import Raster
from ..inputs.saying import levels
from ..inputs.series import open_image
from ..landcover.endmember_table import EndmemberTable
from ..landcover.spectra import all_nodata, chosen_bands, per_pixel, probe
from ..lists import some
from ..methods.land_cover.fractions import Mixer
from ..methods.land_cover.purity import majority_class
from ..methods.numerics.products import matmul
from ..outputs import Outputs
from ..progress import DEFAULT_PROGRESS, Progress
from ..raster.bands import Band, label
from ..raster.image import Image
from ..raster.tiles import DEFAULT_EXECUTION, Execution, Runner
from ..raster.window import Window
from ..raster.writing.raster_file import Kind, RasterFile
from ..raster.writing.writer import write_rasters

# An image this much brighter or darker than every endmember may be in other units.
_BEYOND_ENDMEMBERS = 3.0
_POOR_FIT = 0.25
_BANDS_LOGGED = 20


@dataclass(frozen=True)
class SpectralUnmixingSettings:
    """Each field is the `spectralunmixing` parameter of the same name."""

    bands: str = ""
    weights: tuple[float, ...] = ()
    input_scale: float | None = None
    endmember_scale: float | None = None
    encoding: str = ""

    def __post_init__(self) -> None:
        check_fields(self)
        for name in ("input_scale", "endmember_scale"):
            if getattr(self, name) is not None and not 0 < getattr(self, name) < math.inf:
                raise InputError(f"{name.upper()} must be above 0. Leave it empty for no change.")
        if self.weights and not (min(self.weights) >= 0 and 0 < max(self.weights) < math.inf):
            raise InputError("WEIGHTS must not be negative or infinite, nor all 0. Correct them.")


@dataclass(frozen=True)
class SpectralUnmixing:
    """Means over the pixels that have a value; `fractions` is in the order of `names`."""

    names: tuple[str, ...]
    fractions: list[float]
    rmse: float


@job
def spectral_unmixing(
    raster: Raster,
    endmembers: str,
    output: str,
    settings: SpectralUnmixingSettings = SpectralUnmixingSettings(),
    rmse: str | None = None,
    classes: str | None = None,
    *,
    execution: Execution = DEFAULT_EXECUTION,
    progress: Progress = DEFAULT_PROGRESS,
) -> SpectralUnmixing:
    """Find each class's fraction of every pixel, from the classes' spectra.

    Parameters
    ----------
    raster : path or xarray object
        The image.
    endmembers : path
        The table of spectra.
    output : path
        The raster with a band of fractions per class.
    settings : SpectralUnmixingSettings
        Each field is the parameter of the same name in docs/algorithms.md.
    rmse : path, optional
        A raster of what the mixture leaves unexplained.
    classes : path, optional
        A map of each pixel's largest class.
    execution : Execution
        Threads, or a Dask cluster.
    progress : Progress
        Receives messages and progress, and can cancel.

    Returns
    -------
    SpectralUnmixing
        The classes, their mean fractions and the mean error.

    References
    ----------
    R. Zurita-Milla (2008). Mapping and monitoring heterogeneous landscapes. PhD thesis, Wageningen
    University, chapter 2.

    Examples
    --------
    >>> import tempofuse
    >>> image = "sample/coarse/coarse_2024-07-08.tif"
    >>> sharp = "sample/truth_2024-07-08.tif"
    >>> _ = tempofuse.extract_endmembers(sharp, "sample/classes.tif", "e.csv")
    >>> found = tempofuse.spectral_unmixing(image, "e.csv", "fractions.tif")
    >>> round(float(sum(found.fractions)), 3)
    1.0
    """
    whole = open_image(raster, progress=progress).rescaled(settings.input_scale)
    table = EndmemberTable.read(endmembers, settings.encoding, progress)
    image, mixer = _prepare(whole, table, settings, progress)
    legend, bands = table.legend, [Band(name) for name in table.legend.names]
    shares = RasterFile(output, image.grid, bands, image.period, Kind.FRACTION, swath=image.swath)
    errors = [Band("rmse", unit=image.bands[0].unit)]
    wanted = [
        shares,
        replace(shares, path=rmse or "", bands=errors, kind=Kind.ERROR),
        legend.raster(classes or "", image),
    ]
    with Runner(execution, progress) as runner, Outputs([*whole.files, table.path]) as outputs:
        outputs.check(output, rmse, classes)
        level = _checked_level(image, mixer, table.path, runner, progress)
        task = partial(_tile, image, mixer, table, [bool(file.path) for file in wanted])
        files = [file for file in wanted if file.path]
        tiles = runner.tiles(image.grid.window, 2 * len(image.bands) + 3 * len(bands))
        *sums, count = np.sum(write_rasters(files, task, outputs, runner, progress, tiles), axis=0)
        if not count:
            raise all_nodata(image)
    *fractions, error = (float(total / count) for total in sums)
    listed = ", ".join(f"{name} {share:.1%}" for name, share in zip(legend.names, fractions))
    progress.conclude(f"Mean fractions: {listed}. Mean RMSE: {error:.4g}.")
    if error > _POOR_FIT * level:
        progress.warn(
            f"The endmembers fit poorly: the mean RMSE is {error:.4g}, where values are around "
            f"{level:.4g}. Check that {table.path} has the image's units and band order."
        )
    return SpectralUnmixing(legend.names, fractions, error)


def _prepare(
    whole: Image, table: EndmemberTable, settings: SpectralUnmixingSettings, progress: Progress
) -> tuple[Image, Mixer]:
    chosen = chosen_bands(whole, settings.bands) if settings.bands.strip() else []
    columns = table.columns_for(whole, chosen, progress)
    weights = _weights(settings.weights, list(columns), whole)
    columns = {band: column for (band, column), w in zip(columns.items(), weights) if w > 0}
    pairs = [f"{label(whole.bands, b)} = {table.columns[c] or c + 1}" for b, c in columns.items()]
    listed = some(pairs, _BANDS_LOGGED)
    progress.info(f"{len(pairs)} of {len(whole.bands)} bands are used (image = table): {listed}")
    spectra = table.spectra[:, list(columns.values())] * (settings.endmember_scale or 1)
    if not np.abs(spectra).max() < 1e30 or not np.ptp(spectra, axis=0).any():
        raise InputError(
            f"The endmembers of {table.path} are all the same, or impossibly large, in the bands "
            "used. Correct them, or choose other BANDS."
        )
    mixer = Mixer.of(spectra, weights[weights > 0] / weights.max())
    if len(table.classes) > len(table.legend.names):
        progress.info(f"Endmembers that share a class in {table.path} have their fractions added.")
    if not mixer.is_unique:
        cause = f"{table.path} has endmembers that repeat, or are combinations of, others"
        if len(spectra) > len(columns) + 1:
            cause = (
                f"{table.path} has {len(spectra)} endmembers, but {len(columns)} band(s) can tell "
                f"apart at most {len(columns) + 1}"
            )
        progress.warn(
            f"{cause}, so the fractions are not unique. Of the mixtures that fit equally well, "
            "the one of the most similar endmembers is given. Use more bands or fewer endmembers."
        )
    return whole.select(list(columns)), mixer


def _weights(given: tuple[float, ...], bands: list[int], image: Image) -> np.ndarray:
    if given and len(given) not in (len(bands), len(image.bands)):
        raise InputError(
            f"WEIGHTS has {len(given)} values, but {len(bands)} bands of {image.name} are used. "
            "Give one weight for each, in the same order."
        )
    weights = np.array(given or [1.0] * len(bands))
    weights = weights if len(weights) == len(bands) else weights[bands]
    if not weights.any():
        raise InputError("WEIGHTS is 0 for every band that is used. Give some a weight above 0.")
    return weights


def _checked_level(
    image: Image, mixer: Mixer, table: str, runner: Runner, progress: Progress
) -> float:
    """How large the image's values are, having refused endmembers in plainly other units."""
    bands, level = probe(image, runner, progress)
    sizes = np.abs(mixer.spectra[:, bands]).max(axis=1)
    sizes = sizes[sizes >= 0.01 * sizes.max()]  # a shade endmember says nothing of the units
    if level > _BEYOND_ENDMEMBERS * sizes.max() or level < sizes.min() / _BEYOND_ENDMEMBERS:
        levels.check_same_units(
            (image.name, level),
            (f"the table of endmembers {table}", float(np.median(sizes))),
            "Set INPUT_SCALE or ENDMEMBER_SCALE to the exact factor that makes them alike.",
        )
    return level


def _tile(
    image: Image, mixer: Mixer, table: EndmemberTable, wanted: list[bool], window: Window
) -> list[np.ndarray]:
    """The wanted rasters, then the sums of the fractions and errors and their number."""
    count = len(table.legend.codes)
    membership = (np.arange(count)[:, None] == table.classes).astype(float)

    def unmix(pixels: np.ndarray) -> np.ndarray:
        shares = mixer.fractions(pixels)
        return np.vstack([np.minimum(matmul(membership, shares), 1), mixer.rmse(pixels, shares)])

    found = per_pixel(image, window, count + 1, mixer.batch_size, unmix)
    clear = np.isfinite(found[-1])
    sums = np.append(found.sum(axis=(1, 2), dtype=float, where=clear), clear.sum())
    layers = [found[:-1], found[-1]][: 1 + wanted[1]]
    if wanted[2]:
        layers.append(np.append(table.legend.codes, np.nan)[majority_class(found[:-1])])
    return [*layers, sums]
