"""Keeps what was last used, up to a number of bytes."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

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

    def clear(self) -> None:
        with self._lock:
            self._values.clear()
            self._size = 0

    def _keep(self, key: Hashable, value: Any) -> None:
        with self._lock:
            if key not in self._values:
                self._values[key] = value
                self._size += value.nbytes
            while self._size > self.budget and len(self._values) > 1:
                self._size -= self._values.popitem(last=False)[1].nbytes
