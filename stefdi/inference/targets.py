"""Choosing what runs a model: the host, an emulated processor, or simulated hardware."""

from typing import TYPE_CHECKING

from stefdi.core.engine import (
    Engine,
)
from stefdi.core.loaded import LoadedModel
from stefdi.errors import require
from stefdi.flight.hardware import PROCESSORS, TARGETS

if TYPE_CHECKING:
    from stefdi.flight.emulated import EmulatedEngine
    from stefdi.flight.fpga.engine import FpgaEngine


def engine_for(model: LoadedModel, target: str) -> "Engine | EmulatedEngine | FpgaEngine":
    require(target in TARGETS, f"The target must be one of {', '.join(TARGETS)}, not {target!r}.")
    if target == "host":
        return model.engine
    if target == "fpga":
        from stefdi.flight.fpga.engine import FpgaEngine

        return FpgaEngine(model.engine)
    from stefdi.flight.emulated import EmulatedEngine

    return EmulatedEngine(model.engine, PROCESSORS[target])
