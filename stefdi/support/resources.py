"""Where the C sources, the board files and the shipped models are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has them inside the package, and a checkout beside it.
_ROOT = _PACKAGE if (_PACKAGE / "csrc").is_dir() else _PACKAGE.parent

CSRC = _ROOT / "csrc"
TARGET = _ROOT / "target"
WEIGHTS = _ROOT / "weights"


def shipped_models() -> list[str]:
    return sorted(path.stem for path in WEIGHTS.glob("*.stef"))
