import pytest

from stefdi.core.loaded import loaded_of
from tests.flight.rig import Rig, native, released_panel

HEALTHY = ["N", "N"]


def states(report, name="confirmed"):
    return [report[f"module{index}_{name}"] for index in range(2)]


@pytest.fixture
def rig():
    return Rig()


@pytest.mark.parametrize("first_tick", [0, 2**31 - 700, 2**32 - 700, 2**32 - 500])
def test_windows_are_released_without_drift_across_a_wrap(first_tick):
    rig = Rig(first_tick=first_tick)
    rig.fly(["N", "B1"], 4)
    reports = rig.packets("housekeeping")
    assert [(r["window"], r["time"], r["lost_samples"]) for r in reports] == [
        (n, n / 2 + 0.5, 0) for n in range(4)
    ]
    assert all(states(report, "diagnosis") == ["N", "B1"] for report in reports)
    assert rig.kicks == [first_tick + 500 * n for n in range(1, 5)]
    assert not rig.lib.stefdi_task_step(rig.task)


def test_an_overrun_drops_the_newer_window_and_leaves_the_tasks_own_whole(rig):
    assert [rig.sample(labels) for labels in (["A1", "A2"], ["B1", "B1"], ["C3", "C3"])] == [
        1,
        0,
        0,
    ]
    assert rig.lib.stefdi_task_step(rig.task)
    late = rig.packets("housekeeping")[-1]
    assert (states(late, "diagnosis"), late["overruns"], late["worst_delay"]) == (
        ["A1", "A2"],
        2,
        1000,
    )
    report = rig.fly(HEALTHY)
    assert (report["window"], report["time"], states(report, "diagnosis")) == (3, 2.0, HEALTHY)


@pytest.mark.parametrize("skip", [[0], [250, 251], [499], range(500)])
@pytest.mark.parametrize("can_bridge", [False, True])
def test_lost_samples_are_counted_and_spoil_at_most_their_window(skip, can_bridge):
    rig = Rig(None if can_bridge else released_panel())
    rig.fly(HEALTHY)
    rig.sample(HEALTHY, skip=skip)
    rig.lib.stefdi_task_step(rig.task)
    rig.sample(HEALTHY, skip=range(1, 500))
    rig.lib.stefdi_task_step(rig.task)
    rig.tick -= 500
    report = rig.fly(HEALTHY, skip=[0])
    lossy = "N" if can_bridge and len(skip) < 500 else "invalid"
    assert [r["module0_diagnosis"] for r in rig.packets("housekeeping")] == ["N", lossy, "N"]
    assert (report["lost_samples"], report["overruns"]) == (len(skip), 0)


def test_a_repeated_tick_is_ignored(rig):
    rig.fly(HEALTHY)
    rig.tick -= 500
    assert not rig.sample(["A5", "A5"])
    assert states(rig.fly(HEALTHY), "diagnosis") == HEALTHY


def test_the_worst_execution_time_is_kept_across_a_wrap_of_the_clock():
    readings = iter([10, 40, 2**32 - 50, 50, 60, 70, 80, 90])
    rig = Rig(clock=native()[0].callback("uint32_t(void *)", lambda _: next(readings)))
    assert rig.fly(HEALTHY, 4)["worst_time"] == 100


def test_the_hosts_time_stamps_the_packets():
    def now(_, days, milliseconds):
        days[0], milliseconds[0] = 25_000, 1500

    rig = Rig(time=native()[0].callback("void(void *, uint32_t *, uint32_t *)", now))
    assert rig.fly(HEALTHY)["time"] == 25_000 * 86_400 + 1.5


def test_a_fault_calls_the_hook_once_and_is_a_more_severe_event(rig):
    rig.fly(HEALTHY, 4)
    rig.fly(["N", "A3"], 5)
    rig.fly(HEALTHY, 3)
    assert rig.faults == [(1, "A3")]
    events = [
        (e["window"], e["subtype"], e["confirmed"])
        for e in rig.events("confirmed")
        if e["module"] == 1
    ]
    assert events == [(2, 1, "N"), (6, 3, "A3"), (11, 1, "N")]
    status = rig.ffi.new("stefdi_module_status *")
    assert rig.lib.stefdi_task_module(rig.task, 1, status) == 0
    assert (
        loaded_of(rig.model).state_names[status.confirmed],
        status.is_enabled,
        status.is_stale,
    ) == (
        "N",
        True,
        False,
    )
    assert rig.lib.stefdi_task_module(rig.task, 2, status) == rig.lib.STEFDI_BAD_ARGUMENT


def test_passive_mode_reports_and_holds_the_hook_until_it_ends(rig):
    rig.command(rig.commands.set_passive(True))
    assert rig.fly(["A5", "N"], 4)["passive"] == 1
    assert (rig.faults, rig.events("confirmed")[0]["confirmed"]) == ([], "A5")
    rig.command(rig.commands.set_passive(False))
    rig.fly(["A5", "N"], 2)
    assert rig.faults == [(0, "A5")]


def test_a_channel_with_no_samples_goes_stale_and_comes_back(rig):
    rig.fly(HEALTHY, 3)
    assert states(rig.fly([None, "N"], 3), "stale") == [0, 0]
    report = rig.fly([None, "N"])
    assert (states(report, "stale"), states(report)) == ([1, 0], HEALTHY)
    assert states(rig.fly(HEALTHY), "stale") == [0, 0]
    assert [(event["subtype"], event["detail"]) for event in rig.events("stale")] == [
        (2, 1),
        (1, 0),
    ]


def test_a_disabled_module_says_nothing(rig):
    rig.command(rig.commands.set_enabled(0, False))
    report = rig.fly(["A5", "A5"], 4)
    assert (states(report, "enabled"), states(report), rig.faults) == (
        [0, 1],
        [None, "A5"],
        [(1, "A5")],
    )


def test_a_gain_trim_makes_up_for_ageing(rig):
    rig.command(rig.commands.set_gain(1, 1 / 0.88))
    assert states(rig.fly(HEALTHY, 4, gain=0.88)) == ["unknown", "N"]
    assert rig.events("confirmed")[0]["subtype"] == 2


def test_events_are_capped_and_the_last_state_still_gets_through():
    rig = Rig(modules=8)
    for label in ("A1", "A4", "N", "B1", "C2"):
        rig.fly([label] * 8, 5)
    assert len(rig.events("confirmed")) <= 8 + 25 // 2
    assert len(rig.faults) == 4 * 8
    assert rig.fly(["C2"] * 8, 16)["events_deferred"] > 0
    assert {e["module"]: e["confirmed"] for e in rig.events("confirmed")} == dict.fromkeys(
        range(8), "C2"
    )


@pytest.mark.parametrize(
    ("field", "value", "named"),
    [
        ("modules", 0, "MODULES"),
        ("modules", 9, "MODULES"),
        ("window", 499, "WINDOW"),
        ("window", 501, "WINDOW"),
        ("conditions", 3, "CONDITIONS"),
        ("channels", 2, "CHANNELS"),
        ("work_words", 2, "WORK"),
        ("slot_bytes", 60, "SLOTS"),
        ("apid", 2047, "APID"),
        ("period_ms", 86_400_000, "PERIOD_MS"),
        ("time_code", 2, "TIME_CODE"),
        ("headroom", 500, "HEADROOM"),
        ("groups", [1, 9], "GROUPS"),
        *((at, None, at.upper()) for at in ("boot_model", "state", "counts", "slots", "work")),
    ],
)
def test_a_task_that_does_not_fit_its_model_names_the_field_and_does_not_start(field, value, named):
    ffi, lib = native()
    value = ffi.new("uint8_t[]", value) if field == "groups" else value
    status = getattr(lib, f"STEFDI_BAD_{named}")
    assert Rig(status=status, **{field: ffi.NULL if value is None else value}).sent == []


def test_every_status_has_its_name():
    ffi, lib = native()
    names = ffi.typeof("stefdi_status").elements
    assert {n: ffi.string(lib.stefdi_status_name(n)).decode() for n in names} == names
    assert ffi.string(lib.stefdi_status_name(len(names))) == b"?"
