"""How a job tells its caller what it is doing, and learns that it should stop."""

from __future__ import annotations

import logging
from collections.abc import Callable

from .errors import Cancelled

_LOG = logging.getLogger("tempofuse")


class Progress:
    """Logs to the `tempofuse` logger and never cancels. Override any of the first six methods."""

    def show(self, fraction: float) -> None:
        """Display how much of the job is done, from 0 to 1."""

    def is_cancelled(self) -> bool:
        return False

    def info(self, message: str) -> None:
        _LOG.info(message)

    def warn(self, message: str) -> None:
        _LOG.warning(message)

    def detail(self, message: str) -> None:
        """Of a single file or date, of which a run may have hundreds."""
        _LOG.debug(message)

    def conclude(self, message: str) -> None:
        """What the job found, for a summary at its end."""
        self.info(message)

    def update(self, fraction: float) -> None:
        """Show progress, and raise `Cancelled` if the user asked to stop."""
        self.show(fraction)
        if self.is_cancelled():
            raise Cancelled

    def part(self, start: float, end: float) -> Progress:
        """A progress whose 0 to 1 fills `start` to `end` of this one."""
        return _Part(self, start, end)

    def step(self, index: int, count: int) -> Progress:
        """The part for one of `count` equal steps."""
        return self.part(index / count, (index + 1) / count)


class _Part(Progress):
    def __init__(self, whole: Progress, start: float, end: float) -> None:
        self._whole = whole
        self._start = start
        self._end = end

    def show(self, fraction: float) -> None:
        self._whole.show(self._start + fraction * (self._end - self._start))

    def is_cancelled(self) -> bool:
        return self._whole.is_cancelled()

    def info(self, message: str) -> None:
        self._whole.info(message)

    def warn(self, message: str) -> None:
        self._whole.warn(message)

    def detail(self, message: str) -> None:
        self._whole.detail(message)

    def conclude(self, message: str) -> None:
        self._whole.conclude(message)


class Silent(_Part):
    """Passes on only the wish to stop, for work whose messages would mislead."""

    def __init__(self, whole: Progress) -> None:
        super().__init__(whole, 0, 0)

    def info(self, message: str) -> None:
        pass

    warn = detail = conclude = info


class Quieter(_Part):
    """For a step of a larger job: its warnings stand, and the rest is said one level lower."""

    def __init__(self, whole: Progress) -> None:
        super().__init__(whole, 0, 1)

    def info(self, message: str) -> None:
        super().detail(message)

    def conclude(self, message: str) -> None:
        super().info(message)


class Recorded(_Part):
    """Passes everything on, and keeps the warnings."""

    def __init__(self, whole: Progress) -> None:
        super().__init__(whole, 0, 1)
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        super().warn(message)


class Reworded(_Part):
    """Passes everything on, and each message through `worded`."""

    def __init__(self, whole: Progress, worded: Callable[[str], str]) -> None:
        super().__init__(whole, 0, 1)
        self._worded = worded

    def info(self, message: str) -> None:
        super().info(self._worded(message))

    def warn(self, message: str) -> None:
        super().warn(self._worded(message))

    def detail(self, message: str) -> None:
        super().detail(self._worded(message))

    def conclude(self, message: str) -> None:
        super().conclude(self._worded(message))


def messages_only(progress: Progress) -> Progress:
    """For a step that logs and can be cancelled, but has no share of the progress bar."""
    return progress.part(0, 0)


DEFAULT_PROGRESS = Progress()
