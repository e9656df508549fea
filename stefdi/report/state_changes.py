"""What a classifier's page has to explore: each change of confirmed state, and each module."""

from collections import Counter

import numpy as np
from markupsafe import Markup
from matplotlib.colors import to_hex

from stefdi.core.engine import DARK, INVALID, MID_COUNT, NONE, REASONS, UNKNOWN
from stefdi.inference.diagnosis_table import STANDING_ALARMS, Diagnosed
from stefdi.report.class_meanings import state_meanings
from stefdi.report.clock import Clock
from stefdi.report.explorer import Entry, Explorer, Line, Listing, Plot, listed, opening_of
from stefdi.report.figures import colours_of, state_tracks
from stefdi.report.lapses import Lapses
from stefdi.report.series import Series, Track, Wanted, series_for
from stefdi.report.words import counted, joined
from stefdi.telemetry.runs import RunReader

COMMAND = "stefdi diagnose FILE --model MODEL --format csv"


class StateChanges:
    def __init__(self, diagnosed: Diagnosed) -> None:
        source, model = diagnosed.source, diagnosed.model
        assert isinstance(source, RunReader)
        width = model.window * (source.period or 0)
        self.clock = Clock(source, diagnosed.run, diagnosed.time, diagnosed.index, "window", width)
        is_judged = ~np.isin(diagnosed.outputs.diagnosis, (DARK, INVALID))
        self._lapses = Lapses(self.clock, is_judged[:, None])
        self._diagnosed, self._healthy = diagnosed, model.description.healthy
        self._confirmed = confirmed = diagnosed.outputs.confirmed.astype(int)
        self.meanings = state_meanings(model)
        self.names = {code: str(model.state_names[code]) for code in self.meanings}
        self.names[NONE] = "not confirmed"
        self.colours = {code: to_hex(each) for code, each in enumerate(colours_of(diagnosed))}
        self.colours[NONE] = "#e3e8ee"
        self._before = np.roll(confirmed, 1)
        self._before[self.clock.starts] = NONE
        self._edges = np.flatnonzero(confirmed != self._before)
        # A stream's first confirmed state is no change if it is the healthy one.
        streams = self.clock.starts.searchsorted(self._edges, side="right")
        is_change = (np.diff(streams, prepend=0) == 0) | (confirmed[self._edges] != self._healthy)
        self.rows = sorted(self._edges[is_change].tolist(), key=self.clock.order)
        self._finals = confirmed[self.clock.stops - 1].tolist()

    def _is_fault(self, code: int) -> bool:
        return code < len(self._diagnosed.model.classes) and code != self._healthy

    def _is_alarming(self, code: int) -> bool:
        """Whether a state stands if it lasts to the end. A fault does, and so does `unknown`."""
        return code not in (self._healthy, NONE)

    def _stands(self, row: int) -> bool:
        return self._is_alarming(self._confirmed[row]) and self._last(row) is None

    def _is_stale(self, stream: int) -> bool:
        """Whether it was healthy when last judged, with nothing to show that it still is."""
        return self._finals[stream] == self._healthy and bool(self._lapses.is_lapsed[stream, 0])

    def _said(self, code: int) -> str:
        meaning = self.meanings[code]
        is_plain = not meaning or meaning == self.names[code] or code in (UNKNOWN, NONE)
        return self.names[code] + f" ({meaning})" * (not is_plain)

    def _last(self, row: int) -> int | None:
        """The last window of the state that begins in `row`, or None if it lasts to the end."""
        after = int(self._edges.searchsorted(row, side="right"))
        if after == len(self._edges) or self._edges[after] > self.clock.last_of(row):
            return None
        return int(self._edges[after]) - 1

    def _ending(self, stream: int) -> str:
        said = self._said(self._finals[stream])
        return f"not known, though it was {said} before" if self._is_stale(stream) else said

    def _now(self, fault: str) -> str:
        finals, count = self._finals, len(self._finals)
        if count == 1 and not self.clock.left_out:
            return f"The state at the end is {self._ending(0)}"
        stale = sum(map(self._is_stale, range(count)))
        kinds = {
            f"with a {fault}": sum(map(self._is_fault, finals)),
            "unknown": finals.count(UNKNOWN),
            "with no state confirmed": finals.count(NONE),
            "without a whole window": self.clock.left_out,
            "unjudged": stale,
            "healthy": sum(code == self._healthy for code in finals) - stale,
        }
        parts = [f"{n:,} end{'s' * (n == 1)} {kind}" for kind, n in kinds.items() if n]
        return f"Of {counted(count + self.clock.left_out, self.clock.unit)}, {joined(parts)}"

    @property
    def headline(self) -> Markup:
        # With no healthy class, nothing says which of the classes are faults.
        fault = "class" if self._healthy is None else "fault"
        now, lapses = self._now(fault), self._lapses.of_streams()
        row = next((row for row in self.rows if self._is_fault(self._confirmed[row])), None)
        if row is None:
            return Markup("{}; no {} was confirmed.{}").format(now, fault, lapses)
        first, when = self._said(int(self._confirmed[row])), self.clock.moment(row)
        if len(self._finals) + self.clock.left_out == 1 and self._stands(row):
            return Markup("{}, since {}.{}").format(now, when, lapses)
        return Markup("{}; the first {} was {} at {}.{}").format(now, fault, first, when, lapses)

    def _change(self, number: int, row: int, plots: list[str]) -> Entry:
        code, before = int(self._confirmed[row]), int(self._before[row])
        reason = REASONS[self._diagnosed.outputs.reason[row]]
        details = [f"Before, it was {self._said(before)}."]
        if reason != "none":
            details.append(STANDING_ALARMS.get(reason, f"The reason is {reason}") + ".")
        entry = Entry(
            f"change-{number}",
            self._said(code),
            "fault" if self._is_fault(code) and self._healthy is not None else "",
            " ".join(details),
            plots,
            colour=self.colours[code],
            lane=0,
        ).at(self.clock, row, self._last(row))
        entry.stands = self._stands(row)
        if self._last(row) is None:
            entry.lapse = self._lapses.note(self.clock.stream_of(row))
        return entry

    def _streams(self, plots: list[str]) -> list[Entry]:
        changes = Counter(map(self.clock.stream_of, self.rows))
        stands = list(map(self._is_alarming, self._finals))
        return [
            Entry(
                f"{self.clock.unit}-{stream}",
                self.clock.name(stream),
                "",
                f"After {counted(changes[stream], 'change')}, its state at the end is "
                f"{self._ending(stream)}.",
                plots,
                stream,
                self.colours[NONE if self._is_stale(stream) else self._finals[stream]],
                stands[stream],
                lapse=self._lapses.note(stream),
                timing={"last": self.clock.when(int(self.clock.stops[stream]) - 1)},
            )
            for stream in listed(stands)
        ]

    def _drawn(self, onsets: list[int]) -> tuple[Series, dict[str, Plot]]:
        diagnosed, description = self._diagnosed, self._diagnosed.model.description
        # Where windows share a point, the one that is latest in this order shows.
        quiet = [NONE, self._healthy, DARK, INVALID, UNKNOWN]
        order = [code for code in dict.fromkeys([*quiet, *self.names]) if code is not None]
        ranks = np.zeros(256, np.float32)
        ranks[order] = range(len(order))
        signals = {name: ranks[codes] for name, codes in state_tracks(diagnosed).items()}
        tracks = dict.fromkeys(signals, Track(("most",), is_counts=True))
        plots = {
            "states": Plot(
                "State",
                [Line(0, name, name, "states") for name in signals],
                "A diagnosis is one window's, and may be wrong. Act on the confirmed state.",
                words=[self._said(code) for code in order],
                colours=[self.colours[code] for code in order],
            )
        }
        for index, channel in enumerate(description.channels):
            keys = low, mean, high = [f"{index} {part}" for part in ("low", "mean", "high")]
            offset = float(channel.values(MID_COUNT))
            signals |= dict(zip(keys, diagnosed.envelope[:, index].T - offset, strict=True))
            sides = ("least",), ("least", "most"), ("most",)
            tracks |= {key: Track(own, 1, offset) for key, own in zip(keys, sides, strict=True)}
            band = Line(0, low, "each window's range", "band", high)
            plots[f"channel {index}"] = Plot(channel.header, [band, Line(0, mean, "its mean")])
        (series,) = series_for([Wanted(tracks, onsets)], self.clock)
        series.add(0, signals)
        return series, plots

    @property
    def explorer(self) -> Explorer:
        stands = list(map(self._stands, self.rows))
        kept = listed(stands)
        urgent = sorted(kept, key=lambda number: not stands[number])
        series, plots = self._drawn([self.rows[number] for number in urgent])
        keys = list(plots)
        changes = [self._change(number, self.rows[number], keys) for number in kept]
        streams = self._streams(keys)
        faults = [each for each in changes if each.tag]
        return Explorer(
            self.clock,
            [series],
            plots,
            Listing(
                "Still standing at the end",
                [each for each in changes if each.stands],
                "No fault stands.",
            ),
            [Listing("Changes of state", changes), Listing(f"{self.clock.unit.title()}s", streams)],
            [""],
            opening_of(faults, changes, streams),
            COMMAND,
        )
