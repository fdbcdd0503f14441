"""Opens .zip and .tar downloads as folders."""

from __future__ import annotations

import hashlib
import os
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

from ...errors import InputError
from ...outputs import cannot_write, check_free_space
from ...progress import Progress
from ...raster.gdal_calls import stamp_of
from . import files

_COMPRESSED_TARS = (".tar.gz", ".tgz")
_ARCHIVES = (".zip", ".tar", *_COMPRESSED_TARS)
# The libraries behind these formats open only real files.
_UNPACKED = (".hdf", ".nc", ".h5", *_ARCHIVES)
_CHUNK_BYTES = 4 * 2**20
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile, tarfile.TarError)


class _Member(NamedTuple):
    #: Plain names only, so that no member can lead out of the folder that it is copied to.
    names: tuple[str, ...]
    size: int
    open: Callable[[], Any]


def is_archive(path: str) -> bool:
    return path.lower().endswith(_ARCHIVES) and os.path.isfile(path)


def archive_folder(archive: str, scratch: str | None, progress: Progress) -> str:
    """A folder with the archive's files: GDAL's view into it or, where it must be, a copy.

    A copy goes into `scratch`, by default a temporary folder that lasts as long as the program.
    """
    inside = f"/vsi{'zip' if _is_zip(archive) else 'tar'}/{os.path.abspath(archive)}"
    key = hashlib.sha256(ascii((inside, stamp_of((archive,)))).encode()).hexdigest()[:12]
    try:
        if not archive.lower().endswith(_COMPRESSED_TARS):
            members = list(_members(archive))
            if _can_read_in_place(inside, members):
                return inside
            check_free_space(scratch or tempfile.gettempdir(), sum(one.size for one in members))
        copy = os.path.join(scratch or _lasting_scratch().name, key)
        if not os.path.isdir(copy):
            part = tempfile.mkdtemp(dir=os.path.dirname(copy))
            for member in _members(archive):
                _copy(member, os.path.join(part, *member.names), progress)
            os.replace(part, copy)
    except _DAMAGE as error:
        raise InputError(
            f"Cannot open the archive {archive}: {error}. It may be incomplete: download it again."
        ) from error
    return copy


def _is_zip(archive: str) -> bool:
    return archive.lower().endswith(".zip")


def _members(archive: str) -> Iterator[_Member]:
    if _is_zip(archive):
        with zipfile.ZipFile(archive) as zipped:
            for entry in zipped.infolist():
                if not entry.is_dir() and (names := _names(entry.filename)):
                    yield _Member(names, entry.file_size, partial(zipped.open, entry))
    else:
        with tarfile.open(archive) as tar:
            for info in tar:
                if info.isfile() and (names := _names(info.name)):
                    yield _Member(names, info.size, partial(tar.extractfile, info))


def _names(path: str) -> tuple[str, ...]:
    """The parts of a member's path; none for a hidden file, such as those that macOS adds."""
    names = tuple(name for name in re.split(r"[/\\:]", path) if name.strip(". "))
    return () if any(map(files.is_hidden, names)) else names


def _can_read_in_place(inside: str, members: list[_Member]) -> bool:
    """Whether GDAL can read every member without unpacking it.

    It cuts short the long names of some tar files, and takes an archive of one file for that file.
    """
    paths = {files.joined(inside, *member.names) for member in members}
    if any(path.lower().endswith(_UNPACKED) for path in paths):
        return False
    return files.is_folder(inside) and paths == set(files.walk(inside))


@lru_cache(maxsize=1)
def _lasting_scratch() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix="tempofuse-")


def _copy(member: _Member, target: str, progress: Progress) -> None:
    check_free_space(target, member.size)
    os.makedirs(os.path.dirname(target), exist_ok=True)
    with member.open() as source, open(target, "wb") as copy:
        while chunk := source.read(_CHUNK_BYTES):
            progress.update(0)
            try:
                copy.write(chunk)
            except OSError as error:
                raise cannot_write(target, error.strerror) from error
