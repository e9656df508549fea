"""The sizes and bytes that c/one_period.h and c/one_row.h need of a model."""

from pathlib import Path

from stefdi.core.engine import Engine, lib
from stefdi.core.modelfile import flight_copy
from stefdi.flight import toolchain


def write_defines(defines: dict[str, object]) -> Path:
    header = toolchain.build_folder() / "defines.h"
    header.write_text("".join(f"#define {name} {value}\n" for name, value in defines.items()))
    return header


def period_defines(engine: Engine, members: int, spare_words: int = 0) -> dict[str, object]:
    return {
        "STEFDI_STAGES": f"{toolchain.stage_mask(engine.data)}u",
        "MODEL_BYTES": ",".join(map(str, flight_copy(engine.data))),
        "MEMBERS": members,
        "SAMPLES": engine.channels * engine.window,
        "WORK_WORDS": lib.stefdi_group_work_words(engine.handle, members) + spare_words,
    }


def row_defines(engine: Engine, spare_words: int = 0) -> dict[str, object]:
    return {
        "STEFDI_STAGES": f"{toolchain.stage_mask(engine.data)}u",
        "MODEL_BYTES": ",".join(map(str, flight_copy(engine.data))),
        "ROW_COUNTS": engine.channels,
        "WATCHES": lib.stefdi_monitor_watches(engine.handle),
        "WORK_WORDS": engine.work_words + spare_words,
    }
