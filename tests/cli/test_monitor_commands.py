"""A monitor on the command line. The tutorial, which is run too, exports and flies one."""

import io
import json

import pandas as pd
import pytest

import stefdi
from tests.orbits import craft, craft_model, troubled_craft

TRAIN = "train", "h.csv", "--method", "monitor", "-o"


@pytest.fixture
def files(cli):
    craft(900).to_csv("h.csv", index=False)
    troubled_craft().to_csv("t.csv", index=False)
    craft_model().save("m.stef")


def facts(cli, *arguments):
    return json.loads(cli(*arguments, "--format", "json").stdout)


def test_train_says_what_it_took_and_how_often_it_was_wrong(cli, files):
    said = facts(cli, *TRAIN, "a.stef", "--red", "cell *=3:", "--siblings", "cell *")
    assert len(said["channels"]) == 7 and [each["count"] for each in said["siblings"]] == [3]
    assert (said["held_out_rows"], said["false_alarms_per_day"]) == (180, 0)
    assert facts(cli, "inspect", "a.stef")["limits"][0]["red_low"] == 3

    table = craft(900)
    table.loc[850, "bus [A]"] += 2
    table.to_csv("h.csv", index=False)
    done = cli(*TRAIN, "b.stef", "--like", "a.stef", "--format", "json")
    assert json.loads(done.stdout)["false_alarms_per_day"] == 86_400 / 1800
    assert "bus did something new" in done.stderr
    assert facts(cli, "inspect", "b.stef")["inputs"] == facts(cli, "inspect", "a.stef")["inputs"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((*TRAIN, "x.stef", "--window", 20), "leave out --window"),
        ((*TRAIN, "x.stef", "--red", "bus=1"), "NAME=LOW:HIGH"),
        ((*TRAIN, "x.stef", "--like", "panel"), "classifies faults"),
        (("train", "h.csv", "-o", "x.stef", "--sensitivity", 2), "is for --method monitor"),
        (("monitor", "t.csv", "-m", "panel"), "stefdi diagnose"),
        (("monitor", "t.csv", "-m", "m.stef", "--target", "z80"), "target must be"),
        (("diagnose", "t.csv", "-m", "m.stef"), "stefdi monitor"),
        (("evaluate", "t.csv", "-m", "m.stef"), "needs --events"),
        (("evaluate", "t.csv", "-m", "m.stef", "--events", "h.csv"), "first_row and last_row"),
    ],
)
def test_a_mistake_is_named(cli, files, arguments, cause):
    assert cause in cli(*arguments, status=1).stderr


def test_the_alarms_and_the_rows_agree(cli, files):
    alarms, rows = (
        pd.read_csv(
            io.StringIO(cli("monitor", "t.csv", "-m", "m.stef", "--format", "csv", *more).stdout)
        )
        for more in ([], ["--rows"])
    )
    assert list(alarms)[:8] == [
        "run",
        "channel",
        "first_row",
        "last_row",
        "start",
        "end",
        "reason",
        "score",
    ]
    spans = zip(alarms.first_row, alarms.last_row.fillna(1499).astype(int), strict=True)
    assert {row for first, last in spans for row in range(first, last + 1)} == {
        *rows.row[rows.reason.notna()]
    }
    assert alarms.start.tolist() == troubled_craft().time[alarms.first_row].tolist()
    assert alarms.detail.iloc[-1].startswith("reading 900 V, where only")


def test_events_may_be_rows_times_or_labels(cli, files):
    table, events = troubled_craft(), [(100, 129), (700, 999), (1460, 1470)]
    pd.DataFrame(events, columns=["first_row", "last_row"]).assign(run="t").to_csv(
        "rows.csv", index=False
    )
    pd.DataFrame(
        [table.time[list(each)].tolist() for each in events], columns=["start", "end"]
    ).to_csv("times.csv", index=False)
    is_fault = [any(first <= row <= last for first, last in events) for row in table.index]
    table.assign(label=["odd" if each else "healthy" for each in is_fault]).to_csv(
        "labelled.csv", index=False
    )
    by_row, by_time, by_label = (
        facts(cli, "evaluate", "-m", "m.stef", *more)
        for more in (
            ["t.csv", "--events", "rows.csv"],
            ["t.csv", "--events", "times.csv"],
            ["labelled.csv"],
        )
    )
    assert by_row == by_time == by_label
    assert (by_row["events"], by_row["found"], by_row["false"], by_row["f1"]) == (3, 2, 4, 0.4444)


@pytest.mark.slow
def test_the_report_keeps_names_as_text_and_the_r3000_agrees(cli, tmp_path):
    names = {"bus [A]": "<b>$bus$ [A]"}
    stefdi.TelemetryMonitor().fit(craft().rename(columns=names)).model_.save("m.stef")
    troubled_craft().rename(columns=names).to_csv("t.csv", index=False)
    command = "monitor", "t.csv", "-m", "m.stef", "--rows", "--format", "csv"
    assert cli(*command, "--report", "r.html").stdout == cli(*command, "--target", "r3000").stdout
    page = (tmp_path / "r.html").read_text()
    assert "&lt;b&gt;$bus$" in page and "<b>$bus" not in page
    assert "the first fault was" in page
