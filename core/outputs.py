"""Files appear whole or not at all: each is written aside, then renamed."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from types import TracebackType
from typing import TextIO

from .errors import OutputError
from .leftovers import Claim, remove

# GDAL would apply an earlier file's statistics, overviews and journal to the new one.
_SIDECARS = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")
# Where GDAL puts what a GeoTIFF cannot hold, such as some CRSs.
_NOTES = ".aux.xml"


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
        self._discarded: list[str] = []
        self._claims: dict[str, Claim] = {}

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
            _check_not_held(path)

    def stage(self, path: str) -> str:
        """The temporary name, not yet a file, under which to write `path`."""
        self.check(path)
        self._staged[path] = self._aside(path)
        return self._staged[path]

    def adopt(self, made: str, path: str) -> None:
        """Stage a finished file of the same disk, which is moved, as `path`."""
        aside = self.stage(path)
        try:
            os.replace(made, aside)
            if os.path.exists(made + _NOTES):
                os.replace(made + _NOTES, aside + _NOTES)
        except OSError as error:
            raise cannot_write(path, error.strerror) from error

    def scratch(self, path: str) -> str:
        """A name beside `path` for a working file, which never appears."""
        self._scratch.append(self._aside(path))
        return self._scratch[-1]

    def discard(self, path: str) -> None:
        """Remove an earlier result when the new ones appear, since they make it wrong."""
        self._discarded.append(path)

    def _aside(self, path: str) -> str:
        folder, name = os.path.split(os.path.abspath(path))
        try:
            if folder not in self._claims:
                self._claims[folder] = Claim(folder)
        except OSError as error:
            raise cannot_write(path, error.strerror) from error
        return self._claims[folder].working_name(name)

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

    def publish(self) -> None:
        """Let the files that are staged so far appear, whatever becomes of later ones.

        A long series calls this after each date, since a new `Outputs` would look at every input
        and list the folder again.
        """
        for path in self._discarded:
            remove(path)
            _remove_sidecars(path)
        for path, aside in self._staged.items():
            _publish(aside, path)
        self._clear()

    def _clear(self) -> None:
        for aside in (*self._staged.values(), *self._scratch):
            remove(aside)
            remove(aside + _NOTES)
        self._staged.clear()
        self._scratch.clear()
        self._discarded.clear()

    def __enter__(self) -> Outputs:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self.publish()
        finally:
            self._clear()
            while self._claims:
                self._claims.popitem()[1].release()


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


def _check_writable(path: str) -> None:
    folder, name = os.path.split(os.path.abspath(path))
    probe = os.path.join(folder, f".{name}.{uuid.uuid4().hex[:8]}.part")
    try:
        os.makedirs(folder, exist_ok=True)
        with open(probe, "xb"):
            pass
    except OSError as error:
        raise cannot_write(path, error.strerror) from error
    remove(probe)


def _check_not_held(path: str) -> None:
    """Windows lets nobody replace an open file. Renaming it to itself finds out, harmlessly."""
    try:
        if os.path.isfile(path):
            os.rename(path, path)
    except OSError as error:
        raise OutputError(
            f"{path} cannot be replaced ({error.strerror}), as happens while it is open. Remove "
            "its layer from the QGIS project, or close the program that shows it, or choose "
            "another output."
        ) from error


def _publish(aside: str, path: str) -> None:
    try:
        os.replace(aside, os.path.abspath(path))
        _remove_sidecars(path)
        if os.path.exists(aside + _NOTES):
            os.replace(aside + _NOTES, os.path.abspath(path) + _NOTES)
    except OSError as error:
        raise cannot_write(path, error.strerror) from error


def _remove_sidecars(path: str) -> None:
    for suffix in _SIDECARS:
        remove(f"{path}{suffix}")
