"""How long work says where it is, without knowing who is watching."""

from collections.abc import Callable

# Called with what is being done, and the share of it that is finished (None if that is unknown).
Progress = Callable[[str, float | None], None]


def silent(_activity: str, _share: float | None) -> None:
    """The `Progress` that shows nothing."""
