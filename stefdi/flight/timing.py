"""What one window costs a processor: the worst time over many inputs, and memory."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stefdi.core.engine import MID_COUNT, MISSING, Counts, Engine, Evidence
from stefdi.core.filter_stages import filters_in
from stefdi.core.forecast_stages import forecaster_of
from stefdi.core.kinds import ModelKind
from stefdi.core.modelfile import flight_copy, stages_of, typical_conditions
from stefdi.core.sections import SCREENING, Kind
from stefdi.core.shapelet_stages import shapelets_in
from stefdi.flight import toolchain
from stefdi.flight.cycles import CLOCK_HZ, cycles_of
from stefdi.flight.emulated import EmulatedEngine
from stefdi.flight.hardware import R3000, Processor
from stefdi.flight.image import Image
from stefdi.flight.instruction_sets import MIPS
from stefdi.flight.traces import follow_trace, tracing_tools
from stefdi.support.arrays import Integers

_SHARED_ENTRY_POINTS = ("stefdi_evidence_reset", "stefdi_model_open")
# Timing a window starts at the first of these. `monitor_timing` times monitors, row by row.
ENTRY_POINTS = {
    ModelKind.CLASSIFIER: ("stefdi_group_step", *_SHARED_ENTRY_POINTS),
    ModelKind.FORECASTER: (
        "stefdi_diagnose",
        *_SHARED_ENTRY_POINTS,
        "stefdi_warning_update",
        "stefdi_forecast_at",
        "stefdi_warning_at",
    ),
}
TRACED_SAMPLES = 100_000  # bounds the trace of a model with long windows or many channels
MIN_WINDOWS = 3
LOSSY_WINDOWS = 30  # At most this many windows of each batch are also timed with samples lost.
WINDOWS_A_RUN = 6  # at first every class is in the running; later a gain is followed


@dataclass(frozen=True)
class Cost:
    """On the R3000, which alone has a model of its cycles."""

    instructions: int  # what the slowest whole window takes, for its diagnosis and its evidence
    cycles: int
    milliseconds: float  # an estimate, at 12 MHz
    flash_bytes: int  # the code that this model needs, and its flight copy
    code_bytes: int
    model_bytes: int
    ram_bytes: int  # the open model, scratch, result and one module's evidence; not the stack
    stack_bytes: int
    windows: int  # how many were timed
    profile: dict[str, int]  # the slowest window's cycles, by function
    # The slowest window's cycles with an eighth of its samples lost, if the model bridges gaps.
    bridged_cycles: int | None


@dataclass(frozen=True)
class InstructionCost:
    """On any processor. The fields are as in `Cost`, of the window with the most instructions."""

    instructions: int
    flash_bytes: int
    code_bytes: int
    model_bytes: int
    ram_bytes: int
    stack_bytes: int
    windows: int
    profile: dict[str, int]
    bridged_instructions: int | None


def probe_windows(engine: Engine) -> tuple[Counts, Counts]:
    """Windows for any model: noise, ramps, steps, waves and the limits, under varied conditions."""
    rng = np.random.default_rng(0)
    shape = engine.channels, engine.window
    time = np.linspace(0, 1, engine.window)
    forms = [time, np.sin(40 * time), np.exp(-8 * time), time > 0.9, time * (time < 0.5), time * 0]
    windows = [
        size * form + noise * rng.standard_normal(shape)
        for size, noise in ((1000, 300), (3000, 0), (-16000, 30), (30, 3000))
        for form in forms
    ]
    windows += [np.full(shape, count) for count in (0, 1, MID_COUNT - 1, -MID_COUNT, -(2**16))]
    windows += [rng.choice([-limit, limit - 1], shape) for limit in (MID_COUNT, 2**16)]
    samples = np.clip(np.add(windows, MID_COUNT), -32768, 32767).astype(np.int16)
    typical = np.array(typical_conditions(engine.data), float) - MID_COUNT
    factors = [1, 0.1, 0, 4] if engine.conditions else [1]
    conditions = np.repeat(np.outer(factors, typical) + MID_COUNT, len(samples), axis=0).clip(
        -32768, 32767
    )
    return np.tile(samples, (len(factors), 1, 1)), conditions.astype(np.int16)


def _slide_cost(engine: Engine) -> int:
    """Shapelets', filters' or forecasts' work, in samples that would take about as long."""
    if stage := forecaster_of(engine):
        return sum(target.weights.size for target in stage.targets) // 2
    bodies = [body for kind, body in stages_of(engine.data) if kind == Kind.SHAPELETS]
    shapelets = (each for body in bodies for each in shapelets_in(body))
    sliding = sum(len(each.points) * (engine.window >> each.block_shift) for each in shapelets) // 2
    bodies = [body for kind, body in stages_of(engine.data) if kind == Kind.FILTERS]
    return sliding + sum(20 + each.places for body in bodies for each in filters_in(body))


def core_image(
    engine: Engine, entry_points: Sequence[str] = (), processor: Processor = R3000
) -> Image:
    """Just the code that this model needs, linked on its own."""
    names = entry_points or ENTRY_POINTS[engine.kind]
    roots = [f"-Wl,-u,{name}" for name in names] + ["-Wl,-e,stefdi_model_open"]
    library = toolchain.library(toolchain.stage_mask(engine.data), processor)
    return Image(toolchain.link([*library, *roots], processor), processor)


def _with_losses(samples: Counts) -> Counts:
    """About as many as are bridged, an eighth: spread evenly, or as one gap at the end."""
    samples, length = samples.copy(), samples.shape[2]
    for index, window in enumerate(samples):
        count = max(length // 8 + (0, -1, -2, 1, 2)[index % 5], 1)
        spread = np.linspace(0, length - 1, count).astype(int)
        window[:, length - 1 - np.arange(count) if index % 2 else spread] = MISSING
    return samples


def measure(engine: Engine, *more: tuple[Counts, Counts] | None) -> Cost:
    return traced_windows(engine, R3000, *more).cost()


def traced_windows(
    engine: Engine, processor: Processor, *more: tuple[Counts, Counts] | None
) -> "TracedCalls":
    """Trace the probe windows, and each batch of samples and conditions in `more`. Some are traced
    with lost samples too, if the model bridges those."""
    toolchain.need(*tracing_tools(processor))
    most = max(
        TRACED_SAMPLES // (engine.channels * engine.window + _slide_cost(engine)), MIN_WINDOWS
    )
    batches = []
    for samples, conditions in (probe_windows(engine), *filter(None, more)):
        rows = np.unique(np.linspace(0, len(samples) - 1, most).astype(int))
        batches.append((samples[rows], conditions[rows]))
    bridged = 0
    if {Kind.SCREEN, *SCREENING} & {kind for kind, _ in stages_of(engine.data)}:
        count = max(min(LOSSY_WINDOWS, most // MIN_WINDOWS // len(batches)), 1)
        lossy = [(_with_losses(each[:count]), conditions[:count]) for each, conditions in batches]
        bridged = sum(len(each) for each, _ in lossy)
        batches += lossy
    starts = [np.arange(len(samples)) % WINDOWS_A_RUN == 0 for samples, _ in batches]
    samples, conditions = map(np.concatenate, zip(*batches, strict=True))
    emulated = EmulatedEngine(engine, processor)
    request = emulated.request(samples, conditions, np.concatenate(starts).cumsum() - 1, Evidence())
    structures = "model", "result", "module"
    entry_points = ENTRY_POINTS[engine.kind]
    harness = Image(emulated.image, processor)
    return TracedCalls(engine, harness, request, entry_points, structures, 0, bridged)


def _follow_calls(
    harness: Image, core: Image, request: bytes, function: str, take: Callable[[Integers], None]
) -> None:
    """Give `take` the core's instructions from each call of `function` up to the next."""
    names = {each.function for each in core.instructions.values()}
    in_core = np.array([at for at, each in harness.instructions.items() if each.function in names])
    entry = harness.symbols[function].address

    def divide(addresses: Integers) -> None:
        addresses = addresses[np.isin(addresses, in_core)]
        for start, end in pairwise([*np.flatnonzero(addresses == entry), len(addresses)]):
            take(addresses[start:end])

    follow_trace(harness, request, [function], divide)


def path_of_last(engine: Engine, samples: Counts, conditions: Counts) -> tuple[int, int]:
    """For the last of one module's windows: its cycles, and the bytes of code that it runs."""
    emulated = EmulatedEngine(engine)
    request = emulated.request(samples, conditions, np.zeros(len(samples), int), Evidence())
    harness, calls = Image(emulated.image), deque[Integers](maxlen=1)
    _follow_calls(harness, core_image(engine), request, ENTRY_POINTS[engine.kind][0], calls.append)
    return int(cycles_of(harness, calls[0]).sum()), 4 * len(np.unique(calls[0]))


class _Call(NamedTuple):
    instructions: int
    profile: Counter[str]  # its price, by function


class _Prices:
    """What each call costs, given a price for each of its instructions."""

    def __init__(self, harness: Image) -> None:
        self._harness = harness
        self.totals: list[int] = []
        # Only a call that is dearer than all before it can turn out to be the dearest.
        self._records: dict[int, _Call] = {}

    def add(self, addresses: Integers, prices: Integers) -> None:
        total = int(prices.sum())
        if total > max(self.totals, default=0):
            distinct, firsts, which = np.unique(addresses, return_index=True, return_inverse=True)
            sums, profile = np.bincount(which, prices), Counter[str]()
            for at in firsts.argsort().tolist():
                profile[self._harness.instructions[int(distinct[at])].function] += int(sums[at])
            self._records[len(self.totals)] = _Call(len(addresses), profile)
        self.totals.append(total)

    def dearest(self, bridged: int) -> tuple[int, Counter[str], int | None]:
        """The dearest whole call's instructions, its price by function, and the highest price of
        any call if the last `bridged` have lost samples."""
        call = int(np.argmax(self.totals[: len(self.totals) - bridged]))
        return *self._records[call], max(self.totals) if bridged else None


class TracedCalls:
    """A harness's calls of the first entry point, each with the calls that follow it.

    `structures` are the harness's variables that a user must keep too. The last `bridged` calls
    have lost samples."""

    def __init__(
        self,
        engine: Engine,
        harness: Image,
        request: bytes,
        entry_points: Sequence[str],
        structures: Sequence[str],
        state_bytes: int = 0,
        bridged: int = 0,
    ) -> None:
        core = core_image(engine, entry_points, harness.processor)
        self._harness, self._bridged = harness, bridged
        self._instructions, self._cycles = _Prices(harness), _Prices(harness)
        _follow_calls(harness, core, request, entry_points[0], self._add)
        # The core has no variables, so what RISC-V's linker puts in .sdata is small constants.
        code_bytes = core.section_bytes(".text", ".rodata", ".sdata")
        model_bytes = len(flight_copy(engine.data))
        state_bytes += sum(harness.symbols[name].size for name in structures)
        self._sizes = {
            "flash_bytes": code_bytes + model_bytes,
            "code_bytes": code_bytes,
            "model_bytes": model_bytes,
            "ram_bytes": state_bytes + 4 * engine.work_words + core.section_bytes(".data", ".bss"),
            "stack_bytes": max(core.stack_bytes(name) for name in entry_points),
            "windows": len(self._instructions.totals),
        }

    def _add(self, call: Integers) -> None:
        self._instructions.add(call, np.ones_like(call))
        if self._harness.processor.instruction_set is MIPS:
            self._cycles.add(call, cycles_of(self._harness, call))

    def cost(self) -> Cost:
        instructions, profile, bridged = self._cycles.dearest(self._bridged)
        return Cost(
            instructions=instructions,
            cycles=profile.total(),
            milliseconds=round(profile.total() / CLOCK_HZ * 1000, 3),
            profile=dict(profile.most_common()),
            bridged_cycles=bridged,
            **self._sizes,
        )

    def instruction_cost(self) -> InstructionCost:
        instructions, profile, bridged = self._instructions.dearest(self._bridged)
        return InstructionCost(
            instructions=instructions,
            profile=dict(profile.most_common()),
            bridged_instructions=bridged,
            **self._sizes,
        )
