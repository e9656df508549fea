"""How `setup.py` compiles the core into `stefdi.core._native`. Run from the project's root."""

import re
import sys
from pathlib import Path

from cffi import FFI

# Declarations come from the headers themselves, so the two cannot drift apart.
HEADERS = [
    "csrc/include/stefdi/status.h",
    "csrc/include/stefdi/features.h",
    "csrc/include/stefdi/model.h",
    "csrc/include/stefdi/alarm.h",
    "csrc/include/stefdi/evidence.h",
    "csrc/include/stefdi/group.h",
    "csrc/include/stefdi/forecast.h",
    "csrc/include/stefdi/monitor.h",
    "csrc/model/answers.h",
    "stefdi/core/batch.h",
    "stefdi/core/monitor_batch.h",
    "stefdi/core/plain_rows.h",
]


def declarations(header: str) -> str:
    """A header as cffi reads it: no guards or includes, and constants as bare numbers."""
    text = re.sub(r"/\*.*?\*/", "", Path(header).read_text(encoding="utf-8"), flags=re.DOTALL)
    text = re.sub(r"^#ifdef __cplusplus$.*?^#endif$", "", text, flags=re.DOTALL | re.MULTILINE)
    text = re.sub(r"^(#define \w+) \((-\d+)\)", r"\1 \2", text, flags=re.MULTILINE)
    return re.sub(r"^#(?!define \w+ -?\d+ *$).*$", "", text, flags=re.MULTILINE)


builder = FFI()
builder.cdef("\n".join(declarations(header) for header in HEADERS))
builder.set_source(
    "stefdi.core._native",
    "\n".join(f'#include "{header}"' for header in HEADERS),
    sources=[
        *sorted(path.as_posix() for path in Path("csrc").glob("*/*.c")),
        "stefdi/core/batch.c",
        "stefdi/core/monitor_batch.c",
        "stefdi/core/plain_rows.c",
    ],
    depends=sorted(path.as_posix() for path in Path("csrc").rglob("*.h")),
    include_dirs=[".", "csrc/include"],
    extra_compile_args=[] if sys.platform == "win32" else ["-O3", "-fno-trapping-math"],
)
