"""A folder of C that builds on its own: the library, one model, an example and a Makefile."""

import re
from pathlib import Path
from typing import Any

import jinja2

from stefdi.core.engine import MID_COUNT, Engine
from stefdi.core.forecast_stages import watch_names
from stefdi.core.modelfile import Description, flight_copy, typical_conditions
from stefdi.errors import StefdiError, require
from stefdi.flight import toolchain
from stefdi.flight.flying import TaskSizes
from stefdi.flight.hardware import R3000_FLAGS
from stefdi.link.xtce import xtce_file
from stefdi.support.files import write_bytes
from stefdi.support.resources import CSRC, TARGET

TEMPLATES = TARGET / "export"
BYTES_A_ROW = 16
_PLAIN = re.compile(rb"[A-Za-z0-9 _.,:;+=()\[\]%#<>-]")


def c_string(text: object) -> str:
    """A literal that is also safe in a comment: it has no bare quote, star, slash or trigraph."""
    data = str(text).encode(errors="replace")
    each = (bytes([byte]) for byte in data)
    return '"' + "".join(c.decode() if _PLAIN.match(c) else f"\\{c[0]:03o}" for c in each) + '"'


def _identifiers(classes: tuple[Any, ...]) -> list[str]:
    """The classes' names in capitals, or their numbers too if that would make two alike."""
    names = [re.sub(r"[^A-Z0-9]+", "_", str(label).upper()).strip("_")[:40] for label in classes]
    is_clear = all(names) and len(set(names)) == len(names)
    return (
        names if is_clear else [f"{index}_{name}".rstrip("_") for index, name in enumerate(names)]
    )


def _values(engine: Engine, description: Description, apid: int) -> dict[str, Any]:
    data = flight_copy(engine.data)
    sizes = TaskSizes.of([engine], description.period)
    inputs = description.channels + description.conditions
    watches = watch_names(engine, description)
    flags = R3000_FLAGS + toolchain.TUNING_FLAGS
    return {
        "method": c_string(description.method),
        "crc": data[-4:].hex(),
        "stages": f"{toolchain.stage_mask(data):#x}",
        "r3000_flags": " ".join(flags),
        "sizes": {
            "BYTES": len(data), "WINDOW": engine.window, "CHANNELS": engine.channels,
            "CONDITIONS": engine.conditions, "PERIOD_MS": sizes.period_ms,
            "SLOT_BYTES": sizes.slot_bytes, "WORK_WORDS": sizes.work_words, "APID": apid,
        },
        "headers": [c_string(each.header) for each in inputs],
        "steps": [f"0x1p{each.exponent}" for each in inputs],
        "offsets": [each.offset for each in inputs],
        "typical": [MID_COUNT] * engine.channels + list(typical_conditions(data)),
        "identifiers": _identifiers(description.classes),
        "names": [c_string(label) for label in description.classes],
        "locations": [c_string(place) for place in description.locations],
        "watches": [c_string(name) for name in watches],
        "rows": [
            ", ".join(f"0x{byte:02x}" for byte in data[at : at + BYTES_A_ROW])
            for at in range(0, len(data), BYTES_A_ROW)
        ],
    }  # fmt: skip


def exported_files(engine: Engine, description: Description, apid: int) -> dict[str, bytes]:
    files = {
        f"stefdi/{p.relative_to(CSRC).as_posix()}": p.read_bytes() for p in CSRC.rglob("*.[ch]")
    }
    values = _values(engine, description, apid)
    for path in TEMPLATES.iterdir():
        text = path.read_text(encoding="utf-8")
        if path.suffix == ".in":
            text = jinja2.Template(text, keep_trailing_newline=True).render(values)
        files[path.name.removesuffix(".in")] = text.encode()
    files["model.stef"] = engine.data
    files["telemetry.xtce.xml"] = xtce_file(description.classes, apid)
    return files


def export_folder(
    engine: Engine, description: Description, folder: Path, apid: int, force: bool = False
) -> None:
    """Other files in `folder` are left alone, and one that differs is replaced only if `force`."""
    files = {
        folder / name: data for name, data in exported_files(engine, description, apid).items()
    }
    try:
        changed = {
            path: data
            for path, data in files.items()
            if not path.is_file() or path.read_bytes() != data
        }
        clashes = sorted(path.relative_to(folder).as_posix() for path in changed if path.exists())
        require(
            force or not clashes,
            f"{folder} already has a different {', '.join(clashes[:6])}. "
            "Export to a new folder, or replace them with --force.",
        )
        for path, data in changed.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_bytes(path, data)
    except OSError as error:
        raise StefdiError(f"Cannot write {error.filename}: {error.strerror}.") from None
