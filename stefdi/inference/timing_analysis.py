"""A model's cost on the R3000, with ordinary windows from the simulator where it has some."""

import numpy as np

from stefdi.core.engine import Counts
from stefdi.core.loaded import LoadedModel
from stefdi.flight.flying import Plan, Step, StepKind, TaskSizes, most_modules
from stefdi.flight.task_timing import TaskCost, measure_task
from stefdi.flight.timing import Cost, measure, probe_windows
from stefdi.link.commands import MAX_PIECE_BYTES, Commands
from stefdi.link.layout import PARAMETER_NUMBERS
from stefdi.plants.panel_runs import Scenario

TASK_PERIODS = 8


def _panel_windows(model: LoadedModel) -> tuple[Counts, Counts] | None:
    """Noisy windows in any light are the slowest, since they keep most classes in the running."""
    scenario = Scenario(
        runs=18, windows=1, noise=(0, 0.5), irradiance=(50, 1420), temperature=(-20, 75)
    )
    names = [condition.name for condition in model.description.conditions]
    is_panel = model.channels == ("power [W]",) and model.window == scenario.panel.samples
    if not is_panel or not set(names) <= {"irradiance", "temperature"}:
        return None
    stretches = list(scenario.stretches())
    conditions = [[getattr(each, name)[0] for name in names] for each in stretches]
    return model.counts(np.stack([each.power for each in stretches]), np.array(conditions))


def cost_of(model: LoadedModel) -> Cost:
    return measure(model.engine, _panel_windows(model))


def task_cost_of(model: LoadedModel) -> TaskCost:
    """For as many modules as a task can have, while it uploads the model anew and tests itself."""
    engine = model.engine
    modules = most_modules(engine)
    samples, conditions = _panel_windows(model) or probe_windows(engine)
    # The least sure windows are the slowest. Each module keeps its own, so that events follow.
    confidence = engine.run(samples, conditions).confidence
    order = np.argsort(np.where(confidence > 0, confidence, 2), kind="stable")
    rows = np.repeat(
        [order[:modules], order[len(order) // 2 :][:modules]], TASK_PERIODS // 2, axis=0
    )
    commands = Commands()
    # The slowest period also reports the trends.
    trends = commands.set_parameters({PARAMETER_NUMBERS["trends_interval"]: 1})
    steps = [Step(0, StepKind.COMMAND, trends)]
    packets = [*commands.upload(model, MAX_PIECE_BYTES), commands.self_test()]
    upload = [Step(TASK_PERIODS // 2, StepKind.COMMAND, packet) for packet in packets]
    sizes = TaskSizes.of([engine], model.description.period)
    samples = samples[..., : engine.period_samples]
    return measure_task(Plan(engine, sizes, samples[rows], conditions[rows], steps), upload)
