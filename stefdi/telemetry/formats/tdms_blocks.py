"""The times of TDMS waveforms that were written in blocks, each with a start of its own."""

from collections import defaultdict
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from stefdi.telemetry.time.timestamps import SECOND

# A block that is stamped up to this many seconds late shows a busy computer, and no pause.
STAMP_JITTER = 0.05
_TIMING = ("wf_start_time", "wf_start_offset", "wf_increment")

# A channel's timing, by the number of samples that were written before it was stated.
Blocks = dict[int, dict[str, Any]]


def stated_blocks(nptdms: Any, stream: IO[bytes]) -> dict[str, Blocks]:
    """By each channel's path. npTDMS keeps only a property's last value, so this listens in."""
    found: dict[str, Blocks] = defaultdict(dict)
    written: dict[str, int] = {}

    class Listener(nptdms.reader.TdmsReader):
        def _update_object_metadata(self, segment: Any, *others: Any) -> None:
            for path in found.keys() & {own.path for own in segment.ordered_objects}:
                written[path] = self.object_metadata[path].num_values
            super()._update_object_metadata(segment, *others)

        def _update_object_properties(self, properties: Any, *others: Any) -> None:
            for path, own in (properties or {}).items():
                timing = {key: value for key, value in own if key in _TIMING}
                if hasattr(timing.get("wf_start_time"), "as_datetime64"):
                    timing["wf_start_time"] = timing["wf_start_time"].as_datetime64()
                    found[path].setdefault(written.get(path, 0), {}).update(timing)
            super()._update_object_properties(properties, *others)

    stream.seek(0)
    Listener(stream).read_metadata()
    return found


def nanoseconds(seconds: Any) -> Any:
    return np.rint(seconds * SECOND).astype("timedelta64[ns]")


def block_times(blocks: dict[int, tuple[Any, float]], length: int) -> NDArray[Any]:
    """From each block's first time and period. One that is not late goes on from the last."""
    stretches: list[tuple[int, Any, float]] = []
    for at, (first, period) in blocks.items():
        if stretches:
            last_at, last_first, last_period = stretches[-1]
            due = last_first + nanoseconds(last_period * (at - last_at))
            if first - due <= nanoseconds(max(period / 2, STAMP_JITTER)):
                if period == last_period:
                    continue
                first = due
        stretches.append((at, first, period))
    ends = [*(at for at, _, _ in stretches[1:]), length]
    return np.concatenate(
        [
            first + nanoseconds(period * np.arange(end - at))
            for (at, first, period), end in zip(stretches, ends, strict=True)
        ]
    )
