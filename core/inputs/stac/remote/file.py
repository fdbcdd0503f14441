"""A file on a server, read by range requests. A read gives the file's own bytes, or an error."""

from __future__ import annotations

import re
from collections.abc import Iterator
from http import HTTPStatus
from typing import BinaryIO

from ....errors import InputError
from ..access import Access
from ..addresses import shown
from ..transport import Answer, WebError

# A request for a header asks for at least the first, and no request for more than the second.
_HEAD_BYTES = 2**15
_PIECE_BYTES = 2**23
_LARGEST_PART = 2**33
#: The first byte, and the one after the last.
Span = tuple[int, int]


class RemoteFile:
    """`kind` is what messages call it. `size` is known after the first read."""

    def __init__(self, url: str, access: Access, kind: str) -> None:
        self.url = url
        self.size = 0
        self.bytes_fetched = 0
        self._access = access
        self._kind = kind
        self._kept: dict[int, bytes] = {}  # by their first byte's place in the file

    def read(self, start: int, count: int) -> bytes:
        """Bytes of a header. More is fetched and kept, since its parts lie close together."""
        return b"".join(self._pieces(start, start + count, is_header=True))

    def copy(self, spans: list[Span], target: BinaryIO) -> None:
        """Write these spans one after the other, without holding them in memory."""
        if sum(end - start for start, end in spans) > _LARGEST_PART:
            raise self.damaged("its part over the area is over 8 GB")
        for start, end in spans:
            target.writelines(self._pieces(start, end, is_header=False))

    def bytes_missing(self, spans: list[Span]) -> int:
        """About how many `copy` would fetch."""
        missing = 0
        for start, end in spans:
            missing += max(end - start - len(self._kept_from(start)), 0)
        return missing

    def damaged(self, cause: str) -> InputError:
        return InputError(f"{shown(self.url)} is not a usable {self._kind}: {cause}")

    def _pieces(self, start: int, end: int, is_header: bool) -> Iterator[memoryview]:
        while start < end:
            if self.size and end > self.size:
                raise self.damaged("it is cut short")
            piece = self._kept_from(start)
            if not piece:
                count = end - start
                if is_header:
                    count = max(count, _HEAD_BYTES)
                count = min(count, _PIECE_BYTES)
                piece = self._fetch(start, start + count, keep=is_header)
            yield piece[: end - start]
            start += len(piece)

    def _kept_from(self, start: int) -> memoryview:
        """The kept bytes from `start` on; empty if that one is not kept."""
        for first, data in self._kept.items():
            if first <= start < first + len(data):
                return memoryview(data)[start - first :]
        return memoryview(b"")

    def _fetch(self, start: int, end: int, keep: bool) -> memoryview:
        """The bytes from `start` to at least `end` or the file's end. There is at least one."""
        end_asked = min(end, self.size) if self.size else end
        answer = self._access.read(self.url, start, end_asked)
        first, last, size = _content_range(answer)
        starts_right = first in (0, start)
        is_as_stated = len(answer.body) == last + 1 - first
        is_enough = last + 1 >= min(end, size)
        if not (starts_right and is_as_stated and is_enough):
            raise WebError(self.url, "sent other bytes than were asked for", answer.status)
        if self.size and size != self.size:
            raise WebError(self.url, "changed while it was read", answer.status)
        if start >= size:
            raise self.damaged("it is cut short")
        self.size = size
        self.bytes_fetched += len(answer.body)
        if keep:
            self._kept[first] = answer.body
        return memoryview(answer.body)[start - first :]


def _content_range(answer: Answer) -> tuple[int, int, int]:
    """An answer's first and last byte, and the file's size. -1, -1 and 0 if it does not say."""
    if answer.status != HTTPStatus.PARTIAL_CONTENT:  # a server that knows no ranges sends it all
        size = len(answer.body)
        return 0, size - 1, size
    stated = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+)", answer.headers.get("Content-Range", ""))
    if not stated:
        return -1, -1, 0
    first, last, size = map(int, stated.groups())
    return first, last, size
