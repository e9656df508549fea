"""What a monitor's page says and draws, against the core's own findings and the plant's physics."""

import re

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.core import monitor_stage as tests
from stefdi.core.relation_stage import MAX_RELATIONS, RELATION_TEST
from stefdi.report import explorer, omissions, series
from stefdi.report.alarm_page import render_alarm_page
from tests import related_plant as plant
from tests.orbits import CELLS, craft, craft_model, troubled_craft
from tests.report.pages import Page, monitor_page

MAX_PAGE_BYTES = 50_000_000  # as docs/reports.md states


def check_against_findings(page, monitored):
    """Each alarm's plot must have, in its first row, the numbers that the core gave as its cause.

    Returns the tests that were checked.
    """
    monitor, checked = monitored.monitor, set()
    for number, alarm in enumerate(monitored.spans):
        entry, test = page.entries[f"alarm-{number}"], int(alarm.finding["test"])
        said = monitor.explain(alarm.watch, alarm.finding)
        # An alarm that shows again after another keeps the cause that it had in an earlier row.
        is_shown_again = alarm.first and monitored.reasons[alarm.first - 1, alarm.watch] != 0
        if test == RELATION_TEST and not entry["levels"]:
            channel = int(alarm.finding["bound"]) // MAX_RELATIONS
            if channel != alarm.watch:
                continue
            count = 2.0 ** monitor.scales[channel].exponent
            expected = page.track(channel, "expected")[alarm.first]
            assert expected == pytest.approx(said.bound, abs=count)
        elif test < tests.TESTS and entry["levels"] and not is_shown_again:
            ((plot, level),) = entry["levels"].items()
            assert plot in page.data["views"][entry["plots"]]
            value = page.drawn(plot)[alarm.first]
            if test in (tests.STUCK, tests.DWELL):
                assert value > level["value"] == pytest.approx(100)
            else:
                count = 2.0 ** monitor.scales[alarm.watch].exponent
                assert value == pytest.approx(said.value, abs=count / 2 * (test == tests.LEVEL))
                assert level["value"] == pytest.approx(said.bound)
        else:
            continue
        checked.add(test)
    return checked


def check_splits(page, monitored, table):
    """A split shows each cell's distance from the median, and no distance that was set aside."""
    monitor, rows = monitored.monitor, monitored.rows
    split = next(each for each in page.listing("Alarms") if "have parted" in each["detail"])
    lines = page.data["plots"][page.data["views"][split["plots"]][0]]["lines"]
    cells = table[[f"{each['name']} [V]" for each in lines]]
    expected = cells.sub(cells.quantile(0.5, axis=1, interpolation="lower"), axis=0)
    drawn = np.column_stack([page.track(each["series"], each["track"]) for each in lines])
    is_whole = np.isfinite(drawn).all(axis=1)
    assert is_whole.mean() > 0.9 and np.abs(drawn - expected.to_numpy())[is_whole].max() < 0.005
    counts, states = monitor.counts(rows.values), monitor.fresh(1)
    found, measures = monitor.engine.measures(counts, monitor.ticks(rows), rows.run, states)
    set_aside = 0
    for pack, group in enumerate(monitor.stage.packs, counts.shape[1]):
        has_alarm = monitored.reasons[:, pack] != 0
        is_in_doubt = (found["row_score"][:, pack] < 0) | has_alarm | np.roll(has_alarm, 1)
        for cell in group.channels:
            is_blank = np.isnan(page.track(cell, "distance")) & (found["row_score"][:, cell] >= 0)
            assert is_in_doubt[is_blank].all() and not measures[is_blank, cell, tests.LEVEL].any()
            set_aside += is_blank.sum()
    assert set_aside > 10


def test_the_real_craft_s_page_has_every_alarm_and_channel_as_the_core_saw_it(data):
    table = pd.read_csv(data / "lightsail2/eps.csv").drop(columns="label")
    page, monitored, reader = monitor_page(stefdi.TelemetryMonitor().fit(table[:396]).model_, table)
    assert (
        "first fault was Battery 7 Voltage (above siblings) at 2019-07-06 22:42:56" in page.headline
    )
    for title, listed in (("Alarms", monitored.alarms), ("Incidents", monitored.by_incident)):
        expected, entries = listed(reader), page.listing(title)
        assert len(expected) > 100
        starts = [each["timing"]["start"] for each in entries]
        assert starts == sorted(starts)
        numbered = sorted(entries, key=lambda each: int(each["id"].split("-")[1]))
        assert [each["detail"] for each in numbered] == expected.detail.tolist()
        assert [each["timing"].get("named", each["timing"]["start"]) for each in numbered] == [
            each.replace("T", " ") for each in expected.start
        ]
        assert [each["stands"] for each in numbered] == expected.end.isna().tolist()
    standing = [each for each in entries if each["stands"]]
    assert page.listing("Still") == standing and page.headline.startswith(f"{len(standing)} faults")
    assert [each["title"] for each in page.listing("Channels")] == monitored.monitor.names
    assert len(check_against_findings(page, monitored)) >= 5
    check_splits(page, monitored, table)
    assert len(page.content) < 6_000_000 and "keep this page small" not in page.notes


def test_a_weak_cell_is_apart_from_its_siblings():
    table = craft(1500, seed=1)
    table.loc[600:, CELLS[1]] -= 0.01
    page, monitored, _ = monitor_page(craft_model(), table)
    (alarm,) = monitored.spans
    reading, low = page.track(alarm.watch, "reading"), page.track(alarm.watch, "low", "least")
    assert (reading > low)[alarm.first :].mean() > 0.25  # So the band alone would not show it.
    assert check_against_findings(page, monitored) == {tests.SHORT_MEAN}
    view = page.data["views"][page.entries[page.data["opening"]]["plots"]]
    lines = page.data["plots"][view[1]]["lines"]
    *siblings, own = (page.track(each["series"], each["track"])[600:].mean() for each in lines)
    assert own == pytest.approx(-0.01, abs=0.002) and np.abs(siblings).max() < 0.002
    assert page.headline.startswith("1 fault still stands at the end, and the first fault was cell")


def test_a_cell_s_distance_is_the_one_that_the_core_measures():
    page, monitored, _ = monitor_page(craft_model(), troubled_craft())
    monitor, rows = monitored.monitor, monitored.rows
    counts, states = monitor.counts(rows.values), monitor.fresh(1)
    found, measures = monitor.engine.measures(counts, monitor.ticks(rows), rows.run, states)
    for cell in monitor.stage.packs[0].channels:
        drawn = page.track(cell, "distance") / 2.0 ** monitor.scales[cell].exponent
        is_judged = found["row_score"][:, cell] >= 0
        assert np.array_equal(np.isfinite(drawn), is_judged) and not is_judged.all()
        # The core takes the pack's slack off the distance, and adds it to both ends of the range.
        width = np.ptp(monitor.stage.watches["tests"]["bound"][cell, tests.LEVEL])
        slack = (found["high"][:, cell] - found["low"][:, cell] - width) / 2
        beyond = drawn - drawn.clip(-slack, slack)
        assert np.array_equal(beyond[is_judged], measures[is_judged, cell, tests.LEVEL])
    assert tests.LEVEL in check_against_findings(page, monitored)
    (limit,) = (each for each in page.listing("Alarms") if each["tag"] == "red high")
    assert [each["value"] for each in limit["levels"].values()] == [pytest.approx(5, abs=0.01)]


def test_a_relation_s_expected_value_is_the_core_s_and_follows_the_plant():
    true = plant.truth(1500)
    faulty = true.copy()
    plant.heater_stuck_on(faulty, slice(700, None))
    table = plant.sensed(faulty)
    table.loc[300:309, "cmd_heater"] = np.nan
    page, monitored, _ = monitor_page(plant.related_monitor(), table)
    assert RELATION_TEST in check_against_findings(page, monitored)
    heater = monitored.monitor.names.index("heater_current")
    expected = page.track(heater, "expected")
    # No relation can judge it without its command.
    assert np.flatnonzero(np.isnan(expected)).tolist() == list(range(300, 310))
    assert np.nanmax(np.abs(expected - true[plant.HEATER])) < 0.01
    view = page.data["views"][page.entries[page.data["opening"]]["plots"]]
    titles = [page.data["plots"][each]["title"] for each in view]
    assert titles[0] == plant.HEATER and "cmd_heater" in titles


def test_a_blamed_input_is_shown_with_the_relation_that_broke():
    table = plant.sensed(plant.truth(1500))
    table.loc[1000:, plant.SUN] *= 0.7
    model = plant.related_monitor("panel_current ~ panel_sun", "wing_current ~ panel_sun", "none")
    page, _, _ = monitor_page(model, table)
    (incident,) = page.listing("Incidents")
    cause, broken, *_ = (page.data["plots"][key] for key in page.data["views"][incident["plots"]])
    assert cause["title"] == plant.SUN and "panel_sun" in broken["note"]
    assert incident["detail"].startswith(f"it is the likeliest cause, since {broken['title'][:-4]}")


def test_a_kink_is_shown_with_what_the_channel_s_own_past_foretold():
    rows = np.arange(2000)
    noise = np.random.default_rng(0).uniform(-0.002, 0.002, len(rows))
    model = stefdi.TelemetryMonitor().fit(pd.DataFrame({"x": np.sin(rows / 8) + noise})).model_
    turned = np.sin(np.where(rows < 1005, rows, 2010 - rows) / 8) + noise
    (alarm,) = monitor_page(model, pd.DataFrame({"x": turned}))[0].listing("Alarms")
    (level,) = alarm["levels"].values()
    assert level["value"] == pytest.approx(np.sin(1006 / 8), abs=0.02)


def test_an_unseen_mode_is_no_fault():
    table = plant.sensed(plant.truth(400))
    table.loc[300:, "mode"] = "SAFE"
    page, _, _ = monitor_page(plant.related_monitor(), table)
    assert page.headline == "1 novel condition still stands at the end, and no fault was named."
    (incident,) = page.listing("Incidents")
    plot = page.data["views"][incident["plots"]][0]
    assert incident["tag"] == "novel: unseen state"
    assert page.data["plots"][plot]["words"][int(page.drawn(plot)[-1])] == "new word"
    assert {"Novel", "Settled"} <= set(re.findall(r'"row">(\w+)</th>', page.text))


def test_a_page_with_no_alarm_does_not_call_lost_readings_healthy():
    table = craft(20)
    assert monitor_page(craft_model(), table)[0].headline == "No alarm was raised in 20 rows."
    table.iloc[:, 1:] = 900
    table.iloc[:, [1, 5, 6, 7]] = np.nan
    page, _, _ = monitor_page(craft_model(), table)
    assert page.headline.startswith("No sensor's reading could be judged.")


def test_a_mode_that_is_read_is_no_evidence_of_health():
    table = plant.sensed(plant.truth(20))
    table[[each for each in table if "[" in each and not each.startswith("time")]] = np.nan
    page, monitored, _ = monitor_page(plant.related_monitor(), table)
    assert (monitored.scores >= 0).any()
    assert page.headline.startswith("No sensor's reading could be judged.")


def test_a_channel_whose_last_rows_are_blank_says_when_it_was_last_judged():
    table = craft(100)
    table.loc[95:, "bus [A]"] = np.nan
    page, _, _ = monitor_page(craft_model(), table)
    assert page.headline == (
        "No alarm was raised in 100 rows. 1 channel was not judged at the end: bus was last judged "
        "at 940 s."
    )
    lapses = {each["id"]: each["lapse"] for each in page.listing("Channels") if each["lapse"]}
    assert lapses == {page.data["opening"]: "It was last judged at 940 s."}


def test_a_monitored_module_whose_rows_stop_is_not_called_healthy():
    table = pd.concat([craft(100).assign(module="a"), craft(30).assign(module="b")])
    page, _, _ = monitor_page(craft_model(), table)
    assert page.headline.endswith("bus in module b was last judged at 290 s.")


def test_an_incident_begins_with_its_first_alarm_and_not_when_it_is_named():
    table = plant.sensed(plant.truth(1500))
    table.loc[1000:, plant.SUN] *= 0.7
    model = plant.related_monitor("panel_current ~ panel_sun", "wing_current ~ panel_sun", "none")
    # A reading that is out of range is named at once, while the earlier alarm waits for others.
    table.loc[model.monitor(table).first_row[0] + 5 :, plant.HEATER] = 900
    page, monitored, reader = monitor_page(model, table)
    alarms, incidents = monitored.alarms(reader), monitored.by_incident(reader)
    number = alarms.incident[0]
    assert number != 0  # So another was named before it.
    first = page.listing("Incidents")[0]
    assert first["id"] == page.data["opening"] == f"incident-{number}"
    assert first["timing"]["start"] == f"{alarms.start[0]:,g} s"
    assert first["timing"]["named"] == f"{incidents.start[number]:,g} s"
    assert f"fault was {incidents.cause[number]} (" in page.headline
    assert f") at {first['timing']['start']}." in page.headline


def test_a_channel_opens_in_the_run_where_its_alarm_stands():
    tables = {"sound": craft(200), "mended": troubled_craft()[:200], "ill": troubled_craft()[:120]}
    page, _, _ = monitor_page(craft_model(), pd.concat(t.assign(run=n) for n, t in tables.items()))
    bus = page.entries["channel-0"]
    assert bus["stands"] and page.data["streams"][str(bus["opens_in"])]["name"] == "run ill"
    assert bus["detail"] == "It has alarms in run mended and run ill. One stands in run ill."
    assert {page.entries[each]["stream"] for each in bus["related"]} == {1, 2}


@pytest.mark.parametrize("channel", ["bus [A]", CELLS[1]])
def test_all_of_a_stuck_alarm_shows_where_the_reading_froze(channel):
    table = craft(500, seed=1)
    table.loc[150:, channel] = table[channel][150]
    table.loc[151:290, table.columns[1:]] = (
        np.nan if channel == "bus [A]" else table.loc[150][1:].values
    )
    stuck = [
        e for e in monitor_page(craft_model(), table)[0].listing("Alarms") if e["tag"] == "stuck"
    ]
    timing = next(each["timing"] for each in stuck if channel.startswith(each["title"]))
    assert timing["span"][0] > 10 * (150 + explorer.MARGIN_ROWS)
    assert 0 < timing["whole"][0] < 1500 and timing["onset"][0] < 1500


@pytest.mark.parametrize(
    ("time", "start", "axis"),
    [
        (lambda seconds: seconds, "1,000 s", "time [s]"),
        (
            lambda seconds: pd.to_datetime(seconds + 1_800_000_000, unit="s", utc=True),
            "2027-01-15 08:16:40 UTC",
            "time, UTC",
        ),
        (lambda seconds: seconds + 1_800_000_000, "2027-01-15 08:16:40 UTC", "time, UTC"),
        (
            lambda seconds: pd.to_datetime(seconds, unit="s", origin="2027-01-15").dt.strftime(
                "%FT%T+05:30"
            ),
            "2027-01-14 18:46:40 UTC",
            "time, UTC",
        ),
        (None, "row 100", "row"),
    ],
)
def test_times_are_the_file_s_own_or_else_utc(time, start, axis):
    table = troubled_craft()[:200]
    table = table.assign(time=time(table.time)) if time else table.drop(columns="time")
    page, _, _ = monitor_page(craft_model(), table)
    assert page.headline.endswith(f"{start}.") and page.data["streams"]["0"]["axisTitle"] == axis


def test_the_first_fault_is_the_earliest_of_all_runs():
    table = troubled_craft()[:200]
    days = {"later": "2026-03-02", "sooner": "2026-03-01"}
    runs = [
        table.assign(run=name, time=pd.to_datetime(table.time, unit="s", origin=day))
        for name, day in days.items()
    ]
    page, _, _ = monitor_page(craft_model(), pd.concat(runs))
    assert page.headline.endswith("at 2026-03-01 00:16:40 in run sooner.")
    assert page.entries[page.data["opening"]]["stream"] == 1


def test_a_name_with_backticks_stays_text_in_the_notes():
    _, monitored, reader = monitor_page(craft_model(), craft(20))
    reader.notes.add("Left out 'a`b`c'.")
    assert (
        "<li>Left out &#39;a`b`c&#39;.</li>" in render_alarm_page(monitored, reader, "t").decode()
    )


def test_what_a_page_has_no_room_for_is_said_and_what_stands_is_kept(monkeypatch):
    monkeypatch.setattr(series, "MAX_BYTES", 40_000)
    for module in (explorer, omissions):
        monkeypatch.setattr(module, "MAX_LISTED", 5)
    runs = [troubled_craft()[:200].assign(run=run) for run in range(30)]
    page, monitored, _ = monitor_page(
        craft_model(), pd.concat([*runs, runs[0][:110].assign(run=30)])
    )
    assert [each["stream"] for each in page.listing("Still")] == [30]
    assert len(page.listing("Alarms")) == len(page.listing("Incidents")) == 5
    assert f"lists 5 of the {len(monitored.spans)} alarms" in page.notes
    assert "of the 31 runs" in page.notes and "--rows" in page.notes
    assert len(page._arrays) <= 40_000
    for entry in page.listing("Alarms"):
        firsts, _ = page.rows(entry["lane"])
        assert entry["stream"] in monitored.rows.run[firsts]
        assert all(each in page.entries for each in entry["related"])


@pytest.mark.verify
@pytest.mark.parametrize("runs", [1, 2000])
def test_a_million_rows_of_a_hundred_channels_fit_the_stated_size(cli, tmp_path, runs):
    rng, rows = np.random.default_rng(0), 1_000_000
    names = ["".join(rng.choice(list("abcdefgh"), 9)) for _ in range(100)]
    table = pd.DataFrame(rng.random((rows, 100), np.float32), columns=names)
    table.insert(0, "time", np.arange(rows) + rng.uniform(0, 0.01, rows))
    stefdi.TelemetryMonitor(relation=["none"]).fit(table[:3000]).model_.save("m.stef")
    spikes = {name: rng.choice(rows, 50) for name in names}
    for name, at in spikes.items():
        table.loc[at, name] = 50
    table.assign(run=np.arange(rows) * runs // rows).to_parquet("t.parquet")
    done = cli("monitor", "t.parquet", "-m", "m.stef", "--report", "r.html", "--format", "csv")
    page = Page((tmp_path / "r.html").read_bytes())
    assert len(page.content) < MAX_PAGE_BYTES
    assert len(page.listing("Alarms")) == done.stdout.count("\n") - 1 > 4000
    for watch, entry in enumerate(page.listing("Channels")):
        buckets = page.rows(watch)[0].searchsorted(spikes[entry["title"]], side="right") - 1
        assert page.track(watch, "reading")[buckets] == pytest.approx(50)
