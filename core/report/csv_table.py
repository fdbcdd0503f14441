"""Tables as CSV that a spreadsheet opens as written."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Sequence

from ..errors import OutputError
from ..formulas import guard
from ..outputs import Outputs

Rows = Iterable[Sequence[object]]


def write_csv(path: str, rows: Rows, outputs: Outputs) -> None:
    """UTF-8 with a byte-order mark, without which Excel garbles non-Latin names."""
    if path.lower().endswith((".xlsx", ".xls", ".ods", ".gpkg", ".shp", ".dbf")):
        raise OutputError(f"{path}: tables are written as CSV. End the name in .csv.")
    with outputs.open_text(path, "utf-8-sig") as file:
        csv.writer(file).writerows(map(as_cell, row) for row in rows)


def as_cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.9g}" if math.isfinite(value) else ""
    if isinstance(value, str):
        return guard(value)
    return "" if value is None else str(value)
