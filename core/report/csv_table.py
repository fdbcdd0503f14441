"""Tables as CSV that a spreadsheet opens as written."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterable, Sequence

from ..errors import OutputError
from ..outputs import Outputs

Rows = Iterable[Sequence[object]]
#: Text that a spreadsheet would run as a formula, behind any quotes that guard it already.
FORMULA = re.compile(r"'*[\s]*[=+\-@]|'*[\t\r]")


def write_csv(path: str, rows: Rows, outputs: Outputs) -> None:
    """UTF-8 with a byte-order mark, without which Excel garbles non-Latin names."""
    if path.lower().endswith((".xlsx", ".xls", ".ods", ".gpkg", ".shp", ".dbf")):
        raise OutputError(f"{path}: tables are written as CSV. End the name in .csv.")
    with outputs.open_text(path, "utf-8-sig") as file:
        csv.writer(file).writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.9g}" if math.isfinite(value) else ""
    if isinstance(value, str):
        is_number = re.fullmatch(r"-\d+", value)
        return f"'{value}" if FORMULA.match(value) and not is_number else value
    return "" if value is None else str(value)
