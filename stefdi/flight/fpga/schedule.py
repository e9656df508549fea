"""A lane and a clock for every task, fixed when the hardware is generated.

Each sample starts a frame, in which every lane steps through its rows, skipping the tasks that are
not due. So no timing depends on the data.
"""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from stefdi.errors import require
from stefdi.flight.fpga.program import Kernel, Program, Task
from stefdi.flight.fpga.tracing import Pipeline, trace

# The published instrument's: 4.18 µs to answer and 10 µs between samples, at 100 MHz.
LATENCY_GOAL, INTERVAL_GOAL = 418, 1000
# The clocks that a lane may spend on the last sample, from the smallest design to the fastest.
PACES = (256, 128, 96, 64, 48, 40, 32, 24, 16)
LANE_ROWS = 700  # which leaves a frame time for the lanes before and after
# A kernel has at most this many lanes. Past that, a model takes more clocks and not more area.
MAX_LANES = 32
MAX_ROWS = 200_000  # the station has 4,400; the tools' time and memory grow with them
NEARLY = 1.15  # the last few clocks of a goal that is missed anyway can double the lanes
HANDSHAKE_CLOCKS = 2  # one for the frame's clock 0, and one for the transfer that follows it


class Slot(NamedTuple):
    lane: int
    clock: int  # the clock of its first row


@dataclass(frozen=True)
class Schedule:
    program: Program
    pipelines: dict[Kernel, Pipeline]
    slots: dict[Task, Slot]
    frame_ends: list[int]  # the last clock of each sample's frame

    @property
    def latency(self) -> int:
        """Clocks from the transfer of the last sample to that of the result."""
        return self.frame_ends[-1] + HANDSHAKE_CLOCKS

    @property
    def interval(self) -> int:
        """The fewest clocks between samples at which none ever waits."""
        return max(self.frame_ends) + HANDSHAKE_CLOCKS


def _lanes(kernel: Kernel, tasks: list[Task], window: int, pace: int) -> int:
    rows = sum(len(task.rows) for task in tasks)
    urgent = sum(len(task.rows) for task in tasks if task.when.last == window - 1)
    needed = ceil(max(urgent / (pace * kernel.slack), rows / LANE_ROWS))
    return kernel.lanes or min(needed, MAX_LANES)


def _first_fit(busy: int, offsets: range, ready: int) -> int:
    """The first clock from `ready` with all `offsets` free, where `busy` has a bit a clock."""
    blocked = (1 << ready) - 1
    for offset in offsets:
        blocked |= busy >> offset
    return (~blocked & (blocked + 1)).bit_length() - 1


def _at_pace(program: Program, pipelines: dict[Kernel, Pipeline], pace: int) -> Schedule:
    window = program.window
    busy = {k: [0] * _lanes(k, each.tasks, window, pace) for k, each in pipelines.items()}
    depths = {kernel: each.depth for kernel, each in pipelines.items()}
    slots: dict[Task, Slot] = {}
    ends: dict[Task, int] = {}

    def place(task: Task) -> int:
        """The clock in which its outputs are written."""
        if task not in ends:
            stride, lanes = task.kernel.stride, busy[task.kernel]
            # What was final in an earlier frame is no reason to wait.
            waits = [
                place(output.task) - row * stride
                for row, output in task.reads()
                if output.task.when.last >= task.when.first
            ]
            ready, offsets = max([0, *waits]), range(0, len(task.rows) * stride, stride)
            clock, lane = min((_first_fit(own, offsets, ready), i) for i, own in enumerate(lanes))
            lanes[lane] |= sum(1 << offset for offset in offsets) << clock
            slots[task] = Slot(lane, clock)
            # A row is fetched from its lane's ROM in the clock before its own.
            ends[task] = clock + offsets[-1] + 1 + depths[task.kernel]
        return ends[task]

    # The last frame's tasks get the first clocks. Then the most frequent do, to keep frames short.
    def precedence(task: Task) -> int:
        return -(window + 1 if task.when.last == window - 1 else len(task.when.samples))

    frame_ends = np.ones(window, int)
    for task in sorted(program.live_tasks(), key=precedence):
        due = frame_ends[task.when.first : task.when.last + 1 : 1 << task.when.shift]
        np.maximum(due, place(task), out=due)
    return Schedule(program, pipelines, slots, frame_ends.tolist())


def schedule(program: Program) -> Schedule:
    """The smallest that meets both goals, or else the smallest that is nearly the fastest."""
    rows = sum(len(task.rows) for task in program.live_tasks())
    require(
        rows <= MAX_ROWS,
        f"The model is too large for the FPGA target: its hardware would have {rows:,} rows of "
        f"operands, and {MAX_ROWS:,} is the limit. Train it with --method mtes and fewer --cycles.",
    )
    pipelines, tried = trace(program), []
    for pace in PACES:
        tried.append(_at_pace(program, pipelines, pace))
        if tried[-1].latency <= LATENCY_GOAL and tried[-1].interval <= INTERVAL_GOAL:
            return tried[-1]
    fastest = min(tried, key=lambda each: (max(each.interval, INTERVAL_GOAL), each.latency))

    def allowed(clocks: int, goal: int) -> float:
        return goal if clocks <= goal else NEARLY * clocks

    return next(
        each
        for each in tried
        if each.latency <= allowed(fastest.latency, LATENCY_GOAL)
        and each.interval <= allowed(fastest.interval, INTERVAL_GOAL)
    )
