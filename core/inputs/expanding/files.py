"""Lists and reads files alike on disk and inside archives."""

from __future__ import annotations

import codecs
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from osgeo import gdal

from ...errors import InputError
from ...raster.gdal_calls import container, read_bytes

_MAX_TEXT_BYTES = 64 * 2**20


def file_name(path: str) -> str:
    """The file's own name, also from GDAL's `DRIVER:"file":layer` form."""
    return os.path.basename(container(path).rstrip("/\\"))


def variable_name(path: str) -> str:
    """The layer's name in a subdataset's path; empty for a file."""
    return re.split("[:/]", path)[-1].strip('"') if container(path) != path else ""


def absolute(path: str) -> str:
    """The path with its file absolute, since workers and resumed runs may start elsewhere."""
    file = path if os.path.exists(path) else container(path)
    return path.replace(file, os.path.abspath(file), 1) if os.path.exists(file) else path


def same(first: str, second: str) -> bool:
    """Whether two paths, or subdatasets with or without quotes, name one thing."""

    def plain(path: str) -> str:
        return os.path.normcase(absolute(path).replace('"', ""))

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
    if _is_virtual(folder):
        return "/".join((folder.rstrip("/"), *names))
    return os.path.join(folder, *names)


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


def stated_number(text: str | None, key: str, path: str) -> float:
    """The number that a product's metadata gives for `key`, which must be there."""
    is_number = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", (text or "").strip())
    if not (text and is_number and math.isfinite(float(text))):
        found = "is missing" if text is None else f"is '{text.strip()}', not a number"
        raise InputError(f"{path}: {key} {found}. The file is damaged: download it again.")
    return float(text)


def _status(path: str) -> Any:
    with suppress(RuntimeError):
        return gdal.VSIStatL(path)
    return None


def _is_virtual(path: str) -> bool:
    return path.startswith("/vsi")
