"""What is kept of an array's fault while it stands, and whether a window shows it to be over.

A fault may hide and still be there. A bad joint drops less voltage under less current, an inverter
that limits its output is sound below that limit, and a shadow comes back at its own time of day.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.fleet.daylight import DAY_SECONDS
from stefdi.fleet.residuals import Measures
from stefdi.methods.monitor.relations.arrays import Array
from stefdi.support.arrays import Floats

HOUR = 3600
NIGHT = 4 * HOUR  # So long with no daylight reading is taken for a night.
# A repair must cut a fault to this share of the size that it would have had. With less, noise
# would keep a repaired fault standing.
REPAIRED_SIZE = 0.5
# Under the window's current, a joint would have to show this share of the bound on a fall, or of
# its own size. With 1, a fault on the year's brightest day could stand until the next.
TELLING_SHARE = 0.75
PAST_LIMIT = 0.03  # An output must pass a supposed limit by this share, which noise will not do.
# So many of the last windows that showed a fault are kept, since it may have ended within the last.
SHOWINGS = 2


class Repairs:
    """Its methods take a window's measures and a record of `memory` for each of some devices."""

    def __init__(self, array: Array, falls: Floats) -> None:
        self._is_flow = np.isin(array.outputs, array.flows)
        self._falls, shape = falls, (SHOWINGS, len(falls))
        self.memory = [
            ("sizes", "<f8", shape),  # how far the fault took each output from its usual level
            # For the voltage, the current then. For a flow, the most that a limit could have been;
            # or if it was high, minus the reading at which it may have stuck.
            ("loads", "<f8", shape),
            ("age", "<f8"),  # seconds since it last began to show
            ("brightest", "<f8"),  # the last window's most light
            ("is_showing", "?"),
            ("has_slept", "?"),  # whether a night has passed since it last showed
        ]

    def _load(self, measures: Measures) -> Floats:
        return np.asarray(measures.mean[:, self._is_flow].sum(axis=1, keepdims=True))

    def pass_time(self, kept: NDArray[Any], seconds: Floats, longest_gaps: Floats) -> None:
        kept["age"] += seconds
        kept["has_slept"] |= longest_gaps >= NIGHT

    def are_gone(self, kept: NDArray[Any], measures: Measures, left: Floats) -> NDArray[np.bool_]:
        """For each output, whether any fault of it would have shown by more than is `left`."""
        sizes, loads = kept["sizes"], kept["loads"]
        worst = sizes.max(axis=1)
        shares = np.minimum((self._load(measures)[:, None] + 1) / (loads + 1), 1)
        expected = np.where(self._is_flow, worst, (sizes * shares).max(axis=1))
        reached = np.where(loads < 0, -measures.mean[:, None], measures.peak[:, None])
        is_telling = np.where(
            self._is_flow,
            (reached >= loads + PAST_LIMIT * np.abs(loads)).any(axis=1),
            expected >= TELLING_SHARE * np.minimum(worst, self._falls),
        )
        # The sun takes the expected value past that of a frozen sensor twice a day.
        is_telling &= ~(measures.unfollowed > 0)
        is_gone = (worst == 0) | (is_telling & (np.abs(left) <= REPAIRED_SIZE * expected))
        # An inverter that clips has power to spare, which may hide what the fault takes.
        could_show = measures.light * (1 - worst.max(axis=1)) < 1
        could_show &= ~kept["has_slept"] | (kept["age"] >= DAY_SECONDS + HOUR)
        could_show &= measures.brightest != kept["brightest"]  # or the light sensor may be frozen
        return np.asarray(is_gone & could_show[:, None])

    def record(
        self,
        kept: NDArray[Any],
        measures: Measures,
        level: Floats,
        departure: Floats,
        stands: NDArray[np.bool_],
    ) -> None:
        """Keep each output's `departure`, which is 0 unless it is astray, if its fault `stands`."""
        kept["brightest"] = measures.brightest
        # An inverter that has tripped may read its standby draw, which is below zero.
        shares = np.maximum(1 + level, 0)
        limits = np.where(departure < 0, measures.expected_peak * shares, -measures.mean)
        loads = np.where(self._is_flow, limits, self._load(measures))
        is_astray, is_first = (departure != 0)[:, None], ~kept["sizes"].any(axis=1, keepdims=True)
        for name, new in (("sizes", np.abs(departure)[:, None]), ("loads", loads[:, None])):
            pushed = np.where(is_first, new, np.concatenate([new, kept[name][:, :-1]], axis=1))
            kept[name] = np.where(is_astray, pushed, kept[name]) * stands[:, None]

    def note_showing(
        self, kept: NDArray[Any], shows: NDArray[np.bool_], is_judged: NDArray[np.bool_]
    ) -> None:
        kept["age"][shows & ~kept["is_showing"]] = 0
        kept["is_showing"] = shows | (kept["is_showing"] & ~is_judged)
        kept["has_slept"] &= ~shows
