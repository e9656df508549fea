"""The part of a page that can be explored: lists of entries, and the plots that each one opens.

Each kind of report says here what is to be drawn. The page's script knows nothing of monitors,
forecasters or classifiers.
"""

import base64
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from stefdi.report.clock import Clock, counted
from stefdi.report.series import Series

MAX_LISTED = 20_000  # entries in one list, and streams with no entry
MARGIN_ROWS = 40  # An event is shown with this many rows on each side, or more if it is long.
STANDING_COLOUR, ENDED_COLOUR, NOVEL_COLOUR = "#c8252c", "#e39a9d", "#d9a400"


@dataclass(frozen=True)
class Line:
    """A track of a series. A band runs from that track up to the one named `upper`."""

    series: int
    track: str
    name: str
    style: Literal["reading", "expected", "sibling", "band", "states"] = "reading"
    upper: str | None = None


@dataclass(frozen=True)
class Level:
    """A value that is drawn across a plot. An entry's own level spans that entry alone."""

    value: float
    name: str
    style: Literal["bound", "range", "red", "yellow", "passed", "point"] = "bound"


@dataclass(frozen=True)
class Plot:
    title: str
    lines: Sequence[Line]
    note: str = ""
    levels: Sequence[Level] = ()
    lane: int | None = None  # The events of this lane are shaded.
    reach: Sequence[float] | None = None  # Readings beyond this range do not stretch the axis.
    words: Sequence[str] = ()  # for the values 0, 1 and so on
    colours: Sequence[str] = ()  # for the same, in lines of states


@dataclass
class Entry:
    """Something that can be chosen. With no `stream` it can be shown in any."""

    id: str
    title: str
    tag: str
    detail: str
    plots: Sequence[str]
    stream: int | None = None
    colour: str | None = None
    stands: bool = False
    lane: int | None = None  # its line in the chart of events, and in `Explorer.lanes`
    levels: Mapping[str, Level] = field(default_factory=dict)  # by plot
    related: Sequence[str] = ()  # the ids of other entries
    timing: dict[str, Any] = field(default_factory=dict)

    def at(self, clock: Clock, first: int, last: int | None, seen: int | None = None) -> "Entry":
        """Make it an event. `last` is None if it stands, and `seen` is its earliest sign."""
        self.stream, self.stands = clock.stream_of(first), last is None
        self.colour = self.colour or (STANDING_COLOUR if self.stands else ENDED_COLOUR)
        last = clock.last_of(first) if last is None else max(first, last)
        seen = first if seen is None else min(seen, first)
        self.timing = {
            "start": clock.when(first),
            "end": clock.when(last),
            "lasted": clock.lasted(first, last),
            "rows": last - first + 1,
            "span": clock.span(first, last),
            "whole": clock.span(seen, last, max(MARGIN_ROWS, (last - seen) // 5)),
            "onset": clock.span(seen, first, MARGIN_ROWS),
        }
        return self


class Listing(NamedTuple):
    title: str
    entries: Sequence[Entry]
    when_empty: str = "There are none."


def plot_key(watch: int, what: str = "reading") -> str:
    return f"{watch} {what}"


def titled(text: str, unit: str) -> str:
    return f"{text} [{unit}]" if unit else text


def watch_entry(
    watch: int,
    name: str,
    plots: Sequence[str],
    events: int,
    noun: str,
    stands: bool,
    unjudged: float,
) -> Entry:
    """A channel or a pack. `noun` is what its `events` are, and `unjudged` is a share of rows."""
    tag = counted(events, noun) if events else f"no {noun}"
    detail = f"{max(unjudged, 0.001):.1%} of its rows were not judged." if unjudged else ""
    colour = STANDING_COLOUR if stands else None
    return Entry(f"channel-{watch}", name, tag, detail, plots, colour=colour, stands=stands)


def listed(stands: Sequence[bool]) -> list[int]:
    """Which of some events a page has room for: those that stand, and then the first."""
    return sorted(np.argsort(np.logical_not(stands), kind="stable")[:MAX_LISTED].tolist())


def unlisted_note(count: int, noun: str, command: str) -> list[str]:
    note = (
        f"This page lists {MAX_LISTED:,} of the {counted(count, noun)}: those that stand, and then "
        f"the first. `{command}` gives them all."
    )
    return [note] if count > MAX_LISTED else []


def moment(clock: Clock, row: int) -> Markup:
    """For a headline, such as `12.5 s in module 3`. The time is never broken across lines."""
    place = clock.place(row)
    return Markup("<time>{}</time>{}").format(clock.when(row), f" in {place}" * bool(place))


class _Store:
    """Arrays end to end, each once. Their bytes are sorted by significance, to compress well."""

    def __init__(self) -> None:
        self.places: dict[bytes, int] = {}
        self._size = 0

    def __call__(self, array: NDArray[Any]) -> tuple[str, int, int]:
        planes = array.view(np.uint8).reshape(-1, array.itemsize).T.tobytes()
        if planes not in self.places:
            self.places[planes] = self._size
            self._size += len(planes)
        return array.dtype.name, self.places[planes], len(array)


@dataclass(frozen=True)
class Explorer:
    """`opening` is the entry that is shown first. `rows_command` gives each row's results."""

    clock: Clock
    series: Sequence[Series]
    plots: Mapping[str, Plot]
    standing: Listing
    listings: Sequence[Listing]
    lanes: Sequence[str]
    opening: Entry
    rows_command: str
    shading: str = "in alarm"  # what a plot's legend calls the events of its lane

    @property
    def _entries(self) -> dict[str, Entry]:
        return {e.id: e for each in (*self.listings, self.standing) for e in each.entries}

    @property
    def notes(self) -> list[str]:
        """What the plots leave out."""
        clock, notes = self.clock, []
        if widest := max(int((each.lasts - each.firsts).max()) for each in self.series):
            notes.append(
                f"To keep this page small, a point stands for up to {widest + 1:,} {clock.noun}s, "
                "and shows their least and greatest values. Points are finest around events."
            )
        if (fewest := min(MAX_LISTED, *(len(s.streams) for s in self.series))) < len(clock.starts):
            notes.append(f"Some plots have only {fewest:,} of the {clock.extent}.")
        if notes:
            notes.append(
                f"`{self.rows_command}` gives the results of every {clock.noun}, and a report on "
                "a part of the telemetry draws that part more finely."
            )
        return [" ".join(notes)] if notes else []

    def packed(self) -> str:
        """In base 64 and deflated: the size of some JSON, that JSON, and then its arrays."""
        store, entries = _Store(), self._entries
        streams = {each.stream for each in entries.values() if each.stream is not None}
        streams |= set(range(min(len(self.clock.starts), MAX_LISTED)))
        views: dict[tuple[str, ...], int] = {}  # Many entries open the same plots.
        described = {
            "noun": self.clock.noun,
            "streams": self.clock.described(sorted(streams)),
            "series": [each.described(store) for each in self.series],
            "plots": self.plots,
            "entries": [
                {**vars(each), "plots": views.setdefault(tuple(each.plots), len(views))}
                for each in entries.values()
            ],
            "views": list(views),
            "listings": [
                {"title": title, "ids": [each.id for each in own], "whenEmpty": when_empty}
                for title, own, when_empty in (self.standing, *self.listings)
            ],
            "lanes": self.lanes,
            "shading": self.shading,
            "opening": self.opening.id,
        }
        text = json.dumps(described, default=vars, allow_nan=False).encode()
        whole = b"".join([len(text).to_bytes(4, "little"), text, *store.places])
        return base64.b64encode(zlib.compress(whole)).decode()
