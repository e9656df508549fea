"""A folder of Verilog: the design, a test bench with the core's results, and its ports' page."""

from typing import Any

import jinja2
import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import MID_COUNT
from stefdi.core.loaded import LoadedModel
from stefdi.core.modelfile import flight_copy
from stefdi.flight.export_names import check_name
from stefdi.flight.fpga.design import Design
from stefdi.flight.timing import probe_windows
from stefdi.support.resources import TARGET

BENCH_WINDOWS = 6


def top_name(name: str) -> str:
    """With a prefix, so that no name is a Verilog keyword."""
    return f"stefdi_{name}"


def _one_line(text: object) -> str:
    """The page shows users' text in indented blocks, which only a new line could end."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def _hexadecimal(records: NDArray[Any]) -> bytes:
    """For `$readmemh`: a line a transfer, with its first byte in the lowest bits."""
    return "".join(record.tobytes()[::-1].hex() + "\n" for record in records).encode()


def _bench_windows(design: Design) -> tuple[NDArray[np.int16], NDArray[np.int16]]:
    """Synthetic ones with as many different diagnoses as they have, then different scores."""
    samples, conditions = probe_windows(design.engine)
    results = design.expected(samples, conditions)
    firsts = (np.unique(results[f], return_index=True, axis=0)[1] for f in ("diagnosis", "scores"))
    chosen = list(dict.fromkeys(np.concatenate(list(firsts)).tolist()))[:BENCH_WINDOWS]
    return samples[chosen], conditions[chosen]


def exported_files(model: LoadedModel, name: str) -> dict[str, bytes]:
    check_name(name)
    design = Design(model.engine, top_name(name))
    samples, conditions = _bench_windows(design)
    description = model.description
    values = {
        "top": design.top,
        "crc": flight_copy(bytes(model))[-4:].hex(),
        "window": model.window,
        "windows": len(samples),
        "sample_bits": 8 * design.sample.itemsize,
        "result_bits": 8 * design.result.itemsize,
        "latency": design.schedule.latency,
        "interval": design.schedule.interval,
        "inputs": [
            (_one_line(each.header), each.exponent, each.offset - MID_COUNT)
            for each in description.channels + description.conditions
        ],
        "conditions": len(description.conditions),
        "classes": [_one_line(label) for label in description.classes],
        "verilog": design.verilog,
    }
    files = {
        f"{design.top}_samples.hex": _hexadecimal(design.stream(samples, conditions)),
        f"{design.top}_results.hex": _hexadecimal(design.expected(samples, conditions)),
    }
    for path in (TARGET / "fpga").glob("TOP*.in"):
        template = jinja2.Template(
            path.read_text(encoding="utf-8"), keep_trailing_newline=True, trim_blocks=True
        )
        files[path.stem.replace("TOP", design.top)] = template.render(values).encode()
    return files
