"""Lists and reads files alike on disk and inside archives."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from osgeo import gdal

from ..errors import InputError
from ..raster.gdal_calls import read_bytes

_MAX_TEXT_BYTES = 64 * 2**20


def container(path: str) -> str:
    """The file that holds a GDAL subdataset such as `DRIVER:"file":layer`; else the path."""
    match = re.match(r'\w\w[\w:]*:"(.+?)"', path) or re.match(
        r"[A-Z]\w+(?::[A-Z_]{2,})?:(.+\.(?:hdf|nc|xml)):", path
    )
    return match[1] if match else path


def absolute(path: str) -> str:
    return path if _is_virtual(path) else os.path.abspath(path)


def same(first: str, second: str) -> bool:
    """Whether two paths, or subdatasets with or without quotes, name one thing."""

    def plain(path: str) -> str:
        file = container(path)
        return os.path.normcase(path.replace(file, absolute(file), 1).replace('"', ""))

    return plain(first) == plain(second)


def is_hidden(name: str) -> bool:
    return name.startswith((".", "__MACOSX"))


def is_folder(path: str) -> bool:
    status = _status(path)
    return bool(status and status.IsDirectory())


def exists(path: str) -> bool:
    return _status(path) is not None


def listing(folder: str) -> list[str]:
    """The paths in a folder by name, without hidden ones; none if it is not a folder."""
    names = sorted(gdal.ReadDir(folder or ".") or ())
    return [joined(folder, name) for name in names if not is_hidden(name)]


def joined(folder: str, *names: str) -> str:
    return (
        "/".join((folder.rstrip("/"), *names))
        if _is_virtual(folder)
        else os.path.join(folder, *names)
    )


def walk(folder: str, seen: set[str] | None = None) -> Iterator[str]:
    """Every file under a folder. Links are followed, but no folder is entered twice."""
    seen = set() if seen is None else seen
    if os.path.realpath(folder) in seen:
        return
    seen.add(os.path.realpath(folder))
    for path in listing(folder):
        if is_folder(path):
            yield from walk(path, seen)
        else:
            yield path


def read_text(path: str) -> str:
    """A metadata file's text, in UTF-8, UTF-16 with its byte-order mark, or else Latin-1."""
    data = read_bytes(path, 0, _MAX_TEXT_BYTES + 1)
    if len(data) > _MAX_TEXT_BYTES:
        raise InputError(f"{path} is too large to be a product's metadata. Download it again.")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8-sig")
    return data.decode("latin-1")


def _status(path: str) -> Any:
    with suppress(RuntimeError):
        return gdal.VSIStatL(path)
    return None


def _is_virtual(path: str) -> bool:
    return path.startswith("/vsi")
