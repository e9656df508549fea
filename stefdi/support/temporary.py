"""What to say when work that does not fit in memory cannot go to the temporary folder."""

from stefdi.errors import StefdiError


def no_temporary_room(error: Exception) -> StefdiError:
    return StefdiError(
        f"Cannot use the temporary folder ({error}). Make room there, or name another in TMPDIR."
    )
