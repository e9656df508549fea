"""The part of a page that can be explored: lists of entries, and the plots that each one opens.

Each kind of report says here what is to be drawn. The page's script knows nothing of monitors,
forecasters or classifiers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from stefdi.report.clock import Clock
from stefdi.report.series import Series
from stefdi.report.words import titled

MAX_LISTED = 20_000  # entries in one list, and streams with no entry
MAX_NAMED_CELLS = 10  # Each cell of a pack this small has a colour. traces.js has as many.
MARGIN_ROWS = 40  # An event is shown with this many rows on each side, or more if it is long.
STANDING_COLOUR, ENDED_COLOUR, NOVEL_COLOUR = "#c8252c", "#e39a9d", "#d9a400"


@dataclass(frozen=True)
class Line:
    """A track of a series. A band runs from that track up to the one named `upper`."""

    series: int
    track: str
    name: str
    style: Literal["reading", "expected", "sibling", "cell", "band", "states"] = "reading"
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
    lapse: str = ""  # says when it was last judged, if that was before the end
    opens_in: int | None = None  # the stream to show first, for an entry that has none of its own
    timing: dict[str, Any] = field(default_factory=dict)

    def at(self, clock: Clock, first: int, last: int | None, seen: int | None = None) -> "Entry":
        """Make it an event. `last` is None if it stands, and `seen` is its earliest sign."""
        self.stream, self.stands = clock.stream_of(first), last is None
        self.colour = self.colour or (STANDING_COLOUR if self.stands else ENDED_COLOUR)
        last = clock.last_of(first) if last is None else max(first, last)
        seen = max(min(first if seen is None else seen, first), int(clock.starts[self.stream]))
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


def parting_plot(pack: int, name: str, unit: str, cells: Mapping[int, str], track: str) -> Plot:
    """How a pack has split. `cells` are their names by series, and each series has this `track`."""
    lines = [
        Line(cell, track, own, "cell")
        if len(cells) <= MAX_NAMED_CELLS
        else Line(cell, track, "its cells", "sibling")
        for cell, own in cells.items()
    ]
    title = titled(f"{name}: each cell's distance from their median", unit)
    return Plot(title, lines, "In a split, the median lies on one side.", lane=pack)


def opening_of(*candidates: Sequence[Entry]) -> Entry:
    """The first event in these lists, or else what has lapsed, or else any entry."""
    entries = [each for own in candidates for each in own]
    return min(entries, key=lambda each: ("start" not in each.timing) * (1 + (not each.lapse)))


def listed(stands: Sequence[bool]) -> list[int]:
    """Which of some events a page has room for: those that stand, and then the first."""
    return sorted(np.argsort(np.logical_not(stands), kind="stable")[:MAX_LISTED].tolist())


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
