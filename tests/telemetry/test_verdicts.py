"""Reading a table of alarms that an operator has marked in a spreadsheet."""

import pandas as pd
import pytest

from stefdi.errors import StefdiError
from stefdi.telemetry.tables.table import Notes
from stefdi.telemetry.verdicts import read_verdicts

HEADER = "run,channel,first_row,last_row,start,end,reason,score,detail,settled_row,incident"
ALARMS = (
    "0,'+X,1200,1230,2026-05-28T03:19:30Z,2026-05-28T03:24:30Z,high,1.5,reading 3 A,,0",
    '0,bus,1500,,2026-05-28T04:09:30Z,,low,2.0,"from a, b",1692,1',
    "0,temp,1600,1640,2026-05-28T04:26:10Z,2026-05-28T04:32:50Z,jump,3.0,up 3 degC,,",
)
EXPECTED = [
    ("+X", 1200, 1230, "false"),
    ("bus", 1500, None, "real"),
    ("temp", 1600, 1640, "unmarked"),
]


def marked(*cells):
    return "".join(f"{a},{b}\n" for a, b in zip((HEADER, *ALARMS), cells, strict=True))


def read(path, text=None, encoding="utf-8"):
    if text is not None:
        path.write_text(text, encoding)
    rows = read_verdicts(path, Notes())
    return [(each.channel, each.first_row, each.last_row, each.verdict) for each in rows]


@pytest.mark.parametrize(
    "cells",
    [
        ("verdict", "false", "real", ""),
        ("Verdict", "FALSE", "TRUE", ""),
        ("verdict", "FALSCH", "WAHR", "?"),
        ("my call", " False alarm", "Fault.", "unsure"),
        ("", "f", "r", ""),
        ("false alarm?", "yes", "no", ""),
        ("is_false", "1", "0", ""),
        ("false", "false", "real", ""),
        ("real", "FALSE", "TRUE", ""),
        ("false,real", "x,", ",x", ","),
        ("verdict,notes", "fp,see log", "tp,fault", ",real"),
    ],
)
def test_the_usual_spellings_are_read(tmp_path, cells):
    assert read(tmp_path / "a.csv", marked(*cells)) == EXPECTED


def test_rows_that_were_not_marked_may_lack_the_last_cell(tmp_path):
    text = marked("verdict", "false", "real", "").removesuffix(",\n") + "\n"
    assert read(tmp_path / "a.csv", text) == EXPECTED


def test_a_table_that_a_spreadsheet_saved_again_is_read(tmp_path):
    text = (
        "run;channel;first_row;last_row;start;score;verdict\r\n"
        "0;+X;1200;1230;01.02.2026 03:19;1,5;FALSE\r\n"
        "0;bus;1500;;01.02.2026 04:09;2;real\r\n"
        "0;temp;1600;1640;01.02.2026 04:26;3;\r\n"
        ";;;;;;\r\n"
    )
    assert read(tmp_path / "a.csv", text, "utf-8-sig") == EXPECTED
    (tmp_path / "b.csv").write_text(marked("verdict", "", "", ""))
    table = pd.read_csv(tmp_path / "b.csv").assign(verdict=[False, "real", None])
    table.to_excel(tmp_path / "a.xlsx", index=False)
    assert read(tmp_path / "a.xlsx") == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (marked("verdict", "flase", "real", ""), "data row 1: 'flase' is no verdict"),
        (marked("verdict", "yes", "no", ""), "'yes' is no verdict"),
        (marked("verdict", "", "", ""), "marks no alarm"),
        (marked("notes", "later", "", ""), "marks no alarm"),
        (marked("false alarm", "TRUE", "FALSE", ""), "could each mean either"),
        (marked("is_false", "T", "F", ""), "could each mean either"),
        (marked("spurious", "T", "F", ""), "could each mean either"),
        (marked("false,real", "x,x", ",", ","), "both false and real"),
        (marked("ann,bob", "false,real", ",", ","), "several columns.*ann, bob"),
        ("cause,first_row,last_row,verdict\nbus,1,2,false\n", "without --incidents"),
        ("channel,first_row,last_row,verdict\nbus,9,2,false\n", "last_row comes before"),
        ("channel,first_row,last_row,verdict\nbus,-9,2,false\n", "no row's number"),
        ('channel,first_row,last_row,verdict\nbus,"1,200","1,300",false\n', "of thousands"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(StefdiError, match=cause):
        read(tmp_path / "a.csv", text)


@pytest.mark.parametrize("header", ["spurious", "ok", ""])
@pytest.mark.parametrize(
    "cells", [("TRUE", "FALSE", ""), ("TRUE", "", ""), ("FALSE", "FALSE", "?"), ("FALSCH", "", "")]
)
def test_truth_values_under_an_unknown_header_are_refused(tmp_path, header, cells):
    with pytest.raises(StefdiError, match="could each mean either"):
        read(tmp_path / "a.csv", marked(header, *cells))


def test_false_beside_real_is_plain_under_any_header(tmp_path):
    assert read(tmp_path / "a.csv", marked("ann", "false", "real", "")) == EXPECTED
