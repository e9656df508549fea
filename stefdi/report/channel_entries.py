"""The list of channels and packs, which a monitor's page and a forecaster's both have."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.report.clock import Clock
from stefdi.report.explorer import STANDING_COLOUR, Entry
from stefdi.report.lapses import Lapses
from stefdi.report.words import counted, some_of


class Raised(NamedTuple):
    """An alarm or a warning. `last` is None if it stands at the end of its run."""

    watch: int
    first: int
    last: int | None


class ChannelEntries:
    """`is_judged` is rows x watches. `noun` is what the page calls each of `events`."""

    def __init__(
        self, clock: Clock, is_judged: NDArray[np.bool_], events: Sequence[Raised], noun: str
    ) -> None:
        self._clock, self._noun, self.lapses = clock, noun, Lapses(clock, is_judged)
        self._unjudged = 1 - is_judged.mean(axis=0)
        self._events: list[list[Raised]] = [[] for _ in self._unjudged]
        for each in sorted(events, key=lambda each: clock.order(each.first)):
            self._events[each.watch].append(each)

    def _streams(self, events: Sequence[Raised]) -> list[int]:
        return list(dict.fromkeys(self._clock.stream_of(each.first) for each in events))

    def _names(self, streams: Sequence[int]) -> str:
        return some_of([self._clock.name(each) for each in streams])

    def _entry(self, watch: int, name: str, plots: Sequence[str], related: list[str]) -> Entry:
        events, noun, details = self._events[watch], self._noun, []
        raised = self._streams(events)
        standing = self._streams([each for each in events if each.last is None])
        lapsed = np.flatnonzero(self.lapses.is_lapsed[:, watch]).tolist()
        lapse = self.lapses.note(lapsed[0], watch) if lapsed else ""
        if len(self._clock.starts) > 1:
            if raised:
                details.append(f"It has {noun}s in {self._names(raised)}.")
            if standing:
                details.append(f"One stands in {self._names(standing)}.")
            if lapsed:
                lapse = f"{lapse[:-1]} in {self._names(lapsed[:1])}."
            if len(lapsed) > 1:
                lapse += f" Nor was it judged at the end of {self._names(lapsed[1:])}."
        if share := self._unjudged[watch]:
            details.append(f"{max(share, 0.001):.1%} of its rows were not judged.")
        return Entry(
            f"channel-{watch}",
            name,
            counted(len(events), noun) if events else f"no {noun}",
            " ".join(details),
            plots,
            colour=STANDING_COLOUR if standing else None,
            stands=bool(standing),
            related=related,
            lapse=lapse,
            opens_in=next(iter([*standing, *raised, *lapsed]), None),
        )

    def entries(
        self, names: Sequence[str], plots: Callable[[int], list[str]], listed: Sequence[Entry]
    ) -> list[Entry]:
        """`plots` gives those of a watch. `listed` are the events that the page has room for."""
        related: dict[int | None, list[str]] = {}
        for each in listed:
            related.setdefault(each.lane, []).append(each.id)
        return [self._entry(w, name, plots(w), related.get(w, [])) for w, name in enumerate(names)]
