"""A rectangle of pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError

MAX_PIXELS = 4e10
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Window:
    """Columns and rows of a grid. It may reach outside the grid, and is false when empty.

    >>> Window(0, 0, 10, 10).grown(2) & Window(5, 5, 20, 20)
    Window(column=5, row=5, width=7, height=7)
    """

    column: int
    row: int
    width: int
    height: int

    @classmethod
    def around(cls, columns: Any, rows: Any) -> Window:
        """The smallest window that holds the finite ones of these pixel coordinates."""
        columns, rows = np.ravel(columns), np.ravel(rows)
        columns, rows = columns[np.isfinite(columns)], rows[np.isfinite(rows)]
        if not columns.size or not rows.size:
            return cls(0, 0, 0, 0)
        left, top = (math.floor(float(axis.min()) + _ROUNDING) for axis in (columns, rows))
        right, bottom = (math.ceil(float(axis.max()) - _ROUNDING) for axis in (columns, rows))
        return cls(left, top, max(right - left, 1), max(bottom - top, 1))

    @property
    def right(self) -> int:
        return self.column + self.width

    @property
    def bottom(self) -> int:
        return self.row + self.height

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def size(self) -> int:
        return self.height * self.width

    def __bool__(self) -> bool:
        return self.size > 0

    def __and__(self, other: Window) -> Window:
        left, top = max(self.column, other.column), max(self.row, other.row)
        width = min(self.right, other.right) - left
        height = min(self.bottom, other.bottom) - top
        if width <= 0 or height <= 0:
            return Window(left, top, 0, 0)
        return Window(left, top, width, height)

    def __or__(self, other: Window) -> Window:
        return Window.around(
            [self.column, self.right, other.column, other.right],
            [self.row, self.bottom, other.row, other.bottom],
        )

    def grown(self, margin: int) -> Window:
        return Window(
            self.column - margin,
            self.row - margin,
            self.width + 2 * margin,
            self.height + 2 * margin,
        )

    def snapped(self, width: int, height: int) -> Window:
        """The smallest window around this one that is made of whole blocks of this size."""
        left, top = self.column // width * width, self.row // height * height
        right, bottom = -(-self.right // width) * width, -(-self.bottom // height) * height
        return Window(left, top, right - left, bottom - top)

    def moved(self, columns: int, rows: int) -> Window:
        return Window(self.column + columns, self.row + rows, self.width, self.height)

    def within(self, outer: Window) -> tuple[Any, slice, slice]:
        """The index of this window in an array whose last two axes cover `outer`."""
        top, left = self.row - outer.row, self.column - outer.column
        return ..., slice(top, top + self.height), slice(left, left + self.width)

    def tiles(self, width: int, height: int | None = None) -> list[Window]:
        """Windows that cover this one exactly once, row by row."""
        if self.size > MAX_PIXELS:
            raise InputError(
                f"An input has {self.width} x {self.height} pixels, above the limit of "
                f"{MAX_PIXELS:.0e}. Clip it to your area."
            )
        height = height or width
        return [
            Window(column, row, width, height) & self
            for row in range(self.row, self.bottom, height)
            for column in range(self.column, self.right, width)
        ]
