"""Tables as people type them, and logs as spreadsheets save them."""

import math

import numpy as np
import pandas as pd
import pytest

from lmcma_plugins import minimize, read_log
from lmcma_plugins.logs import sheet
from tests.support import sphere

CLEAN = "größe,rate,value\n1234.5,-0.25,3\n2,1e-07,\n"


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "table").write_bytes(text.encode(encoding))
    return read_log(tmp_path / "table", **options)


def assert_is_clean(log):
    assert log.x.tolist() == [[1234.5, -0.25], [2, 1e-7]]
    np.testing.assert_array_equal(log.fun, [3, math.nan])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    assert_is_clean(log := read(tmp_path, CLEAN.replace("\n", end), encoding))
    assert log.names == ("größe", "rate")


@pytest.mark.parametrize(
    "text",
    [
        "a;b;value\n1234,5;-0,25;3\n2;1E-07;\n",
        "sep=;\na;b;value\n1.234,5;-0,25;3\n2;1e-07;#N/A",
        'a,b,value\n"1,234.5",(0.25),3\n2,1e-7,failed\n',
        'a,b,value\n"1234,5","\u22120,25",3\n2,1e-7\n',
        "a\tb\tLOSS\n1\u00a0234,5\t-0,25\t3\n2\t1e-7\t\n",
        "a   b   f\n1234.5  -0.25  3\n2  1e-7  nan\n",
        "Results, 2024\n,,,\n\n A , B , Value ,\n1234.5,-.25,3,\n,,,\n2,1e-7,,\n\n",
        "value,a,b,notes\n3,1234.5,-0.25,good\n,2,1e-7,it broke\n",
        "a,who,b,value\n1234.5,me,-0.25,3\n2,,1e-7,\n",
        ",x,y,Cost\n0,1234.5,-0.25,3\n1,2,1e-7,\n",
        "1234.5,-0.25,3\n2,1e-7,\n",
        "# loss a b\n3 1234.5 -0.25\nnan 2 1e-7\n",
        "# loss,a,b\n3,1234.5,-0.25\n# a remark\n,2,1e-7\n",
        "#,a,b,loss\n1,1234.5,-0.25,3\n2,2,1e-7,\nMean,618,-0.1,3\n",
        "day,a,index,loss\n2026-03-01,1234.5,-0.25,3\n2026-03-02,2,1e-7,\n",
        "a,b,value,state\n1234.5,-0.25,3,COMPLETE\n5,,0,PRUNED\n2,1e-7,0,FAIL\n",
        "day,a,b,loss\n3/1/2026,1234.5,-0.25,3\n3/2/2026,2,1e-7,\nTotal,1236.5,-0.25,3\n",
        "1234,5;-0,25;3\n2;1e-7;\n",
    ],
)
def test_typed_tables(tmp_path, text):
    assert_is_clean(read(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;value\n1;2\n1,234;5\n", "line 3 has '1,234', whose mark may be decimal"),
        ("a;value\n0,5;2\n0.5;5\n", "line 3 has '0.5' under 'a'"),
        ("a,value\n1,2\nabout 3,5\n", "line 3 has 'about 3' under 'a'"),
        ("a,value\n1,2\n,5\n", "line 3 has '' under 'a'"),
        ("a,value\n1,2\n0,5,2\n", "line 3 has a cell with no column's name"),
        ("a,A,value\n1,2,3\n", "line 1 has two columns named 'a'"),
        ("a,loss,cost\n1,2,3\n", "line 1 does not tell which .* is the value"),
        ("x,y,z\n1,2,3\n", "line 1 does not tell which .* is the value"),
        ("a,yield\n1,2\n", "as value=. The first line is 'a,yield'"),
        ("target,x,y\n1,2,3\n", "line 1 does not tell which .* is the value"),
        ("# speed,gap,yield\n1,2,3\n", "as value=. The first line is '# speed"),
        ("0,1,2\n5,6,7\n", "line 1 counts from 0.* header="),
        ("arm,a,value\n0_0,1,2\n", "line 1 has a column 'arm', with '0_0'.* names="),
        ("gap,a,value\n5 mm,1,2\n", "line 1 has a column 'gap', with '5 mm'.* names="),
        ("run,a,value\n1,1,2\n1,3,4\n", "line 1 has a column 'run'.* names="),
        ("date,a,value\n46085,1,2\n", "line 1 has a column 'date'.* names="),
        ("a,value\n1,2\n1_0,5\n", "line 3 has '1_0' under 'a'"),
        ("", "it is empty"),
        ("PK\x03\x04", "no whole .xlsx workbook"),
    ],
)
def test_what_is_ambiguous_is_named_with_its_line(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"^path .*table.*{message}"):
        read(tmp_path, text)


def test_arguments_settle_it(tmp_path):
    for decimal, number in ((",", 1.234), (".", 1234)):
        log = read(tmp_path, "Yield;a\n2;1,234\n", value="yield", decimal=decimal)
        assert (log.x.tolist(), log.fun.tolist()) == ([[number]], [2])


def test_a_log_that_a_spreadsheet_has_saved(tmp_path):
    minimize(sphere, [0, 0], constraints=lambda x: x[0], max_evaluations=20, log=tmp_path / "a")
    table = pd.read_csv(tmp_path / "a", dtype=str).rename(columns=str.upper)
    table = table.replace(r"(?<=\d)\.", ",", regex=True)
    with np.errstate(invalid="ignore"):  # NumPy 1.24.0 warns when pandas makes text of a NaN
        table.to_csv(tmp_path / "b", sep=";", encoding="utf-16", lineterminator="\r\n")
    first, second = read_log(tmp_path / "a"), read_log(tmp_path / "b")
    for name in vars(first).keys() - {"names"}:
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


def test_a_newer_format_a_foreign_array_and_too_much_text_are_refused(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="upgrade lmcma-plugins"):
        read(tmp_path, "value,a,run (lmcma log 4)\n1,2,3\n")
    np.save(tmp_path / "other.npy", np.zeros(3))
    with pytest.raises(ValueError, match="not a log's"):
        read_log(tmp_path / "other.npy")
    monkeypatch.setattr(sheet, "MOST_TEXT", 10)
    with pytest.raises(ValueError, match="over the limit"):
        read(tmp_path, CLEAN)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_needs_its_byte_order_mark(tmp_path, encoding):
    assert_is_clean(read(tmp_path, "\ufeff" + CLEAN, encoding))
    with pytest.raises(ValueError, match="UTF-16 with no byte order mark: save it as UTF-8"):
        read(tmp_path, CLEAN, encoding)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("name", ["µ", "é", "°C", "€ per kg", "“gap”", "Ø"])
def test_names_and_signs_are_decoded_however_short_the_file(tmp_path, encoding, name):
    log = read(tmp_path, f"{name},value\n\u20132,3", encoding)
    assert (log.names, log.x.tolist()) == ((name,), [[-2]])


def test_notes_may_hold_any_bytes_of_any_code_page(tmp_path):
    rng = np.random.default_rng(0)
    for size in rng.integers(1, 12, 100):
        note = bytes(rng.integers(0x80, 0x100, size).tolist())
        (tmp_path / "table").write_bytes(b"a,b,value,who\n1234.5,-0.25,3,%b\n2,1e-7,,me\n" % note)
        assert_is_clean(read_log(tmp_path / "table"))


@pytest.mark.parametrize(
    "date",
    [
        *("12/31/2025", "31/12/25", "31.12.2025", "31.12.25", "31-12-2025", "2025/12/31"),
        *("31-Dec-25", "31 December 2025", "Dec 31, 2025", "Wednesday, December 31, 2025"),
        *("12/31/2025 3:05 PM", "31.12.2025 15:05:07", "2025-12-31T15:05:07+01:00"),
    ],
)
def test_dates_are_left_out(tmp_path, date):
    assert_is_clean(read(tmp_path, f"a;day;b;value\n1234.5;{date};-0.25;3\n2;{date};1e-7;\n"))


@pytest.mark.parametrize("cell", ["3/4", "4-Mar", "1.2.3", "12:30", "3-4", "5 mar"])
def test_what_may_be_a_setting_is_no_date(tmp_path, cell):
    with pytest.raises(ValueError, match="may or may not be a parameter"):
        read(tmp_path, f"a,gap,value\n1,{cell},3\n")


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("column", [0, 1, 2])
@pytest.mark.parametrize("rows", [[0], [1], [3], [1, 2], [0, 3]])
def test_lone_quotes_are_refused_with_their_line(tmp_path, separator, column, rows):
    lines = [["a", "value"], *([str(row), "0.5"] for row in range(4))]
    for row, cells in enumerate(lines, -1):
        cells.insert(column, "notes" if row < 0 else '"' if row in rows else "dry")
    with pytest.raises(ValueError, match=f"line {rows[0] + 2} opens a quote"):
        read(tmp_path, "\n".join(map(separator.join, lines)))


def test_notes_may_have_quotes_and_several_lines(tmp_path):
    text = 'a,b,value,notes\n1234.5,-0.25,3,"warm, 2 fans\nthen, cold" \n2,1e-7,,"big" 5" pipe\n'
    assert_is_clean(read(tmp_path, text))
