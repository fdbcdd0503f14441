"""Files appear whole or not at all: each is written aside, then renamed."""

from __future__ import annotations

import contextlib
import glob
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from types import TracebackType
from typing import TextIO

from .errors import OutputError

# GDAL would apply an earlier file's statistics and overviews to the new one.
_SIDECARS = (".aux.xml", ".ovr", ".msk")


class Outputs:
    """A set of files that all appear when the `with` block ends without an error.

    Parameters
    ----------
    inputs
        Files that must never be overwritten.
    """

    def __init__(self, inputs: Iterable[str] = ()) -> None:
        self._inputs = {_identity(path) for path in inputs}
        self._staged: dict[str, str] = {}
        self._scratch: list[str] = []

    def check(self, *paths: str | None) -> None:
        """Refuse, before any work, paths that are inputs, repeated or not writable."""
        seen = set()
        for path in filter(None, paths):
            identity = _identity(path)
            if identity in self._inputs:
                raise OutputError(f"{path} is one of the inputs. Choose another output.")
            if identity in seen:
                raise OutputError(f"{path} is given for two outputs. Give each its own name.")
            if os.path.isdir(path):
                raise OutputError(f"{path} is a folder. Give a file name.")
            seen.add(identity)
            _check_writable(path)

    def stage(self, path: str) -> str:
        """The temporary name, not yet a file, under which to write `path`."""
        self.check(path)
        folder, name = os.path.split(os.path.abspath(path))
        for left_by_a_kill in glob.glob(glob.escape(os.path.join(folder, f".{name}.")) + "*.part"):
            _remove(left_by_a_kill)
        self._staged[path] = _aside(path)
        return self._staged[path]

    def scratch(self, path: str) -> str:
        """A name beside `path` for a working file, which never appears."""
        self._scratch.append(_aside(path))
        return self._scratch[-1]

    @contextlib.contextmanager
    def open_text(self, path: str, encoding: str = "utf-8") -> Iterator[TextIO]:
        try:
            with open(
                self.stage(path), "w", encoding=encoding, errors="replace", newline=""
            ) as file:
                yield file
        except OSError as error:
            raise cannot_write(path, error.strerror) from error

    def write_text(self, path: str, text: str) -> None:
        with self.open_text(path) as file:
            file.write(text)

    def __enter__(self) -> Outputs:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None:
                for path, aside in self._staged.items():
                    _publish(aside, path)
        finally:
            for aside in (*self._staged.values(), *self._scratch):
                _remove(aside)
            self._staged.clear()


def check_free_space(path: str, needed: float) -> None:
    """Refuse at once an output that will not fit on its disk."""
    folder = os.path.abspath(path)
    while not os.path.isdir(folder) and folder != os.path.dirname(folder):
        folder = os.path.dirname(folder)
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise OutputError(
            f"{path} needs about {needed / 1e6:,.1f} MB, but its disk has {free / 1e6:,.1f} MB "
            "free. Free some space, choose another disk, or ask for fewer dates or a smaller area."
        )


def cannot_write(path: str, cause: object) -> OutputError:
    return OutputError(
        f"Cannot write {path}: {cause}. Check that the folder is writable, that its disk has "
        "free space and that no other program holds the file, or choose another output."
    )


def _identity(path: str) -> object:
    try:
        status = os.stat(os.path.abspath(path))
    except (OSError, ValueError):
        status = None
    if status and status.st_ino:
        return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def _aside(path: str) -> str:
    folder, name = os.path.split(os.path.abspath(path))
    return os.path.join(folder, f".{name}.{uuid.uuid4().hex[:8]}.part")


def _check_writable(path: str) -> None:
    probe = _aside(path)
    try:
        os.makedirs(os.path.dirname(probe), exist_ok=True)
        with open(probe, "xb"):
            pass
    except OSError as error:
        raise cannot_write(path, error.strerror) from error
    _remove(probe)


def _publish(aside: str, path: str) -> None:
    try:
        os.replace(aside, os.path.abspath(path))
    except OSError as error:
        raise cannot_write(path, error.strerror) from error
    for suffix in _SIDECARS:
        _remove(path + suffix)


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.remove(path)
