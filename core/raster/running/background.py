"""Runs one step of a job on a thread of its own, while the job prepares the next."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from concurrent import futures

from ...errors import Cancelled
from ...progress import Progress

_POLL_SECONDS = 0.05


class Background:
    """A step's progress and messages reach the caller's `Progress` on the job's own thread.

    If the job fails, the step under way is finished first; if it is cancelled, so is the step.
    """

    def __init__(self) -> None:
        self._executor = futures.ThreadPoolExecutor(1, "tempofuse-step")
        self._running: tuple[futures.Future, _Held] | None = None

    def start(self, step: Callable[[Progress], None], progress: Progress) -> None:
        self.finish()
        held = _Held(progress)
        self._running = self._executor.submit(step, held), held

    def beside(self, progress: Progress) -> Progress:
        """For the job's own work: while a step is under way, it shows the step's progress."""
        return _Relay(self._running[1]) if self._running else progress

    def finish(self) -> None:
        if self._running:
            future, held = self._running
            while not futures.wait([future], _POLL_SECONDS).done:
                _Relay(held).update(0)
            self._running = None
            held.pass_on()
            future.result()

    def __enter__(self) -> Background:
        return self

    def __exit__(self, kind: type | None, *details: object) -> None:
        try:
            if kind is None or (issubclass(kind, Exception) and kind is not Cancelled):
                self.finish()
        finally:
            if self._running:
                self._running[1].is_stopped = True
            self._executor.shutdown()


class _Held(Progress):
    def __init__(self, target: Progress) -> None:
        self.target = target
        self.is_stopped = False
        self._fraction = 0.0
        self._messages: deque[tuple[Callable[[str], None], str]] = deque()

    def show(self, fraction: float) -> None:
        self._fraction = fraction

    def is_cancelled(self) -> bool:
        return self.is_stopped

    def info(self, message: str) -> None:
        self._messages.append((self.target.info, message))

    def warn(self, message: str) -> None:
        self._messages.append((self.target.warn, message))

    def detail(self, message: str) -> None:
        self._messages.append((self.target.detail, message))

    def pass_on(self) -> None:
        while self._messages:
            tell, message = self._messages.popleft()
            tell(message)
        self.target.show(self._fraction)


class _Relay(Progress):
    def __init__(self, held: _Held) -> None:
        self._held = held

    def show(self, fraction: float) -> None:
        self._held.pass_on()

    def is_cancelled(self) -> bool:
        return self._held.target.is_cancelled()

    def info(self, message: str) -> None:
        self._held.target.info(message)

    def warn(self, message: str) -> None:
        self._held.target.warn(message)

    def detail(self, message: str) -> None:
        self._held.target.detail(message)
