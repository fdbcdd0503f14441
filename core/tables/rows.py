"""From a user's text file or workbook to rows of trimmed cells."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import os
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from osgeo import gdal

from ..errors import InputError
from ..formulas import unguard
from ..progress import Progress
from ..raster.gdal_calls import configured, reading
from .numbers import readings

MAX_BYTES = 20 * 2**20
MAX_CELLS = 2_000_000
_WORKBOOKS = {".xlsx": "XLSX", ".xlsm": "XLSX", ".ods": "ODS", ".xls": "XLS"}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = "\t;|, "  # the first among equals wins: a comma may as well be a decimal mark
_ROWS_TRIED = 200
_TO_1904 = timedelta(1462)
# What other code pages turn into when read as Western European: odd signs, or runs of accents.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f\xa0°µ²³·±«»€\u2013\u2014\u2018\u2019\u201c\u201dÀ-ÖØ-öø-ÿŠšŽžŒœ]"
    r"|[À-ÿ]{3}|[^\W\d_]³[a-z]|Ã[^\0-\x7f]|(?<![A-Za-zÀ-ÿ])[À-ÿ]{2}(?![A-Za-z])"
)


@dataclass(frozen=True)
class Row:
    """A row that is not blank, and its line in the file."""

    line: int
    cells: tuple[str, ...]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def number_count(self) -> int:
        return sum(bool(readings(cell)) for cell in self.cells)


def read_rows(source: str, encoding: str, progress: Progress) -> tuple[list[Row], str]:
    """The rows and their separator, which is empty for a workbook."""
    path, sheet = split_source(source)
    driver = _WORKBOOKS.get(os.path.splitext(path)[1].lower())
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES >> 20} MB. Give a small table.")
    if driver and data.startswith((b"PK", b"\xd0\xcf")):
        return _workbook_rows(path, sheet, driver, progress), ""
    return _text_rows(_decode(data, path, encoding.strip(), progress), path)


def split_source(source: str) -> tuple[str, str]:
    """The file and the sheet in QGIS's `file.xlsx|layername=Sheet`."""
    path, _, sheet = os.fspath(source).partition("|layername=")
    return path, sheet


def _decode(data: bytes, path: str, encoding: str, progress: Progress) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    if not encoding and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"ENCODING: '{encoding}' is not known. Write a name such as utf-8, cp1252 or gbk."
        ) from None
    except UnicodeError as error:
        if b"\0" in data:
            raise _not_a_table(path) from None
        text = data.decode("cp1252", "replace")
        line = len(data[: getattr(error, "start", 0) + 1].splitlines())
        if encoding or _NOT_WESTERN.search(text):
            raise InputError(
                f"{path}, line {line}: the text is not in the encoding {encoding or 'UTF-8'}. Save "
                "the file as CSV UTF-8 or .xlsx, or name its code page in ENCODING, such as "
                "cp1250 (Central European), cp1251 (Cyrillic), cp932 (Japanese) or gbk (Chinese)."
            ) from None
        progress.warn(
            f"{path} is not UTF-8 (see line {line}), so its encoding is taken to be Western "
            "European (cp1252). If names look wrong, set ENCODING."
        )
    if re.search(r"[\0-\x08]", text):
        raise _not_a_table(path)
    return text.replace("\ufeff", "").rstrip("\x1a")


def _text_rows(text: str, path: str) -> tuple[list[Row], str]:
    hint = re.match(r'\s*"?sep=(.)[^\r\n]*', text, re.IGNORECASE)
    text = text[hint.end() :] if hint else text
    try:
        separator = hint[1] if hint else max(_SEPARATORS, key=lambda one: _score(text, one))
        rows = list(_split(text, separator))
    except (csv.Error, ValueError):
        raise _not_a_table(path) from None
    if text.count('"') % 2 and rows and "\n" in "".join(rows[-1].cells).replace("\r", "\n"):
        raise InputError(f"{path}, line {rows[-1].line}: a quote is never closed. Close it.")
    return rows, separator


def _split(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        row = Row(line, tuple(map(_trimmed, cells)))
        line = reader.line_num + 1
        if row.filled:
            yield row


def _trimmed(cell: str) -> str:
    """Without the differences that nobody sees, so that equal-looking names are equal."""
    if not cell.isascii():
        cell = re.sub(r"[\u200b\ufeff]", "", unicodedata.normalize("NFC", cell))
        cell = cell if readings(cell.strip()) else cell.replace("\xa0", " ")
    return unguard(cell.strip()).strip()


def _score(text: str, separator: str) -> tuple[int, bool]:
    """How many numbers the separator sets free in rows of one width."""
    numbers: Counter[int] = Counter()
    for row in itertools.islice(_split(text, separator), _ROWS_TRIED):
        if len(row.cells) > 1:
            numbers[len(row.filled)] += row.number_count
    return max(numbers.values(), default=0), bool(numbers) and separator != " "


def _workbook_rows(path: str, sheet: str, driver: str, progress: Progress) -> list[Row]:
    # Left alone, OGR would guess at headers and column types, and drop the cells that differ.
    options = {f"OGR_{driver}_HEADERS": "DISABLE", f"OGR_{driver}_FIELD_TYPES": "STRING"}
    with configured(options):
        sheets = _sheets(path, driver)
    if driver == "XLSX":
        sheets = _in_own_date_system(sheets, path)
    if sheet:
        if sheet not in sheets:
            raise InputError(f"{path} has no sheet '{sheet}'. It has: {', '.join(sheets)}.")
        return sheets[sheet]
    tables = [
        name
        for name, rows in sheets.items()
        if any(len(row.filled) > 1 and row.number_count for row in rows)
    ]
    if len(tables) > 1:
        progress.warn(
            f"{path} has several sheets with numbers; '{tables[0]}' is used. For another, write "
            f"{os.path.basename(path)}|layername={tables[1]}."
        )
    return sheets[tables[0]] if tables else next(iter(sheets.values()), [])


def _sheets(path: str, driver: str) -> dict[str, list[Row]]:
    sheets = {}
    with reading(path):
        book = gdal.OpenEx(path, gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR, [driver])
        if book is None:
            raise RuntimeError("not a workbook")
        for layer in map(book.GetLayerByIndex, range(book.GetLayerCount())):
            columns = range(layer.GetLayerDefn().GetFieldCount())
            if len(columns) * layer.GetFeatureCount() > MAX_CELLS:
                raise InputError(f"{path} has more than {MAX_CELLS:,} cells. Give a small table.")
            rows = (
                Row(one.GetFID(), tuple(_trimmed(one.GetFieldAsString(n)) for n in columns))
                for one in layer
            )
            sheets[layer.GetName()] = [row for row in rows if row.filled]
    return sheets


def _in_own_date_system(sheets: dict[str, list[Row]], path: str) -> dict[str, list[Row]]:
    """OGR counts a workbook's days from 1900, even if it says 1904, as Excel for Mac's did."""
    with zipfile.ZipFile(path) as book:
        parts = [one for one in book.infolist() if re.match(r"xl/.*\.xml$", one.filename)]
        heads = [book.read(one) for one in parts if one.filename == "xl/workbook.xml"]
        if not re.search(rb"""date1904\s*=\s*["'](1|true)""", b"".join(heads)):
            return sheets
        typed = {
            text.decode().strip()
            for one in parts
            for text in re.findall(rb"<(?:\w+:)?t\b[^>]*>( *\d{4}/[ -;]*)<", book.read(one))
        }

    def corrected(cell: str) -> str:
        if cell in typed or not re.match(r"\d{4}/\d\d/\d\d", cell):
            return cell
        return f"{datetime.strptime(cell[:10], '%Y/%m/%d') + _TO_1904:%Y/%m/%d}{cell[10:]}"

    return {
        name: [Row(row.line, tuple(map(corrected, row.cells))) for row in rows]
        for name, rows in sheets.items()
    }


def _not_a_table(path: str) -> InputError:
    return InputError(f"{path} is not a table. Give a CSV or text file, an .xlsx or an .ods.")
