"""A monitor and a forecaster in the flight task, and the samples behind an alarm."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.core.engine import to_counts
from stefdi.core.forecast_stages import LIMITS
from stefdi.core.loaded import loaded_of
from stefdi.flight.flying import Step, StepKind, fly
from stefdi.flight.task_timing import TracedFlight
from stefdi.inference.forecasts import Forecaster
from stefdi.inference.row_schedule import RowSchedule
from stefdi.inference.timing_analysis import task_plan
from stefdi.telemetry.tables.table import ReadOptions
from tests.batteries import battery, pack_model, troubled_pack
from tests.flight.rig import FORMATS, Rig
from tests.flight.test_upload import send
from tests.flight.toy import SETTLED, ToyRig, confirmed, toy
from tools.data import packs
from tools.results.pack_warnings import CELLS
from tools.verify.sanitized import SANITIZERS, WARNINGS

pytestmark = pytest.mark.filterwarnings("ignore:The time has", "ignore:Left out", "ignore:Time")
BELOW_SIBLINGS, RED_LOW = 10, 15
SOUND = battery(300, seed=3)


@cache
def monitor(sensitivity=1.0):
    return stefdi.TelemetryMonitor(channels="V_*", sensitivity=sensitivity).fit(battery()).model_


def weak(table, cell="V_3 [V]", by=0.05):
    return table.assign(**{cell: table[cell] - by})


class RowRig(Rig):
    def __init__(self, model=None, modules=2, **fields):
        super().__init__(model or monitor(), modules, 2**32 - 20, period_ms=2000, **fields)

    def feed(self, *tables):
        """A table for each module. Returns the last housekeeping report."""
        scales = loaded_of(self.model).description.channels
        counts = [to_counts(table[list(self.model.channels)], scales) for table in tables]
        for row in np.hstack(counts).tolist():
            assert self.lib.stefdi_task_sample(self.task, self.tick % 2**32, row, self.ffi.NULL)
            assert self.step()
            self.tick += 1
        return stefdi.decode_downlink(self.sent[-1], self.model).packets[0]

    def told(self):
        return [(each["module"], each["watch"], each["reason"]) for each in self.events("alarm")]


def test_an_alarm_is_an_event_and_a_hook_and_so_is_its_end():
    rig = RowRig()
    rig.feed(SOUND[:40], SOUND[:40])
    rig.feed(SOUND[40:60], weak(SOUND[40:60]))
    reason = rig.model.classes[BELOW_SIBLINGS]
    assert (rig.told(), rig.faults) == ([(1, "V_3", reason)], [(1, reason)])
    assert [rig.lib.stefdi_task_warning(rig.task, 1, watch) for watch in (1, 2, 99)] == [0, 10, 0]
    rig.feed(SOUND[60:], SOUND[60:])
    assert (rig.alarms[0], rig.alarms[-1]) == ((1, 2, BELOW_SIBLINGS), (1, 2, 0))
    assert rig.told()[-1] == (1, "V_3", "healthy")


def test_limits_from_the_ground_alarm_and_outlast_a_forget_an_upload_and_a_reset():
    rig = RowRig()
    limits = rig.commands.set_limits(rig.model, "V_2", red=(3.9, None), persistence=2, module=1)
    commands = [limits, rig.commands.forget(1), *rig.commands.upload(monitor(0.9))]
    assert not any(send(rig, commands))
    for after in (RowRig(), RowRig(monitor(0.8))):
        assert after.restore(rig.save()) == 0
        after.feed(SOUND[:2], SOUND[:2])
        assert after.alarms == [(1, 1, RED_LOW)] and after.events("alarm")[0]["subtype"] == 4
        after.command(after.commands.report_limits(rig.model, "V_2", 1))
        report, scale = after.packets("limits")[0], loaded_of(rig.model).description.channels[1]
        assert scale.values(report["red_low"]) == pytest.approx(3.9, abs=1e-3)
        assert (report["red_high"], report["persistence"]) == (32767, 2)


def rig_in_alarm():
    """The second module's third cell is weak."""
    rig = RowRig()
    rig.task.on_recovery = rig.on_recovery
    rig.feed(SOUND[:40], weak(SOUND[:40]))
    assert [alarm[:2] for alarm in rig.alarms] == [(1, 2)] and len(rig.faults) == 1
    return rig


@pytest.mark.parametrize("command", ["forget", "upload"])
def test_an_alarm_stands_through_a_command_and_the_hook_hears_its_real_end(command):
    rig = rig_in_alarm()
    packets = {"forget": [rig.commands.forget(1)], "upload": rig.commands.upload(monitor(0.9))}
    assert not any(send(rig, packets[command]))
    rig.feed(SOUND[40:100], weak(SOUND[40:100]))
    assert (rig.alarms, len(rig.faults)) == ([(1, 2, BELOW_SIBLINGS)], 1)
    rig.feed(SOUND[100:112], SOUND[100:112])
    assert (rig.alarms[1:], rig.faults[1:]) == ([(1, 2, 0)], [(1, "recovered")])
    assert [reason for _, _, reason in rig.told()] == ["below siblings", "healthy"]


def test_the_hook_hears_the_end_of_a_disabled_modules_alarm_but_no_recovery():
    rig = rig_in_alarm()
    assert rig.command(rig.commands.set_enabled(1, False)) is None
    rig.feed(SOUND[40:42], SOUND[40:42])
    assert rig.alarms[1:] == [(1, 2, 0)]
    rig.feed(SOUND[42:100], SOUND[42:100])
    assert len(rig.faults) == len(rig.told()) == 1
    withdrawn = [(each["watch"], each["why"]) for each in rig.events("withdrawn")]
    assert withdrawn == [(None, "disabled"), ("V_3", "disabled")]


def test_a_replaced_modules_alarm_is_withdrawn_even_if_the_next_row_is_sound():
    rig = rig_in_alarm()
    assert rig.command(rig.commands.replace_module(1)) is None
    rig.feed(SOUND[40:60], SOUND[40:60])
    assert ("V_3", "replaced") in [(each["watch"], each["why"]) for each in rig.events("withdrawn")]
    assert rig.told() == [(1, "V_3", "below siblings")]


def test_a_replaced_module_is_not_forecast_from_the_old_ones_rows():
    rig = RowRig(pack_model(), 1)
    rig.feed(weak(SOUND[:40], by=0.1))
    assert rig.command(rig.commands.replace_module(0)) is None
    rig.feed(SOUND[40:100])
    assert rig.faults == [(0, "below the pack")]


@pytest.mark.parametrize("model", [pack_model, monitor])
@pytest.mark.parametrize("other", [np.nan, 0.0, 9.0])
def test_a_cell_that_is_low_and_drops_out_by_turns_alarms_and_is_never_called_healthy(model, other):
    low = SOUND[:90].assign(**{"V_3 [V]": 3.5})
    by_turns, collapsing = low.copy(), low.copy()
    by_turns.loc[::2, "V_3 [V]"] = collapsing.loc[20:, "V_3 [V]"] = other
    rig = RowRig(model())
    rig.feed(SOUND[200:240], SOUND[200:240])
    rig.feed(by_turns, collapsing)
    for module in (0, 1):
        called = [alarm for at, watch, alarm in rig.alarms if (at, watch) == (module, 2)]
        states = [each[f"module{module}_confirmed"] for each in rig.packets("housekeeping")]
        assert called and 0 not in called and "healthy" not in states[40 + 15 :]


def test_limits_that_are_out_of_order_or_for_no_monitor_are_refused():
    rig, classifier = RowRig(), ToyRig()
    for limits, module, channel, status in (
        ([0, 0, 5, 9, 1], 1, 3, 0),
        ([9, 9, 5, 5, 1], 0, 0, 1),
        ([0, 0, 5, 9, 1], 2, 0, 1),
        ([0, 0, 5, 9, 1], 0, 4, 1),
    ):
        given = rig.ffi.new("stefdi_limits *", limits)
        assert rig.lib.stefdi_task_set_limits(rig.task, module, channel, given) == status
    assert classifier.command(rig.commands.set_limits(toy(), "x")) == "wrong parameter or value"
    assert RowRig(watches=4, status=rig.lib.STEFDI_BAD_WATCHPOINTS).sent == []


def test_a_restored_monitor_goes_on_as_if_it_had_not_been_reset():
    rig, after = RowRig(), RowRig()
    rig.feed(SOUND[:60], weak(SOUND[:60]))
    assert after.restore(rig.save()) == 0
    called = len(rig.alarms)
    for each in (rig, after):
        each.feed(weak(SOUND[60:], "V_1 [V]"), SOUND[60:])
    assert after.alarms == rig.alarms[called:] and len(after.alarms) > 1
    assert (after.memory("watchpoints") == rig.memory("watchpoints")).all()


def test_a_monitors_state_of_version_2_still_restores():
    rig = RowRig(stefdi.load(FORMATS / "v1-monitor.stef"), 1)
    assert rig.restore((FORMATS / "v2-monitor.state").read_bytes()) == 0
    assert rig.lib.stefdi_task_warning(rig.task, 0, 1) == RED_LOW
    for command in (rig.commands.forget(0), rig.commands.report_limits(rig.model, "cell 1")):
        rig.command(command)
    assert [rig.packets("limits")[0][name] for name in ("red_low", "persistence")] == [30000, 2]


def test_upsets_in_a_monitors_watchpoints_are_repaired_and_reported():
    rig, undisturbed, rng = RowRig(), RowRig(), np.random.default_rng(0)
    words = rig.memory("watchpoints").view("u4")
    for row in range(100):
        at = rng.integers(len(words) // 2 - 1) + row % 2 * len(words) // 2
        words[at : at + 2] ^= 1 << row % 32
        for each in (undisturbed, rig):
            report = each.feed(SOUND[row : row + 1], weak(SOUND[row : row + 1]))
    assert (report["upsets"], rig.alarms) == (100, undisturbed.alarms)
    assert (rig.memory("watchpoints") == undisturbed.memory("watchpoints")).all()
    words[[7, len(words) // 2 + 7]] ^= 1
    for each in (undisturbed, rig):
        report = each.feed(SOUND[100:101], weak(SOUND[100:101]))
    assert (report["upsets"], report["passive"]) == (101, 0)
    assert (rig.memory("watchpoints") == undisturbed.memory("watchpoints")).all()
    # The check can place one word that is bad in both copies, but not two.
    words[np.add.outer([0, len(words) // 2], [7, 9])] ^= 1
    assert rig.feed(SOUND[:1], SOUND[:1])["passive"] == 1


def test_rows_that_never_come_are_reported():
    rig = RowRig(modules=1)
    for tick in range(rig.tick, rig.tick + 60):
        assert rig.lib.stefdi_task_sample(rig.task, tick % 2**32, rig.ffi.NULL, rig.ffi.NULL)
        rig.step()
    assert {reason for _, _, reason in rig.told()} == {"no reading"} and rig.events("stale")


@pytest.mark.parametrize("bit", [4, 30])
def test_a_bad_tick_costs_a_monitor_a_few_rows_and_leaves_its_time_right(bit):
    rig = RowRig(modules=1)
    rig.feed(SOUND[:21])
    good, rig.tick = rig.tick, rig.tick ^ 1 << bit
    rig.feed(SOUND[21:22])
    row = [16384] * 4
    taken = [
        rig.lib.stefdi_task_sample(rig.task, (good + i) % 2**32, row, rig.ffi.NULL) for i in (1, 2)
    ]
    rig.tick = good + 3
    report = rig.feed(SOUND[24:30])
    assert (taken, report["window"], report["time"], report["lost_samples"]) == ([0, 0], 29, 60, 2)
    assert len(rig.events("resynchronised")) == 1


def test_a_stuck_bit_does_not_starve_a_forecasters_warning():
    rig = RowRig(pack_model(), 1)
    for row in range(200):
        rig.memory("slots")[50] ^= 1
        rig.feed(weak(SOUND[row : row + 1], by=0.1 * (row >= 100)))
    (told,) = [each for each in rig.events("warning") if each["watch"] == "V_3"]
    assert told["limit"] == "below the pack" and told["window"] < 110


def test_an_alarm_that_clears_while_the_cap_holds_it_is_still_told():
    rig = RowRig(pack_model(), 1)
    send(rig, [rig.commands.set_parameters({3: 60, 6: 1})])
    rig.feed(pd.concat([SOUND[:5], weak(SOUND[5:15], by=0.1), SOUND[15:]]))
    assert [each["limit"] for each in rig.events("warning")] == ["below the pack", "healthy"]


def test_two_tasks_with_different_models_run_side_by_side():
    together, apart = ((ToyRig(), RowRig(apid=96)) for _ in range(2))
    for row in range(40):
        together[0].run([0, 1])
        together[1].feed(SOUND[row : row + 1], weak(SOUND[row : row + 1]))
    apart[0].run([0, 1], 40)
    apart[1].feed(SOUND[:40], weak(SOUND[:40]))
    assert [rig.sent for rig in together] == [rig.sent for rig in apart]
    mixed = b"".join(
        packet for pair in zip(*(r.sent for r in together), strict=False) for packet in pair
    )
    packets = stefdi.decode_downlink(mixed, toy(), monitor()).packets
    states = {
        each["apid"]: each.get("module1_confirmed") for each in packets if each["subtype"] == 25
    }
    assert states == {95: "open", 96: monitor().classes[BELOW_SIBLINGS]}


def test_the_samples_behind_a_fault_become_a_table_that_is_diagnosed_alike(cli, tmp_path):
    rig = Rig()
    rig.fly(["N", "N"], 4)
    rig.fly(["N", "B1"], 12)
    rig.fly(["N", "N"], 2)
    send(rig, [rig.commands.report_samples(5), rig.commands.report_samples(0, 5)])
    send(rig, [rig.commands.keep_samples(0)])
    rig.fly(["N", "N"])
    send(rig, [rig.commands.report_samples()])
    (tmp_path / "down.bin").write_bytes(b"".join(rig.sent))
    cli("decode", "down.bin", "--samples", "kept.csv")
    found = pd.read_csv(io.StringIO(cli("diagnose", "kept.csv", "--format", "csv").stdout))
    assert found.diagnosis.tolist() == ["B1", "N"] and found.run[1] == "apid95-module0-window18"
    assert pd.read_csv("kept.csv").label.unique().tolist() == ["B1", "N"]


def test_the_rows_behind_an_alarm_are_those_that_were_sampled():
    rig, table = RowRig(modules=1), pd.concat([SOUND[:30], weak(SOUND[30:])])
    rig.feed(table[:70])
    rig.command(rig.commands.report_samples())
    downlink = b"".join(rig.sent)
    kept = stefdi.decode_downlink(downlink, rig.model).samples()
    assert len(kept) == rig.events("alarm")[-1]["window"] + 1
    columns = list(rig.model.channels)
    np.testing.assert_allclose(kept[columns], table[columns][: len(kept)], atol=1e-3)
    assert rig.model.monitor(kept).channel.tolist() == ["V_3"]
    with pytest.raises(stefdi.StefdiError, match="counts of model"):
        stefdi.decode_downlink(downlink).samples()


def test_a_self_test_takes_the_kept_samples_and_says_so():
    rig = ToyRig()
    assert confirmed(rig.run([0, 2], SETTLED))[1] == "short" and rig.kept()[0] == [18384] * 8
    rig.command(rig.commands.self_test())
    assert rig.command(rig.commands.report_samples()) == "no samples are kept"


@pytest.mark.slow
@pytest.mark.parametrize("board", ["host", "qemu"])
def test_a_flight_gives_the_hosts_alarms_in_the_same_rows(cli, tmp_path, board):
    monitor().save("m.stef")
    pd.concat([troubled_pack().assign(run=run) for run in "ab"]).to_csv("t.csv", index=False)
    host, flown = (
        pd.read_json(io.StringIO(cli(*command, "t.csv", "-m", "m.stef", "--format", "json").stdout))
        for command in (["monitor"], ["fly", "--board", board, "--time-code", "cuc"])
    )
    raised = [
        (run, row, event.rsplit(" (", 1)[0])
        for run, row, events in flown[["run", "row", "event"]].dropna().to_numpy()
        for event in events.split("; ")
        if event.startswith("alarm")
    ]
    expected = [
        (each.run, each.first_row, f"alarm: {each.channel} {each.reason}, score {each.score}")
        for each in host.itertuples()
    ]
    assert sorted(raised) == sorted(expected) and len(raised) > 5
    by_row = monitor().monitor("t.csv", rows=True)
    assert flown.confirmed.tolist() == by_row.reason.fillna("healthy").tolist()


@pytest.mark.slow
def test_a_hundred_flips_in_a_forecasters_flight_trip_no_sanitizer_and_change_no_fault():
    forecaster, rng = Forecaster(loaded_of(pack_model())), np.random.default_rng(0)
    rows = forecaster.reader(troubled_pack(), ReadOptions()).load()
    kinds = rng.choice([StepKind.FLIP_STATE, StepKind.FLIP_MODEL], 100)
    flips = [Step(2 * i, kind, int(rng.integers(2**31))) for i, kind in enumerate(kinds)]
    plan = RowSchedule.of_forecaster(forecaster, rows).plan([loaded_of(pack_model())], flips)
    flight = fly(plan, "host", host_flags=(*SANITIZERS, *WARNINGS))
    limits = "below the pack", "no reading", "low"  # the second is a cell at 0 V
    assert flight.faults == [(0, LIMITS.index(limit)) for limit in limits]


@pytest.mark.slow
def test_the_task_of_a_96_cell_forecaster_keeps_its_budget(data):
    model = loaded_of(packs.car(data, 1).part(slice(3000, 8000)).fit(CELLS).model)
    assert len(Forecaster(model).names) == 97
    flight = TracedFlight(task_plan(model).first_periods(2))
    assert 300_000 < flight.total_cycles("sample") <= 620_000
    with pytest.raises(KeyError):  # A call that is not traced must not seem to cost nothing.
        flight.call_cycles("samples")
