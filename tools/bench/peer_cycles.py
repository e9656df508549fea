"""`panel` beside float C with emlearn on an R3000 with an FPU.

`python -m tools.bench.peer_cycles`
"""

import re
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core.loaded import open_model
from stefdi.flight import toolchain
from stefdi.flight.cycles import cycles_of
from stefdi.flight.hardware import R3000_FLAGS
from stefdi.flight.image import Image
from stefdi.flight.task_timing import call_cycles
from stefdi.flight.timing import path_of_last
from stefdi.flight.toolchain import QEMU_USER
from stefdi.flight.traces import trace
from stefdi.inference.timing_analysis import cost_of
from stefdi.plants.panel_runs import Scenario
from stefdi.support.arrays import Floats
from tools.bench import numpy_peer
from tools.data.panel_windows import PanelWindows
from tools.results.markdown import percent, print_table

with np.errstate():  # importing it makes every underflow an error
    import emlearn

# The R3010's, as GCC's description of the R3000 has them. All else takes one cycle.
FLOAT_LATENCY = {"add.s": 2, "sub.s": 2, "mul.s": 4, "div.s": 12}
_WRITES_NO_FLOAT = re.compile(r"swc1|mfc1|c\.")
# emlearn's headers ask for these, and use nothing of them here but three functions.
_EMPTY_HEADERS = ("stdio.h", "stdlib.h", "string.h", "math.h")
_MATH = """#include <stddef.h>
float expf(float), logf(float), tanhf(float);
#define fabsf __builtin_fabsf
#define INFINITY __builtin_inff()
#define NAN __builtin_nanf("")
"""


class PeerCost(NamedTuple):
    instructions: int
    cycles: int
    agreement: float  # with scikit-learn's predictions


def _with_float_waits(image: Image, addresses: NDArray[np.int64]) -> NDArray[np.int64]:
    """An instruction waits for its float operands, and for nothing else in the FPU."""
    cycles, now = cycles_of(image, addresses), 0
    ready: dict[str, int] = {}
    for place, address in enumerate(addresses.tolist()):
        _, mnemonic, operands = image.instructions[address]
        registers = re.findall(r"\$f\d+", operands)
        writes = bool(registers) and not _WRITES_NO_FLOAT.match(mnemonic)
        cycles[place] += max([0, *(ready.get(name, 0) - now for name in registers[writes:])])
        now += cycles[place]
        if writes:
            ready[registers[0]] = now - 1 + FLOAT_LATENCY.get(mnemonic, 1)
    return cycles


def _in_counts(windows: PanelWindows) -> tuple[Floats, Floats]:
    """Power in sixteenths of a watt, and conditions to a sixteenth."""
    return np.rint(16 * windows.power.astype(float)), np.rint(16 * windows.conditions) / 16


def peer_cost(published: bool, takes_counts: bool) -> PeerCost:
    make = numpy_peer.published_features if published else numpy_peer.default_features
    training = numpy_peer.peer_windows(200, 0)
    power, conditions = _in_counts(numpy_peer.peer_windows(4, 1))
    peer = numpy_peer.fit_peer(make(*_in_counts(training)), training, 21 if published else 16)
    arrays = {
        "means": peer[0].mean_,
        "scales": 1 / peer[0].scale_,
        "centres": numpy_peer.CENTRES,
        "gains": numpy_peer.GAINS,
        "stretches": numpy_peer.STRETCHES,
    }
    folder = toolchain.build_folder()
    with chdir(folder):  # emlearn compiles into ./tmp
        header = emlearn.convert(peer[1], method="loadable").save(name="network")
    header += f"\n#define IS_PUBLISHED {int(published)}\n#define FEATURES {len(peer[0].mean_)}\n"
    header += f"typedef {'int16_t' if takes_counts else 'float'} sample;\n"
    for name, values in arrays.items():
        header += f"static const float {name}[] = {{{', '.join(f'{v:.9e}f' for v in values)}}};\n"
    (folder / "peer_model.h").write_text(header)
    for name in _EMPTY_HEADERS:
        (folder / name).write_text(_MATH)

    flags = [flag.replace("-msoft-float", "-mhard-float") for flag in R3000_FLAGS]
    flags += [
        "-O2",
        "-ffreestanding",
        "-ffunction-sections",
        "-fdata-sections",
        *toolchain.LINK_FLAGS,
    ]
    flags += [f"-I{path}" for path in (folder, QEMU_USER, emlearn.includedir)]
    image = Image(folder / "peer.elf")
    toolchain.run(
        [
            toolchain.GCC,
            *flags,
            QEMU_USER / "start.S",
            Path(__file__).with_name("float_peer.c"),
            "-o",
            image.path,
        ]
    )

    stdin = np.hstack([power, 16 * conditions]).astype(">i2" if takes_counts else ">f4").tobytes()
    said = np.frombuffer(toolchain.run(["qemu-mips", image.path], stdin), np.uint8)
    addresses = trace(image.path, stdin)
    instructions, cycles = (
        int(call_cycles(image, addresses, each, "peer_window").max())
        for each in (np.ones_like(addresses), _with_float_waits(image, addresses))
    )
    expected = peer.predict(make(power, conditions))
    return PeerCost(instructions, cycles, float((said == expected).mean()))


def healthy_path(name: str = "panel") -> tuple[int, int]:
    """The cycles and the hot path's bytes of a shipped model's usual window, late in a run."""
    model = open_model(name)
    run = next(Scenario(["N"], runs=1, noise=0.1).stretches())
    counts = model.counts(run.power[:, None], np.stack([run.irradiance, run.temperature], axis=1))
    return path_of_last(model.engine, *counts)


if __name__ == "__main__":
    ours = {name: cost_of(open_model(name)).cycles for name in ("panel-prony", "panel")}
    for model in ours:
        print(model, "A healthy window: {:,} cycles, in {:,} bytes.".format(*healthy_path(model)))
    peers = {
        f"{method}, from {inputs}": peer_cost(published, inputs == "counts")
        for published, method in (
            (False, "Time bins, 37-16-11"),
            (True, "The published four, 4-21-11"),
        )
        for inputs in ("counts", "ready floats")
    }
    print_table(
        f"Float C with emlearn {emlearn.__version__}, beside these cycles: {ours}",
        [
            "Peer",
            "Instructions",
            "Cycles",
            *(f"`{each}` / peer" for each in ours),
            "Agrees with scikit-learn, %",
        ],
        (
            [
                name,
                f"{peer.instructions:,}",
                f"{peer.cycles:,}",
                *(f"{cycles / peer.cycles:.2f}" for cycles in ours.values()),
                percent(peer.agreement, 0),
            ]
            for name, peer in peers.items()
        ),
    )
