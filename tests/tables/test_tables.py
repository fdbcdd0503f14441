import codecs
import zipfile

import pytest
from osgeo import ogr

from support import PRODUCTS, needs_products
from tempofuse.core.errors import InputError
from tempofuse.core.outputs import Outputs
from tempofuse.core.report.csv_table import write_csv
from tempofuse.core.tables.table import read_table

CLEAN = "name,red,nir\nForêt,0.03,0.4\nBare soil,0.2,1.004\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [["Forêt", 0.03, 0.4], ["Bare soil", 0.2, 1.004]]


def table_of(tmp_path, content, *arguments):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(str(path), *arguments)


def contents(table):
    numbers = [table.numbers(column) for column in range(1, len(table.header))]
    return [list(row) for row in zip(table.texts(0), *numbers)]


def write_workbook(path, sheets):
    book = ogr.GetDriverByName(path.suffix[1:].upper()).CreateDataSource(str(path))
    for name, (header, *rows) in sheets.items():
        layer = book.CreateLayer(name)
        for title, value in zip(header, rows[0]):
            kind = ogr.OFTString if isinstance(value, str) else ogr.OFTReal
            layer.CreateField(ogr.FieldDefn(title, kind))
        for row in rows:
            feature = ogr.Feature(layer.GetLayerDefn())
            for index, value in enumerate(row):
                feature.SetField(index, value)
            layer.CreateFeature(feature)
    return str(path)


FORMS = {
    "clean": CLEAN,
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": SEMICOLONS.encode("cp1252"),
    "decimal commas": SEMICOLONS,
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "quoted decimal commas": 'name,red,nir\nForêt,"0,03","0,4"\nBare soil,"0,2","1,004"',
    "pipes": CLEAN.replace(",", " | "),
    "spaces": 'name   red  nir\nForêt  0.03 0.4\n"Bare soil" 0.2 1.004\n',
    "hint": "sep=:\r\n" + CLEAN.replace(",", ":"),
    "title": "Spectra, July; site 3\n\n" + CLEAN,
    "padded title": "Spectra;;\n;;\n" + SEMICOLONS + ";;\n;;\n",
    "title with a year": "Campaign,2003,,\n" + CLEAN.replace("\n", ",\n"),
    "wide title": "Endmembers, site 3, 2024, dry\n" + CLEAN,
    "comments": "# from the field\n" + CLEAN + "# checked\n",
    "blank rows": CLEAN.replace("\n", "\r\r  \r"),
    "offset": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "units": CLEAN.replace("nir\n", "nir\n,-,-\n"),
    "totals": CLEAN + "Total,0.23,1.404\n",
    "unseen differences": CLEAN.replace("e s", "e\xa0s").replace("ê", "e\u0302"),
    "groups": "Details,Values,\n" + CLEAN,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(tmp_path, form):
    table = table_of(tmp_path, FORMS[form])
    assert table.header == ("name", "red", "nir")
    assert contents(table) == ROWS


@pytest.mark.parametrize(
    "header",
    [
        "A, wide, title\nname,1,2",
        "A, wide, title\nGewas,865,665",
        "name,665,865",
        "Gewas,665,865",
        ",0.665,0.865",
        "Crop,1,2",
        "Title\n\nCrop,4,8A",
        '"a","b"',
    ],
)
def test_headers_of_numbers_are_not_taken_for_values(tmp_path, header):
    assert contents(table_of(tmp_path, CLEAN.replace("name,red,nir", header))) == ROWS


def test_a_table_without_a_header_keeps_its_first_row(tmp_path):
    table = table_of(tmp_path, CLEAN.partition("\n")[2])
    assert (table.header, contents(table)) == (("", "", ""), ROWS)
    assert table_of(tmp_path, "1\t1.004\n2\t0.985\n").numbers(0).tolist() == [1, 2]


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_workbooks(tmp_path, suffix, log):
    header = ["name", "665", "865"]
    sheets = {"Notes": [["a"], ["b"]], "July": [header, *ROWS], "May": [header, ROWS[1]]}
    path = write_workbook(tmp_path / f"таблица, 1.{suffix}", sheets)
    table = read_table(path, "", log)
    assert (contents(table), table.header[1], table.lines) == (ROWS, "665", (2, 3))
    assert "'July' is used" in log.warnings[0]
    assert contents(read_table(f"{path}|layername=May")) == ROWS[1:]


@pytest.mark.parametrize(("system", "serial"), [("false", 38231), ("1", 36769)])
def test_a_workbooks_dates_follow_its_date_system(tmp_path, system, serial):
    path = write_workbook(tmp_path / "a.xlsx", {"a": [["date", "factor"], ["2001/01/01", 1.5]]})
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name).decode() for name in book.namelist()}
    workbook, sheet = "xl/workbook.xml", "xl/worksheets/sheet1.xml"
    stated = f'<workbookPr date1904="{system}"/><sheets>'
    parts[workbook] = parts[workbook].replace("<sheets>", stated)
    row = f'<row r="3"><c r="A3" s="1"><v>{serial}</v></c><c r="B3"><v>2</v></c></row>'
    parts[sheet] = parts[sheet].replace("</sheetData>", f"{row}</sheetData>")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
        for name, text in parts.items():
            book.writestr(name, text)
    assert [text[:10] for text in read_table(path).texts(0)] == ["2001/01/01", "2004/09/01"]


def test_a_code_page_is_never_guessed_in_silence(tmp_path, log):
    table_of(tmp_path, CLEAN.encode("cp1252"), "", log)
    assert "ENCODING" in log.warnings[0]
    for name, page in (("Пшеница", "cp1251"), ("Łąka", "cp1250"), ("水田", "cp932"), ("林", "gbk")):
        content = CLEAN.replace("Forêt", name).encode(page)
        with pytest.raises(InputError, match=r"line 2: .*ENCODING"):
            table_of(tmp_path, content)
        assert table_of(tmp_path, content, page).texts(0)[0] == name


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1.234,5;1.004", [1234.5, 1004]),
        ("1,234.5;1,004", [1234.5, 1004]),
        ("1\u00a0234,5;\u22122,5E-1", [1234.5, -0.25]),
        ("1.004;1.012", [1.004, 1.012]),
    ],
)
def test_grouped_thousands(tmp_path, cells, expected):
    assert contents(table_of(tmp_path, f"name;a;b\nx;{cells}"))[0][1:] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name;a;b\nx;1,004;1,012", "line 2, column 'a': '1,004' is ambiguous"),
        ("name;a;b\nx;0,985;1.004", "'1.004' is ambiguous"),
        ("name,a,b\nx,0,03,0,4\ny,0,2,0,3", "line 2 has 5 cells.*decimal commas"),
        ("factor\n1,004\n0,985", "decimal commas"),
        ("Soil,500,900\nLeaf,300,4000", "may be a header"),
        ("name,a,b\n\nx,0.1,n/a", "line 3, column 'b': 'n/a' is not a number"),
        ("name,a,b\nx,n/a,n/a\ny,1,2", "line 2, column 'a': 'n/a' is not a number"),
        ("name,a,b\nx,?,n/a\ny,1,2", "line 2, column 'a'"),
        ("name,a,b\nx,0.1,\ny,1,2", "the cell is empty"),
        ("name,a,b\nx,0.1,1e999", "not a number"),
        ('name,a,b\nw,1,2\n"x,0.1,2\ny,1,2\n', "line 3: a quote is never closed"),
        ("name,665,865\n", "no rows"),
        ("", "no rows"),
        (b"II*\0\x08\0\0\0\xfe\x01", "not a table"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=r"table\.csv.*" + message):
        contents(table_of(tmp_path, content))


def test_our_own_csv_keeps_formulas_as_text_and_reads_back(tmp_path):
    names = ["=1+1", "'=x", "@a", "-b", "'s-Hertogenbosch", "#1", 'a,"b";c', "-3"]
    with Outputs() as outputs:
        write_csv(str(tmp_path / "t.csv"), [["name", "a"], *([n, 0.5] for n in names)], outputs)
    assert "\n'=1+1," in (tmp_path / "t.csv").read_text("utf-8-sig")
    assert read_table(str(tmp_path / "t.csv")).texts(0) == names


@needs_products
def test_the_smile_tables_of_esa():
    table = read_table(str(PRODUCTS / "meris/smile-tables/central_wavelen_rr.txt"))
    assert (len(table.rows), len(table.header)) == (925, 16)
    assert table.numbers(table.find("lam band0"))[1] == 412.9308440
