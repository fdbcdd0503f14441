"""A setting of the whole process that jobs change while they run."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Undo = Callable[[], object]


class ProcessWide:
    """`change` is made for the first of any overlapping jobs, and undone after the last."""

    def __init__(self, change: Callable[[], Undo]) -> None:
        self._change, self._lock = change, threading.Lock()
        self._undo: list[Undo] = []

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            self._undo.append((lambda: None) if self._undo else self._change())
        try:
            yield
        finally:
            with self._lock:
                self._undo.pop()()
