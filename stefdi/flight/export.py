"""A folder of C that builds on its own: the library, a model, an example and the ground's files."""

import re
import zlib
from collections.abc import Collection
from itertools import zip_longest
from pathlib import Path
from typing import Any

from stefdi import __version__
from stefdi.core.engine import MID_COUNT, Input
from stefdi.core.kinds import ModelKind
from stefdi.core.loaded import LoadedModel
from stefdi.core.modelfile import flight_copy, typical_conditions
from stefdi.core.watch_names import watch_names, watch_scales
from stefdi.errors import StefdiError, require
from stefdi.flight import toolchain
from stefdi.flight.export_constants import Names, constant_names, ground_words, state_names
from stefdi.flight.export_names import DEFAULT_NAME, c_string, check_name, renamed
from stefdi.flight.flying import TaskSizes, work_words
from stefdi.flight.hardware import R3000_FLAGS
from stefdi.link import yamcs
from stefdi.link.layout import DEFAULT_APID, TimeCode
from stefdi.link.xtce import DEFAULT_SYSTEM, xtce_file
from stefdi.link.xtce_types import Watch
from stefdi.support.files import check_links, write_bytes
from stefdi.support.resources import CSRC, TARGET
from stefdi.support.templates import rendered
from stefdi.telemetry.tables.units import parse_unit

TEMPLATES = TARGET / "export"
LIBRARY = "stefdi"  # its folder in an export
HEADER_START = "/* Made by `stefdi export`"  # as in model.h.in
BYTES_A_ROW = 16
MAX_COUNTS_A_CODE = 65535  # what a stefdi_adc's gain holds
MILLI_UNITS = {"voltage": "millivolts", "current": "milliamps", "power": "milliwatts"}
TASK_EXAMPLE = ("example.c", "example.h", "desk.c")
# A folder has one of each of these, for the first model that was exported to it.
FIRST_MODELS_FILES = (*TASK_EXAMPLE, "telemetry.xtce.xml", "yamcs/etc/yamcs.yaml")


def _line(entry: Input, code: float) -> str:
    """The arguments of an input's ADC macro, for integers of which each is `code` of its unit."""
    step = 2.0**entry.exponent
    if code <= MAX_COUNTS_A_CODE * step:
        return f"0, {code!r}, INT32_MIN, INT32_MAX"
    # Where one step of the integer is more than all the counts, only the nearest to them can fit.
    nearest = round(entry.offset * step / code)
    return f"{nearest * code!r}, 0, {nearest}, {nearest}"


def _input_values(entry: Input, names: Names) -> dict[str, Any]:
    unit, step = parse_unit(entry.unit), 2.0**entry.exponent
    if unit and unit.quantity in MILLI_UNITS:
        milli_unit, milli = MILLI_UNITS[unit.quantity], 1e-3 / unit.factor
    else:
        milli_unit, milli = f"thousandths of {c_string(entry.unit or 1)}", 1e-3
    return {
        "header": c_string(entry.header),
        "names": names,
        "offset": entry.offset,
        "step": repr(step),  # in decimal, since C++ before 17 has no hexadecimal floats
        "milli_unit": milli_unit,
        "milli_line": _line(entry, milli),
        "micro_line": _line(entry, milli / 1000),
        # Rounding to a step that is coarser than a count changes the noise that the model judges.
        "counts_a_milli": round(milli / step) if milli >= 2 * step else None,
        "states": [],
    }


def _model_values(model: LoadedModel, name: str, apid: int, time_code: TimeCode) -> dict[str, Any]:
    engine, description = model.engine, model.description
    data = flight_copy(engine.data)
    sizes = TaskSizes.of([engine], description.period)
    entries = description.channels + description.conditions
    labels = [each.name for each in entries]
    inputs = list(map(_input_values, entries, constant_names(labels)))
    words = [description.states.get(label, ()) for label in labels]
    for own, own_words, codes in zip(inputs, words, state_names(labels, words), strict=True):
        if codes:
            # The last code is for a word that the model lacks.
            own["states"] = list(zip(codes, [*map(c_string, own_words), "any other"], strict=True))
            own["milli_unit"], own["counts_a_milli"] = "1000 times its code", None
    watches = watch_names(engine, description)
    return {
        "name": name,
        "NAME": name.upper(),
        "method": c_string(description.method),
        "crc": data[-4:].hex(),
        "stages": f"{toolchain.stage_mask(data):#x}u",
        "sizes": {
            "BYTES": len(data),
            "WINDOW": engine.window,
            "CHANNELS": engine.channels,
            "CONDITIONS": engine.conditions,
            "PERIOD_MS": sizes.period_ms,
            "SLOT_BYTES": sizes.slot_bytes,
            "WORK_WORDS": sizes.work_words,
            "OWN_WORK_WORDS": work_words(engine),
            "APID": apid,
            "TASK_WINDOW": sizes.window,
            "TASK_WATCHES": sizes.watches,
            "TIME_CODE": f"{time_code.value} /* {time_code.name} */",
        },
        "channels": inputs[: engine.channels],
        "conditions": inputs[engine.channels :],
        "typical": [MID_COUNT] * engine.channels + list(typical_conditions(data)),
        "class_constants": constant_names(description.classes),
        "names": [c_string(label) for label in description.classes],
        "locations": [c_string(place) for place in description.locations],
        "watches": [c_string(watch) for watch in watches],
        "watch_constants": constant_names(watches),
        "rows": [
            ", ".join(f"0x{byte:02x}" for byte in data[at : at + BYTES_A_ROW])
            for at in range(0, len(data), BYTES_A_ROW)
        ],
    }


def _library_files() -> dict[str, bytes]:
    """These files are the same for every model, so several can be exported to one folder."""
    paths = sorted(CSRC.rglob("*.[ch]"))
    files = {f"{LIBRARY}/{path.relative_to(CSRC).as_posix()}": path.read_bytes() for path in paths}
    values = {
        "version": __version__,
        "sources": [path for path in files if path.endswith(".c")],
        "sources_crc": f"{zlib.crc32(b''.join(files.values())):08x}",
        "r3000_flags": " ".join(R3000_FLAGS + toolchain.TUNING_FLAGS),
    }
    return files | {
        each: rendered(TEMPLATES / f"{each}.in", values) for each in ("Makefile", "CMakeLists.txt")
    }


def without_task_file(name: str) -> str:
    """A monitor's example. The hyphens keep it apart from the source of any model."""
    return f"{name}-without-task.c"


def _examples(kind: ModelKind, name: str) -> dict[str, bytes]:
    templates = {each: each for each in TASK_EXAMPLE}
    if kind is ModelKind.MONITOR:
        templates[without_task_file(name)] = without_task_file(DEFAULT_NAME)
    return {
        file: renamed((TEMPLATES / template).read_text(encoding="utf-8"), name).encode()
        for file, template in templates.items()
    }


def _watches(model: LoadedModel) -> list[Watch]:
    names = watch_names(model.engine, model.description)
    scales = watch_scales(model.engine, model.description)
    return [Watch(*each) for each in zip_longest(names, ground_words(names), scales)]


def exported_files(
    model: LoadedModel, name: str = DEFAULT_NAME, apid: int = DEFAULT_APID, time_code: str = "cds"
) -> dict[str, bytes]:
    check_name(name)
    values = _model_values(model, name, apid, TimeCode.named(time_code))
    time_code, system = time_code.lower(), DEFAULT_SYSTEM if name == DEFAULT_NAME else name
    xtce = xtce_file(
        model.classes,
        apid,
        time_code,
        healthy=model.description.healthy,
        watches=_watches(model),
        channels=model.engine.channels,
        system=system,
    )
    etc = yamcs.configuration(system, f"{name}.xtce", time_code)
    return {
        **_library_files(),
        **{f"{name}.{end}": rendered(TEMPLATES / f"model.{end}.in", values) for end in "ch"},
        **_examples(model.kind, name),
        f"{name}.stef": bytes(model),
        f"{name}.xtce": xtce,
        "telemetry.xtce.xml": xtce,
        **{f"yamcs/etc/{file}": data for file, data in etc.items()},
    }


def example_is_anothers(folder: Path, name: str = DEFAULT_NAME) -> bool:
    """Whether the example in `folder` is for a model that was exported there under another name."""

    def text(file: str) -> str:
        return (folder / file).read_text("latin-1") if (folder / file).is_file() else ""

    included = re.findall(r'#include "(\w+)\.h"', text("example.h"))
    return any(each != name and text(f"{each}.h").startswith(HEADER_START) for each in included)


def _set_aside_old_sources(folder: Path, exported: Collection[Path]) -> None:
    """What another version of the library had and this one has not would be compiled with it."""
    for part in {path.parent for path in exported if path.is_relative_to(folder / LIBRARY)}:
        for path in set(part.glob("*.[ch]")).difference(exported):
            path.replace(f"{path}.old")


def write_folder(
    files: dict[str, bytes], folder: Path, force: bool = False, name: str = DEFAULT_NAME
) -> None:
    """Other files in `folder` are left alone, and one that differs is replaced only if `force`."""
    check_links(folder)
    require(not folder.is_file(), f"Cannot write {folder}: it is a file, and this needs a folder.")
    try:
        kept = FIRST_MODELS_FILES if example_is_anothers(folder, name) else ()
        paths = {folder / file: data for file, data in files.items() if file not in kept}
        changed = {
            path: data
            for path, data in paths.items()
            if not path.is_file() or path.read_bytes() != data
        }
        clashes = sorted(path.relative_to(folder).as_posix() for path in changed if path.exists())
        require(
            force or not clashes,
            f"{folder} already has a different {', '.join(clashes[:6])}. "
            "Export to a new folder, or replace them with --force.",
        )
        if any(file.startswith(f"{LIBRARY}/") for file in clashes):
            _set_aside_old_sources(folder, paths)
        # A monitor's example would not compile with the other kind of model that replaces it.
        example = folder / without_task_file(name)
        if f"{name}.h" in clashes and example not in paths and example.exists():
            example.replace(f"{example}.old")
        for path, data in changed.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_bytes(path, data)
    except OSError as error:
        raise StefdiError(f"Cannot write {error.filename}: {error.strerror}.") from None
