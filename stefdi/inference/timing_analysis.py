"""A model's cost on the R3000, with ordinary windows from the simulator where it has some."""

import numpy as np

from stefdi.core.engine import Counts
from stefdi.core.kinds import ModelKind
from stefdi.core.loaded import LoadedModel
from stefdi.flight.flying import Plan, Step, StepKind, TaskSizes, max_modules
from stefdi.flight.monitor_timing import measure_monitor
from stefdi.flight.task_timing import TaskCost, measure_task
from stefdi.flight.timing import Cost, measure, probe_windows
from stefdi.link.commands import MAX_PIECE_BYTES, Commands
from stefdi.link.layout import PARAMETER_NUMBERS
from stefdi.plants.panel_disturbances import Disturbances
from stefdi.plants.panel_runs import Scenario

PHASE_PERIODS = 3  # enough for a state to be confirmed, with its events and hooks
_ANY_LIGHT = Scenario(
    runs=18, windows=1, noise=(0, 0.5), irradiance=(50, 1420), temperature=(-20, 75)
)
# Only a run of healthy windows has its gain followed. Cold, spikes and coloured noise add to that.
_HEALTHY = Scenario(
    ("N",), 12, 1, 0.03, 1200, -20, disturbances=Disturbances.named(["coloured", "spike"])
)
# Siblings share their light. Most are healthy, so that the rest have a reference.
_SIBLINGS = Scenario(("A1", "N", "B1", "N", "C2", "N", "N", "N"), 1, 1, 0.05, irradiance=1200)


def _panel_windows(model: LoadedModel, scenario: Scenario) -> tuple[Counts, Counts] | None:
    names = [condition.name for condition in model.description.conditions]
    is_panel = model.channels == ("power [W]",) and model.window == scenario.panel.samples
    if not is_panel or not set(names) <= {"irradiance", "temperature"}:
        return None
    stretches = list(scenario.stretches())
    conditions = [[getattr(each, name)[0] for name in names] for each in stretches]
    return model.counts(np.stack([each.power for each in stretches]), np.array(conditions))


def cost_of(model: LoadedModel) -> Cost:
    """Noisy windows in any light are the slowest, since they keep most classes in the running."""
    if model.kind is ModelKind.MONITOR:
        return measure_monitor(model.engine)
    return measure(model.engine, *(_panel_windows(model, each) for each in (_ANY_LIGHT, _HEALTHY)))


def task_plan(model: LoadedModel) -> Plan:
    """A flight of slow periods, for as many modules as a task can have: first each on its own, and
    then with other windows, as siblings if the model has any use for them."""
    engine = model.engine
    modules = max_modules(engine)
    samples, conditions = _panel_windows(model, _ANY_LIGHT) or probe_windows(engine)
    # The least sure windows are the slowest. Each module keeps its own, so that events follow.
    confidence = engine.run(samples, conditions).confidence
    order = np.argsort(np.where(confidence > 0, confidence, 2), kind="stable")
    first, second = (
        (samples[rows], conditions[rows])
        for rows in (order[:modules], order[len(order) // 2 :][:modules])
    )
    steps = []
    if engine.has_modes and modules > 1:
        second = _panel_windows(model, _SIBLINGS) or second
        # With the cap lifted, every module may send an event in the same period.
        groups = {PARAMETER_NUMBERS["group"] + module: 1 for module in range(modules)}
        packet = Commands().set_parameters({**groups, PARAMETER_NUMBERS["event_burst"]: 0})
        steps.append(Step(PHASE_PERIODS, StepKind.COMMAND, packet))
    samples, conditions = (
        np.repeat(phases, PHASE_PERIODS, axis=0) for phases in zip(first, second, strict=True)
    )
    sizes = TaskSizes.of([engine], model.description.period)
    samples = samples[..., : engine.period_samples]
    return Plan(engine, sizes, samples, conditions, steps, reports_trends=True)


def task_cost_of(model: LoadedModel) -> TaskCost:
    """The commands that are timed upload the model anew, and test it."""
    commands = Commands()
    packets = [*commands.upload(model, MAX_PIECE_BYTES), commands.self_test()]
    return measure_task(task_plan(model), [Step(0, StepKind.COMMAND, each) for each in packets])
