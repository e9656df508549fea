"""The station simulator feeding the simulated hardware, one step at a time."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from stefdi.core.engine import CERTAIN, to_counts
from stefdi.core.loaded import LoadedModel
from stefdi.core.modelfile import Label
from stefdi.errors import require
from stefdi.flight.fpga.design import Design
from stefdi.flight.fpga.schedule import INTERVAL_GOAL
from stefdi.flight.fpga.simulation import Simulation
from stefdi.plants import station_runs as station
from stefdi.plants.station import SIGNALS
from stefdi.support.progress import Progress, silent


class Outcome(NamedTuple):
    fault: str
    onset_step: int
    diagnosis: Label
    confidence: float
    latency_cycles: int
    late_samples: int  # that had to wait for the hardware


def _signal_rows(model: LoadedModel) -> list[int]:
    headers = [f"{name} [{unit}]" for name, unit in SIGNALS.items()]
    require(
        set(model.channels) <= set(headers)
        and model.window == station.STEPS
        and not model.conditions,
        f"{model.subject} is not for the station's signals, in windows of {station.STEPS} steps. "
        "Train one on the output of `stefdi simulate station`.",
    )
    return [headers.index(channel) for channel in model.channels]


def station_in_loop(
    model: LoadedModel,
    faults: Sequence[str] | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> list[Outcome]:
    """A station for each fault, each with hardware of its own, at 1,000 clocks a step."""
    labels = list(dict.fromkeys(faults or station.CONDITIONS))
    scenario = station.StationScenario(labels, runs=1, seed=seed)
    rows, design = _signal_rows(model), Design(model.engine)
    onsets, steps = scenario.live()
    clocks = np.empty((len(labels), station.STEPS), np.int64)
    outcomes = []
    with ExitStack() as stack:
        progress("Building the hardware's simulation", None)
        boards = [stack.enter_context(Simulation(design)) for _ in labels]
        for step, signals in enumerate(steps):
            progress("Stepping the station", step / station.STEPS)
            counts = to_counts(signals[:, rows], model.description.channels)
            for index, board in enumerate(boards):
                sent = board.send(counts[[index]], step == station.STEPS - 1, INTERVAL_GOAL - 1)
                clocks[index, step] = sent.sample_clocks[0]
        for label, onset, board, own in zip(labels, onsets.tolist(), boards, clocks, strict=True):
            _, (answered,), (result,) = board.drain()
            name, confidence = model.state_names[result["diagnosis"]], int(result["confidence"])
            latency, late = int(answered - own[-1]), int((np.diff(own) > INTERVAL_GOAL).sum())
            outcomes.append(Outcome(label, onset, name, confidence / CERTAIN, latency, late))
    return outcomes
