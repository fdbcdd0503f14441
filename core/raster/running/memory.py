"""Hands memory back between the stages of work on a large scene."""

from __future__ import annotations

import ctypes
import sys
from contextlib import suppress

from ..blocks import forget_blocks


def release_memory() -> None:
    forget_blocks()
    return_freed_memory()


def return_freed_memory() -> None:
    """glibc keeps what each thread has freed until it is asked."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
