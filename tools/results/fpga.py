"""The generated hardware: its bits and clocks, its resources, and its clock rate on an iCE40.

`STEFDI_DATA=FOLDER python -m tools.results.fpga [clocks|resources|ice40]`
"""

import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stefdi import MtesClassifier
from stefdi.core.loaded import LoadedModel, loaded_of, open_model
from stefdi.flight import toolchain
from stefdi.flight.fpga.design import Design
from stefdi.flight.fpga.simulation import Simulation
from stefdi.flight.fpga.synthesis import run_yosys, ultrascale_resources
from stefdi.flight.fpga.timing import simulated_clocks
from stefdi.methods.common.examples import Examples
from tools.data.station_windows import station_examples
from tools.results.markdown import print_table
from tools.results.real_data import data_folder, examples_in, itsc, ucr

ICE40_PART = "--hx8k", "--package", "ct256"
SMALL_CYCLES = 12_000  # the iCE40 has no multipliers, and no RAM in its LUTs
SETS = ("GunPoint", "ItalyPowerDemand", "BasicMotions", "pmsm", "itsc")


class Placed(NamedTuple):
    megahertz: float
    logic_cells: int
    brams: int  # block RAMs of 4 Kib


def trained(data: Path, name: str, **settings: Any) -> tuple[LoadedModel, Examples]:
    """A model of one of `SETS`, and the windows that it was not trained on."""
    if name == "pmsm":
        examples, _ = examples_in(data / name, 20)
        is_tested = np.arange(len(examples.labels)) % 2 == 1
    elif name == "itsc":
        examples, repetitions = itsc(data, 1000)
        is_tested = repetitions == repetitions[-1]
    else:
        examples, splits = ucr(data, name)
        is_tested = splits == "TEST"
    model = MtesClassifier(**settings)._fit_examples(examples.subset(~is_tested)).model_
    return loaded_of(model), examples.subset(is_tested)


def place_on_ice40(design: Design) -> Placed:
    """Placed and routed on an iCE40 HX8K, with each bit of the ports on a pin."""
    toolchain.need("nextpnr-ice40")
    folder = toolchain.build_folder()
    netlist, path = folder / "netlist.json", folder / "report.json"
    run_yosys(design, "synth_ice40 -run :check; blackbox =A:whitebox", "-o", netlist)
    toolchain.run(["nextpnr-ice40", "-q", *ICE40_PART, "--json", netlist, "--report", path])
    report = json.loads(path.read_bytes())
    (clock,) = report["fmax"].values()
    used = (report["utilization"][kind]["used"] for kind in ("ICESTORM_LC", "ICESTORM_RAM"))
    return Placed(round(clock["achieved"], 1), *used)


def _clocks(name: str, model: LoadedModel, tested: Examples) -> list[object]:
    design, engine = Design(model.engine), model.engine
    counts = model.counts(tested.samples, tested.condition_values)
    with Simulation(design) as simulation:
        results = simulation.run(*counts).results
    differing = int((results != design.expected(*counts)).sum())
    shape = f"{engine.channels} × {engine.window}"
    return [name, shape, engine.classes, len(results), differing, *simulated_clocks(design)]


def clocks() -> None:
    def rows() -> Iterator[list[object]]:
        yield _clocks("`station`", open_model("station"), station_examples(10, seed=7)[0])
        for name in SETS:
            yield _clocks(name, *trained(data_folder(), name))
        yield _clocks("itsc, `mtes-paper`", *trained(data_folder(), "itsc", published=True))

    header = "Model", "Window", "Classes", "Windows", "Differing", "Latency", "Sample interval"
    print_table("Bits and clocks", header, rows())


def resources() -> None:
    model = loaded_of(MtesClassifier()._fit_examples(itsc(data_folder(), 1000)[0]).model_)
    header = "LUTs", "Flip-flops", "Block RAMs", "DSPs"
    print_table("itsc on an UltraScale+", header, [ultrascale_resources(Design(model.engine))])


def ice40() -> None:
    model, _ = trained(data_folder(), "ItalyPowerDemand", cycles=SMALL_CYCLES)
    design = Design(model.engine)
    header = "MHz", "Logic cells", "Block RAMs", "Latency", "Sample interval"
    print_table("iCE40 HX8K", header, [[*place_on_ice40(design), *simulated_clocks(design)]])


TABLES: dict[str, Callable[[], None]] = {"clocks": clocks, "resources": resources, "ice40": ice40}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
