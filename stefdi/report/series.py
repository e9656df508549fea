"""Thinning signals to fit a page, so that no spike is lost and events keep their detail.

Rows are gathered into buckets, of which a page holds the least and the greatest value. A bucket is
one row if there is room, and never spans two streams. It is also cut at each gap in time, or at
the widest gaps if they are too many.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.report.clock import Clock
from stefdi.support.arrays import Integers

MAX_BYTES = 24_000_000  # for all series, before compression; more is finer but slower to open
MAX_BUCKETS = 200_000  # for one series, which the browser walks through at each zoom
MIN_STREAM_BUCKETS = 24  # With fewer, a stream has no shape, and is better left out.
# These shares of a series' buckets go to its own events' onsets, and to other rows of interest.
ONSET_SHARE, NEARBY_SHARE = 0.4, 0.2
GAP_SHARE = 0.5  # Gaps in time may take this share of the remaining buckets.
EVENTFUL_WEIGHT = 3  # A series with events of its own gets this many times the room of another.
NO_COUNT = -(2**15)
_BUCKET_BYTES = 24  # its first and last row, and its two ends on the axis
_LARGEST = 1e30  # Anything larger is off every plot, and might not fit 32 bits.


class Track(NamedTuple):
    """How one signal is kept. What is kept, times `gain` and plus `offset`, is in its unit."""

    sides: tuple[str, ...] = ("least", "most")
    gain: float = 1
    offset: float = 0
    is_counts: bool = False  # Its numbers are whole, and fit 16 bits.

    @property
    def size(self) -> int:
        return 2 if self.is_counts else 4


class Wanted(NamedTuple):
    """Signals that share their buckets, and the rows around which they should be finest.

    Where there is no room for all of those rows, the first in each list are served.
    """

    tracks: Mapping[str, Track]
    onsets: Sequence[int]
    nearby: Sequence[int] = ()


def _kept_streams(clock: Clock, foci: Sequence[Integers], room: int) -> Integers:
    """As many streams as have room for a shape. Those with events have the first claim."""
    claims = [clock.starts.searchsorted(rows, side="right") - 1 for rows in foci]
    every = np.concatenate([*claims, np.arange(len(clock.starts))])
    order = every[np.sort(np.unique(every, return_index=True)[1])]
    needs = np.minimum(clock.stops - clock.starts, MIN_STREAM_BUCKETS)[order]
    return np.sort(order[np.cumsum(needs) <= max(room, needs[0])])


def _even_cuts(starts: Integers, sizes: Integers, room: int) -> Integers:
    least = np.minimum(sizes, MIN_STREAM_BUCKETS)
    counts = np.minimum(least + max(room - least.sum(), 0) * sizes // sizes.sum(), sizes)
    owner = np.repeat(np.arange(len(sizes)), counts)
    within = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    return np.asarray(starts[owner] + within * sizes[owner] // counts[owner])


def _cuts_around(rows: Integers, room: int, coarse: float) -> Integers:
    """Single rows next to each of `rows`, and then buckets that widen until they are `coarse`."""
    rows = rows[: room // 2]
    side = room // max(2 * len(rows), 1)
    single = -(-side // 2)
    if not len(rows):
        return rows
    reach = max(coarse * (side - single) / 4, side)
    widening = np.geomspace(single, reach, side - single + 1)[1:].astype(np.int64)
    steps = np.r_[1 : single + 1, widening]
    return np.asarray((rows[:, None] + np.r_[1 - steps, steps]).ravel())


class Series:
    """The `wanted` tracks in at most `room` buckets. Fill it with `add`."""

    def __init__(self, wanted: Wanted, clock: Clock, room: int) -> None:
        self.tracks, self._clock = wanted.tracks, clock
        edges, self.streams = np.arange(len(clock)), np.arange(len(clock.starts))
        if room < len(clock):
            foci = [np.array(list(dict.fromkeys(rows)), np.int64) for rows in wanted[1:]]
            shares = ONSET_SHARE * bool(len(foci[0])), NEARBY_SHARE * bool(len(foci[1]))
            even = int(room * (1 - sum(shares)))
            gaps = clock.gaps[: int(max(even - MIN_STREAM_BUCKETS, 0) * GAP_SHARE)]
            even -= len(gaps)
            self.streams = _kept_streams(clock, foci, even)
            starts, stops = clock.starts[self.streams], clock.stops[self.streams]
            cuts = [np.r_[0, stops], gaps, _even_cuts(starts, stops - starts, even)]
            for rows, share in zip(foci, shares, strict=True):
                cuts.append(_cuts_around(rows, int(room * share), (stops - starts).sum() / even))
            edges = np.unique(np.concatenate(cuts))
            edges = edges[(edges >= 0) & (edges < len(clock))]
        self._edges, self.has_every_gap = edges, bool(np.isin(clock.gaps, edges).all())
        self._is_kept = np.isin(clock.starts.searchsorted(edges, side="right") - 1, self.streams)
        self.firsts = edges[self._is_kept]
        self.lasts = np.append(edges[1:], len(clock))[self._is_kept] - 1
        self._held = {
            (key, side): np.full(len(edges), np.nan, np.float32)
            for key, track in self.tracks.items()
            for side in track.sides
        }

    def add(self, start: int, signals: Mapping[str, NDArray[Any]]) -> None:
        """Take each track's rows from `start` on, as they are to be kept."""
        stop = start + len(next(iter(signals.values())))
        first = int(self._edges.searchsorted(start, side="right")) - 1
        buckets = slice(first, int(self._edges.searchsorted(stop)))
        cuts = np.maximum(self._edges[buckets] - start, 0)
        for (key, side), held in self._held.items():
            extreme = np.fmin if side == "least" else np.fmax
            found = extreme.reduceat(signals[key], cuts).clip(-_LARGEST, _LARGEST)
            held[buckets] = extreme(held[buckets], found)

    def kept(self, key: str, side: str) -> NDArray[Any]:
        held = self._held[key, side][self._is_kept]
        if not self.tracks[key].is_counts:
            return held.astype("<f4")
        return np.nan_to_num(held.clip(NO_COUNT + 1, -NO_COUNT - 1), nan=NO_COUNT).astype("<i2")

    def described(self, store: Callable[[NDArray[Any]], Any]) -> dict[str, Any]:
        """For the page's script. `store` takes an array, and says where the script will find it."""
        return {
            "firsts": store(self.firsts.astype("<u4")),
            "lasts": store(self.lasts.astype("<u4")),
            "begins": store(self._clock.begins[self.firsts].astype("<f8")),
            "ends": store(self._clock.ends[self.lasts].astype("<f8")),
            "tracks": {
                key: {"gain": track.gain, "offset": track.offset}
                | {side: store(self.kept(key, side)) for side in track.sides}
                for key, track in self.tracks.items()
            },
        }


def series_for(wanted: Sequence[Wanted], clock: Clock) -> list[Series]:
    """Share the page's room among all that is wanted."""
    tracks = [list(each.tracks.values()) for each in wanted]
    # With a bucket for each row, all series store the same rows, and a track's sides are the same.
    whole = len(clock) * (_BUCKET_BYTES + sum(track.size for own in tracks for track in own))
    if whole <= MAX_BYTES and len(clock) <= MAX_BUCKETS:
        return [Series(each, clock, len(clock)) for each in wanted]
    sizes = [_BUCKET_BYTES + sum(each.size * len(each.sides) for each in own) for own in tracks]
    weights = np.array([EVENTFUL_WEIGHT if len(each.onsets) else 1 for each in wanted])
    rooms = np.minimum(weights * MAX_BYTES // (weights @ sizes), MAX_BUCKETS).tolist()
    return [Series(each, clock, room) for each, room in zip(wanted, rooms, strict=True)]
