"""A group's step from made-up histories, on sweeps with every kind of trouble."""

import numpy as np
import pytest
from scipy.signal import lfilter

from stefdi.core.engine import MAX_COUNT, MID_COUNT, MISSING, OVER_RANGE
from stefdi.core.loaded import loaded_of
from stefdi.core.monitor_stage import WATCH
from stefdi.core.sections import Kind
from tests.flight.rig import PANEL, SUN, shipped
from tests.proofs.conditions.core import (
    NULL,
    body_of,
    diagnosed,
    ffi,
    lib,
    lone_monitor,
    opened,
    patched,
    with_inputs,
    with_sections,
)

MODEL = shipped("panel")
FILTER = body_of(MODEL, Kind.MATCHED_FILTER)
RESPONSES_AT, RESPONSE_BYTES = 28, 10
WEATHERS = SUN, (1200, 60), (1200, -20), (150, 28), (30, 28)


def counts_of(power, weather):
    samples, conditions = loaded_of(MODEL).counts(power[None, None], np.array([weather]))
    return samples[0, 0].astype(float) - MID_COUNT, conditions[0].tolist()


SWEEPS = [
    [counts_of(PANEL.power(fault, *weather), weather) for fault in PANEL.faults]
    for weather in WEATHERS
]
HEALTHY = [fault.label for fault in PANEL.faults].index("N")


def light_alone():
    responses = (
        FILTER[: RESPONSES_AT + RESPONSE_BYTES] + FILTER[RESPONSES_AT + 2 * RESPONSE_BYTES :]
    )
    conditions = body_of(MODEL, Kind.CONDITIONS)[:7]
    return with_inputs(
        with_sections(MODEL, matched_filter=responses, conditions=conditions), conditions=1
    )


def no_level():
    modes_at = opened(MODEL).modes - opened(MODEL).filter
    return with_sections(MODEL, matched_filter=patched(FILTER, modes_at, bytes(3)))


def pick(rng, *values):
    return values[rng.integers(len(values))]


def troubled(rng, sweep, sigma):
    noise = sigma * rng.standard_normal(500)
    trouble = rng.integers(20)
    if trouble == 0:
        noise = lfilter([1], [1, -0.9], noise)
    elif trouble == 1:
        noise += pick(rng, 5, 50, 500) * np.sin(np.arange(500) / pick(rng, 5, 60))
    elif trouble == 2:
        noise[pick(rng, FILTER[1] + 1, 100, 400, 499)] += 3000
    counts = np.clip(MID_COUNT + sweep + noise, 0, MAX_COUNT).astype(np.int16)
    if trouble in (1, 3, 4):
        first = rng.integers(500)
        counts[first : first + pick(rng, 0, 1, 2, 50, 200)] = pick(
            rng, MISSING, MISSING, OVER_RANGE
        )
    return None if trouble == 5 else counts


def any_trend(rng):
    return {
        "gain": pick(rng, 0, 0, 0, 0, 3000, -9000, 15000, -28000),
        "stretch": pick(rng, 0, 0, 0, 0, 5300, -5400, 14000, -14000),
        "certainty": pick(rng, 0, 3000, 32768),
        "at_bound": pick(rng, 0, 0, 0, 1, 2, 4, 4, 4, 6),
    }


def any_history(rng, model):
    """A member's evidence and tracker, as a dictionary of fields each."""
    lead = pick(rng, 0, 1000, 3300, 3300)
    cusum = [pick(rng, 0, 0, 3300), *[lead] * model.states]
    confirmed = pick(rng, *[model.healthy] * 3, 1, lib.STEFDI_UNKNOWN, lib.STEFDI_NONE)
    evidence = {"cusum": cusum, "age": rng.choice([0, 255], 4).tolist(), "confirmed": confirmed}
    tracker = {
        "unjudged": pick(rng, 0, 5),
        "missing": pick(rng, 0, 5),
        "trend": any_trend(rng) if rng.random() < 0.5 else {"certainty": pick(rng, 0, 32768)},
        "roughness": pick(rng, 0, 30, 3000),
        "rough_windows": pick(rng, 0, 1, 30),
        "disagreement": pick(rng, 0, 7),
        "reason": pick(rng, 0, lib.STEFDI_REASON_LEVEL),
    }
    return evidence, tracker


def any_period(rng, model):
    weather = pick(rng, 0, 0, 0, 1, 2, 3, 3, 4)
    sensed = SWEEPS[pick(rng, *[weather] * 6, 0, 1, 4)][0][1]
    gain, sigma = pick(rng, 1, 1, 1, 1, 0.96, 1.04, 0.7, 1.3, 0), pick(rng, 1, 10, 100, 300, 1000)
    members = []
    for _ in range(pick(rng, 1, 1, 2, 3, 4)):
        sweep = SWEEPS[weather][pick(rng, HEALTHY, HEALTHY, rng.integers(len(PANEL.faults)))][0]
        conditions = [pick(rng, *[each] * 12, MISSING, OVER_RANGE, 30000) for each in sensed]
        members.append((troubled(rng, gain * sweep, sigma), conditions, *any_history(rng, model)))
    group = {
        "trend": any_trend(rng),
        "surplus": pick(rng, 0, 0, 0, 300),
        "deficit": pick(rng, 0, 0, 0, 300),
        "light": pick(rng, 0, 0, SWEEPS[0][0][1][0] - MID_COUNT),
        "sensors": pick(rng, 0, 3),
        "outage": pick(rng, 0, 0, 0, 7),
        "reason": pick(rng, 0, 0, 0, lib.STEFDI_REASON_COMMON_MODE),
    }
    return members, group


def stepped(model, members, group, offset):
    """The verdicts, and the bytes of all state, with the samples `offset` counts past a word."""
    states, fields, windows = [ffi.new("stefdi_group *", group)], [], []
    for samples, conditions, evidence, tracker in members:
        windows += [ffi.new("int16_t[]", 501), ffi.new("int16_t[]", conditions)]
        if samples is not None:
            ffi.memmove(windows[-2] + offset, samples, samples.nbytes)
        states += [ffi.new("stefdi_evidence *", evidence), ffi.new("stefdi_tracker *", tracker)]
        fields.append(
            [NULL if samples is None else windows[-2] + offset, windows[-1], *states[-2:]]
        )
    given = ffi.new("stefdi_member[]", fields)
    work = ffi.new("int32_t[]", lib.stefdi_group_work_words(model, max(len(given), 2)))
    rest = given, len(given), work, len(work), ffi.new("stefdi_result *")
    assert lib.stefdi_group_step(model, [[4, 4]], states[0], *rest) == lib.STEFDI_OK
    verdicts = [(v.diagnosis, v.confirmed, v.reason, v.score) for v in (m.verdict for m in given)]
    return verdicts, [ffi.buffer(each)[:] for each in states]


@pytest.mark.verify
@pytest.mark.parametrize(
    ("model", "periods"),
    [(MODEL, 6000), (light_alone(), 500), (no_level(), 50)],
    ids=["panel", "light alone", "no level"],
)
def test_no_doubt_goes_unexplained_and_alignment_changes_no_bit(model, periods):
    model, rng = opened(model), np.random.default_rng(0)
    for _ in range(periods):
        members, group = any_period(rng, model)
        verdicts, states = stepped(model, members, group, 0)
        assert (verdicts, states) == stepped(model, members, group, 1)
        for (samples, *_), (diagnosis, confirmed, reason, score) in zip(
            members, verdicts, strict=True
        ):
            assert all(
                each < model.classes or each >= lib.STEFDI_UNKNOWN
                for each in (diagnosis, confirmed)
            )
            assert reason or not {diagnosis, confirmed} & {lib.STEFDI_UNKNOWN, lib.STEFDI_INVALID}
            assert diagnosis == lib.STEFDI_INVALID or samples is not None
            assert (score >= lib.STEFDI_AT_LIMIT) == (diagnosis == lib.STEFDI_UNKNOWN)


@pytest.mark.parametrize("room_for", [1, 2])
def test_the_last_sibling_takes_its_groups_gain_only_with_the_scratch_of_siblings(room_for):
    model, (sweep, conditions), gain = opened(MODEL), SWEEPS[0][HEALTHY], 0.88
    group = ffi.new("stefdi_group *", {"trend": {"gain": round(65536 * np.log2(gain))}})
    counts = MID_COUNT + gain * sweep + 30 * np.random.default_rng(0).standard_normal(500)
    fields = [ffi.new("int16_t[]", each) for each in (counts.astype(int).tolist(), conditions)]
    fields += [ffi.new("stefdi_evidence *"), ffi.new("stefdi_tracker *")]
    lib.stefdi_evidence_reset(fields[2])
    member = ffi.new("stefdi_member *", fields)
    work = ffi.new("int32_t[]", lib.stefdi_group_work_words(model, room_for))
    rest = member, 1, work, len(work), ffi.new("stefdi_result *")
    assert lib.stefdi_group_step(model, NULL, group, *rest) == lib.STEFDI_OK
    assert (member.verdict.diagnosis == model.healthy) == (room_for == 2)


@pytest.mark.parametrize("place", [FILTER[1] + 1, 100, 400, 499])
def test_a_spike_in_any_block_is_taken_out(place):
    sweep, conditions = SWEEPS[0][HEALTHY]
    counts = MID_COUNT + sweep + 30 * np.random.default_rng(0).standard_normal(500)
    counts[place] += 8000
    assert diagnosed(MODEL, counts, conditions)[0].diagnosis == opened(MODEL).healthy


@pytest.mark.parametrize(
    ("before", "age", "weight", "after"),
    [
        ("healthy", 0, 16, "healthy"),
        ("healthy", 0, 1, "unknown"),
        ("none", 0, 1, "none"),
        ("healthy", 255, 16, "a fault"),
        ("healthy", 255, 0, "unknown"),
        ("unknown", 255, 16, "a fault"),
        ("a fault", 0, 1, "a fault"),
    ],
)
def test_a_certain_fault_that_every_mode_fits_alike(before, age, weight, after):
    model = opened(MODEL)
    codes = {"healthy": model.healthy, "unknown": lib.STEFDI_UNKNOWN, "none": lib.STEFDI_NONE}
    cusum = [30_000, *[0] * (model.states - 1), 30_000]
    evidence = {"cusum": cusum, "age": [age] * 4, "confirmed": codes.get(before, 1)}
    evidence = ffi.new("stefdi_evidence *", evidence)
    result = ffi.new("stefdi_result *", {"diagnosis": 1, "weight": weight})
    assert lib.stefdi_evidence_update(evidence, model, result) == lib.STEFDI_OK
    assert {code: name for name, code in codes.items()}.get(evidence.confirmed, "a fault") == after


def test_a_monitor_steps_from_any_state_with_its_zones_anywhere():
    record = np.frombuffer(body_of(lone_monitor(1), Kind.MONITOR), WATCH, offset=2).copy()
    record["cuts"] = 100, 200, 300, 400
    model = opened(with_sections(lone_monitor(1), monitor=bytes(2) + record.tobytes()))
    watch, work = ffi.new("stefdi_watchpoint *"), ffi.new("int32_t[]", model.work_words)
    state, rng = np.frombuffer(ffi.buffer(watch), np.uint8), np.random.default_rng(0)
    for share in rng.choice([0.02, 0.2, 1], 5000):
        assert lib.stefdi_monitor_reset(model, watch, 1) == lib.STEFDI_OK
        watch.rows_in_state = pick(rng, 0, 60_000)
        watch.settled_reason = pick(rng, 0, 0, lib.STEFDI_ALARM_STUCK, lib.STEFDI_ALARM_HIGH)
        watch.longest_lapse = pick(rng, 0, 4, 32, 255)
        watch.tests[lib.STEFDI_TEST_LEVEL].bounds[1] += pick(rng, 0, 1)
        state[:] = np.where(
            rng.random(len(state)) < share, rng.integers(256, size=len(state)), state
        )
        row = [int(record["mean"][0])]
        must_stand = watch.settled_reason != 0 and watch.rows_in_state == 0
        assert lib.stefdi_monitor_step(model, watch, 1, row, 1, work, len(work)) == lib.STEFDI_OK
        assert watch.zone == 4 and lib.stefdi_monitor_most_severe(watch, 1) < model.classes
        assert watch.settled_reason != 0 or not must_stand, "one row is no proof of health"
