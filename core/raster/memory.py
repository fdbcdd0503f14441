"""Hands memory back between the stages of work on a large scene."""

from __future__ import annotations

import ctypes
import sys
from contextlib import suppress

from .blocks import forget_blocks


def release_memory() -> None:
    """Drop the decoded blocks. glibc keeps what each thread has freed until it is asked."""
    forget_blocks()
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
