"""What one row costs a monitor: the worst time over many states, and memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core._native import ffi, lib
from stefdi.core.engine import MAX_COUNT, MID_COUNT, Counts, Engine, pointer
from stefdi.core.monitor_engine import WATCHPOINT_BYTES, watches_of
from stefdi.core.monitor_stage import REASONS, TESTS
from stefdi.core.relation_stage import FOLLOWS_OWN_PAST, RelationStage
from stefdi.flight import toolchain
from stefdi.flight.emulated_monitor import EmulatedMonitor
from stefdi.flight.hardware import R3000, Processor
from stefdi.flight.image import Image
from stefdi.flight.timing import Cost, TracedCalls
from stefdi.flight.traces import tracing_tools

ENTRY_POINTS = ("stefdi_monitor_step", "stefdi_monitor_reset", "stefdi_model_open")
TRACED_WATCHES = 240  # bounds the trace
MIN_ROWS = 8
PASS_KINDS = 5  # of csrc/monitor/bound_passes.h
HAS_RELATION_STATE, LONGEST_WAIT = 128, 255  # of watch_state.h and relation_state.h


@dataclass(frozen=True)
class MonitorCost(Cost):
    """Where a classifier's is of a window, this is of a row."""

    cycles_per_channel: int
    state_bytes_per_channel: int


def _strain(watch: Any, rng: np.random.Generator, count: int) -> None:
    """Bring together in one row all that seldom happens: the next reading, `count`, sets new peaks,
    raises or changes every alarm, and comes after lost rows and during a bound adaptation."""
    watch.last = int(rng.choice([count, count // 2, MAX_COUNT - count // 2]))
    watch.elapsed, watch.out_of_range_count, watch.zone = (
        int(rng.choice([0, 2, 2**15])),
        1,
        rng.integers(5),
    )
    watch.bounds_to_adapt = rng.integers(1, 2 * TESTS + 1) * (rng.random() < 0.6)
    watch.adaptation, watch.rows_in_state, watch.last_step = (
        rng.integers(PASS_KINDS),
        2**15,
        rng.choice([-9, 9]),
    )
    if rng.random() < 0.3:
        watch.settled_reason = REASONS.index(rng.choice(["low", "stuck"]))
    is_open = rng.random() < 0.5  # so that the means take the reading
    for test in watch.tests:
        test.peaks = [MAX_COUNT, -MAX_COUNT]
    if is_open:
        watch.tests[lib.STEFDI_TEST_LEVEL].bounds = [-MAX_COUNT, MAX_COUNT]
    watch.learnt.count = 31
    if rng.random() < 0.3:
        watch.learnt = [1, rng.choice([1, REASONS.index("out of range")]), 1]
    limit = int(rng.choice([count - 1, MAX_COUNT]))
    watch.limits = [0, 0, limit, limit, 1]


def _strain_relations(watch: Any) -> None:
    """All of its relations are broken, and its alarm is due to be isolated in this row."""
    watch.worst_slow_test, watch.last_slow_test = HAS_RELATION_STATE, 1
    watch.elapsed, watch.expected = 0, LONGEST_WAIT


def probe_rows(monitor: EmulatedMonitor, rows: int) -> list[tuple[Any, Counts, NDArray[Any]]]:
    """Runs of one row each. Falling counts are the slowest for a median to sort."""
    rng, probes = np.random.default_rng(0), []
    channels, watch = monitor.engine.channels, ffi.new("stefdi_watchpoint *")
    entries = RelationStage.of(monitor.engine).entries
    related = {
        channel
        for channel, entry in enumerate(entries)
        if entry.relations and not entry.flags & FOLLOWS_OWN_PAST
    }
    for probe, state in enumerate(monitor.fresh(rows)):
        level, slope = rng.choice([MAX_COUNT, MID_COUNT * 3 // 2, MID_COUNT]), rng.choice([1, 100])
        counts = (level - slope * np.arange(channels)).astype(np.int16)
        seed = rng.integers(2**32)
        for index, saved in enumerate(state.reshape(-1, WATCHPOINT_BYTES)):
            lib.stefdi_watchpoint_restore(watch, pointer("uint8_t", saved))
            _strain(watch, np.random.default_rng(seed), int(counts[index % channels]))
            if index in related and probe % 2:
                _strain_relations(watch)
            lib.stefdi_watchpoint_save(watch, pointer("uint8_t", saved))
        probes.append((state, counts[None], np.ones(1)))
    return probes


def _state_bytes(engine: Engine) -> int:
    return watches_of(engine) * WATCHPOINT_BYTES


def traced_rows(engine: Engine, processor: Processor) -> TracedCalls:
    toolchain.need(*tracing_tools(processor))
    monitor = EmulatedMonitor(engine, processor)
    request = monitor.request(probe_rows(monitor, max(TRACED_WATCHES // monitor.watches, MIN_ROWS)))
    harness = Image(monitor.image, processor)
    return TracedCalls(engine, harness, request, ENTRY_POINTS, ("model",), _state_bytes(engine))


def measure_monitor(engine: Engine) -> MonitorCost:
    cost = traced_rows(engine, R3000).cost()
    return MonitorCost(
        **vars(cost),
        cycles_per_channel=-(-cost.cycles // engine.channels),
        state_bytes_per_channel=-(-_state_bytes(engine) // engine.channels),
    )
