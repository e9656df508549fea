"""Each device's state, from readings to `/api/states`."""

import shutil
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np
import onnx
import pandas as pd
import pytest

from stefdi.fleet.scorers import is_frozen
from stefdi.fleet.server import make_app
from stefdi.fleet.store import Store
from stefdi.plants.fleet import START, FleetScenario
from tests.fleet.fleets import FIRST, WINDOW, fleet_table, network, read_gold, score
from tools.results.fleet_states import against_labels

FORMATS = Path(__file__).parents[1] / "formats"
MIDNIGHT = START.replace(hour=0, minute=0)
VALUES = ["voltage", "current", "irradiance"]


def hour(value):
    return MIDNIGHT + timedelta(hours=value)


def client(folder):
    return make_app(Store(str(folder))).test_client()


def states(served, until=None, since=None):
    query = {name: at.isoformat() for name, at in (("from", since), ("until", until)) if at}
    found = served.get("/api/states", query_string=query).json
    return {each["deviceID"]: each for each in found["devices"]}


def as_released(folder, target):
    """The same tables as an earlier release stored them, with no standing."""
    store = Store(str(shutil.copytree(folder, target)))
    for name in store.tiles("state").values():
        state = store.read("state", name).drop_columns(["fault", "standing"])
        store.write("state", name, state.replace_schema_metadata())
    return target


@pytest.fixture(scope="module")
def day():
    """One sound device, from the morning until ten on the next."""
    table = pd.concat(FleetScenario(1, 28, START, 0, seed=5).tables())
    assert len(table) == 28 * 180, "it has no gap of its own"
    return table.astype({"deviceID": str, "label": str})


def between(day, first, end=99):
    return (day.timestamp >= hour(first)) & (day.timestamp < hour(end))


def scaled(day, rows, factor, columns=VALUES):
    return day.assign(**{name: day[name].mask(rows, factor * day[name]) for name in columns})


def dead(day, first, light=0):
    rows = between(day, first)
    return scaled(day, rows, 0).assign(irradiance=day.irradiance.mask(rows, light))


def frozen(day, first, columns):
    rows = between(day, first)
    return day.assign(**{name: day[name].mask(rows, day[name][rows].iloc[0]) for name in columns})


def east(day):
    return day.assign(timestamp=day.timestamp - timedelta(hours=6))


def troubled(day):
    """By name, that device's readings with something wrong, or with something that is not."""
    during, times = partial(between, day), partial(scaled, day)
    opened = times(during(11), 2 / 3, ["current"])
    return {
        **{f"sound {at}": day for at in range(3)},
        "east": day.assign(timestamp=day.timestamp - timedelta(hours=7)),
        "west": day.assign(timestamp=day.timestamp + timedelta(hours=5)),
        "cloud": times(during(11, 15), 0.25, VALUES[1:]),
        "night gap": day[~during(21, 25)],
        "missing": day[~during(14, 21)],
        "blank": times(during(14, 21), np.nan, [*VALUES, "temperature"]),
        "no current": times(during(14, 21), np.nan, ["current"]),
        "zeros": dead(day, 14),
        "zeros in cloud": times(during(11), np.where(during(14), 0, 0.06), VALUES[1:]),
        "stuck light": dead(day, 14, 40),
        "never wakes": dead(day, 24),
        "gone": day[~during(14)],
        "open": opened,
        "open, gone": opened[~during(14)],
        "open, zeros": opened.assign(irradiance=opened.irradiance.mask(during(14), 0)),
    }


@pytest.fixture(scope="module")
def folder(day, tmp_path_factory):
    folder = tmp_path_factory.mktemp("troubled")
    table = pd.concat(rows.assign(deviceID=name) for name, rows in troubled(day).items())
    score(table[table.timestamp.between(hour(6), hour(34))], folder)
    return folder


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("sound 0", "healthy healthy healthy healthy"),
        ("west", "healthy healthy healthy healthy"),
        ("east", "healthy healthy healthy silent"),  # Its readings end at 27:24.
        ("cloud", "healthy healthy healthy healthy"),
        ("night gap", "healthy silent healthy healthy"),
        ("missing", "silent unjudged unjudged healthy"),
        ("blank", "silent unjudged unjudged healthy"),
        ("no current", "unjudged unjudged unjudged healthy"),
        ("zeros", "unjudged unjudged unjudged unjudged"),
        ("zeros in cloud", "unjudged unjudged unjudged unjudged"),
        ("stuck light", "unjudged unjudged unjudged unjudged"),
        ("never wakes", "healthy healthy healthy unjudged"),
        ("gone", "silent silent silent silent"),
        ("open", "faulty faulty faulty faulty"),
        ("open, gone", "faulty faulty faulty faulty"),
        ("open, zeros", "faulty faulty faulty faulty"),
    ],
)
def test_afternoon_evening_night_and_morning(seen, name, expected):
    assert [each[name]["state"] for each in seen] == expected.split()


@pytest.fixture(scope="module")
def seen(folder):
    return [states(client(folder), hour(at)) for at in (15.7, 23, 27, 31.5)]


def test_each_state_has_its_start_and_its_reason(seen):
    for name, start, reason, fault in [
        ("sound 0", 6.4, None, None),
        ("missing", 14, "invalid", None),
        ("zeros", 14, "no light", None),
        ("gone", 14, "silent", None),
        ("open", 11.3, None, "open-circuit"),
        ("open, gone", 11.3, "silent", "open-circuit"),
        ("open, zeros", 11.3, "no light", "open-circuit"),
    ]:
        found = seen[2][name]
        assert (found["reason"], found["fault"]) == (reason, fault), name
        assert abs(pd.Timestamp(found["since"]) - hour(start)) <= WINDOW, name


@pytest.fixture(scope="module")
def third_day(tmp_path_factory):
    """By device, its state and reason at each hour from the second night until the third noon."""
    days = pd.concat(FleetScenario(1, 54, START, 0, seed=5).tables())
    days = days.astype({"deviceID": str, "label": str})
    during, times = partial(between, days), partial(scaled, days)
    noise = np.random.default_rng(0).normal(3, 1.5, len(days))
    cases = {
        **{f"sound {at}": days for at in range(4)},
        "sound, east": east(days),
        "sound, east, sleeps": east(days[days.irradiance > 20]),
        "sound, east, zeros": east(times(days.irradiance < 50, 0)),
        "sound, stops early": days[days.irradiance > 120],
        "storm": dead(times(during(35, 39), 0.04, VALUES[1:]), 47),
        "gap": dead(days[~during(34, 38)], 47),
        "dull morning": dead(times(during(24, 38), 0.06, VALUES[1:]), 47),
        **{f"reads {light}": dead(days, 57.5, light) for light in (6, 40, 90)},
        "reads noise": dead(days, 57.5, noise),
        "no pyranometer": times(during(0), np.nan, ["irradiance"]),
    }
    folder = tmp_path_factory.mktemp("days")
    score(pd.concat(rows.assign(deviceID=name) for name, rows in cases.items()), folder)
    served = client(folder)
    found = {at: states(served, hour(at)) for at in (36, 40, 44, 48, 52, 54, 55.7, 57, 58.8)}
    return pd.DataFrame(found).map(lambda each: each["reason"] or each["state"])


def test_sound_devices_are_healthy_by_night_wherever_they_are_and_however_they_sleep(third_day):
    sound = third_day.filter(like="sound", axis=0).loc[:, :54]
    assert sound.shape == (8, 6) and (sound == "healthy").all(axis=None)


def test_one_bad_day_does_not_move_the_next_dawn(third_day):
    found = third_day.loc[["storm", "gap", "dull morning"], [48, 55.7]]
    assert found.to_numpy().tolist() == [["healthy", "no light"]] * 3


def test_a_dead_device_is_noticed_whatever_its_dim_reading(third_day):
    found = third_day.filter(like="reads", axis=0)[[57, 58.8]]
    assert found.to_numpy().tolist() == [["healthy", "no light"]] * 4


def test_light_that_was_never_read_is_invalid_and_not_dark(third_day):
    assert set(third_day.loc["no pyranometer"]) == {"invalid"}


def test_a_storm_that_the_fleet_shares_is_weather(day, tmp_path):
    storm = scaled(day, between(day, 11), 0.06, VALUES[1:])[between(day, 10, 13)]
    score(pd.concat(storm.assign(deviceID=name) for name in "abc"), tmp_path)
    assert read_gold(tmp_path).diagnosis.tolist()[-5:-1] == ["dark"] * 4
    assert [each["state"] for each in states(client(tmp_path)).values()] == ["healthy"] * 3


def test_frozen_readings_neither_show_health_nor_end_a_fault(day, tmp_path):
    parts = [[*VALUES, "temperature"], VALUES[:2], VALUES[2:]]
    tables = [frozen(own, 13, each) for own in (day, troubled(day)["open"]) for each in parts]
    table = pd.concat(own.assign(deviceID=str(at)) for at, own in enumerate(tables))
    score(table[between(table, 11, 15)], tmp_path)
    found = [(each["state"], each["reason"]) for each in states(client(tmp_path)).values()]
    assert found == [("unjudged", "invalid")] * 3 + [("faulty", "invalid")] * 3


def test_whole_numbers_that_all_stand_still_are_frozen(day):
    table = frozen(day.round({"voltage": 0, "irradiance": 0}), 11, VALUES)[between(day, 12, 13)]
    window = table[[*VALUES[:2], "temperature", "irradiance"]][:64].to_numpy(np.float32).T
    assert is_frozen(window[None]).all()


def test_one_clock_that_is_40_days_ahead_for_hours_takes_no_device_from_the_view(day, tmp_path):
    hours = day[between(day, 10, 14)]
    stray = hours.assign(deviceID="stray", timestamp=hours.timestamp + timedelta(40))
    score(pd.concat([stray, *(hours.assign(deviceID=str(at)) for at in range(5))]), tmp_path)
    found = client(tmp_path).get("/api/states").json
    assert found["states"]["healthy"] == 5 and "clock may be wrong" in found["warnings"][0]


def test_coarse_sensors_a_steady_temperature_and_clipping_are_not_frozen(day):
    lit = day[between(day, 8, 16)][[*VALUES[:2], "temperature", "irradiance"]][: 22 * 64]
    steps = [5, 0.5, 5, 25]
    for table in [
        (lit / steps).round() * steps,
        lit.assign(temperature=25.13),
        lit.assign(current=lit.current.clip(upper=lit.current.quantile(0.2))),
        lit.assign(voltage=0.0, current=0.0),
    ]:
        assert not is_frozen(table.to_numpy(np.float32).reshape(-1, 64, 4).swapaxes(1, 2)).any()


def test_a_device_on_its_own_is_told_from_night_as_well(day, tmp_path):
    table = troubled(day)["zeros"]
    score(table[table.timestamp.between(hour(12), hour(16))], tmp_path)
    assert [each["reason"] for each in states(client(tmp_path)).values()] == ["no light"]


def test_the_light_is_found_under_any_name(day, tmp_path):
    table = scaled(day, between(day, 14), 0)[between(day, 12, 16)]
    score(table, tmp_path)
    store = Store(str(tmp_path))
    for name in store.tiles("silver").values():
        store.write(
            "silver", name, store.read("silver", name).rename_columns({"irradiance": "POA"})
        )
    manifest = tmp_path / "fleet.json"
    manifest.write_text(manifest.read_text().replace("irradiance", "POA"))
    shutil.rmtree(tmp_path / "state")
    assert [each["reason"] for each in states(client(tmp_path)).values()] == ["no light"]


def test_a_state_does_not_depend_on_where_the_range_begins(folder, seen):
    served = client(folder)
    for length in (timedelta(seconds=1), timedelta(minutes=10), timedelta(days=400)):
        assert states(served, hour(27), hour(27) - length) == seen[2]
    noon = {"from": hour(12).isoformat(), "until": hour(12.17).isoformat()}
    summary = served.get("/api/summary", query_string=noon).json
    assert summary["states"] == {"faulty": 3, "silent": 0, "unjudged": 1, "healthy": 14}
    assert [summary[f"{each}_devices"] for each in summary["states"]] == [3, 14, 0, 1]


def test_the_time_after_the_tables_end_is_not_healthy(folder, monkeypatch):
    monkeypatch.setattr("stefdi.fleet.queries.time", hour(34.5).timestamp)
    assert states(client(folder), hour(24 * 40))["sound 0"]["state"] == "healthy", "it is to come"
    monkeypatch.setattr("stefdi.fleet.queries.time", hour(24 * 40).timestamp)
    found = states(client(folder), hour(24 * 40))
    assert {each["state"] for each in found.values()} == {"faulty", "silent"} and len(found) == 18
    summary = client(folder).get("/api/summary?from=2026-07-11&until=2026-07-12").json
    assert summary["devices"] == summary["silent_devices"] == 18
    assert "The tables end at" in summary["warnings"][0]


def test_the_sums_of_a_range_that_runs_past_the_tables_are_told_at_their_end(scored):
    served = client(scored)
    for route in ("summary", "devices"):
        whole = served.get(f"/api/{route}?from=2026-06-02").json
        longer = served.get(f"/api/{route}?from=2026-06-02&until=2026-06-05").json
        differing = {key for key in whole if whole[key] != longer[key]}
        assert differing <= {"until", "at", "states", "warnings"} and "until" in differing


@pytest.mark.parametrize(
    ("windows", "now", "is_moved"), [(9, 99, True), (1, 33, True), (1, 99, False)]
)
def test_the_view_follows_a_few_devices_that_last_or_are_live(
    day, tmp_path, monkeypatch, windows, now, is_moved
):
    monkeypatch.setattr("stefdi.fleet.view.time", hour(now).timestamp)
    evening = [day[between(day, 17, 18)].assign(deviceID=str(at)) for at in range(16)]
    morning = day[between(day, 0, 33)][-60 * windows :].assign(deviceID="0")
    score(pd.concat([*evening, morning]), tmp_path)
    found = client(tmp_path).get("/api/states").json
    assert (pd.Timestamp(found["at"]) > hour(32)) == is_moved == (not found["warnings"])
    assert found["states"]["silent"] == 15 * is_moved


@pytest.mark.parametrize("name", ["sound 0", "open"])
def test_a_clock_that_is_years_behind_does_not_rewrite_every_state(
    day, scored, tmp_path, monkeypatch, name
):
    folder, own = shutil.copytree(scored, tmp_path / "out"), troubled(day)[name]
    own = own.assign(deviceID="stray", timestamp=own.timestamp - timedelta(9000))
    score(own[64 * 14 : 64 * 17], folder)
    written, write = [], Store.write
    monkeypatch.setattr(Store, "write", lambda *each: (written.append(each[1]), write(*each)))
    score(own[64 * 17 : 64 * 18], folder)
    assert written.count("state") == 2 < len(Store(str(scored)).tiles("state"))
    served = client(folder)
    assert states(served).get("stray", {}).get("state") == ("faulty" if name == "open" else None)
    summary = served.get("/api/summary?from=2000-01-01").json
    assert (summary["devices"], summary["silent_devices"]) == (9, 1)


@pytest.fixture
def reads(monkeypatch):
    """The tiles of gold that are read for their states."""
    found, read = [], Store.read

    def noting(store, table, name, columns=None, device=None):
        found.extend([name] * (table == "gold" and "confirmed" in (columns or [])))
        return read(store, table, name, columns, device)

    monkeypatch.setattr(Store, "read", noting)
    return found


def test_one_tile_is_read_and_an_earlier_releases_history_only_once(folder, seen, tmp_path, reads):
    assert states(client(folder), hour(31.5)) == seen[3] and len(reads) == 1
    served = client(as_released(folder, tmp_path / "old"))
    assert states(served, hour(31.5)) == seen[3] and len(reads) > 20
    reads.clear()
    assert [states(served, hour(at)) for at in (15.7, 23, 27, 31.5)] == seen and len(reads) < 10


def test_late_readings_change_what_a_running_server_says_of_older_tables(tmp_path, scored):
    table = fleet_table()
    is_late = table.timestamp.between(FIRST + 6 * WINDOW, FIRST + 14 * WINDOW)
    score(table[~is_late], tmp_path / "new")
    served = client(old := as_released(tmp_path / "new", tmp_path / "old"))
    before = states(served)
    score(table[is_late], tmp_path / "new")
    shutil.copytree(as_released(tmp_path / "new", tmp_path / "more"), old, dirs_exist_ok=True)
    assert before != states(served) == states(client(tmp_path / "new")) == states(client(scored))


def test_no_fault_is_lost_between_any_two_writes_of_a_run(tmp_path, monkeypatch):
    table = fleet_table()[lambda t: t.timestamp < FIRST + 4 * WINDOW]
    is_early = table.timestamp < FIRST + 2.5 * WINDOW
    score(table[is_early], tmp_path)
    served, write, answers = client(tmp_path), Store.write, []

    def faulty():
        return {name for name, each in states(served).items() if each["state"] == "faulty"}

    def asking(*arguments):
        write(*arguments)
        answers.append(faulty())

    before = faulty()
    monkeypatch.setattr(Store, "write", asking)
    score(table[~is_early], tmp_path)
    lasting = before & faulty()
    assert lasting and len(answers) > 5 and all(lasting <= each for each in answers)


def test_an_earlier_releases_tables_go_on_where_they_stopped_and_are_read_once(
    tmp_path, scored, reads
):
    table, old = fleet_table(), tmp_path / "old"
    numbers = (table.timestamp - FIRST) // WINDOW
    score(table[numbers < 15], tmp_path / "new")
    score(table[numbers == 15], as_released(tmp_path / "new", old))
    assert len(set(reads)) == 6
    reads.clear()
    score(table[numbers > 15], old)
    assert len(set(reads)) == 1
    assert states(client(old)) == states(client(scored))


@pytest.mark.parametrize(
    ("sample", "expected"),
    [
        ("v1-fleet", [("faulty", "partial-shading", "2026-06-02T16:00:00Z")]),
        (
            "v2-fleet",
            [
                ("healthy", None, "2026-06-02T15:17:20Z"),
                ("faulty", "line-line", "2026-06-02T15:17:20Z"),
                ("faulty", "line-ground", "2026-06-02T15:17:20Z"),
            ],
        ),
        ("v2-fleet-lasting-change", [("healthy", None, "2026-06-02T01:14:40Z")]),
    ],
)
def test_released_tables_are_served_as_they_are(sample, expected):
    found = states(client(FORMATS / sample)).values()
    assert [(each["state"], each["fault"], each["since"]) for each in found] == expected


@pytest.mark.parametrize("change", ["46 days", "another model"])
def test_only_evidence_ends_a_fault(day, tmp_path, change):
    def windows(table, first, count, days=0):
        own = table[64 * first : 64 * (first + count)]
        return own.assign(timestamp=own.timestamp + timedelta(days))

    def only():
        (found,) = states(client(tmp_path / "out")).values()
        return found["state"], found["since"], read_gold(tmp_path / "out").confirmed.iloc[-1]

    score(windows(troubled(day)["open"], 14, 4), tmp_path / "out")
    faulty, model, days = only(), None, 46  # An even number of days is a whole number of windows.
    if change == "another model":
        graph, model, days = onnx.load_from_string(network().data), str(tmp_path / "n.onnx"), 0
        graph.doc_string = "Trained again."
        onnx.save(graph, model)
    score(windows(day, 45, 3, days), tmp_path / "out", model)  # at night
    assert only() == faulty and faulty[::2] == ("faulty", "open-circuit")
    score(windows(day, 72, 1, days), tmp_path / "out", model)
    assert only() == faulty
    score(windows(day, 73, 1, days), tmp_path / "out", model)
    assert only()[::2] == ("healthy", "no-fault")


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [21, *(pytest.param(each, marks=pytest.mark.verify) for each in (22, 23))]
)
def test_states_agree_with_the_simulators_labels(seed):
    found = against_labels(seed, devices=12, hours=12)
    is_fault = found.label != "no-fault"
    assert is_fault.sum() > 20 and (~is_fault).sum() > 20
    assert (found.state[is_fault] == "faulty").mean() > 0.85
    assert (found.state[~is_fault] == "healthy").mean() > 0.85
