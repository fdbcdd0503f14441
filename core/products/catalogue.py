"""Finds the reader for a path."""

from __future__ import annotations

import glob
import os

from ..errors import InputError
from ..raster.image import Image
from .plain import read_plain

_RASTER_SUFFIXES = (".tif", ".tiff", ".vrt", ".img", ".jp2", ".nc", ".hdf")


def open_images(path: str) -> list[Image]:
    """The images in a file: one, or one per date of a stack."""
    return read_plain(path)


def rasters_in(path: str) -> list[str]:
    """The rasters in a folder, or matching a wildcard, by name; otherwise just the path."""
    if not os.path.isdir(path):
        return (not os.path.exists(path) and sorted(glob.glob(path))) or [path]
    names = sorted(name for name in os.listdir(path) if name.lower().endswith(_RASTER_SUFFIXES))
    if not names:
        raise InputError(f"The folder {path} holds no rasters. Give the files themselves.")
    return [os.path.join(path, name) for name in names if not name.startswith((".", "error_"))]
