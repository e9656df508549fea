"""One self-contained HTML page about a monitor's work on some telemetry."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from stefdi.core.monitor_engine import NOT_JUDGED
from stefdi.core.monitor_stage import REASONS, TESTS
from stefdi.inference.alarm_spans import Alarm
from stefdi.inference.alarm_table import Monitored
from stefdi.inference.incidents import Incident
from stefdi.report.alarm_plots import AlarmPlots
from stefdi.report.channel_entries import ChannelEntries, Raised
from stefdi.report.clock import Clock
from stefdi.report.explorer import (
    NOVEL_COLOUR,
    Entry,
    Explorer,
    Listing,
    listed,
    opening_of,
    plot_key,
)
from stefdi.report.html import render
from stefdi.report.omissions import unlisted_note
from stefdi.report.words import counted
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.rows import RowReader

COMMAND = "stefdi monitor FILE --model MODEL --format csv"
TERMS = {
    "Incident": "The alarms that have one cause. It begins with the first of them, and is named "
    "once the others have had time to show. The table of incidents gives the time of naming.",
    "Stands": "It had not ended by the last row of its run.",
    "Settled": "The alarm has lasted so long that the monitor takes the new level as a working "
    "baseline, so as to find a further change. It stands until the signal is back to normal.",
    "Novel": "A mode or a season that the training history did not cover. It need not be a fault.",
}


def _onset(incident: Incident) -> int:
    """The row of its first alarm. The core may name it some rows later."""
    return min(incident.first, *(each.first for each in incident.alarms))


def _reason(monitored: Monitored, alarm: Alarm) -> str:
    """The core calls an unseen mode high or low, which is true only of its code."""
    is_state = monitored.monitor.relations.is_context(alarm.watch)
    if is_state and alarm.finding["test"] != TESTS:
        return "unseen state"
    return str(REASONS[alarm.finding["reason"]])


def _judged(monitored: Monitored) -> NDArray[np.bool_]:
    """Rows x watches. A pack has no score while it is split, but its cells are still judged."""
    is_judged = np.asarray(monitored.scores != NOT_JUDGED)
    for watch, pack in enumerate(monitored.monitor.stage.packs, monitored.rows.values.shape[1]):
        is_judged[:, watch] |= is_judged[:, list(pack.channels)].any(axis=1)
    return is_judged


class _Entries:
    """A monitor's incidents and alarms in order of time. They keep the numbers of its tables."""

    def __init__(self, monitored: Monitored, clock: Clock) -> None:
        self._monitored, self._clock, self._names = monitored, clock, monitored.monitor.names
        self._numbers = {id(alarm): number for number, alarm in enumerate(monitored.spans)}
        self.incidents = self._with_room(monitored.incidents, _onset)
        self.alarms = self._with_room(monitored.spans, lambda each: each.first)
        telling = map(monitored.telling_alarm, self.incidents.values())
        drawn = {id(each): each for each in (*telling, *self.alarms.values())}
        self.plots = AlarmPlots(monitored, list(drawn.values()))
        raised = [Raised(each.watch, each.first, each.last) for each in monitored.spans]
        self.channels = ChannelEntries(clock, _judged(monitored), raised, "alarm")
        self._parents: dict[int, list[str]] = {}
        for number, incident in self.incidents.items():
            for alarm in incident.alarms:
                self._parents.setdefault(id(alarm), []).append(f"incident-{number}")

    def _with_room(self, events: Sequence[Any], onset: Callable[[Any], int]) -> dict[int, Any]:
        order = sorted(enumerate(events), key=lambda pair: self._clock.order(onset(pair[1])))
        return dict(order[at] for at in listed([each.last is None for _, each in order]))

    def _detail(self, alarm: Alarm) -> str:
        values = self._monitored.rows.values[alarm.first]
        reading = values[alarm.watch] if alarm.watch < len(values) else float("nan")
        return self._monitored.monitor.explain(alarm.watch, alarm.finding, reading).detail

    def _settling(self, alarm: Alarm) -> dict[str, Any]:
        if (row := alarm.settled) is None:
            return {}
        return {"settled": self._clock.when(row), "settledAt": float(self._clock.begins[row])}

    def _lapse(self, alarm: Alarm, stands: bool) -> str:
        stream = self._clock.stream_of(alarm.first)
        return self.channels.lapses.note(stream, alarm.watch) * stands

    def alarm(self, number: int, alarm: Alarm) -> Entry:
        plots, levels = self.plots.of_alarm(alarm)
        entry = Entry(
            f"alarm-{number}",
            self._names[alarm.watch],
            _reason(self._monitored, alarm),
            self._detail(alarm),
            plots,
            lane=alarm.watch,
            levels=levels,
            related=list(dict.fromkeys(self._parents.get(id(alarm), ()))),
            lapse=self._lapse(alarm, alarm.last is None),
        ).at(self._clock, alarm.first, alarm.last, self.plots.first_sign(alarm))
        entry.timing |= self._settling(alarm)
        return entry

    def incident(self, number: int, incident: Incident) -> Entry:
        telling = self._monitored.telling_alarm(incident)
        plots, levels = self.plots.of_alarm(telling)
        others = [plot_key(each.watch) for each in incident.alarms]
        own = dict.fromkeys(self._numbers[id(each)] for each in incident.alarms)
        reason, onset = _reason(self._monitored, telling), _onset(incident)
        entry = Entry(
            f"incident-{number}",
            self._names[telling.watch],
            f"novel: {reason}" if incident.is_novel else f"fault: {reason}",
            self._detail(telling),
            list(dict.fromkeys([*plots, *others])),
            colour=NOVEL_COLOUR if incident.is_novel else None,
            levels=levels,
            related=[f"alarm-{each}" for each in own if each in self.alarms],
            lapse=self._lapse(telling, incident.last is None),
        ).at(self._clock, onset, incident.last, self.plots.first_sign(telling))
        if onset != incident.first:
            entry.timing["named"] = self._clock.when(incident.first)
        last = self._clock.last_of(telling.first) if telling.last is None else telling.last
        entry.timing["levelSpan"] = self._clock.span(telling.first, last)
        entry.timing |= self._settling(telling)
        return entry


def _loose_alarms(monitored: Monitored) -> list[Alarm]:
    """The alarms that stand, and that no standing incident accounts for."""
    held = {id(a) for each in monitored.incidents if each.last is None for a in each.alarms}
    return [each for each in monitored.spans if each.last is None and id(each) not in held]


def _first_fault(monitored: Monitored, clock: Clock) -> Incident | None:
    faults = (each for each in monitored.incidents if not each.is_novel)
    return min(faults, key=lambda each: clock.order(_onset(each)), default=None)


def _headline(monitored: Monitored, clock: Clock) -> Markup:
    if not monitored.spans:
        # A mode or a flag says nothing of health, unless the model has nothing else.
        is_context, watches = monitored.monitor.relations.is_context, monitored.scores.shape[1]
        sensors = [each for each in range(watches) if not is_context(each)] or range(watches)
        if all((monitored.scores[:, each] == NOT_JUDGED).all() for each in sensors):
            return Markup("No sensor's reading could be judged.")
        return Markup("No alarm was raised in {}.").format(clock.size)
    standing = Counter(
        "novel condition" if each.is_novel else "fault"
        for each in monitored.incidents
        if each.last is None
    )
    if loose := len(_loose_alarms(monitored)):
        standing["other alarm" if standing else "alarm"] = loose
    parts = " and ".join(counted(count, noun) for noun, count in sorted(standing.items()))
    now = f"{parts} still stand{'s' * (standing.total() == 1)}" if standing else "Nothing stands"
    if (first := _first_fault(monitored, clock)) is None:
        return Markup("{} at the end, and no fault was named.").format(now)
    alarm = monitored.telling_alarm(first)
    return Markup("{} at the end, and the first fault was {} ({}) at {}.").format(
        now,
        monitored.monitor.names[alarm.watch],
        _reason(monitored, alarm),
        clock.moment(_onset(first)),
    )


def _explorer(monitored: Monitored, made: _Entries, clock: Clock, progress: Progress) -> Explorer:
    names = monitored.monitor.names
    incidents = {n: made.incident(n, each) for n, each in made.incidents.items()}
    alarms = {id(each): made.alarm(n, each) for n, each in made.alarms.items()}
    standing = [each for each in incidents.values() if each.stands]
    standing += [alarms[id(each)] for each in _loose_alarms(monitored) if id(each) in alarms]
    channels = made.channels.entries(names, made.plots.of_watch, list(alarms.values()))
    faults = [incidents[n] for n, each in made.incidents.items() if not each.is_novel]
    return Explorer(
        clock,
        made.plots.series(clock, progress),
        made.plots.plots,
        Listing("Still standing at the end", standing, "No alarm stands."),
        [
            Listing("Incidents", list(incidents.values())),
            Listing("Alarms", list(alarms.values())),
            Listing("Channels", channels),
        ],
        names,
        opening_of(faults, [*incidents.values(), *alarms.values()], channels),
        f"{COMMAND} --rows",
    )


def render_alarm_page(
    monitored: Monitored,
    reader: RowReader,
    source: str,
    scores: Mapping[str, Any] | None = None,
    progress: Progress = silent,
) -> bytes:
    """`scores` are those against known events."""
    rows, names = monitored.rows, monitored.monitor.names
    clock = Clock(reader, rows.run, rows.time, rows.in_run)
    tiles = [
        ("channels and packs alarmed", f"{len(monitored.alarmed)} of {len(names)}"),
        ("of the rows in alarm", f"{monitored.is_on.mean():.1%}"),
    ]
    if scores:
        tiles += [("events found", f"{scores['found']} of {scores['events']}")]
        tiles += [("false alarms", f"{scores['false']:,}")]
    notes = [
        *unlisted_note(len(monitored.incidents), "incident", f"{COMMAND} --incidents"),
        *unlisted_note(len(monitored.spans), "alarm", COMMAND),
        *reader.notes,
    ]
    made, model = _Entries(monitored, clock), monitored.monitor.model
    lapses = made.channels.lapses.of_channels(names[: rows.values.shape[1]])
    headline, explorer = _headline(monitored, clock), _explorer(monitored, made, clock, progress)
    return render(
        "frame.html", model, source, headline + lapses, notes, tiles, explorer, terms=TERMS
    )
