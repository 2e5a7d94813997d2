"""Files as people save them, and files that are broken or too large."""

import gzip
import io
from decimal import Decimal
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.core.errors import InputError
from peerwatt.core.units import to_micro
from peerwatt.meters import limits
from peerwatt.meters.json_file import read_json
from peerwatt.meters.tables.delimited import read_delimited
from peerwatt.meters.tables.numbers import read_numbers
from peerwatt.meters.text import read_text
from tests.meters.helpers import first_start, kwh, warned, workbook, zipped

CLEAN = "time,member,import_kwh\n2025-01-14 10:00,Zoë,0.5\n2025-01-14 11:00,Zoë,1.25\n"
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted": CLEAN.replace("0.5", '"0,5"').replace("1.25", '"1,25"'),
    "title and blank rows": "Readings, January\n\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "footer": CLEAN + "Total,,1.75\nMade by the portal\n",
    "capitals and spaces": CLEAN.replace(",", " , ").replace("import_kwh", "IMPORT_KWH"),
    "joined downloads": CLEAN.replace("0.5\n", "0.5\ntime,member,import_kwh\n"),
    "full-width digits": CLEAN.replace("1.25", "\uff11\uff0e\uff12\uff15"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped({"__MACOSX/._a.csv": b"\0", "terms.pdf": b"%PDF", "a/b.csv": CLEAN}),
    "workbook": workbook(S=[line.split(",") for line in CLEAN.splitlines()]),
}


@pytest.mark.parametrize("name", SAVED)
def test_however_it_is_saved(load, name):
    loaded = load(SAVED[name])
    assert (loaded.readings.members, kwh(loaded)) == (("Zoë",), [0.5, 1.25])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no data"),
        (zipped({"META-INF/manifest.xml": "", "content.xml": ""}), "save it as XLSX"),
        (CLEAN.replace("Zoë", "Анна").encode("cp1251"), "line 2: the file is neither"),
        (CLEAN.encode() + b"\xe9", "--encoding"),
        ("time,member,import_kwh\n", "no rows"),
        (b"\x89PNG\0\0", "not a text file"),
        (SAVED["gzip"][:-9], "damaged"),
        (SAVED["zip"][:-30], "damaged"),
        (SAVED["workbook"][:900], "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be read as a workbook"),
        ('{"a": 1}', "is JSON"),
        (CLEAN.replace("0.5", "half"), "row 2: import_kwh is 'half'"),
        (CLEAN.replace("0.5", "inf"), "row 2: import_kwh is 'inf'"),
        (CLEAN.replace("0.5", "-0.5"), "row 2: import_kwh is '-0.5'; import cannot be negative"),
        (CLEAN.replace("0.5", "1e9"), "row 2: import_kwh is '1e9'; expected at most"),
        (CLEAN.replace("0.5", "0,5"), "more cells than the header"),
        (CLEAN.replace("0.5", '"0.5'), "row 2: a cell in quotes"),
        (CLEAN.replace("01-14 10", "02-30 10"), "row 2: time is '2025-02-30 10:00'"),
        (CLEAN.replace("2025-01-14 10:00", "bad time"), "row 2: time is 'bad time'"),
        (CLEAN.replace("Zoë,1", ",1"), "row 3: member is empty"),
        (CLEAN.replace("Zoë", "5.41449E+17"), "a spreadsheet has rounded"),
        (CLEAN.replace("2025-01-14 11", "2052-01-14 11"), "limit of 10 years"),
    ],
)
def test_refusals(refusal, content, message):
    assert message in refusal(content)


def numbers(texts, separator="\t", decimal=None):
    table = read_delimited("".join(f"x{separator}{t}\n" for t in texts).encode(), "n")
    [read] = read_numbers(table, [1], decimal)
    assert not read.unreadable().any()
    return read.scaled().tolist()


@given(st.lists(st.decimals(-(10**8), 10**8, places=9), min_size=1, max_size=20), st.booleans())
def test_numbers_agree_with_exact_decimals(values, comma):
    texts = [str(value).replace(".", "," if comma else ".") for value in values]
    assert numbers(texts) == [to_micro(value, "it") for value in values]


@pytest.mark.parametrize(
    ("texts", "separator", "expected"),
    [
        (["1,234", "0,5"], ";", "1.234"),
        (["1.234", "2.345,6"], ";", "1234"),
        (["1,234", "2,345.6"], "\t", "1234"),
        (["1 234,5"], ";", "1234.5"),
        (["1'234.5"], ";", "1234.5"),
        (["−1.5e-2"], ";", "-0.015"),
        (["0.0000025"], ";", "0.000002"),
        (["0.48200000000000004000000000001"], ";", "0.482"),
    ],
)
def test_spellings_of_numbers(texts, separator, expected):
    assert numbers(texts, separator)[0] == Decimal(expected) * 10**6


@pytest.mark.parametrize("texts", [["1,234", "987"], ["1.234", "987"], ["1.234", "0,5"]])
def test_a_doubtful_mark_is_refused(texts):
    with pytest.raises(InputError, match="--decimal"):
        numbers(texts, ";")
    assert numbers(texts, ";", "comma")[0] == (1_234_000 if "," in texts[0] else 1_234_000_000)


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        ("MAX_FILE_BYTES", 50, CLEAN),
        ("MAX_UNPACKED_BYTES", 50, SAVED["gzip"]),
        ("MAX_UNPACKED_BYTES", 50, SAVED["zip"]),
        ("MAX_XML_BYTES", 50, SAVED["workbook"]),
        ("MAX_ARCHIVE_FILES", 1, zipped({"a.csv": CLEAN, "b.csv": CLEAN})),
        ("MAX_ARCHIVE_FILES", 9, zipped({"a.zip": zipped({"b.zip": SAVED["zip"]})})),
        ("MAX_ROWS", 2, CLEAN),
        ("MAX_COLUMNS", 2, CLEAN),
        ("MAX_CELLS", 8, CLEAN),
        ("MAX_METERS", 1, CLEAN.replace("Zoë,1", "Al,1")),
        ("MAX_READINGS", 1, CLEAN),
    ],
    ids=lambda value: value if str(value).startswith("MAX") else "",
)
def test_limits(refusal, monkeypatch, limit, value, content):
    monkeypatch.setattr(limits, limit, value)
    assert "over the limit" in refusal(content)


def test_a_column_of_many_distinct_numbers():
    texts = [f"{i}.{i % 97:02}" for i in range(60_000)]
    texts[40_000], texts[-1] = "1 000.5", "2e3"
    assert numbers(texts) == [to_micro(text.replace(" ", ""), "it") for text in texts]


def test_one_far_cell_does_not_make_a_huge_sheet(refusal):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(buffer)
    assert "over the limit of 20,000,000 cells" in refusal(buffer.getvalue())


def test_xml_entities_are_refused(refusal):
    assert "XML entities" in refusal('<!DOCTYPE f [<!ENTITY a "aa">]><feed>&a;</feed>')


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "none")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


def test_code_pages(write):
    assert read_text(write("Zużycie".encode("cp1250"))) == "Zużycie"
    assert read_text(write("Ток".encode("cp1251")), "cp1251") == "Ток"


@pytest.mark.parametrize(("name", "page"), [("Яна", "cp1251"), ("Işık", "cp1254"), ("李", "gbk")])
def test_a_name_in_a_guessed_code_page_is_doubted(load, name, page):
    content = CLEAN.replace("Zoë", name).encode(page)
    assert warned(load(content), "is misspelled, give --encoding")
    loaded = load(content, encoding=page)
    assert loaded.readings.members == (name,)
    assert not warned(loaded, "--encoding")


def test_an_excel_97_workbook(load):
    """Two quarter hours under a title, with dates and numbers as such."""
    loaded = load(Path(__file__).with_name("two_rows.xls").read_bytes(), timezone="Europe/Vienna")
    assert first_start(loaded) == "2025-01-14T10:00+01:00"
    assert (loaded.readings.members, kwh(loaded)) == (("Zoë",), [0.5, 1.234])


def test_json_as_an_editor_saves_it(write):
    text = '{"a": [1.5, {"a": "NaN [\\""}], "b": null}'
    assert read_json(write(text.encode("utf-16"))) == {"a": [1.5, {"a": 'NaN ["'}], "b": None}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n "a": NaN}', "line 2, column 7: .*NaN"),
        ('{"a": 1e999}', "line 1, column 7: .*finite"),
        ('{"a": 1,\n"\\u0061": 2}', "line 2, column 1: .*twice"),
        ('{"a": 1,}', "line 1, column"),
        ("[" * 100_000, "nested"),
        (" ", "empty"),
    ],
    ids=range(6),
)
def test_json_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read_json(write(text))
