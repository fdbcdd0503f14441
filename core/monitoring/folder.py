"""What a monitoring folder holds, and its settings file."""

from __future__ import annotations

import json
import math
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, fields
from datetime import date

from ..dates import Period
from ..errors import InputError, OutputError
from ..fusion.series import fused_days
from ..inputs.standard_errors import dated_error_path
from ..leftovers import remove
from ..outputs import Outputs

FORMAT = 1
ROLES = ("fine", "coarse")
_SETTINGS = "monitoring.json"
_OWN = ("fields.gpkg", "outlines.gpkg", "report.html", "fused", "images")
_MOSTLY_CLEAR = 0.7


@dataclass
class ImageSupply:
    """Where the fine or the coarse images come from. Paths are relative to the folder."""

    paths: list[str] = field(default_factory=list)
    scale: float | None = None
    offset: float | None = None
    days: int = 0
    mask: str = ""


@dataclass
class Copy:
    """The folder's own copy of an image's index.

    Parameters
    ----------
    source, digest
        Hashes of what it was made from, and of its values.
    clear
        The share of its pixels that have a value.
    """

    file: str
    source: str
    digest: str
    clear: float


@dataclass
class Memory:
    """The settings file. docs/formats.md describes each entry."""

    index: str = ""
    name_field: str = ""
    crop_field: str = ""
    extent: list[float] = field(default_factory=list)
    download_from: str = ""
    catalog_url: str = ""
    sources: dict[str, ImageSupply] = field(
        default_factory=lambda: {role: ImageSupply() for role in ROLES}
    )
    #: By role, then by period.
    images: dict[str, dict[str, Copy]] = field(default_factory=lambda: {role: {} for role in ROLES})
    #: The digests of the images, as they were when the results were last made.
    fused_from: dict[str, dict[str, str]] = field(default_factory=dict)
    unmade: list[str] = field(default_factory=list)

    def digests(self, role: str) -> dict[str, str]:
        """By period, of the images that show anything."""
        return {period: copy.digest for period, copy in self.images[role].items() if copy.clear}

    def mostly_clear_days(self, role: str) -> list[date]:
        """The middle days of the images that have few clouds, in order."""
        copies = self.images[role]
        # Where the images cover only a part of the area, the best of them sets the measure.
        best = max((copy.clear for copy in copies.values()), default=0)
        periods = [text for text, copy in copies.items() if copy.clear >= _MOSTLY_CLEAR * best]
        return sorted(Period.parse(text).middle for text in periods)


@dataclass(frozen=True)
class Folder:
    root: str

    def path(self, *names: str) -> str:
        return os.path.join(self.root, *names)

    @property
    def outlines(self) -> str:
        return self.path("outlines.gpkg")

    @property
    def fields(self) -> str:
        return self.path("fields.gpkg")

    @property
    def report(self) -> str:
        return self.path("report.html")

    @property
    def fused(self) -> str:
        return self.path("fused")

    @property
    def scratch(self) -> str:
        """Where an update's rasters wait until all its results are ready."""
        return self.path(".new")

    def made_days(self) -> list[date]:
        """The dates that have both their values and their standard errors."""
        days = fused_days(self.fused)
        return [day for day in days if os.path.isfile(dated_error_path(self.fused, day))]

    def image(self, role: str, copy: Copy) -> str:
        return self.path("images", role, os.path.basename(copy.file))

    def relative(self, path: str) -> str:
        try:
            return os.path.relpath(path, self.root).replace(os.sep, "/")
        except ValueError:  # on another drive
            return os.path.abspath(path)

    def absolute(self, relative: str) -> str:
        return os.path.abspath(self.path(relative))

    def recall(self) -> Memory:
        """Empty for a folder that is yet to be set up."""
        path = self.path(_SETTINGS)
        if not os.path.exists(path):
            self._check_is_free()
            return Memory()
        try:
            with open(path, "rb") as file:
                return _memory_in(json.load(file), path)
        except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
            raise InputError(
                f"{path} cannot be read ({error}). Restore it from a copy, or start a new folder."
            ) from error

    def remember(self, memory: Memory, outputs: Outputs) -> None:
        text = json.dumps({"format": FORMAT, **asdict(memory)}, indent=1)
        outputs.write_text(self.path(_SETTINGS), text + "\n")

    @contextmanager
    def setting_up(self, memory: Memory) -> Iterator[None]:
        """A new folder is marked as ours first, so that a killed run can be taken up again.

        If its first images cannot be taken in, it is emptied again.
        """
        is_new = not os.path.exists(self.path(_SETTINGS))
        if is_new:
            with Outputs() as outputs:
                self.remember(memory, outputs)
        try:
            yield
        except BaseException:
            if is_new:
                shutil.rmtree(self.path("images"), ignore_errors=True)
                remove(self.path(_SETTINGS))
            raise

    def _check_is_free(self) -> None:
        if os.path.isfile(self.root):
            raise OutputError(f"{self.root} is a file. Give a folder.")
        for name in _OWN:
            if os.path.exists(self.path(name)):
                raise OutputError(
                    f"{self.root} already holds {name}, which Monitor fields did not make and "
                    "would replace. Give a new or empty folder."
                )


def _memory_in(stored: dict, path: str) -> Memory:
    if stored["format"] > FORMAT:
        raise InputError(
            f"{path} is of format {stored['format']}, and this TempoFuse knows up to {FORMAT}. "
            "Update the plugin."
        )
    entries = {one.name: stored[one.name] for one in fields(Memory)}
    for name, usual in vars(Memory()).items():
        if not isinstance(entries[name], type(usual)):
            raise TypeError(f"{name} is {entries[name]!r}")
    if len(entries["extent"]) != 4 or not all(map(math.isfinite, entries["extent"])):
        raise ValueError(f"extent is {entries['extent']}")
    entries["sources"] = {role: ImageSupply(**stored["sources"][role]) for role in ROLES}
    entries["images"] = {
        role: {period: Copy(**one) for period, one in stored["images"][role].items()}
        for role in ROLES
    }
    return Memory(**entries)
