import unicodedata
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.errors import InputError
from adapters.files.numerals import format_number, parse_number
from adapters.files.tables import csv_text, read_table, write_table
from adapters.files.text import read_text, writing

CLEAN = "id,max_mw\nMühle,12.5\nb,-1234.5\n"
SAVED = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.encode("cp1252"),
    "ms-dos": CLEAN.encode("cp850"),
    "macintosh": CLEAN.encode("mac_roman"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "loose accents": unicodedata.normalize("NFD", CLEAN).encode(),
    "code fence": f"```csv\n{CLEAN}```\n".encode(),
    "german": "id;max_mw\r\nMühle;12,5\r\nb;-1.234,5\r\n;\r\n".encode(),
    "french": "sep=;\nid;max_mw\nMühle;12,5\nb;−1\xa0234,5".encode(),
    "accountant": 'id,max_mw\nMühle,1.25E+01\nb,"(1,234.5)"\n'.encode(),
    "title": f"Plants, as of May, by A. N.\nUnit,7\n\n{CLEAN}".encode(),
    "words": " ID , Max (MW) ,\n Mühle , 12.5 ,\n\n# later\nb, -1234.5,\n".encode(),
    "units row": CLEAN.replace("mw\n", "mw\n-,[MW]\n").encode(),
    "columns swapped": "max_mw|id\n12.5|Mühle\n-1234.5|b\n".encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(write, way):
    table = read_table(write("t.csv", SAVED[way]), ["id", "max_mw"])
    found = {row.cells["id"]: table.number(row.cells["max_mw"]) for row in table.rows}
    assert found == {"Mühle": 12.5, "b": -1234.5}


def test_rows_have_the_numbers_that_a_spreadsheet_shows(write):
    table = read_table(write("t.csv", 'Title\n\nid,x\na,"two\nlines"\n\nb,2\n'), ["id"])
    assert [table.header_row, *(row.number for row in table.rows)] == [3, 4, 6]


def test_a_row_of_other_units_is_not_skipped(write):
    table = read_table(write("t.csv", "id,max_mw\n,kW\na,5\n"))
    assert table.rows[0].cells["max_mw"] == "kW"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode() + b"\xfc,1", "line 4: byte 0xFC is not in the encoding UTF-8; save"),
        (b"id,max_mw\na,12,5\n", "row 2: '5' stands in no named column"),
        (b"id,max_mw,Max MW\n", "row 1: 2 columns are named 'max_mw'"),
        (b"", "has no header"),
    ],
)
def test_a_table_that_cannot_be_read_names_the_cause(write, content, message):
    with pytest.raises(InputError, match=message):
        read_table(write("t.csv", content), ["id", "max_mw"])


def test_a_code_page_can_be_named(write):
    assert read_text(write("t.csv", CLEAN.encode("cp1252")), encoding="cp1252") == CLEAN


@pytest.mark.parametrize(
    ("row", "value"),
    [
        ("1.234,x", 1.234),
        ("1.234;0.5", 1.234),
        ("1.234;0,5", 1234),
        ("1,234;0,5", 1.234),
        ("1,234;0.5", 1234),
        ("1.234;x", None),
        ("1.234\tx", None),
        ("1.234|x", None),
        ("1.234\t0,5", 1234),
        ("1.234|0.5", 1.234),
        ('"1,234",x', None),
        ('1.234,"0,5"', None),
    ],
)
def test_a_number_with_two_readings_takes_the_one_that_its_file_proves(write, row, value):
    separator = next(each for each in ";\t|," if each in row)
    table = read_table(write("t.csv", f"a{separator}b\n{row}"), ["a", "b"])
    if value is None:
        with pytest.raises(ValueError, match=r"write 1\.2340 or 1234"):
            table.number(table.rows[0].cells["a"])
    else:
        assert table.number(table.rows[0].cells["a"]) == value


@pytest.mark.parametrize(
    "text", ["", "NaN", "inf", "1e999", "5 MW", "1_0", "1,2,3", "12 5", "10²", "--1", "#N/A", "."]
)
def test_what_is_no_number_is_refused(text):
    with pytest.raises(ValueError, match="number"):
        parse_number(text, lambda _: ".")


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_written_numbers_read_back_exactly(value):
    assert parse_number(format_number(value), lambda _: ".") == value


@pytest.mark.parametrize(
    ("text", "iso"),
    [
        ("2026-01-31 14:15", "2026-01-31T14:15"),
        ("2026/1/31 14:15:00", "2026-01-31T14:15"),
        ("31.01.26 14:15", "2026-01-31T14:15"),
        ("01.02.2026 14:15", "2026-02-01T14:15"),
        ("1/31/2026 2:15 PM", "2026-01-31T14:15"),
        ("31-Jan-2026 12:15 am", "2026-01-31T00:15"),
        ("January 31, 2026 14:15", "2026-01-31T14:15"),
        ("2026-01-30 24:00", "2026-01-31T00:00"),
        ("46053.59375", "2026-01-31T14:15"),
        ("2026-01-31t14:15:00z", "2026-01-31T14:15Z"),
        ("31/01/2026 09:15 -0500", "2026-01-31T14:15Z"),
        ("2026-01-31 14:15 UTC", "2026-01-31T14:15Z"),
        ("202601311415", "2026-01-31T14:15"),
        ("20260131141500", "2026-01-31T14:15"),
        ("20260131_1415", "2026-01-31T14:15"),
        ("31-01-2026 14.15.00", "2026-01-31T14:15"),
        ("2026-01-31 14.15", "2026-01-31T14:15"),
        ("31. januar 2026 kl. 14.15", "2026-01-31T14:15"),
        ("Sa, 31.10.2026 14:15 Uhr", "2026-10-31T14:15"),
        ("31. März 2026 14:15", "2026-03-31T14:15"),
        ("2026年1月31日 14:15", "2026-01-31T14:15"),
        ("2026年1月31日 下午2时15分", "2026-01-31T14:15"),
        ("2026/1/31 下午 2:15:00", "2026-01-31T14:15"),
        ("Sat Jan 31 15:15:00 CET 2026", "2026-01-31T14:15Z"),
        ("25/10/2026 02:15:00 (CEST)", "2026-10-25T00:15Z"),
        ("2026-01-31 22:15 GMT+8", "2026-01-31T14:15Z"),
        ("1769868900", "2026-01-31T14:15Z"),
        ("1769868900000", "2026-01-31T14:15Z"),
    ],
)
def test_dates_in_any_spelling(write, text, iso):
    assert read_table(write("t.csv", "time")).time(text) == datetime.fromisoformat(iso)


@pytest.mark.parametrize("text", ["202613311415", "2,02601E+11", "1.76987E+12", "999999999"])
def test_a_number_that_is_no_time_is_refused(write, text):
    with pytest.raises(ValueError, match="not a date and time"):
        read_table(write("t.csv", "time")).time(text)


@pytest.mark.parametrize(
    ("text", "encoding", "name"),
    [
        ("Größe;°C", "cp1252", "Windows-1252"),
        ("Fjernvarme Århus;Værdi;øre/kWh", "cp1252", "Windows-1252"),
        ("Wärme;m³/h;€", "cp1252", "Windows-1252"),
        ("Chaudière;Télérelève", "cp1252", "Windows-1252"),
        ("时间;热负荷", "gbk", "GB18030"),
        ("supply;℃", "gbk", "GB18030"),
        ("時間;熱負荷", "big5", "Big5"),
    ],
)
def test_the_likeliest_code_page_is_taken_and_named(write, text, encoding, name):
    table = read_table(write("t.csv", text.encode(encoding)))
    assert ";".join(table.columns) == text
    assert f"was read as {name}" in table.notes[0]


def test_written_tables_suit_excel(tmp_path, monkeypatch):
    path, rows = tmp_path / "t.csv", [["Süd", 1.234], ["Nord", -0.5]]
    write_table(path, ["id", "mw"], rows)
    assert path.read_bytes() == "id,mw\nSüd,1.2340\nNord,-0.5\n".encode("utf-8-sig")
    monkeypatch.setenv("IES_CSV_DECIMAL", ",")
    write_table(path, ["id", "mw"], rows)
    assert path.read_text("utf-8-sig") == "id;mw\nSüd;1,2340\nNord;-0,5\n"
    table = read_table(path)
    assert [[row.cells["id"], table.number(row.cells["mw"])] for row in table.rows] == rows


def test_day_or_month_first_is_proved_by_another_row_or_refused(write):
    def month(other):
        return read_table(write("t.csv", f"time\n{other}"), ["time"]).time("01/02/2026").month

    assert (month("13/02/2026"), month("01/13/2026")) == (2, 1)
    with pytest.raises(ValueError, match="may have the day or the month first"):
        month("03/02/2026")


def test_text_that_a_spreadsheet_would_run_is_guarded_and_reads_back(tmp_path):
    texts = ["=1+1", "+a", "-b", "@c", "'=d", "plain"]
    written = csv_text(["=name", "x"], [["=1+1", -1.5], ["a", float("nan")]])
    assert written == "'=name,x\n'=1+1,-1.5\na,\n"
    write_table(tmp_path / "t.csv", ["name"], [[text] for text in texts])
    assert [row.cells["name"] for row in read_table(tmp_path / "t.csv").rows] == texts


def test_a_failed_write_leaves_the_old_file(write):
    path = write("t.csv", "old")
    with pytest.raises(ZeroDivisionError), writing(path) as file:
        file.write(str(1 / 0))
    assert [each.read_text() for each in path.parent.iterdir()] == ["old"]
