"""Confirmed states, and each device's standing on the dashboard."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import stefdi
from stefdi.fleet import cusum
from stefdi.fleet.queries import Gold
from stefdi.fleet.store import Store
from tests.fleet.fleets import FIRST, PATCHY, SILENT, WINDOW, fleet_table, read_gold, score
from tools.results.fleet_confirmation import false_alarms, lasting_faults


@pytest.mark.parametrize(
    ("said", "confirmed"),
    [
        ("hhahhahh", "hhhhhhhh"),
        ("haaahhh", "hhaaahh"),
        ("ha--a--hh", "hhhhaaaah"),
        ("aaabbb", "-aaabb"),
        ("--huu", "--hhu"),
        ("hwwwwwwwwwww", "hhhhhhhhhhhh"),
    ],
)
def test_the_rule(said, confirmed):
    """`h` is healthy, `-` is not judged, and `w` is a weak fault, as a sensor's gain gives."""
    codes = np.array(["habu".find(each.replace("w", "a")) for each in said])
    chances = np.array([{"h": 1e-4, "w": 0.85}.get(each, 0.999) for each in said])
    evidence, devices = np.zeros(1, cusum.state_type(4)), np.zeros(len(said), int)
    found = cusum.confirm(evidence, devices, codes, np.ones(len(said)), chances, 0)
    assert "".join("habu-"[each] for each in found) == confirmed


@pytest.mark.slow
def test_few_healthy_devices_are_confirmed_faulty_and_lasting_faults_are_found():
    healthy, faults = false_alarms(days=3, devices=100), lasting_faults(days=3, devices=40)
    assert healthy.confirmed.mean() < 0.01 < healthy.diagnosed.mean()
    assert len(faults) > 100 and faults.found.mean() >= 0.95


def test_a_replay_in_parts_confirms_as_the_flight_code_does(tmp_path, panel):
    table = stefdi.simulate_panel(faults=["A2"], runs=1, windows=8, noise=0)
    table = table.assign(time=table.time + 63.5)  # across two tiles
    for part in (table[2000:], table[:2000]):
        score(part, tmp_path, "panel")
    gold, host = read_gold(tmp_path), panel.diagnose(table)
    assert len(Store(str(tmp_path)).tiles("gold")) == 2 and host.confirmed.iloc[-1] == "A2"
    assert gold.confirmed.fillna("").tolist() == host.confirmed.fillna("").tolist()


@pytest.mark.parametrize(("glitches", "diagnosis"), [(1, "N"), (249, "N"), (250, "unknown")])
def test_light_that_is_out_of_range_is_no_number_in_a_table_or_in_the_fleet(
    tmp_path, panel, glitches, diagnosis
):
    table = stefdi.simulate_panel(faults=["N"], runs=1, windows=4, noise=0)
    (light,) = table.filter(like="irradiance")
    table.loc[table.index % panel.window < glitches, light] = 30_123.4
    score(table, tmp_path, "panel")
    for found in (panel.diagnose(table), read_gold(tmp_path)):
        assert found.diagnosis.tolist() == [diagnosis] * 4


@pytest.mark.parametrize("writes", [1, 2, 3, 4, 6])
def test_a_run_that_is_stopped_at_any_write_is_made_good_by_the_next(
    tmp_path, monkeypatch, expected, writes
):
    """The first tile comes last, and changes what is confirmed in the others."""
    table = fleet_table()[lambda t: t.timestamp < FIRST + 9 * WINDOW]
    is_early = table.timestamp < FIRST + 3 * WINDOW
    score(table[~is_early], tmp_path)
    write, budget = Store.write, iter(range(writes))

    def failing(*arguments):
        if next(budget, None) is None:
            raise KeyboardInterrupt
        write(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "write", failing)
        score(table[is_early], tmp_path)
    assert "not confirmed yet" in " ".join(Gold.of(Store(str(tmp_path))).summary()["warnings"])
    score(table[is_early], tmp_path)
    whole = expected[expected.window_start < FIRST + 9 * WINDOW].reset_index(drop=True)
    assert_frame_equal(read_gold(tmp_path), whole)


def standing(table, folder):
    score(table, folder)
    gold = Gold.of(Store(str(folder)))
    return gold.summary(), gold.worst_devices(20)


def test_a_fleet_that_cannot_be_judged_is_not_healthy(tmp_path):
    summary, devices = standing(fleet_table()[lambda t: t.index % 20 > 0], tmp_path)
    assert (summary["unjudged_devices"], summary["healthy_devices"]) == (8, 0)
    assert {each["reason"] for each in devices["unjudged"]} == {"invalid"}


def test_devices_that_fall_silent_or_go_blind_are_listed(tmp_path):
    table = fleet_table()[lambda t: t.timestamp < FIRST + 9 * WINDOW]
    is_late, device = table.timestamp >= FIRST + 6 * WINDOW, table.deviceID
    retired = table[:64].assign(deviceID="gone", timestamp=table.timestamp[:64] - 300 * WINDOW)
    table = table.assign(
        current=table.current.mask(is_late & (device == PATCHY)),
        irradiance=table.irradiance.mask(device == "PV00000003", 0),
    )
    summary, devices = standing(
        pd.concat([retired, table[~is_late | (device != SILENT)]]), tmp_path
    )
    assert [each["deviceID"] for each in devices["silent"]] == ["gone", SILENT]
    reasons = {each["deviceID"]: each["reason"] for each in devices["unjudged"]}
    assert reasons == {PATCHY: "invalid", "PV00000003": "dark"}
    assert [summary[f"{each}devices"] for each in ("", "silent_", "unjudged_")] == [9, 2, 2]


def test_night_does_not_clear_a_device_that_went_blind_before_it(tmp_path, scored):
    gold, table = read_gold(scored), fleet_table()
    own = gold[gold.deviceID == "PV00000004"]
    dusk = own.window_start[own.diagnosis == "dark"].min()
    is_lost = (table.deviceID == "PV00000004") & (table.timestamp >= dusk - 3 * WINDOW)
    devices = standing(table.assign(current=table.current.mask(is_lost)), tmp_path)[1]
    assert own.diagnosis.iloc[-1] == "dark"
    assert [(each["deviceID"], each["reason"]) for each in devices["unjudged"]] == [
        ("PV00000004", "invalid")
    ]


@pytest.mark.parametrize(("hours", "rows"), [(20, 1), (1000, 1), (1000, 192), (90_000, 1152)])
def test_a_wrong_clock_does_not_move_the_default_view(tmp_path, scored, hours, rows):
    stray = fleet_table()[:rows]
    stray = stray.assign(timestamp=stray.timestamp + pd.Timedelta(hours=hours))
    found = standing(pd.concat([fleet_table(), stray]), tmp_path)[0]
    assert "clock may be wrong" in found["warnings"][0]
    assert found | {"warnings": []} == Gold.of(Store(str(scored))).summary()
