"""BEAM-DIMAP, from BEAM and SNAP: a `.dim` header beside a `.data` folder of ENVI files."""

from __future__ import annotations

import html
import os
import re
from dataclasses import replace
from functools import lru_cache, partial

from ...errors import InputError
from ...raster.gdal_calls import open_raster, stamp_of
from ...raster.grid import Grid
from ...raster.sources import FileBand
from ...raster.swaths.layers import TiePoints
from ..expanding import files
from ..expanding.files import stated_number
from .contents import SwathContents, SwathVariable

_MEMBER = re.compile(r"(.+)\.data(?:[/\\](?:tie_point_grids|vector_data))?[/\\][^/\\]+")


def header_of(path: str) -> str | None:
    """The `.dim` that a file is, or that describes the `.data` folder in which it lies."""
    member = _MEMBER.fullmatch(path)
    header = f"{member[1]}.dim" if member else path
    return header if header.lower().endswith(".dim") and files.exists(header) else None


def band_names(header: str) -> tuple[str, ...]:
    return _band_names(header, stamp_of((header,)))


def read_dimap(header: str) -> SwathContents:
    text = _description(header)
    size = _element(text, "Raster_Dimensions") or ""
    grid = Grid(int(_number(size, "NCOLS", header)), int(_number(size, "NROWS", header)))
    if matrix := _element(text, "IMAGE_TO_MODEL_TRANSFORM"):
        grid = _projected(grid, matrix, _element(text, "WKT"), header)
    variables = {**_tie_point_variables(text, grid, header), **_band_variables(text, grid, header)}
    return SwathContents(
        name=header,
        variables=variables,
        product_type=_element(text, "PRODUCT_TYPE") or "",
        start=_element(text, "PRODUCT_SCENE_RASTER_START_TIME") or "",
    )


def _tie_point_variables(text: str, grid: Grid, header: str) -> dict[str, SwathVariable]:
    paths = _paths(text, "Tie_Point_Grid_File", "TIE_POINT_GRID_INDEX", header)
    variables = {}
    for info in _elements(text, "Tie_Point_Grid_Info"):
        if path := paths.get(_element(info, "TIE_POINT_GRID_INDEX")):
            name = _element(info, "TIE_POINT_GRID_NAME") or ""
            variables[name] = SwathVariable(partial(_tie_points, path, info, grid, header))
    return variables


def _band_variables(text: str, grid: Grid, header: str) -> dict[str, SwathVariable]:
    paths = _paths(text, "Data_File", "BAND_INDEX", header)
    variables = {}
    for info in _elements(text, "Spectral_Band_Info"):
        if path := paths.get(_element(info, "BAND_INDEX")):  # a virtual band has no file
            name = _element(info, "BAND_NAME") or ""
            variables[name] = SwathVariable(
                load=partial(_band, path, info, grid, header),
                path=path,
                wavelength=_number(info, "BAND_WAVELEN", header, default=0),
                flux=_number(info, "SOLAR_FLUX", header, default=0),
            )
    return variables


@lru_cache(maxsize=64)
def _band_names(header: str, stamp: str) -> tuple[str, ...]:
    return tuple(_elements(_description(header), "BAND_NAME"))


def _description(header: str) -> str:
    """The header without the long copy of the original product's metadata."""
    text = files.read_text(header)
    if "</Dimap_Document" not in text:
        raise InputError(f"{header} is cut short, or is no DIMAP header. Export the product again.")
    before, _, rest = text.partition("<Dataset_Sources")
    _, _, after = rest.rpartition("</Dataset_Sources>")
    return re.sub(r"(?s)<!--.*?-->", "", before + after)


def _elements(text: str, tag: str) -> list[str]:
    return [one.strip() for one in re.findall(rf"(?s)<{tag}(?:\s[^>/]*)?>(.*?)</{tag}\s*>", text)]


def _element(text: str, tag: str) -> str | None:
    found = _elements(text, tag)
    return found[0] if found else None


def _number(text: str, tag: str, header: str, default: float | None = None) -> float:
    found = _element(text, tag)
    if found is None and default is not None:
        return default
    return stated_number(found, tag, header)


def _paths(text: str, tag: str, index_tag: str, header: str) -> dict[str | None, str]:
    """The `.img` files by their index."""
    paths = {}
    for entry in _elements(text, tag):
        link = re.search(r"""href\s*=\s*(["'])(?P<stem>.+?)\.(?:hdr|img)\1""", entry)
        if not link:
            continue
        stated_folder, *inside = re.split(r"[/\\]", html.unescape(link["stem"]))
        if ".." in (stated_folder, *inside):
            continue
        folder = _data_folder(header, stated_folder)
        paths[_element(entry, index_tag)] = f"{files.joined(folder, *inside)}.img"
    return paths


def _data_folder(header: str, stated_name: str) -> str:
    """The folder that is named like the header, which users rename together; else the stated."""
    named_alike = header[: -len(".dim")] + ".data"
    stated = files.joined(os.path.dirname(header), stated_name)
    if not files.is_folder(named_alike) and files.is_folder(stated):
        return stated
    return named_alike


def _projected(grid: Grid, matrix: str, wkt: str | None, header: str) -> Grid:
    terms = [stated_number(term, "IMAGE_TO_MODEL_TRANSFORM", header) for term in matrix.split(",")]
    if len(terms) != 6 or not wkt:
        return grid
    x_per_column, y_per_column, x_per_row, y_per_row, x, y = terms
    transform = x, x_per_column, x_per_row, y, y_per_column, y_per_row
    return replace(grid, transform=transform, crs=html.unescape(wkt))


def _envi(path: str, size: Grid, header: str) -> FileBand:
    """An `.img` file, which must have the size that the header states."""
    for needed in (path, path.removesuffix(".img") + ".hdr"):
        if not files.exists(needed):
            raise InputError(
                f"{header} is incomplete: {needed} is missing. Copy the whole .data folder with it."
            )
    band = FileBand.of(open_raster(path), path)
    if band.grid.window != size.window:
        raise InputError(
            f"{path} is truncated, or lacks the {size.width} x {size.height} pixels that {header} "
            "states. Copy or export the product again."
        )
    read_from = (*band.files, header)
    return replace(band, grid=size, files=read_from, stamp=stamp_of(read_from))


def _band(path: str, info: str, grid: Grid, header: str) -> FileBand:
    if _element(info, "LOG10_SCALED") == "true":
        raise InputError(f"{path} is stored as logarithms. Convert its data type in SNAP first.")
    uses_no_data = _element(info, "NO_DATA_VALUE_USED") == "true"
    has_fill = uses_no_data and _element(info, "NO_DATA_VALUE") != "NaN"
    return replace(
        _envi(path, grid, header),
        scale=_number(info, "SCALING_FACTOR", header),
        offset=_number(info, "SCALING_OFFSET", header, default=0),
        fills=(_number(info, "NO_DATA_VALUE", header),) if has_fill else (),
    )


def _tie_points(path: str, info: str, grid: Grid, header: str) -> TiePoints:
    size = Grid(int(_number(info, "NCOLS", header)), int(_number(info, "NROWS", header)))
    offset = _number(info, "OFFSET_X", header), _number(info, "OFFSET_Y", header)
    step = _number(info, "STEP_X", header), _number(info, "STEP_Y", header)
    if min(step) <= 0:
        raise InputError(f"{header}: the steps of {path} are not above 0. Export it again.")
    return TiePoints(_envi(path, size, header), grid, offset, step)
