"""What this computer may lack: an extra's packages, or the system that a command needs."""

import os
import re
from importlib import metadata

from stefdi.errors import require


def _requirements(extra: str) -> list[str]:
    """As the installed stefdi states them. A source folder that is not installed has none."""
    try:
        stated = metadata.requires("stefdi") or []
    except metadata.PackageNotFoundError:
        return []
    marker = re.compile(rf"""extra *== *["']{re.escape(extra)}["']""")
    return [each.partition(";")[0].strip() for each in stated if marker.search(each)]


def install_advice(extra: str) -> str:
    """A sentence on how to get an extra. No index has stefdi, so pip cannot be asked for it."""
    # Double quotes are the ones that every shell takes.
    packages = " ".join(f'"{each}"' for each in _requirements(extra))
    if not packages:
        return f'In the source folder of stefdi, run: pip install ".[{extra}]"'
    return f"Install the extra `{extra}` with: pip install {packages}"


def is_posix() -> bool:
    return os.name == "posix"


def need_posix(work: str) -> None:
    require(is_posix(), f"{work} needs a POSIX system, such as Linux. On Windows, use WSL.")
