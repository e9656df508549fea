"""A design's resources from Yosys."""

import json
import subprocess
from collections.abc import Mapping
from math import ceil
from pathlib import Path
from typing import NamedTuple

from stefdi.errors import require
from stefdi.flight import toolchain
from stefdi.flight.fpga.design import Design
from stefdi.support.installation import need_posix

# The LUTs of a slice that each cell takes up, as logic, as a shift register or as memory.
LUTS = {
    **{f"$lut_{inputs}": 2 ** max(inputs - 6, 0) for inputs in range(1, 10)},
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
# `synth_xilinx`, up to where it renames each LUT as Xilinx's cell. For that it builds a module for
# every distinct truth table, which is most of its memory, and grows with the model's ROMs.
# The clean-up passes that are thereby left out would take off about 3 % of the station's LUTs.
ULTRASCALE = (
    "synth_xilinx -family xcup -flatten -noiopad -noclkbuf -run :map_luts; "
    "opt_expr -mux_undef -noclkinv; abc -nocleanup -luts 2:2,3,6:5,10,20,40; clean; "
    "techmap -map +/xilinx/ff_map.v; xilinx_srl -fixed -minlen 3; "
    "techmap -map +/xilinx/cells_map.v -D LUT_WIDTH=6; clean"
)
MAX_GIB = 4  # past this, a clear error is better than a machine that swaps


class Resources(NamedTuple):
    luts: int
    flip_flops: int
    brams: int  # block RAMs of 36 Kib
    dsps: int

    @classmethod
    def of(cls, cells: Mapping[str, int]) -> "Resources":
        tables = LUTS, FLIP_FLOPS, BRAMS, DSPS
        unknown = sorted(set(cells).difference(*tables, BESIDE_THE_LUTS))
        require(not unknown, f"Yosys used cells of unknown size: {', '.join(unknown)}.")
        return cls(*(ceil(sum(cells.get(k, 0) * n for k, n in each.items())) for each in tables))


def run_yosys(design: Design, script: str, *options: str | Path) -> bytes:
    """The output of `script`, run on the design with its memory limited to `MAX_GIB`."""
    need_posix("Synthesis")
    toolchain.need("yosys")
    source = toolchain.build_folder() / "design.v"
    source.write_text(design.verilog, encoding="utf-8")
    # Each word of a ROM is a cell until they are collected, which slows every pass.
    script = f"hierarchy -top {design.top}; proc; memory_collect; opt_clean -purge; {script}"
    # Where the limit is already lower, or the system has none, it stays as it is.
    limited = "/bin/sh", "-c", f'ulimit -v {MAX_GIB * 2**20:.0f} 2>/dev/null; exec "$@"', "sh"
    done = subprocess.run(
        [*limited, "yosys", "-qq", "-p", script, *options, source],
        capture_output=True,
        check=False,
        cwd=source.parent,
        env=toolchain.environment(),
    )
    require(
        b"bad_alloc" not in done.stderr,
        f"Yosys ran out of memory, of which it may take {MAX_GIB} GiB. Train a smaller model, or "
        "synthesise the files of `stefdi export --target fpga` yourself.",
    )
    toolchain.check_status("Yosys", done.returncode, done.stderr)
    # Yosys and ABC hand each other netlists as files, and do not check that they were written.
    for netlist in source.parent.glob("*/*.blif"):
        require(
            netlist.read_bytes().rstrip().endswith(b".end"),
            f"Yosys's netlist was cut short. Make room for {source.parent}, or set TMPDIR.",
        )
    return done.stdout


def ultrascale_resources(design: Design) -> Resources:
    count = f"tee -q -o /dev/stdout stat -width -json -top {design.top}"
    table = run_yosys(design, f"{ULTRASCALE}; {count}")
    return Resources.of(json.loads(table)["design"]["num_cells_by_type"])
