"""A design's resources from Yosys, and its clock rate from nextpnr."""

import json
from collections import Counter
from collections.abc import Mapping
from math import ceil
from pathlib import Path
from typing import NamedTuple

from stefdi.errors import require
from stefdi.flight import toolchain
from stefdi.flight.fpga.design import Design

# The LUTs of a slice that each cell takes up, as logic, as a shift register or as memory.
LUTS = {
    **dict.fromkeys(["INV", *(f"LUT{inputs}" for inputs in range(1, 7))], 1),
    **dict.fromkeys(["SRL16E", "SRLC32E", "RAM32X1S", "RAM64X1S"], 1),
    **dict.fromkeys(["RAM128X1S", "RAM32X1D", "RAM64X1D"], 2),
    **dict.fromkeys(["RAM256X1S", "RAM128X1D", "RAM32M", "RAM64M"], 4),
    **dict.fromkeys(["RAM512X1S", "RAM256X1D", "RAM32M16", "RAM64M8"], 8),
    **dict.fromkeys(["RAM64X8SW", "RAM32X16DR8"], 8),
}
FLIP_FLOPS = dict.fromkeys(["FDRE", "FDSE", "FDCE", "FDPE"], 1)
BRAMS = {"RAMB36E2": 1, "RAMB18E2": 0.5}
DSPS = {"DSP48E2": 1}
BESIDE_THE_LUTS = {"CARRY4", "CARRY8", "MUXF7", "MUXF8", "MUXF9"}
ICE40_PART = "--hx8k", "--package", "ct256"


class Resources(NamedTuple):
    luts: int
    flip_flops: int
    brams: int  # of 36 Kib
    dsps: int

    @classmethod
    def of(cls, cells: Mapping[str, int]) -> "Resources":
        tables = LUTS, FLIP_FLOPS, BRAMS, DSPS
        unknown = sorted(set(cells).difference(*tables, BESIDE_THE_LUTS))
        require(not unknown, f"Yosys used cells of unknown size: {', '.join(unknown)}.")
        return cls(*(ceil(sum(cells.get(k, 0) * n for k, n in each.items())) for each in tables))


class Placed(NamedTuple):
    megahertz: float
    logic_cells: int
    brams: int  # of 4 Kib


def _synthesised(design: Design, command: str, name: str) -> Path:
    """The file `name`, of the netlist that Yosys's `command` makes."""
    toolchain.need("yosys")
    folder = toolchain.build_folder()
    (folder / "design.v").write_text(design.verilog, encoding="utf-8")
    # Each word of a ROM is a cell until they are collected, which slows every pass.
    script = f"hierarchy -top {design.top}; proc; memory_collect; opt_clean -purge; {command}"
    toolchain.run(["yosys", "-q", "-p", script, "-o", folder / name, folder / "design.v"])
    return folder / name


def ultrascale_resources(design: Design) -> Resources:
    command = "synth_xilinx -family xcup -flatten -noiopad -noclkbuf"
    netlist = json.loads(_synthesised(design, command, "netlist.json").read_bytes())
    return Resources.of(Counter(c["type"] for c in netlist["modules"][design.top]["cells"].values()))


def place_on_ice40(design: Design) -> Placed:
    """Placed and routed on an iCE40 HX8K, with each bit of the ports on a pin."""
    toolchain.need("yosys", "nextpnr-ice40")
    netlist = _synthesised(design, "synth_ice40", "netlist.json")
    path = netlist.with_name("report.json")
    toolchain.run(["nextpnr-ice40", "-q", *ICE40_PART, "--json", netlist, "--report", path])
    report = json.loads(path.read_bytes())
    (clock,) = report["fmax"].values()
    used = (report["utilization"][kind]["used"] for kind in ("ICESTORM_LC", "ICESTORM_RAM"))
    return Placed(clock["achieved"], *used)
