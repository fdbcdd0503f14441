"""Errors meant for users. Each message names the file or value, the cause and the remedy."""

from __future__ import annotations


class TempoFuseError(Exception):
    """The root of every error that TempoFuse raises on purpose."""


class InputError(TempoFuseError):
    """An input file or a setting cannot be used."""


class DateError(InputError):
    """One date cannot be made; the other dates of the run still can."""


class OutputError(TempoFuseError):
    """A result cannot be written."""


class DependencyError(TempoFuseError):
    """A library or a cluster that the run needs is not there."""


class Cancelled(TempoFuseError):
    """The user stopped the run."""

    def __init__(self, message: str = "Cancelled. Unfinished outputs were discarded.") -> None:
        super().__init__(message)


def check_range(name: str, value: float, low: float, high: float) -> None:
    """Refuse a setting outside its stated limits."""
    if not low <= value <= high:
        raise InputError(f"{name} is {value:g}, but must lie between {low:g} and {high:g}.")
