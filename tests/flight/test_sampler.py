"""From the interrupt to the window that the model gets."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stefdi.core.engine import MID_COUNT, MISSING, OVER_RANGE, UNDER_RANGE, Input, to_counts
from stefdi.telemetry.conditions import condition_means
from tests.flight.toy import LEVEL, LIGHT, SETTLED, ToyRig, confirmed, toy

HEALTHY = [MID_COUNT] * 2


def polled(rig, classes, ticks):
    for _ in range(ticks):
        rig.put([MID_COUNT + LEVEL * index for index in classes])
        rig.step()
    return rig.packets("housekeeping")[-1]


@pytest.mark.parametrize("headroom", [0, 3])
@pytest.mark.parametrize("bit", [0, 2, 3, 5, 12, 30, 31])
@pytest.mark.parametrize("slot", [0, 4, 7])
def test_one_bad_tick_costs_a_few_windows_and_leaves_the_time_right(bit, slot, headroom):
    rig = ToyRig(first_tick=0, headroom=headroom)
    polled(rig, [0, 0], 64 + slot)
    rig.put(HEALTHY, tick=rig.tick ^ 1 << bit)
    rig.step()
    report = polled(rig, [0, 1], (3 + SETTLED) * 8 - slot - 1)
    assert (confirmed(report), rig.faults) == (["healthy", "open"], [(1, "open")])
    assert (report["window"], report["time"]) == (rig.tick // 8 - 1, rig.tick / 16)
    assert report["lost_samples"] <= 24
    assert len(rig.events("resynchronised")) == (5 <= bit <= 30)


@pytest.mark.parametrize("back", [9, 13, 8 * 1200, 2**31 - 1])
def test_a_clock_that_steps_back_is_followed_and_reported(back):
    rig = ToyRig()
    polled(rig, [0, 0], 43)
    rig.tick -= back
    report = polled(rig, [2, 0], (3 + SETTLED) * 8)
    assert confirmed(report) == ["short", "healthy"]
    assert [event["detail"] for event in rig.events("resynchronised")] == [back - 8]
    numbers = [each["window"] for each in rig.packets("housekeeping")]
    assert numbers == list(range(len(numbers)))
    polled(rig, [2, 0], 64)
    trends = rig.packets("trends")[-1]
    assert (trends["rejected_ticks"], trends["resynchronisations"]) == (8, 1)


def test_a_stuck_tick_is_not_silence():
    rig = ToyRig()
    polled(rig, [0, 0], 35)
    for _ in range(60):
        rig.put(HEALTHY, tick=15)
        rig.step()
    assert rig.events("resynchronised") and rig.packets("housekeeping")[-1]["module0_stale"]


def test_ticks_that_each_come_three_times_do_no_harm():
    rig = ToyRig(toy(window=200))
    for tick in np.repeat(np.arange(rig.tick, rig.tick + 800), 3).tolist():
        rig.put(HEALTHY, tick=tick)
        rig.step()
    assert confirmed(rig.packets("housekeeping")[-1]) == ["healthy"] * 2
    assert not rig.events("resynchronised")


def test_a_burst_after_days_of_sleep_is_whole_and_correctly_dated():
    rig = ToyRig()
    rig.run([0, 0])
    rig.tick += 8 * 2 * 86_400 * 3
    polled(rig, [0, 0], 8)
    report = rig.packets("housekeeping")[-1]
    assert (report["module0_diagnosis"], report["time"]) == ("healthy", 3 * 86_400 + 1)


@given(
    st.sampled_from([0, 1, 7, 39]),
    st.lists(
        st.sampled_from([5, 32767, MISSING, UNDER_RANGE, OVER_RANGE, None, "skip"]),
        min_size=39,
        max_size=39,
    ),
    st.integers(0, 2),
)
def test_the_model_gets_each_count_in_its_place_and_missing_for_a_lost_one(headroom, ticks, before):
    rig = ToyRig(toy(window=40), 5, headroom=headroom)
    rig.run([1] * 5, before)
    rig.command(rig.commands.keep_samples(4))
    for slot, count in enumerate([*ticks, 9]):
        if count == "skip":
            rig.tick += 1
        else:
            rig.put(None if count is None else [slot] * 4 + [count])
    assert rig.step()
    lost = [count in (None, "skip") for count in ticks]
    assert rig.packets("housekeeping")[-1]["lost_samples"] == sum(lost)
    if "skip" * 21 not in "".join(map(str, ticks)):
        assert rig.kept()[0] == [
            *(MISSING if each in (None, "skip") else each for each in ticks),
            9,
        ]


def test_with_headroom_a_late_task_loses_the_next_window_and_keeps_its_own():
    rig = ToyRig(headroom=3)
    for late, overruns, second in ((3, 0, "short"), (4, 1, "invalid")):
        rig.feed([1, 1])
        for slot in range(8):
            if slot == late:
                assert rig.step()
            rig.put([MID_COUNT + 2 * LEVEL] * 2)
        assert rig.step()
        reports = rig.packets("housekeeping")[-2:]
        assert [report["module1_diagnosis"] for report in reports] == ["open", second]
        assert reports[-1]["overruns"] == overruns


def kept_light(lights):
    rig = ToyRig(toy(window=len(lights)), 1)
    rig.command(rig.commands.keep_samples(0))
    for light in lights:
        rig.put([MID_COUNT], light)
    rig.step()
    return rig.kept()[1]


@pytest.mark.parametrize("window", [8, 31, 32, 33, 60, 500, 1000])
def test_the_model_gets_the_windows_mean_light_and_not_its_last(window):
    ramp = np.linspace(20_000, 30_000, window).round().astype(int).tolist()
    assert abs(kept_light(ramp) - 25_000) <= (1 if window < 32 else 200)
    assert kept_light([32767] * window) == 32767
    assert kept_light([None] * (window - 1) + [LIGHT]) == LIGHT
    assert window < 32 or kept_light([LIGHT] * (window - 1) + [0]) == LIGHT


@pytest.mark.parametrize(
    ("lights", "mean"),
    [
        ([None] * 7 + [LIGHT], LIGHT),
        ([MISSING, 100] * 4, 100),
        ([MISSING] * 8, MISSING),
        ([OVER_RANGE] * 8, OVER_RANGE),
        ([UNDER_RANGE] * 8, UNDER_RANGE),
        ([OVER_RANGE] + [100] * 7, 100),
        ([OVER_RANGE] * 3 + [32000] * 5, 32000),
        ([UNDER_RANGE] * 3 + [32000] * 5, 32000),
        ([OVER_RANGE, 32000] * 4, OVER_RANGE),
        ([UNDER_RANGE, 100] * 4, UNDER_RANGE),
        ([OVER_RANGE, 100] + [MISSING] * 6, OVER_RANGE),
    ],
)
def test_the_mean_passes_over_missing_readings_and_a_minority_out_of_range(lights, mean):
    assert kept_light(lights) == mean


@given(
    st.lists(
        st.sampled_from([MISSING, UNDER_RANGE, OVER_RANGE, 0, 840, 31920]), min_size=8, max_size=8
    )
)
def test_the_host_takes_a_conditions_mean_as_the_task_does(lights):
    """Each count is a multiple of 840, so that no mean of up to 8 needs rounding."""
    scale = Input("light", exponent=-3, offset=900)
    beyond = {MISSING: np.nan, UNDER_RANGE: -1e6, OVER_RANGE: 1e6}
    values = np.array([[[beyond.get(count, scale.values(count)) for count in lights]]])
    assert to_counts(condition_means(values, [scale]), [scale]).item() == kept_light(lights)


def test_a_trim_takes_whole_windows_and_tells_out_of_range_from_missing():
    """The interrupt never reads a trim, so none can fall between its stores."""
    rig = ToyRig()
    counts = [MID_COUNT + 80, 32000, 100, MISSING, UNDER_RANGE, OVER_RANGE, MID_COUNT - 80, 0]
    rig.command(rig.commands.keep_samples(1))
    for slot, count in enumerate(counts):
        rig.put([0, count])
        rig.command(rig.commands.set_gain(1, 0.5 if slot < 4 else 1.5))
    rig.step()
    assert rig.kept()[0] == [
        MID_COUNT + 120,
        OVER_RANGE,
        UNDER_RANGE,
        MISSING,
        UNDER_RANGE,
        OVER_RANGE,
        MID_COUNT - 120,
        UNDER_RANGE,
    ]


def hand_over(rig, buffer, classes):
    samples = rig.lib.stefdi_task_buffer(rig.task, buffer)
    samples[0:16] = np.repeat(MID_COUNT + LEVEL * np.array(classes), 8).tolist()
    rig.tick += 8
    return rig.lib.stefdi_task_hand_over(rig.task, buffer, (rig.tick - 8) % 2**32, [LIGHT] * 2)


def test_windows_from_dma_give_the_packets_of_windows_from_the_interrupt():
    by_dma, by_interrupt = ToyRig(), ToyRig()
    for period in range(20):
        classes = [period // 7, 0]
        assert hand_over(by_dma, period % 2, classes) and by_dma.step()
        by_interrupt.run(classes)
    assert (by_dma.sent, by_dma.faults) == (by_interrupt.sent, by_interrupt.faults)


def test_dma_has_its_overruns_gaps_and_bad_ticks_counted():
    rig = ToyRig()
    assert hand_over(rig, 0, [1, 1]) and not hand_over(rig, 1, [2, 2]) and rig.step()
    assert not rig.lib.stefdi_task_hand_over(rig.task, 2, rig.tick % 2**32, rig.ffi.NULL)
    rig.tick += 16
    assert hand_over(rig, 1, [0, 0]) and rig.step()
    found = [(r["window"], r["module0_diagnosis"]) for r in rig.packets("housekeeping")]
    report = rig.packets("housekeeping")[-1]
    assert (found, report["overruns"], report["lost_samples"]) == (
        [(0, "open"), (4, "healthy")],
        1,
        16,
    )
    rig.tick -= 8000
    assert not hand_over(rig, 0, [0, 0]) and hand_over(rig, 0, [0, 0]) and rig.step()
    assert len(rig.events("resynchronised")) == 1
    assert ToyRig(headroom=2).lib.stefdi_task_buffer(ToyRig(headroom=2).task, 1) == rig.ffi.NULL


@pytest.mark.parametrize("idle_kicks", [0, 5])
def test_the_watchdog_is_kicked_between_windows_until_the_sampling_stops(idle_kicks):
    rig = ToyRig(idle_kicks=idle_kicks)
    for ticks in range(1, 20):
        rig.put(HEALTHY)
        for _ in range(9):
            rig.step()
        assert len(rig.kicks) == ticks * (1 + idle_kicks)


def test_the_watchdog_is_kicked_while_the_ticks_are_behind():
    rig = ToyRig()
    polled(rig, [0, 0], 20)
    rig.tick -= 800
    polled(rig, [0, 0], 8)
    assert len(rig.kicks) == 28


@pytest.mark.parametrize(
    ("parameter", "how", "event"),
    [(7, {"light": MID_COUNT}, "lasting_dark"), (8, {"skip": [2]}, "lasting_missing")],
)
def test_what_cannot_be_judged_is_reported_after_the_time_that_is_set(parameter, how, event):
    rig = ToyRig()
    rig.set(parameter, 30)
    rig.run([0, 0], SETTLED)
    assert confirmed(rig.run([0, 0], 29, **how)) == ["healthy"] * 2 and not rig.events(event)
    assert confirmed(rig.run([0, 0], **how)) == ["unknown"] * 2
    assert rig.packets("trends")[-1]["module1_reason"] == event
    assert confirmed(rig.run([0, 0], 20)) == ["healthy"] * 2
    told = [(each["subtype"], each["detail"]) for each in rig.events(event) if each["module"] == 1]
    assert (told, rig.faults) == ([(3, 1), (1, 0)], [])
