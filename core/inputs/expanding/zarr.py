"""The variables of a Zarr store, described as GDAL describes those of a netCDF file."""

from __future__ import annotations

import base64
import os
import re
import struct
from contextlib import suppress
from dataclasses import replace
from typing import Any

from osgeo import gdal

from ...errors import InputError
from ...raster.gdal_calls import reading
from .cubes import View, along_axes, axis_kind, has_map_axes, view_of, with_crs
from .files import listing, read_text

_MARKERS = (".zgroup", "zarr.json")
_HEADERS = (".zarray", "zarr.json")
_GDAL_FOR_VERSION_3 = 3_08_00_00


def is_store(path: str) -> bool:
    return any(os.path.isfile(os.path.join(path, name)) for name in _MARKERS)


def variables(path: str) -> list[tuple[View, dict[str, str]]]:
    """Each variable that lies on a map, and the attributes of its axes as `axis#key`."""
    group = None
    with suppress(InputError), reading(path):  # it may complain of one array, and open the rest
        dataset = gdal.OpenEx(path, gdal.OF_MULTIDIM_RASTER)
        group = dataset.GetRootGroup() if dataset else None
    # An older GDAL takes version 3 for its draft, and opens it with no variables.
    is_version_3 = not os.path.isfile(os.path.join(path, ".zgroup"))
    if not group or (is_version_3 and int(gdal.VersionInfo()) < _GDAL_FOR_VERSION_3):
        raise InputError(
            f"Cannot read {path}. Zarr needs GDAL 3.4, and its version 3 GDAL 3.8; this is "
            f"{gdal.__version__}. Save it with zarr_format=2, or as netCDF."
        )
    arrays = _arrays(group, path)
    facts = {name: _facts(array) for name, array in arrays.items()}
    metadata = {f"{name}#{key}": one for name in facts for key, one in facts[name].items()}
    metadata.update({f"NC_GLOBAL#{key}": one for key, one in _attributes(group).items()})
    found = []
    for name, own in facts.items():
        dimensions = arrays[name].GetDimensions() or []
        axes = [one.GetName() for one in dimensions]
        kinds = [
            axis_kind(axis, metadata.get(f"{axis}#axis"), metadata.get(f"{axis}#standard_name"))
            for axis in axes
        ]
        if not has_map_axes(kinds):
            continue
        others = [one for one, kind in zip(dimensions, kinds) if not kind]
        if sum(one.GetSize() > 1 for one in others) > 1:
            raise InputError(
                f"{name} in {path} has the axes {', '.join(axes)}. Save each band as a variable of "
                "its own, along time, y and x, as .to_dataset('band') does."
            )
        view = view_of(path, name, dimensions, kinds, {**own, "NETCDF_VARNAME": name})
        view = along_axes(view, others, metadata, arrays.get)
        view = replace(view, fill=_stated_fill(own))
        found.append((with_crs(view, metadata, arrays.get), metadata))
    if not found:
        raise InputError(f"{path} has no variable along x and y. Give a cube of images.")
    return found


def _stated_fill(facts: dict[str, str]) -> float | None:
    """In version 3, xarray keeps nodata in an attribute, and GDAL takes another value for it."""
    stated = facts.get("_FillValue")
    if stated is None:
        return None
    with suppress(ValueError):
        return float(stated)
    with suppress(ValueError, struct.error):  # that of floats is a double in Base64
        return struct.unpack("<d", base64.b64decode(stated))[0]
    return None


def _arrays(group: Any, path: str) -> dict[str, Any]:
    """The store's arrays by name, but for those of text, which GDAL cannot open."""
    arrays = {}
    for folder in listing(path):
        candidates = [os.path.join(folder, name) for name in _HEADERS]
        headers = [file for file in candidates if os.path.isfile(file)]
        if headers and not re.search(r'"\|O"|"string"|"group"', read_text(headers[0])):
            name = os.path.basename(folder)
            with reading(folder):
                arrays[name] = group.OpenMDArray(name)
    return {name: array for name, array in arrays.items() if array}


def _facts(array: Any) -> dict[str, str]:
    return {"units": array.GetUnit(), **_attributes(array)}


def _attributes(owner: Any) -> dict[str, str]:
    facts = {one.GetName(): one.Read() for one in owner.GetAttributes() or ()}
    return {
        key: " ".join(map(str, one)) if isinstance(one, (list, tuple)) else str(one)
        for key, one in facts.items()
    }
