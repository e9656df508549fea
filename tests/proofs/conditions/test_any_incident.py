"""One row of made-up relations, from made-up states. Few plants lead isolation down every path."""

import numpy as np
import pytest

from stefdi.core import monitor_stage as monitor
from stefdi.core import relation_stage as related
from stefdi.core.engine import MAX_COUNT, MID_COUNT, MISSING, Input
from stefdi.core.monitor_stage import Group, MonitorStage, Role
from stefdi.core.relation_stage import Condition, Entry, Relation, RelationStage, Term
from tests.proofs.conditions.core import NULL, ffi, lib, lone_monitor, opened, rebuilt
from tools.verify.related_model import related_model

LINKED_CHANNELS, CHANNELS = 7, 10  # the rest are siblings, which have no link to an incident
USUAL, REACH = MID_COUNT + 1000, 100
NOVEL, NONE = 254, 255
# These are as in csrc/monitor/relation_state.h.
HAS_RELATION_STATE, LINKED, PRESUMED, DUE = 128, 256, 512, 30
RESIDUAL_SLOTS = 8


def pick(rng, *values):
    return values[rng.integers(len(values))]


def any_relation(rng, channel):
    """It holds while every channel is at its usual count. The relations make a circle."""
    inputs = [*rng.integers(CHANNELS, size=pick(rng, 0, 1, 3)), (channel + 1) % LINKED_CHANNELS]
    others = related.NO_OTHER, related.NO_OTHER, related.SHORT_MEAN, rng.integers(CHANNELS)
    terms = {Term(each, pick(rng, *others)): 0 for each in inputs}
    conditions = (Condition(rng.integers(CHANNELS), USUAL, MAX_COUNT),) * pick(rng, 0, 0, 1)
    flags = pick(rng, 0, 0, 0, 0, related.IS_COMMANDED, related.HOLDS_IN_ANY_MODE)
    return Relation(conditions, terms, USUAL, 10, 5, 30, flags)


def any_entry(rng, channel):
    kinds = 0, related.IS_CURRENT, related.IS_CURRENT, related.IS_SUPPLY
    count = pick(rng, 0, 1, 1, 1, 1, 2) if channel < LINKED_CHANNELS else 0
    flags = pick(rng, *kinds, *[related.IS_CONTEXT | related.IS_MODE] * (count == 0))
    relations = tuple(any_relation(rng, channel) for _ in range(count))
    return Entry(relations, rng.integers(5), flags, 999, 0, pick(rng, 0, *[USUAL + 2 * REACH] * 4))


def any_model(rng):
    entries = [any_entry(rng, channel) for channel in range(CHANNELS)]
    watches = monitor.blank_watches(CHANNELS)
    watches["role"], watches["mean"] = Role.RELATED, USUAL
    watches["role"][LINKED_CHANNELS:] = Role.SIBLING
    watches["spacing"], watches["pattern"] = rng.choice([0, 0, 2], (2, CHANNELS))
    for watch in watches:
        monitor.set_test(watch, monitor.LEVEL, monitor.LOW, USUAL - REACH, REACH)
        monitor.set_test(watch, monitor.LEVEL, monitor.HIGH, USUAL + REACH, REACH)
    siblings = Group(tuple(range(LINKED_CHANNELS, CHANNELS)), False, 9)
    stages = [MonitorStage(watches, [siblings]).section(), RelationStage(entries).section()]
    inputs = tuple(Input(f"x{index}") for index in range(CHANNELS))
    return opened(rebuilt(related_model(), stages, channels=inputs)), entries


def field(states, *path, kind="u1", count=1):
    """A view of one field of every watchpoint."""
    at = ffi.offsetof("stefdi_watchpoint", *path)
    values = states[..., at : at + count * np.dtype(kind).itemsize].view(kind)
    return values[..., 0] if count == 1 else values


def any_states(rng, model, entries, rows):
    fresh = ffi.new("stefdi_watchpoint[]", CHANNELS)
    assert lib.stefdi_monitor_reset(model, fresh, CHANNELS) == lib.STEFDI_OK
    states = np.tile(np.frombuffer(ffi.buffer(fresh), np.uint8).reshape(CHANNELS, -1), (rows, 1, 1))

    def any_of(*values):
        return rng.choice(values, (rows, CHANNELS))

    def sometimes():
        """Each row has its own share, so that some have one alarm and some have nothing else."""
        return rng.random((rows, CHANNELS)) < rng.choice([0.05, 0.3, 0.6, 1], (rows, 1))

    high, low = lib.STEFDI_ALARM_HIGH, lib.STEFDI_ALARM_LOW
    others = lib.STEFDI_ALARM_NO_READING, lib.STEFDI_ALARM_STUCK, lib.STEFDI_ALARM_OUT_OF_RANGE
    is_raised = sometimes()
    reasons = any_of(*[high, low] * 4, *others) * is_raised
    field(states, "learnt", count=3)[:] = np.stack([32 * is_raised, reasons, is_raised], axis=2)
    field(states, "finding", "reason", kind="i2")[:] = reasons
    is_red = rng.random((rows, CHANNELS)) < 0.03
    field(states, "red", count=3)[is_red] = 9, lib.STEFDI_ALARM_RED_LOW, 1
    field(states, "settled_reason")[:] = any_of(*[0] * 7, high)
    field(states, "rows_in_state", kind="u2")[:] = any_of(0, 0, 0, 500)
    field(states, "learnt_cause", "test", kind="i2")[:] = any_of(0, related.RELATION_TEST)
    field(states, "learnt_cause", "bound", kind="i2")[:] = any_of(*range(0, 4 * CHANNELS, 4))
    field(states, "last", kind="i2")[:] = USUAL + any_of(0, 0, 0, -1, 150, 900, -700)
    field(states, "stuck", kind="u2")[:] = any_of(*[0] * 15, 16_000)
    field(states, "elapsed", kind="u2")[:] = any_of(0, 0, 0, 20)
    causes = LINKED + any_of(*range(CHANNELS + 1), NOVEL)
    own = np.broadcast_to(LINKED + np.arange(CHANNELS), causes.shape)
    links = np.where(sometimes(), np.where(any_of(0, 1), own, causes), any_of(0, DUE, DUE))
    field(states, "expected", kind="u2")[:] = links * is_raised + any_of(0, 0, PRESUMED)
    tags = np.array([entry.tag for entry in entries]) * any_of(0, *[1] * 20)
    field(states, "last_step", kind="u2")[:] = tags << 8 | any_of(0, 64, 64)
    field(states, "worst_slow_test")[:] = HAS_RELATION_STATE | any_of(0, 0, 1, 4)
    field(states, "last_slow_test")[:] = any_of(0, 1, 1, 1, 1, 1, 3) * (is_raised | sometimes())
    slots = field(states, "means", 2, kind="i2", count=RESIDUAL_SLOTS)
    slots[:] = rng.choice([0, 100, 600, -3000, 9000, -12_000, 16_384], slots.shape)
    return states


def any_rows(rng, rows):
    """A channel that has no reading keeps most of its state for isolation to see."""
    counts = USUAL + rng.choice([0, 0, 0, -1, 60, 150, 900], (rows, CHANNELS))
    is_lost = rng.random(counts.shape) < rng.choice([0.1, 0.7, 1], (rows, 1))
    return np.where(is_lost, MISSING, counts).astype(np.int16)


@pytest.mark.parametrize("seed", range(3))
def test_whatever_stands_a_row_isolates_one_alarm_and_no_lost_reading_mends_a_relation(seed):
    rng, rows = np.random.default_rng(seed), 600
    for _ in range(30):
        model, entries = any_model(rng)
        before, counts = any_states(rng, model, entries, rows), any_rows(rng, rows)
        after, work = before.copy(), ffi.new("int32_t[]", model.work_words)
        causes = np.empty(counts.shape, int)
        for state, row, found in zip(after, counts.tolist(), causes, strict=True):
            watches = ffi.from_buffer("stefdi_watchpoint[]", state)
            status = lib.stefdi_monitor_step(model, watches, CHANNELS, row, 1, work, len(work))
            assert status == lib.STEFDI_OK
            found[:] = [lib.stefdi_monitor_cause(model, watches, i) for i in range(CHANNELS)]
        has_alarm = field(after, "finding", "reason", kind="i2") != 0
        assert (causes[~has_alarm] == NONE).all()
        assert np.isin(causes, [*range(CHANNELS), NOVEL, NONE]).all()

        was_linked = field(before, "expected", kind="u2") % PRESUMED >= LINKED
        is_symptom = (causes < CHANNELS) & (causes != np.arange(CHANNELS)) & ~was_linked
        assert is_symptom.sum(axis=1).max() == 1 and not is_symptom[:, LINKED_CHANNELS:].any()
        row, channel = np.nonzero(is_symptom)
        cause = causes[row, channel]
        assert (field(after, "expected", kind="u2")[row, cause] % PRESUMED == LINKED + cause).all()

        has_relations = np.array([bool(entry.relations) for entry in entries])
        was_broken, is_broken = (field(each, "last_slow_test") != 0 for each in (before, after))
        # A symptom's relations start anew once its cause has ended.
        link = field(before, "expected", kind="u2") % PRESUMED
        was_symptom = was_linked & (link != LINKED + np.arange(CHANNELS))
        assert is_broken[was_broken & has_relations & (counts == MISSING) & ~was_symptom].all()


@pytest.mark.parametrize(
    ("reason", "settled", "is_own_cause", "after"),
    [
        ("high", "healthy", True, ("healthy", "high")),
        ("high", "low", True, ("high", "low")),
        ("high", "healthy", False, ("healthy", "healthy")),
        ("out of range", "healthy", False, ("out of range", "healthy")),
    ],
    ids=["a cause", "a further alarm", "a symptom", "no usable reading"],
)
def test_a_model_with_no_relations_keeps_the_alarms_that_were_reported(
    reason, settled, is_own_cause, after
):
    model, watch = opened(lone_monitor(1)), ffi.new("stefdi_watchpoint *")
    assert lib.stefdi_monitor_reset(model, watch, 1) == lib.STEFDI_OK
    watch.finding.reason, watch.settled_reason = map(monitor.REASONS.index, (reason, settled))
    watch.learnt = 32, watch.finding.reason, 1
    watch.worst_slow_test, watch.last_slow_test = HAS_RELATION_STATE, 1
    watch.expected = LINKED + (not is_own_cause)
    lib.stefdi_watches_restart(model, watch, 1)
    raised = watch.learnt.reason * watch.learnt.is_raised
    assert (monitor.REASONS[raised], monitor.REASONS[watch.settled_reason]) == after


def test_no_cause_is_given_for_a_watch_that_is_not_there():
    model, watches = opened(lone_monitor(1)), ffi.new("stefdi_watchpoint[2]")
    watches[0].finding.reason = watches[1].finding.reason = lib.STEFDI_ALARM_HIGH
    arguments = (model, watches, 0), (model, watches, 1), (model, NULL, 0), (NULL, watches, 0)
    assert [lib.stefdi_monitor_cause(*each) for each in arguments] == [0, NONE, NONE, NONE]
