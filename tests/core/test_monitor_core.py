"""The monitor in the core: its measures against numpy, its contracts, its bits and its cost."""

import zlib
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from stefdi.core._native import ffi, lib

import stefdi
from stefdi.core import modelfile
from stefdi.core import monitor_stage as stage
from stefdi.core.engine import MAX_COUNT, MID_COUNT, MISSING, OVER_RANGE, UNDER_RANGE, Engine, Input
from stefdi.core.loaded import loaded_of
from stefdi.core.monitor_engine import FINDING, WATCHPOINT_BYTES, MonitorEngine
from stefdi.core.monitor_stage import REASONS, WATCH, Group, MonitorStage, Role, blank_watches
from stefdi.core.sections import Kind
from stefdi.flight.emulated_monitor import EmulatedMonitor
from stefdi.flight.hardware import PROCESSORS
from stefdi.flight.monitor_timing import measure_monitor
from tests.core.test_model_file import FORMATS, edited

ROW_CYCLES, STATE_BYTES = 1300, 256  # for each channel


@cache
def sample():
    """A lone channel, a pack of three, and three siblings."""
    return loaded_of(stefdi.load(FORMATS / "v1-monitor.stef")).engine


def built(watches, groups=()):
    count = len(watches) - sum(group.is_pack for group in groups)
    channels = tuple(Input(f"x{index}", "", 0, 0) for index in range(count))
    description = modelfile.Description("monitor", stage.WINDOW, channels, (), REASONS, 0, None)
    sections = [MonitorStage(watches, list(groups)).section()]
    return Engine(modelfile.encode(description, sections, [], modelfile.EvidenceRule()))


def stepped(monitor, counts, ticks=None, states=None):
    counts = np.asarray(counts, np.int16).reshape(len(counts), -1)
    ticks = np.ones(len(counts)) if ticks is None else ticks
    states = monitor.fresh(1) if states is None else states
    return monitor.step(counts, ticks, np.zeros(len(counts), int), states)


def stored_rows(rows=6000):
    """Counts and ticks that no library's random numbers have a part in: waves like the sample's
    history, with a quiet period, lasting changes, outlying and lost readings, and gaps."""
    row, column = np.ogrid[:rows, :7]
    watches = MonitorStage.of(sample()).watches
    middle, size = watches["mean"][[0, 7, 7, 7, 4, 5, 6]], np.array([200, *[90] * 3, *[600] * 3])
    wave = (np.abs(row % 120 - 60) - 30) * size // np.where(row < 2300, 120, 30)
    counts = middle + wave + (row**2 + 5 * column) * 7919 % 5
    stretch, is_own = row // 400, row // 400 % 7 == column
    counts += (is_own & (stretch > 5)) * size * (stretch % 3 - 1) * 3
    counts += (is_own & (stretch % 3 == 1) & (stretch > 5)) * (row**2 * 31 % 61 - 30)
    for first, count in ((4050, MISSING), (4850, OVER_RANGE), (5250, UNDER_RANGE), (5650, 16500)):
        counts = np.where((row >= first) & (row < first + 20 * (column + 1)), count, counts)
    return counts.astype(np.int16), 1 + (row[:, 0] % 53 == 0) * (row[:, 0] % 7) ** 3


BUS, CELLS, FACES, PACK = 0, [1, 2, 3], [4, 5, 6], 7  # the sample's watches


@cache
def stored_findings():
    return stepped(MonitorEngine(sample()), *stored_rows())


def test_the_stored_sample_gives_the_released_bits_until_a_watch_is_in_alarm():
    """The cells go on until a second one parts, when the first has lost its vote."""
    found, ends = stored_findings(), [259, 3600, 3600, 3600, 9, 9, 9, 212]
    before = np.concatenate([found[:end, watch] for watch, end in enumerate(ends)])
    released = np.column_stack([before[name] for name in FINDING.names if name != "cause"])
    assert zlib.crc32(released.astype(">i2").tobytes()) == 0xF9393BA0
    assert len(np.unique(found["reason"])) >= 12


def test_the_stored_sample_gives_the_released_alarms_of_limits_and_lost_readings_in_every_row():
    kinds = "no reading", "out of range", "yellow", "red"
    codes = np.array([code * name.startswith(kinds) for code, name in enumerate(REASONS)], np.uint8)
    assert zlib.crc32(codes[stored_findings()["reason"]].tobytes()) == 0xF00BC02C


@pytest.mark.parametrize(
    ("watch", "first", "reason"),
    [(BUS, 258, "quiet"), (PACK, 211, "quiet"), *((face, 8, "dwell") for face in FACES)],
)
def test_the_stored_samples_quiet_period_settles_and_stands_until_it_is_over(watch, first, reason):
    """The waves get their usual size at row 2,300. The faces' are still unlike their history."""
    own = stored_findings()[:, watch]
    assert np.flatnonzero(own["is_accepted"])[0] == first + 191
    assert set(own["reason"][first:2300].tolist()) == {REASONS.index(reason)}
    assert own["reason"][2300:].all() if watch in FACES else not own["reason"][2600:2800].any()


@pytest.mark.parametrize(
    ("watch", "first", "reason"),
    [
        (BUS, 2800, "noisy"),
        (CELLS[0], 3200, "above siblings"),
        (CELLS[1], 3600, "below siblings"),
        (CELLS[2], 4000, "above siblings"),
        (FACES[0], 4400, "high"),
        (FACES[1], 4800, "low"),
    ],
)
def test_each_later_fault_of_the_stored_sample_is_a_new_alarm(watch, first, reason):
    own = stored_findings()[first - 100 : first + 20, watch]
    is_new = (own["reason"] != 0) & (own["is_accepted"] == 0)
    assert not is_new[:100].any() and is_new[-1] and REASONS[own["reason"][-1]] == reason


def test_a_cell_that_thaws_is_not_blamed_for_one_that_is_still_frozen():
    """All three freeze at row 5,650. They thaw at rows 5,690, 5,710 and 5,730."""
    assert not stored_findings()["reason"][5650:5800, CELLS[1]].any()


def test_the_measures_are_as_documented():
    row = np.arange(900)
    counts = np.rint(MID_COUNT + 900 * np.sin(row / 30) + row**2 % 97).astype(np.int16)
    watches = blank_watches(1)
    watches["spike_reach"] = 40
    monitor = MonitorEngine(built(watches))
    measures = monitor.measures(counts[:, None], row * 0 + 1, row * 0, monitor.fresh(1))[1][:, 0]

    def mean(values, rows, start=0):
        return lfilter([1 / rows], [1, 1 / rows - 1], values - start) + start

    steps = np.diff(counts, prepend=counts[0]).astype(float)
    spikes = np.median([0 * steps, np.r_[0, steps[:-1]], -steps], axis=0)
    long_mean = mean(counts, stage.LONG_ROWS, MID_COUNT)
    expected = {
        stage.LEVEL: counts,
        stage.SHORT_MEAN: mean(counts, stage.SHORT_ROWS, MID_COUNT),
        stage.LONG_MEAN: long_mean,
        stage.SWING: mean(np.abs(counts - long_mean), stage.LONG_ROWS),
        stage.STEP: steps,
        stage.SPIKE: spikes,
        stage.ACTIVITY: mean(16 * np.abs(steps), stage.ACTIVITY_ROWS),
        stage.ROUGHNESS: mean(16 * np.abs(spikes).clip(0, 40), stage.ACTIVITY_ROWS),
    }
    for test, own in expected.items():
        np.testing.assert_allclose(measures[:, test], own, atol=1.6, err_msg=str(test))


@cache
def limited():
    watches = blank_watches(1)
    watches["limits"], watches["persistence"] = (0, 100, MAX_COUNT, MAX_COUNT), 4
    watches["out_of_range_rows"], watches["rates"] = 255, 0
    return MonitorEngine(built(watches))


@given(st.lists(st.sampled_from([50, 100, MISSING, UNDER_RANGE]), min_size=1, max_size=60))
def test_a_limits_persistence_leaks_and_waits_for_lost_readings(counts):
    count, is_raised, expected = 0, False, []
    for each in counts:
        if each != MISSING:
            count = min(count + 1, 4) if each < 100 else max(count - 1, 0)
        is_raised = count == 4 or (is_raised and count > 0)
        expected.append(REASONS.index("yellow low") * is_raised)
    assert stepped(limited(), counts)["reason"][:, 0].tolist() == expected


@given(st.integers(1, 5999))
def test_a_saved_state_carries_on_as_if_never_saved(cut):
    monitor, (counts, ticks) = MonitorEngine(sample()), stored_rows()
    rows, states = slice(max(cut - 300, 0), cut + 300), monitor.fresh(1)
    halves = [
        stepped(monitor, counts[half], ticks[half], states)
        for half in (slice(rows.start, cut), slice(cut, rows.stop))
    ]
    assert np.array_equal(np.concatenate(halves), stepped(monitor, counts[rows], ticks[rows]))
    assert np.array_equal(monitor.standing(states)[0], halves[1][-1])


@pytest.mark.parametrize(
    "name", [pytest.param(p, marks=[] if p == "r3000" else pytest.mark.verify) for p in PROCESSORS]
)
def test_each_processor_gives_the_hosts_bits_even_from_states_of_any_bytes(name):
    rng, (counts, ticks) = np.random.default_rng(0), stored_rows()
    outlying = rng.choice([-32768, -3, -2, -1, 0, 1, MID_COUNT, MAX_COUNT], (2000, 7))
    outlying[::2] = counts[:1000]
    counts, ticks = np.vstack([counts, outlying]), np.r_[ticks, 2 ** rng.integers(0, 33, 2000)]
    runs = np.r_[np.zeros(6000, int), 1 + np.arange(2000) // 20]
    host, flight = MonitorEngine(sample()), EmulatedMonitor(sample(), PROCESSORS[name])
    states = host.fresh(101)
    states[1:] = rng.integers(0, 256, states[1:].shape)
    flown = states.copy()
    expected = host.step(counts, ticks, runs, states)
    assert np.array_equal(flight.step(counts, ticks, runs, flown), expected)
    assert np.array_equal(flown, states)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("own", "norm"),
    # The worst of each kind: small groups share their own costs among few, four is the least pack
    # that follows a pattern, and 16 are the most to sort.
    [
        pytest.param([1, 2, 3, 7], 0, id="3 cells"),
        pytest.param([4] * 3, 0, id="3 siblings"),
        pytest.param([0], 0, id="alone", marks=pytest.mark.verify),
        pytest.param([1, 1, 2, 3, 7], 99, id="4 cells", marks=pytest.mark.verify),
        pytest.param([4] * 16, 0, id="16 siblings", marks=pytest.mark.verify),
    ],
)
def test_a_row_keeps_its_budget_of_cycles_and_state(own, norm):
    watches = MonitorStage.of(sample()).watches[own]
    grouped = tuple(np.flatnonzero(watches["role"] != Role.ALONE).tolist())
    groups = [Group(grouped, len(grouped) < len(own), 9, norm)] if grouped else []
    cost = measure_monitor(built(watches, groups))
    assert cost.cycles_per_channel <= ROW_CYCLES and cost.state_bytes_per_channel <= STATE_BYTES


def place(watch, field):
    return 2 + watch * WATCH.itemsize + WATCH.fields[field][1]


GROUPS_AT = 2 + 8 * WATCH.itemsize


@pytest.mark.parametrize(
    ("at", "value"),
    [
        (0, b"\0"),
        (0, b"\xff"),
        (1, b"\0"),
        (1, b"\1"),
        (1, b"\3"),  # packs, and groups
        (place(0, "role"), b"\1"),
        (place(1, "role"), b"\2"),
        (place(7, "role"), b"\1"),
        (place(0, "spacing"), b"\x10"),
        (place(0, "persistence"), b"\0\0"),
        (place(0, "limits"), b"\x7f\xff"),
        (place(0, "tests") + 4, b"\x80"),  # a gain
        (GROUPS_AT, b"\2"),
        (GROUPS_AT, b"\xff"),  # a group's size
        (GROUPS_AT + 8, b"\7"),
        (GROUPS_AT + 8, b"\2"),  # no such channel, and one twice
    ],
)
def test_a_good_crc_over_an_impossible_monitor_is_refused(at, value):
    with pytest.raises(stefdi.StefdiError, match="malformed"):
        Engine(edited(sample().data, Kind.MONITOR, at, value))


def test_bad_arguments_are_refused_and_write_nothing(panel):
    model, other = sample().handle, loaded_of(panel).engine.handle
    watches, work = ffi.new("stefdi_watchpoint[8]"), ffi.new("int32_t[]", sample().work_words)
    good = [model, watches, 8, [MID_COUNT] * 7, 1, work, len(work)]
    for at, bad in (
        (0, ffi.NULL),
        (0, other),
        (0, ffi.new("stefdi_model *")),
        (1, ffi.NULL),
        (2, 7),
        (3, ffi.NULL),
        (5, ffi.NULL),
        (6, len(work) - 1),
    ):
        given = [*good[:at], bad, *good[at + 1 :]]
        assert lib.stefdi_monitor_step(*given) == lib.STEFDI_BAD_ARGUMENT
        assert at > 2 or lib.stefdi_monitor_reset(*given[:3]) == lib.STEFDI_BAD_ARGUMENT
    assert bytes(ffi.buffer(watches)) == bytes(8 * WATCHPOINT_BYTES)
    assert lib.stefdi_monitor_most_severe(ffi.NULL, 8) == lib.STEFDI_ALARM_NONE


def test_new_limits_take_effect_and_unsound_ones_change_nothing():
    model = limited().engine
    watch, work = ffi.new("stefdi_watchpoint *"), ffi.new("int32_t[]", model.work_words)
    lib.stefdi_monitor_reset(model.handle, watch, 1)

    def reason_after(*limits):
        status = lib.stefdi_monitor_set_limits(watch, ffi.new("stefdi_limits *", limits))
        for ticks in (0, 1, 2**32 - 1):
            lib.stefdi_monitor_step(model.handle, watch, 1, [500], ticks, work, len(work))
        return status == lib.STEFDI_OK, REASONS[lib.stefdi_monitor_most_severe(watch, 1)]

    assert reason_after(0, 0, 300, 400, 1) == (True, "red high")
    for unsound in (
        (-1, 0, 600, 700, 1),
        (9, 8, 600, 700, 1),
        (0, 601, 600, 700, 1),
        (0, 0, 701, 700, 1),
        (0, 0, 600, 700, 0),
        (0, 0, 600, 700, 128),
    ):
        assert reason_after(*unsound) == (False, "red high")
    assert reason_after(0, 0, 300, 600, 1) == (True, "yellow high")
    assert reason_after(600, 0, MAX_COUNT, 700, 1) == (True, "red low")
    assert reason_after(0, 0, MAX_COUNT, MAX_COUNT, 1) == (True, "healthy")
    assert lib.stefdi_monitor_set_limits(watch, ffi.NULL) == lib.STEFDI_BAD_ARGUMENT
    assert lib.stefdi_monitor_set_limits(ffi.NULL, ffi.addressof(watch, "limits")) != lib.STEFDI_OK


def test_a_pack_of_two_readings_or_none_still_answers():
    model = stefdi.load(FORMATS / "v1-monitor.stef")
    table = pd.DataFrame(dict.fromkeys(model.channels, np.full(60, np.nan)))
    assert set(model.monitor(table).reason) == {"no reading"}
    # Of two cells, the one outside the pack's range is wrong. Otherwise only the pack is blamed.
    for readings, blamed in (
        ((3.9, 3.5), "cell 2"),
        ((3.5, 3.9), "cell 1"),
        ((3.95, 3.85), "pack cell *"),
        ((3.0, 4.5), "pack cell *"),
    ):
        table.iloc[:, 1:3] = readings
        apart = model.monitor(table).query("reason.str.endswith('siblings')")
        assert apart.channel.tolist() == [blamed] and apart.last_row.isna().all()
