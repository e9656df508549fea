"""One watch, at the turns in the life of an alarm that a plant seldom reaches."""

from itertools import cycle, islice

import numpy as np
import pytest

from stefdi.core.engine import MAX_COUNT, MISSING
from stefdi.core.loaded import loaded_of
from stefdi.core.monitor_stage import WATCH, MonitorStage, Role
from stefdi.core.sections import Kind
from tests.proofs.conditions.core import (
    body_of,
    ffi,
    lib,
    lone_monitor,
    opened,
    sample,
    with_sections,
)

MEAN = 16896  # the sample monitor's usual count
USUAL = MEAN + 4, MEAN + 8
LEVEL, STUCK, DWELL = lib.STEFDI_TEST_LEVEL, lib.STEFDI_TEST_STUCK, lib.STEFDI_TEST_DWELL
NO_CUT = MAX_COUNT + 1
RUN_BOUND = 16384
PASS_ROWS = 2 * lib.STEFDI_TESTS
PROOF_ROWS = 3 * PASS_ROWS
PASS_RECOVER, PASS_WIDEN = 1, 3
ONSET_ROWS, AWAITS_CYCLE = 8, 128
ROLE_CELL = 1
ROUGHNESS_MEAN = 3


def plain_record(**fields):
    """The sample monitor's lone watch with no rates, and no bounds but on its level and runs."""
    record = np.frombuffer(body_of(lone_monitor(1), Kind.MONITOR), WATCH, offset=2).copy()
    others = [test for test in range(lib.STEFDI_TESTS) if test not in (LEVEL, STUCK, DWELL)]
    record["tests"]["bound"][0, others] = -MAX_COUNT - 1, MAX_COUNT
    for name, value in {"rates": 0, **fields}.items():
        record[name] = value
    return record


def monitor_of(record):
    return with_sections(lone_monitor(1), monitor=bytes(2) + record.tobytes())


class Watch:
    def __init__(self, record):
        self.model, self.state = opened(monitor_of(record)), ffi.new("stefdi_watchpoint *")
        self.work = ffi.new("int32_t[]", self.model.work_words)
        assert lib.stefdi_monitor_reset(self.model, self.state, 1) == lib.STEFDI_OK

    def run(self, counts, rows=None):
        """Each row's alarm. The counts repeat until there have been `rows`."""
        alarms = []
        for count in islice(cycle(counts), rows or len(counts)):
            arguments = self.state, 1, [count], 1, self.work, len(self.work)
            assert lib.stefdi_monitor_step(self.model, *arguments) == lib.STEFDI_OK
            alarms.append(self.state.finding.reason)
        return alarms

    def settle(self, reason, test, reading=MEAN):
        self.state.settled_reason = reason
        self.state.learnt_cause.test, self.state.learnt_cause.reading = test, reading

    @property
    def high_bound(self):
        return self.state.tests[LEVEL].bounds[1]


@pytest.mark.parametrize(
    ("test", "rates", "rows"),
    [
        (LEVEL, (32, 32), PROOF_ROWS),
        (STUCK, (0, 0), PROOF_ROWS),
        (STUCK, (32, 0), RUN_BOUND // 32 + 1),
        (DWELL, (0, 16), RUN_BOUND // 16 + 1),
    ],
)
def test_a_settled_run_takes_as_long_to_rule_out_as_it_would_to_show(test, rates, rows):
    watch = Watch(plain_record(rates=rates, cuts=[MEAN + 6, *[NO_CUT] * 3]))
    watch.settle(lib.STEFDI_ALARM_STUCK, test)
    assert watch.run(USUAL, 2000).index(lib.STEFDI_ALARM_NONE) == rows - 1


@pytest.mark.parametrize(
    ("test", "second_level", "ends"),
    [
        (LEVEL, MEAN + 200, False),
        (STUCK, MEAN + 200, True),
        (DWELL, MEAN + 200, False),
        (DWELL, MEAN + 50, True),
        (DWELL, NO_CUT, True),
    ],
    ids=["a level", "stuck", "between two levels", "at the second level", "with no second level"],
)
def test_rows_at_the_lowest_level_end_only_a_run_at_another(test, second_level, ends):
    cuts = MEAN, second_level, NO_CUT, NO_CUT
    watch = Watch(plain_record(rates=(0, 300), cuts=cuts))
    watch.settle(lib.STEFDI_ALARM_DWELL, test, reading=MEAN + 100)
    watch.state.rows_in_state = PROOF_ROWS - 1  # one more row of evidence is enough
    assert (watch.run([MEAN - 4, MEAN - 8], 10)[-1] == lib.STEFDI_ALARM_NONE) == ends


@pytest.mark.parametrize(("second_level", "is_kept"), [(MEAN + 200, True), (NO_CUT, False)])
def test_lost_readings_set_an_alarm_aside_only_if_its_fault_can_hide(second_level, is_kept):
    watch = Watch(plain_record(cuts=(MEAN, second_level, NO_CUT, NO_CUT), stale_rows=5))
    watch.run([watch.high_bound + 100], 60)
    watch.run([MISSING], 10)
    assert bool(watch.state.settled_reason) == is_kept


def test_the_age_of_an_alarm_does_not_wrap():
    watch = Watch(plain_record())
    assert watch.run([watch.high_bound + 100], 20)[-1] == lib.STEFDI_ALARM_HIGH
    watch.state.rows_in_state = 0xFFFE
    watch.run([watch.high_bound + 100], 3)
    assert watch.state.rows_in_state == 0xFFFF


def test_an_alarm_that_ends_while_its_bounds_are_widened_does_not_settle():
    watch = Watch(plain_record())
    trained = watch.high_bound
    while watch.state.adaptation != PASS_WIDEN:
        watch.run([trained + 100])
    watch.state.learnt.count = 2  # as if it had been fading
    alarms = watch.run([trained - 200], PASS_ROWS - 1)
    assert watch.high_bound > trained and alarms[-1] == lib.STEFDI_ALARM_NONE
    assert not any(watch.run([trained - 200], PASS_ROWS)) and watch.high_bound == trained


@pytest.mark.parametrize(("margins_inside", "is_tightened"), [(0.5, False), (2, True)])
def test_a_bound_never_tightens_to_within_a_margin_of_the_signal(margins_inside, is_tightened):
    record = plain_record()
    side = record["tests"][0, LEVEL, 1]
    side["quiet_peak"] = side["bound"]
    watch = Watch(record)
    assert not any(watch.run([int(side["bound"] - margins_inside * side["margin"])], 1100))
    assert (watch.high_bound < side["bound"]) == is_tightened


@pytest.mark.parametrize(("rate", "stands"), [(1000, True), (0, False)])
def test_a_stuck_reading_stays_an_alarm_only_if_the_new_model_minds_it(rate, stands):
    watch = Watch(plain_record(rates=(1000, 0)))
    assert watch.run([MEAN], 30)[-1] == lib.STEFDI_ALARM_STUCK
    watch.model = opened(monitor_of(plain_record(rates=(rate, 0))))
    lib.stefdi_watches_restart(watch.model, watch.state, 1)
    alarms = watch.run([MEAN], 60)
    assert alarms[0] == lib.STEFDI_ALARM_STUCK and all(alarms) == stands


@pytest.mark.parametrize(
    ("settled", "is_accepted", "offset", "expected"),
    [
        ("NONE", 0, 1000, "NONE"),
        ("NONE", 1, 1000, "HIGH"),
        ("NONE", 1, -1000, "LOW"),
        ("NONE", 1, 0, "NONE"),
        ("NO_READING", 0, 1000, "HIGH"),  # this number was the flag for widened bounds
        ("NOISY", 1, 0, "NOISY"),
    ],
)
def test_a_change_that_the_release_had_accepted_is_an_alarm_if_the_next_reading_shows_it(
    settled, is_accepted, offset, expected
):
    def code(name):
        return getattr(lib, f"STEFDI_ALARM_{name}")

    watch, saved = Watch(plain_record()), ffi.new("uint8_t[]", lib.STEFDI_WATCHPOINT_BYTES)
    assert watch.high_bound < MEAN + 1000
    watch.state.tests[LEVEL].bounds = MEAN - 2000, MEAN + 2000
    watch.state.settled_reason, watch.state.finding.is_accepted = code(settled), is_accepted
    lib.stefdi_watchpoint_save(watch.state, saved)
    lib.stefdi_watchpoint_restore(watch.state, saved)
    assert watch.run([MEAN + offset]) == [code(expected)]


def test_a_change_beyond_the_bounds_that_the_release_had_widened_is_a_new_alarm():
    watch, saved = Watch(plain_record()), ffi.new("uint8_t[]", lib.STEFDI_WATCHPOINT_BYTES)
    watch.state.finding.is_accepted = 1
    lib.stefdi_watchpoint_save(watch.state, saved)
    lib.stefdi_watchpoint_restore(watch.state, saved)
    assert watch.run([MEAN + 5000]) == [lib.STEFDI_ALARM_HIGH] and not watch.state.settled_reason


@pytest.mark.parametrize(("jump", "rows"), [(0, 48), (300, 192), (-300, 192)])
def test_an_alarm_soon_after_a_recovery_settles_early_unless_a_jump_came_between(jump, rows):
    record = plain_record()
    record["tests"]["bound"][0, lib.STEFDI_TEST_STEP] = -299, 299
    record["tests"]["gain"][0, lib.STEFDI_TEST_STEP] = 1
    watch = Watch(record)
    watch.settle(lib.STEFDI_ALARM_HIGH, LEVEL)
    assert not watch.run(USUAL, 100)[-1]
    watch.run([MEAN, MEAN + jump, MEAN + jump // 2, MEAN])
    watch.run(range(MEAN, watch.high_bound, 50))
    high, raised = watch.high_bound + 100, 0
    while not watch.state.settled_reason:
        raised += bool(watch.run([high])[0])
    assert raised == rows


def test_a_long_proof_leaves_the_whole_time_for_a_relapse():
    watch = Watch(plain_record())
    watch.settle(lib.STEFDI_ALARM_HIGH, LEVEL)
    watch.state.longest_lapse = 15
    ended = watch.run(USUAL, 1900).index(lib.STEFDI_ALARM_NONE)
    assert ended < 1100 and watch.run([watch.high_bound + 100], 80)[-1]
    assert watch.state.settled_reason and watch.state.longest_lapse == 32


def test_a_settled_alarm_goes_on_as_a_cells_if_a_new_model_makes_its_channel_one():
    watch = Watch(plain_record())
    watch.settle(lib.STEFDI_ALARM_LOW, LEVEL)
    watch.run([MEAN])
    model, cells = opened(sample("monitor")), ffi.new("stefdi_watchpoint[]", [watch.state[0]] * 3)
    lib.stefdi_watches_restart(model, cells, 3)
    roles = np.frombuffer(body_of(sample("monitor"), Kind.MONITOR), WATCH, 3, offset=2)["role"]
    assert ROLE_CELL in roles
    for cell, role in zip(cells, roles, strict=True):
        assert cell.learnt.is_raised == (role == ROLE_CELL) != bool(cell.settled_reason)


@pytest.mark.parametrize(("rate", "is_kept"), [(RUN_BOUND + 1, True), (RUN_BOUND // 4, False)])
def test_a_gap_restarts_the_measures_unless_they_hold_an_alarm(rate, is_kept):
    watch, high = Watch(plain_record(rates=(0, rate), memory=2)), MEAN + 300
    watch.run([high])
    before = watch.work[lib.STEFDI_TEST_SHORT_MEAN]
    watch.run([*[MISSING] * 6, high])
    assert (watch.work[DWELL] > rate) == is_kept
    assert (watch.work[lib.STEFDI_TEST_SHORT_MEAN] > before) == is_kept


def test_a_settled_alarm_does_not_end_in_a_row_that_is_out_of_the_models_range():
    watch = Watch(plain_record())
    outside = watch.high_bound + 100
    watch.settle(lib.STEFDI_ALARM_HIGH, LEVEL)
    watch.state.tests[LEVEL].bounds[1] = outside + 100
    watch.run(USUAL, PROOF_ROWS - 2)
    assert all(watch.run([outside], 3 * PROOF_ROWS))


@pytest.mark.parametrize(
    ("reason", "rows", "settled", "expected"),
    [("JUMP", 5, "NONE", "NONE"), ("JUMP", 100, "NONE", "JUMP"), ("NOISY", 100, "QUIET", "QUIET")],
)
def test_other_counts_settle_an_alarm_unless_it_is_a_spikes_or_a_further_one(
    reason, rows, settled, expected
):
    def code(name):
        return getattr(lib, f"STEFDI_ALARM_{name}")

    watch = Watch(plain_record())
    watch.settle(code(settled), lib.STEFDI_TEST_STEP)
    state = watch.state
    state.learnt.reason = state.finding.reason = code(reason)
    state.learnt.is_raised, state.rows_in_state = 1, rows
    lib.stefdi_watch_drop_counts(state)
    lib.stefdi_watches_restart(watch.model, state, 1)
    assert state.settled_reason == code(expected)


@pytest.mark.parametrize(("reason", "starts_at_its_bound"), [("NOISY", True), ("STUCK", False)])
def test_in_other_counts_only_a_noisy_cell_starts_rougher_than_in_health(
    reason, starts_at_its_bound
):
    model, cells = opened(sample("monitor")), ffi.new("stefdi_watchpoint[]", 3)
    lib.stefdi_watches_restart(model, cells, 3)
    roles = np.frombuffer(body_of(sample("monitor"), Kind.MONITOR), WATCH, 3, offset=2)["role"]
    cell = cells + list(roles).index(ROLE_CELL)
    in_health = cell.means[ROUGHNESS_MEAN]
    cell.learnt.reason = cell.finding.reason = getattr(lib, f"STEFDI_ALARM_{reason}")
    cell.learnt.is_raised = 1
    lib.stefdi_watch_drop_counts(cell)
    lib.stefdi_watches_restart(model, cells, 3)
    assert (cell.means[ROUGHNESS_MEAN] > in_health) == starts_at_its_bound


@pytest.mark.parametrize(("role", "settles"), [(Role.SIBLING, True), (Role.ALONE, False)])
def test_other_counts_settle_a_siblings_parting_but_not_a_packs_split(role, settles):
    roles = MonitorStage.of(loaded_of(sample("monitor")).engine).watches["role"].tolist()
    model, watches = opened(sample("monitor")), ffi.new("stefdi_watchpoint[]", len(roles))
    lib.stefdi_watches_restart(model, watches, len(roles))
    watch = watches + roles.index(role)
    watch.learnt.reason = watch.finding.reason = lib.STEFDI_ALARM_BELOW_SIBLINGS
    watch.learnt.is_raised, watch.learnt_cause.test = 1, lib.STEFDI_TESTS
    lib.stefdi_watch_drop_counts(watch)
    lib.stefdi_watches_restart(model, watches, len(roles))
    assert bool(watch.settled_reason) == settles


def test_a_related_channel_that_is_stuck_within_its_range_is_an_alarm():
    alone, related = (
        Watch(plain_record(rates=(1000, 0), role=role)).run([MEAN], 30)
        for role in (Role.ALONE, Role.RELATED)
    )
    assert alone == related and related[-1] == lib.STEFDI_ALARM_STUCK


@pytest.mark.parametrize(("reason", "awaits"), [("HIGH", True), ("ABOVE_SIBLINGS", False)])
def test_a_cycle_may_hide_a_lasting_change_but_not_a_parting_from_siblings(reason, awaits):
    watch = Watch(plain_record(pattern=2))
    state = watch.state
    state.learnt, state.rows_in_state = (32, getattr(lib, f"STEFDI_ALARM_{reason}"), 1), ONSET_ROWS
    state.learnt_cause.test, state.learnt_cause.value = DWELL, MAX_COUNT
    watch.run([watch.high_bound])
    assert bool(state.longest_lapse & AWAITS_CYCLE) == awaits


@pytest.mark.parametrize(("test", "settles"), [("STEP", True), ("SPIKE", False)])
def test_a_jump_that_a_cycle_may_hide_settles_as_it_ends_unless_it_was_a_spike(test, settles):
    watch = Watch(plain_record(pattern=2))
    state = watch.state
    state.learnt, state.longest_lapse = (2, lib.STEFDI_ALARM_JUMP, 1), AWAITS_CYCLE
    state.learnt_cause.test, state.learnt_cause.value = getattr(lib, f"STEFDI_TEST_{test}"), 300
    state.rows_in_state = 30
    assert bool(watch.run(USUAL, 4)[-1]) == settles


@pytest.mark.parametrize(("cycle", "is_relapse"), [(0, True), (2, False)])
def test_a_jump_between_modes_shows_a_new_fault_only_if_their_cycle_is_known(cycle, is_relapse):
    record = plain_record(cuts=(100, 200, NO_CUT, NO_CUT), pattern=cycle)
    record["tests"]["bound"][0, lib.STEFDI_TEST_STEP] = -299, 299
    watch = Watch(record)
    watch.state.adaptation, watch.state.tests[lib.STEFDI_TEST_STEP].peaks[1] = PASS_RECOVER, 300
    while not watch.run([watch.high_bound + 100])[0]:
        pass
    assert (watch.state.alarm_time > 1000) == is_relapse  # Most of its wait is then behind it.
