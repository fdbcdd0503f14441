"""An area's part of one layer of an HDF-EOS5 tile on a server. The tile is fetched whole, once."""

from __future__ import annotations

import os
import threading

from ....outputs import cannot_write
from ....raster.grid import Extent
from ...expanding import hdf_eos
from ...expanding.cubes import View
from ...expanding.files import variable_name
from ..access import Access
from ..items import Asset
from .file import RemoteFile
from .parts import decoding, open_as, window_around, write_part

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# Not every build of the HDF5 library can serve two threads.
_HDF5_LOCK = threading.Lock()


def fetch_layer(
    asset: Asset, access: Access, extent: Extent, metres: float, tile: str, path: str
) -> bool:
    """Write a layer's stored values within `metres` of `extent` to `path`; false if it has none.

    The whole file is kept at `tile`, for its other layers.
    """
    file = RemoteFile(asset.url, access, "HDF5 file")
    try:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        if not os.path.exists(tile):
            _fetch_whole(file, tile)
    except OSError as error:
        raise cannot_write(tile, error.strerror) from error
    with _HDF5_LOCK, decoding(file, tile):
        return _write_layer(asset, extent, metres, tile, path)


def tile_bytes(url: str, access: Access) -> int:
    return _checked_size(RemoteFile(url, access, "HDF5 file"))


def _checked_size(file: RemoteFile) -> int:
    """The file's size, which is learnt by reading its signature."""
    if file.read(0, len(_SIGNATURE)) != _SIGNATURE:
        raise file.damaged("it is another kind of file")
    return file.size


def _fetch_whole(file: RemoteFile, tile: str) -> None:
    size = _checked_size(file)
    unfinished = f"{tile}.part"
    os.makedirs(os.path.dirname(tile), exist_ok=True)
    with open(unfinished, "wb") as local:
        file.copy([(0, size)], local)
    os.replace(unfinished, tile)


def _write_layer(asset: Asset, extent: Extent, metres: float, tile: str, path: str) -> bool:
    layers = {variable_name(name): name for name, _ in open_as("HDF5", tile).GetSubDatasets()}
    if asset.key not in layers:
        raise RuntimeError(f"it has no layer {asset.key}")
    subdataset = layers[asset.key]
    dataset = open_as("HDF5Image", subdataset)
    grid = hdf_eos.placed(View.of(dataset, subdataset)).grid
    window = window_around(grid, extent, metres, asset.url)
    if not window:
        return False
    write_part(dataset, window, grid.cut(window), path)
    return True
