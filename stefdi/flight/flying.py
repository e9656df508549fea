"""A flight of the task on a board: the plan that feeds it, and what comes back."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stefdi.core.engine import MAX_CHANNELS, Counts, Engine, ffi, lib
from stefdi.core.kinds import ModelKind
from stefdi.core.modelfile import flight_copy
from stefdi.core.monitor_stage import MonitorStage
from stefdi.errors import require
from stefdi.flight import boards, toolchain
from stefdi.flight.hardware import Board
from stefdi.link.layout import DEFAULT_APID, MODULES, TimeCode
from stefdi.support.progress import Progress, silent

MAX_PLAN_BYTES = 200_000_000
SPARE_SLOT_BYTES = 2048
SPARE_WORK_WORDS = 256
DAY_MS = 86_400_000
KEPT_ROWS = 64  # from before a monitor's alarm; each costs a channel 6 bytes and 5 cycles a row


class StepKind(IntEnum):
    """As in target/flight/flight.c."""

    COMMAND = 1
    OVERLOAD = 2
    LOSE_TICKS = 3
    FLIP_STATE = 4
    FLIP_MODEL = 5
    MOVE_TICKS = 6


class Step(NamedTuple):
    """Something that happens as a period begins. A command's value is its packet."""

    period: int
    kind: StepKind
    value: int | bytes


@dataclass(frozen=True)
class TaskSizes:
    """What a task needs for a model, with room to upload a somewhat larger one."""

    slot_bytes: int
    work_words: int
    period_ms: int
    window: int
    watches: int  # a monitor's, for each module; 0 for any other model
    headroom: int = 0
    settings: toolchain.Settings = ()  # of the library

    @classmethod
    def of(cls, engines: Sequence[Engine], sample_period: float | None) -> "TaskSizes":
        size = max(len(flight_copy(engine.data)) for engine in engines)
        work = max(map(work_words, engines))
        period_ms = round(engines[0].period_samples * (sample_period or 0.001) * 1000)
        watches = max(lib.stefdi_monitor_watches(engine.handle) for engine in engines)
        return cls(
            max(size + size // 4, SPARE_SLOT_BYTES),
            max(work + work // 4, SPARE_WORK_WORDS),
            min(period_ms, DAY_MS - 1),
            KEPT_ROWS if watches else engines[0].window,
            watches,
        )


def max_modules(engine: Engine) -> int:
    return min(MODULES, MAX_CHANNELS // engine.channels)


def tailored(engine: Engine, modules: int) -> toolchain.Settings:
    """The settings that leave a monitor's library only what this model needs. Others have none."""
    if engine.kind is not ModelKind.MONITOR:
        return ()
    places = ("STEFDI_MONITOR_PLACES", modules * (engine.channels + max(engine.channels // 3, 1)))
    return (places,) if MonitorStage.of(engine).groups else (places, ("STEFDI_MONITOR_SIBLINGS", 0))


def smallest(engine: Engine, modules: int) -> toolchain.Settings:
    """Those, and for a monitor the one that does without an operator's commands."""
    settings = tailored(engine, modules)
    return (*settings, ("STEFDI_MONITOR_OPERATOR", 0)) if settings else ()


def work_words(engine: Engine) -> int:
    """Enough for all of a task's modules to be siblings."""
    of_siblings: int = lib.stefdi_group_work_words(engine.handle, max_modules(engine))
    return max(engine.work_words, of_siblings)


@dataclass(frozen=True)
class Plan:
    engine: Engine
    sizes: TaskSizes
    samples: Counts  # periods x modules x channels x a period's samples
    conditions: Counts  # periods x modules x conditions
    steps: Sequence[Step] = ()
    apid: int = DEFAULT_APID
    first_tick: int = 2**32 - 1234  # so that every flight crosses the counter's wrap
    time_code: str = "cds"
    uses_dma: bool = False
    reports_trends: bool = False  # in every period

    def first_periods(self, periods: int) -> "Plan":
        steps = [step for step in self.steps if step.period < periods]
        return replace(
            self, samples=self.samples[:periods], conditions=self.conditions[:periods], steps=steps
        )

    def _config(self, model_bytes: int, step_words: int) -> str:
        periods, modules, channels, window = self.samples.shape
        values = {
            "PERIODS": periods,
            "MODULES": modules,
            "CHANNELS": channels,
            "PERIOD_TICKS": window,
            "WINDOW": self.sizes.window,
            "WATCHES": self.sizes.watches,
            "HEADROOM": self.sizes.headroom,
            "USES_DMA": int(self.uses_dma),
            "REPORTS_TRENDS": int(self.reports_trends),
            "TIME_CODE": TimeCode.named(self.time_code).value,
            "CONDITIONS": self.conditions.shape[2],
            "BOOT_MODEL_BYTES": model_bytes,
            "SLOT_BYTES": self.sizes.slot_bytes,
            "WORK_WORDS": self.sizes.work_words,
            "PERIOD_MS": self.sizes.period_ms,
            "APID": self.apid,
            "FIRST_TICK": self.first_tick,
            "STEP_WORDS": step_words,
            # 1 kHz, unless a short window or many channels would leave the task too little time.
            "TICK_HZ": min(1000, 10 * window, min(250 * window, 16_000) // (modules * channels)),
        }
        return "".join(f"#define {name} {value}u\n" for name, value in values.items())

    def write(self, folder: Path, order: str) -> None:
        """The files that `boards.build` needs, for a processor of byte `order`."""
        _, modules, channels, _ = self.samples.shape
        require(
            modules <= MODULES and modules * channels <= MAX_CHANNELS,
            f"A task has at most {MODULES} modules and {MAX_CHANNELS} channels in all.",
        )
        check_size(self.samples.nbytes)
        steps = b""
        for period, kind, value in sorted(self.steps, key=lambda step: step.period):
            data = value if isinstance(value, bytes) else b""
            words = [period, kind, len(value) if isinstance(value, bytes) else value]
            steps += np.array(words, f"{order}u4").tobytes() + data + bytes(-len(data) % 4)
        steps += bytes(12)
        counts = (self.samples.transpose(0, 3, 1, 2), self.conditions)
        model = flight_copy(self.engine.data)
        (folder / "plan.bin").write_bytes(
            steps + b"".join(c.astype(f"{order}i2").tobytes() for c in counts)
        )
        (folder / "model.stef").write_bytes(model)
        (folder / "flight_config.h").write_text(self._config(len(model), len(steps) // 4))

    def image(self, board: Board, host_flags: Sequence[str] = ()) -> Path:
        folder = toolchain.build_folder()
        self.write(folder, board.processor.order if board.processor else "=")
        # A model that cannot be replaced needs no stage but its own.
        stages = None if self.sizes.slot_bytes else toolchain.stage_mask(self.engine.data)
        return boards.build(
            board, folder, self.engine.kind, host_flags, stages, self.sizes.settings
        )


def check_size(sample_bytes: int) -> None:
    require(
        sample_bytes <= MAX_PLAN_BYTES,
        f"A flight holds at most {MAX_PLAN_BYTES // 2:,} samples. Fly a part of the file, or use "
        "`stefdi diagnose --target r3000`.",
    )


@dataclass
class Flight:
    packets: list[bytes] = field(default_factory=list)
    faults: list[tuple[int, int]] = field(default_factory=list)  # the hook's module and state
    watchdog_kicks: int = 0

    @property
    def downlink(self) -> bytes:
        return b"".join(self.packets)


def fly(
    plan: Plan, board: str, progress: Progress = silent, host_flags: Sequence[str] = ()
) -> Flight:
    entry = boards.need(board)
    progress("Building the image", None)
    with closing(boards.console_lines(board, plan.image(entry, host_flags))) as lines:
        return _read_console(lines, board, len(plan.samples), progress)


def _read_console(lines: Iterable[str], board: str, periods: int, progress: Progress) -> Flight:
    flight = Flight()
    for line in lines:
        if line.startswith(">"):
            flight.packets.append(bytes.fromhex(line[1:]))
        elif line.startswith("!"):
            module, confirmed = bytes.fromhex(line[1:])
            flight.faults.append((module, confirmed))
        elif line == "*":
            flight.watchdog_kicks += 1
            progress("Flying", flight.watchdog_kicks / periods)
        elif line.startswith("."):
            require(line != ".ff", f"The flight program took an exception on the {board} board.")
            status = ffi.string(lib.stefdi_status_name(int(line[1:], 16))).decode()
            require(line == ".00", f"The task refused to start: {status}.")
    return flight
