"""`@job`: a public function's arguments are checked, and xarray objects become rasters."""

from __future__ import annotations

import functools
import inspect
import os
import re
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar, cast

from ..arguments import checked, period_text
from ..errors import ArgumentError, InputError
from ..hints import Hint, NoneType, field_hint, resolve
from ..progress import DEFAULT_PROGRESS, Progress, Reworded, messages_only
from ..raster.open_files import close_datasets
from ..raster.vectors import Vector
from .expanding.xarrays import is_xarray, write_slices
from .layer import Layer

Job = TypeVar("Job", bound=Callable)
_TEMPORARY_PREFIX = "tempofuse-xarray-"
_A_RASTER = "a path, a tempofuse.Layer, or an xarray Dataset or DataArray with coordinates"


def job(function: Job) -> Job:
    """Converts each argument to the type of its annotation."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        bound = signature.bind(*arguments, **options)
        given = bound.arguments
        progress = given.get("progress", DEFAULT_PROGRESS)
        if not hasattr(progress, "part"):
            raise ArgumentError.of("progress", progress, "a tempofuse.Progress")
        with ExitStack() as exits:
            converter = _Converter(exits, messages_only(progress))
            for name, value in given.items():
                parameter = signature.parameters[name]
                if name != "progress" and parameter.kind is not parameter.VAR_KEYWORD:
                    hint = resolve(parameter.annotation, function.__module__)
                    given[name] = converter.convert(value, hint, name)
            if converter.temporary_files:
                given["progress"] = Reworded(progress, converter.with_array_names)
            try:
                return function(*bound.args, **bound.kwargs)
            except InputError as error:
                error.args = (converter.with_array_names(str(error)),)
                raise

    wrapper: Any = call
    wrapper.__kwdefaults__ = function.__kwdefaults__
    return cast(Job, wrapper)


def is_temporary(path: str) -> bool:
    """Whether the raster was written for an xarray argument, and is gone when the call ends."""
    return os.path.basename(os.path.dirname(path)).startswith(_TEMPORARY_PREFIX)


class _Converter:
    """Converts one call's arguments. Its temporary files last until `exits` closes."""

    def __init__(self, exits: ExitStack, progress: Progress) -> None:
        self._exits = exits
        self._progress = progress
        self.temporary_files: list[str] = []

    def with_array_names(self, text: str) -> str:
        """A message with an xarray argument's name and date in place of its temporary file."""
        for path in self.temporary_files:
            folder, name = os.path.split(path)
            if name in text:
                file = rf"(?<![\w/\\.-])({re.escape(folder + os.sep)})?{re.escape(name)}"
                text = re.sub(file, f"the array {os.path.splitext(name)[0]}", text)
        return text

    def convert(self, value: Any, hint: Hint, name: str) -> Any:
        if Layer in hint.item_types or str in hint.item_types:
            return self._rasters(value, name)
        if Layer in hint.types:
            return self._one_raster(value, hint, name)
        if name == "period":
            return period_text(value, name)
        value = checked(value, hint, name)
        return self._with_rasters(value) if is_dataclass(value) else value

    def _with_rasters(self, inputs: Any) -> Any:
        """A dataclass, such as `FusionInputs`, with its lists of rasters converted."""
        converted = {
            field.name: self._rasters(getattr(inputs, field.name), field.name)
            for field in fields(inputs)
            if Layer in field_hint(type(inputs), field).item_types
        }
        return replace(inputs, **converted) if converted else inputs

    def _one_raster(self, value: Any, hint: Hint, name: str) -> Any:
        if Vector in hint.types and isinstance(value, Vector):
            return value
        is_left_out = isinstance(value, (str, bool, NoneType)) and not value
        if is_left_out and NoneType in hint.types:
            return None
        found = self._rasters(value, name)
        if len(found) != 1:
            remedy = " Choose one date, as with .isel(time=0)." if is_xarray(value) else ""
            raise InputError(f"{name} holds {len(found)} rasters, but takes one.{remedy}")
        return found[0]

    def _rasters(self, value: Any, name: str, is_item: bool = False) -> list[Any]:
        """The value as a list of paths and `Layer`s. A job's result stands for its `layers`."""
        if is_xarray(value):
            return self._written(value, name)
        if isinstance(value, Layer):
            return [value]
        if isinstance(value, (str, os.PathLike)):
            return [os.fspath(value)] if value else []
        items = () if value is None else getattr(value, "layers", value)
        is_list = isinstance(items, Iterable) and not isinstance(items, bytes)
        if is_item or not is_list or getattr(items, "ndim", 1) != 1:
            raise ArgumentError.of(name, value, _A_RASTER)
        return [path for one in items for path in self._rasters(one, name, is_item=True)]

    def _written(self, array: Any, name: str) -> list[str]:
        folder = self._exits.enter_context(tempfile.TemporaryDirectory(prefix=_TEMPORARY_PREFIX))
        self._exits.callback(close_datasets)
        paths = write_slices(array, name, folder, self._progress)
        self.temporary_files += paths
        return paths
