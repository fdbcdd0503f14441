"""Lists and reads files alike on disk and inside archives."""

from __future__ import annotations

import codecs
import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

from osgeo import gdal

from ..errors import InputError
from ..outputs import cannot_write, check_free_space
from ..progress import Progress
from ..raster.gdal_calls import reading, stamp_of

_COMPRESSED_TARS = (".tar.gz", ".tgz")
_ARCHIVES = (".zip", ".tar", *_COMPRESSED_TARS)
# The libraries behind these formats open only real files.
_UNPACKED = (".hdf", ".nc", ".h5", *_ARCHIVES)
_MAX_TEXT_BYTES = 64 * 2**20
_CHUNK_BYTES = 4 * 2**20


def container(path: str) -> str:
    """The file that holds a GDAL subdataset such as `DRIVER:"file":layer`; else the path."""
    match = re.match(r'\w\w[\w:]*:"(.+?)"', path) or re.match(
        r"[A-Z]\w+(?::[A-Z_]{2,})?:(.+\.(?:hdf|nc|xml)):", path
    )
    return match[1] if match else path


def is_archive(path: str) -> bool:
    return path.lower().endswith(_ARCHIVES) and not is_folder(path)


def is_folder(path: str) -> bool:
    status = _status(path)
    return bool(status and status.IsDirectory())


def exists(path: str) -> bool:
    return _status(path) is not None


def listing(folder: str) -> list[str]:
    """The paths in a folder by name, without hidden ones; none if it is not a folder."""
    names = sorted(gdal.ReadDir(folder or ".") or ())
    shown = [name for name in names if not name.startswith((".", "__MACOSX"))]
    return [joined(folder, name) for name in shown]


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
    with _opened(path) as (file, size):
        if size > _MAX_TEXT_BYTES:
            raise InputError(f"{path} is too large to be a product's metadata. Download it again.")
        data = bytes(gdal.VSIFReadL(1, size, file) or b"") if size else b""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8-sig")
    return data.decode("latin-1")


def archive_folder(archive: str, scratch: str | None, progress: Progress) -> str:
    """A folder with the archive's files: GDAL's view into it or, where it must be, a copy.

    A copy goes into `scratch`, by default a temporary folder that lasts as long as the program.
    """
    kind = "zip" if archive.lower().endswith(".zip") else "tar"
    inside = f"/vsi{kind}/{os.path.abspath(archive)}"
    with reading(archive):
        members = list(walk(inside))
        if not members:
            raise RuntimeError("it is empty or not a whole archive")
    is_seekable = not archive.lower().endswith(_COMPRESSED_TARS)
    if is_seekable and not any(member.lower().endswith(_UNPACKED) for member in members):
        return inside
    key = hashlib.sha256(ascii((inside, stamp_of((archive,)))).encode()).hexdigest()[:12]
    copy = os.path.join(scratch or _lasting_scratch().name, key, os.path.basename(archive))
    if not os.path.isdir(copy):
        check_free_space(copy, sum(_status(member).size for member in members))
        for member in members:
            _copy(member, os.path.join(f"{copy}.part", member[len(inside) + 1 :]), progress)
        os.replace(f"{copy}.part", copy)
    return copy


@lru_cache(maxsize=1)
def _lasting_scratch() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix="tempofuse-")


def _copy(member: str, target: str, progress: Progress) -> None:
    try:
        os.makedirs(os.path.dirname(target), exist_ok=True)
        with _opened(member) as (file, left), open(target, "wb") as copy:
            while left > 0:
                progress.update(0)
                chunk = gdal.VSIFReadL(1, min(left, _CHUNK_BYTES), file)
                if not chunk:
                    raise RuntimeError("it ends early")
                left -= copy.write(chunk)
    except OSError as error:
        raise cannot_write(target, error.strerror) from error


@contextmanager
def _opened(path: str) -> Iterator[tuple[Any, int]]:
    with reading(path):
        status = _status(path)
        file = status and gdal.VSIFOpenL(path, "rb")
        if not file:
            raise RuntimeError("it cannot be opened")
        try:
            yield file, status.size
        finally:
            gdal.VSIFCloseL(file)


def _status(path: str) -> Any:
    with suppress(RuntimeError):
        return gdal.VSIStatL(path)
    return None


def _is_virtual(path: str) -> bool:
    return path.startswith("/vsi")
