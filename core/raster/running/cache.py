"""Keeps what was last used, up to a number of bytes."""

from __future__ import annotations

import os
import tempfile
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import IO, Any, TypeVar

import numpy as np

Value = TypeVar("Value")


class Cache:
    """Values need an `nbytes`. Threads that want the same one wait for the first to make it."""

    def __init__(self, budget: int) -> None:
        self.budget, self._size = budget, 0
        self._values: OrderedDict[Hashable, Any] = OrderedDict()
        self._makers: dict[Hashable, threading.Lock] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
                return self._values[key]
            maker = self._makers.setdefault(key, threading.Lock())
        with maker:
            try:
                value = self._values.get(key)
                if value is None:
                    value = make()
                    self._keep(key, value)
            finally:
                self._makers.pop(key, None)
        return value

    def discard(self, key: Hashable) -> None:
        with self._lock:
            if key in self._values:
                self._size -= self._values.pop(key).nbytes

    def clear(self) -> None:
        with self._lock:
            while self._values:
                self._dropped(*self._values.popitem())
            self._size = 0

    def _keep(self, key: Hashable, value: Any) -> None:
        with self._lock:
            if key not in self._values:
                self._values[key] = value
                self._size += value.nbytes
            while self._size > self.budget and len(self._values) > 1:
                key, value = self._values.popitem(last=False)
                self._size -= value.nbytes
                self._dropped(key, value)

    def _dropped(self, key: Hashable, value: Any) -> None:
        pass


class SpillingCache(Cache):
    """For one thread's costly values: those that it drops go to a nameless temporary file.

    Values are dataclasses of arrays. If the disk is full, they are made again.
    """

    def __init__(self, budget: int) -> None:
        super().__init__(budget)
        self._file: IO[bytes] | None = None
        self._places: dict[Hashable, tuple[int, type, int]] = {}

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        def load() -> Value:
            if not (self._file and key in self._places):
                return make()
            place, kind, count = self._places[key]
            self._file.seek(place)
            return kind(*(np.load(self._file) for _ in range(count)))

        return super().get(key, load)

    def _dropped(self, key: Hashable, value: Any) -> None:
        if key in self._places:
            return
        with suppress(OSError):
            if not self._file:
                self._file = tempfile.TemporaryFile(buffering=0, prefix="tempofuse-")  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            place = self._file.seek(0, os.SEEK_END)
            for array in vars(value).values():
                np.save(self._file, array)
            self._places[key] = place, type(value), len(vars(value))
