"""A series as one netCDF file."""

from __future__ import annotations

from collections.abc import Sequence

from ..arguments import Dates
from ..errors import OutputError
from ..inputs.calls import job
from ..inputs.layer import Raster
from ..inputs.stacking import open_cube
from ..outputs import Outputs
from ..progress import DEFAULT_PROGRESS, Progress, messages_only
from ..raster.tiles import DEFAULT_EXECUTION, Execution, Runner
from ..raster.writing.netcdf import write_netcdf


@job
def export_netcdf(
    images: Sequence[Raster],
    output: str,
    input_dates: Dates = "",
    *,
    execution: Execution = DEFAULT_EXECUTION,
    progress: Progress = DEFAULT_PROGRESS,
) -> str:
    """Write a series, with any standard errors that lie beside it, as one CF netCDF file.

    Parameters
    ----------
    images : path, xarray object, or a list of them
        A dated series, or another function's result.
    output : path
        The file to write; its name ends in .nc.
    input_dates : text, or a list or array of dates
        Only if the images do not tell their dates.
    execution : Execution
        Threads, or a Dask cluster.
    progress : Progress
        Receives messages and progress, and can cancel.

    Returns
    -------
    str
        `output`.

    References
    ----------
    The CF metadata conventions, version 1.8; see docs/formats.md.

    Examples
    --------
    >>> import tempofuse
    >>> tempofuse.export_netcdf("sample/coarse", "season.nc")
    'season.nc'
    """
    if not output.lower().endswith((".nc", ".nc4")):
        raise OutputError(f"{output}: the series is written as netCDF. End the name in .nc.")
    with Runner(execution, progress) as runner:
        cube, files = open_cube(images, messages_only(progress), input_dates)
        with Outputs(files) as outputs:
            outputs.check(output)
            write_netcdf(cube, output, outputs, runner, progress)
    return output
