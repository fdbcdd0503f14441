"""Errors meant for users. Each message names the file or value, the cause and the remedy."""

from __future__ import annotations

import reprlib
from collections.abc import Sequence

_DAYS_LISTED = 40


class TempoFuseError(Exception):
    """The root of every error that TempoFuse raises on purpose."""


class InputError(TempoFuseError):
    """An input file or a setting cannot be used."""


class DateError(InputError):
    """One date cannot be made; the other dates of the run still can."""


class ArgumentError(InputError, TypeError):
    """A Python call was given a value of the wrong type."""

    @classmethod
    def of(cls, name: str, value: object, wanted: str) -> ArgumentError:
        shown = " ".join(reprlib.repr(value).split())
        return cls(f"{name} is {shown}, of type {type(value).__name__}. Give {wanted}.")


class OutputError(TempoFuseError):
    """A result cannot be written."""


class DependencyError(TempoFuseError):
    """A library or a cluster that the run needs is not there."""


class Cancelled(TempoFuseError):
    """The user stopped the run."""

    def __init__(self, message: str = "Cancelled. Unfinished outputs were discarded.") -> None:
        super().__init__(message)

    @classmethod
    def keeping(cls, days: Sequence[object], total: int, folder: str, how: str) -> Cancelled:
        """For a run of `total` dates whose finished `days` stay; `how` says how to resume."""
        if not days:
            return cls(f"Cancelled before any date was finished. {folder} has nothing new.")
        listed = list(map(str, days))
        if len(listed) > _DAYS_LISTED:
            listed[_DAYS_LISTED - 2 : -1] = ["..."]
        return cls(
            f"Cancelled. {len(days)} of {total} dates are finished and kept in {folder}: "
            f"{', '.join(listed)}. To resume, {how}."
        )


def check_range(name: str, value: float, low: float, high: float) -> None:
    """Refuse a setting outside its stated limits."""
    if not low <= value <= high:
        raise InputError(f"{name} is {value:g}, but must lie between {low:g} and {high:g}.")
