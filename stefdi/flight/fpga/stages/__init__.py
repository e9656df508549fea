"""The stages that have hardware. Each adds its tasks to a window, from its section's bytes."""

from collections.abc import Callable

from stefdi.core.engine import Engine
from stefdi.core.modelfile import stages_of
from stefdi.core.sections import Kind
from stefdi.errors import StefdiError, require
from stefdi.flight.fpga.program import Program
from stefdi.flight.fpga.stages.calibration import calibration
from stefdi.flight.fpga.stages.conditions import conditions
from stefdi.flight.fpga.stages.derived import contrasts, probabilities
from stefdi.flight.fpga.stages.filters import filters
from stefdi.flight.fpga.stages.forest import forest
from stefdi.flight.fpga.stages.linear import linear
from stefdi.flight.fpga.stages.novelty import novelty
from stefdi.flight.fpga.stages.profile import profile
from stefdi.flight.fpga.stages.prony import ste_prony
from stefdi.flight.fpga.stages.result import result
from stefdi.flight.fpga.stages.screen import screen
from stefdi.flight.fpga.stages.series import points
from stefdi.flight.fpga.stages.shapelets import shapelets
from stefdi.flight.fpga.stages.window import NoHardwareError, Window

STAGES: dict[int, Callable[[Window, bytes], None]] = {
    Kind.CONDITIONS: conditions,
    Kind.STE_PRONY: ste_prony,
    Kind.PROFILE: profile,
    Kind.CALIBRATION: calibration,
    Kind.NOVELTY: novelty,
    Kind.SHAPELETS: shapelets,
    Kind.CONTRASTS: contrasts,
    Kind.PROBABILITIES: probabilities,
    Kind.FOREST: forest,
    Kind.POINTS: points,
    Kind.SCREEN: screen,
    Kind.FILTERS: filters,
    Kind.LINEAR: linear,
}
ADVICE = "The FPGA target takes models trained with --method mtes or mtes-paper."


def _name(kind: int) -> str:
    return f"'{Kind(kind).name.lower()}'"


def program_of(engine: Engine, with_features: bool = False) -> Program:
    """`with_features` appends them to the result, so that tests can see inside."""
    stages = stages_of(engine.data)
    lacking = dict.fromkeys(_name(kind) for kind, _ in stages if kind not in STAGES)
    named = f"stage{'s' * (len(lacking) > 1)} {', '.join(lacking)}"
    require(not lacking, f"There is no hardware for the model's {named}. {ADVICE}")
    window = Window(engine)
    for kind, body in stages:
        try:
            STAGES[kind](window, body)
        except NoHardwareError as error:
            raise StefdiError(
                f"The model's stage {_name(kind)} {error}, which has no hardware. {ADVICE}"
            ) from None
    result(window, with_features)
    return window.program
