"""One self-contained HTML page about a monitor's work on some telemetry."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from markupsafe import Markup

from stefdi.core.monitor_engine import NOT_JUDGED
from stefdi.core.monitor_stage import REASONS
from stefdi.inference.alarm_spans import Alarm
from stefdi.inference.alarm_table import Monitored
from stefdi.inference.incidents import Incident
from stefdi.report.alarm_plots import AlarmPlots
from stefdi.report.clock import Clock, counted
from stefdi.report.explorer import (
    NOVEL_COLOUR,
    Entry,
    Explorer,
    Listing,
    listed,
    moment,
    plot_key,
    unlisted_note,
    watch_entry,
)
from stefdi.report.html import render
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.rows import RowReader

COMMAND = "stefdi monitor FILE --model MODEL --format csv"


class _Entries:
    """A monitor's incidents and alarms in order of time. They keep the numbers of its tables."""

    def __init__(self, monitored: Monitored, clock: Clock) -> None:
        self._monitored, self._clock, self._names = monitored, clock, monitored.monitor.names
        self._numbers = {id(alarm): number for number, alarm in enumerate(monitored.spans)}
        self.incidents = self._with_room(monitored.incidents)
        self.alarms = self._with_room(monitored.spans)
        telling = map(monitored.telling_alarm, self.incidents.values())
        drawn = {id(each): each for each in (*telling, *self.alarms.values())}
        self.plots = AlarmPlots(monitored, list(drawn.values()))
        self._parents: dict[int, list[str]] = {}
        for number, incident in self.incidents.items():
            for alarm in incident.alarms:
                self._parents.setdefault(id(alarm), []).append(f"incident-{number}")

    def _with_room(self, events: Sequence[Any]) -> dict[int, Any]:
        order = sorted(enumerate(events), key=lambda pair: self._clock.order(pair[1].first))
        return dict(order[at] for at in listed([each.last is None for _, each in order]))

    def _detail(self, alarm: Alarm) -> str:
        values = self._monitored.rows.values[alarm.first]
        reading = values[alarm.watch] if alarm.watch < len(values) else float("nan")
        return self._monitored.monitor.explain(alarm.watch, alarm.finding, reading).detail

    def _settling(self, alarm: Alarm) -> dict[str, Any]:
        if (row := alarm.settled) is None:
            return {}
        return {"settled": self._clock.when(row), "settledAt": float(self._clock.begins[row])}

    def alarm(self, number: int, alarm: Alarm) -> Entry:
        plots, levels = self.plots.of_alarm(alarm)
        entry = Entry(
            f"alarm-{number}",
            self._names[alarm.watch],
            REASONS[alarm.finding["reason"]],
            self._detail(alarm),
            plots,
            lane=alarm.watch,
            levels=levels,
            related=list(dict.fromkeys(self._parents.get(id(alarm), ()))),
        ).at(self._clock, alarm.first, alarm.last)
        entry.timing |= self._settling(alarm)
        return entry

    def incident(self, number: int, incident: Incident) -> Entry:
        telling = self._monitored.telling_alarm(incident)
        plots, levels = self.plots.of_alarm(telling)
        others = [plot_key(each.watch) for each in incident.alarms]
        own = dict.fromkeys(self._numbers[id(each)] for each in incident.alarms)
        reason = REASONS[telling.finding["reason"]]
        entry = Entry(
            f"incident-{number}",
            self._names[telling.watch],
            f"novel: {reason}" if incident.is_novel else f"fault: {reason}",
            self._detail(telling),
            list(dict.fromkeys([*plots, *others])),
            colour=NOVEL_COLOUR if incident.is_novel else None,
            levels=levels,
            related=[f"alarm-{each}" for each in own if each in self.alarms],
        ).at(self._clock, incident.first, incident.last, telling.first)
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
    return min(faults, key=lambda each: clock.order(each.first), default=None)


def _headline(monitored: Monitored, clock: Clock) -> Markup:
    if not monitored.spans:
        if (monitored.scores == NOT_JUDGED).all():
            return Markup("No reading could be judged.")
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
        REASONS[alarm.finding["reason"]],
        moment(clock, first.first),
    )


def alarm_explorer(monitored: Monitored, clock: Clock, progress: Progress = silent) -> Explorer:
    made, names = _Entries(monitored, clock), monitored.monitor.names
    incidents = {n: made.incident(n, each) for n, each in made.incidents.items()}
    alarms = {id(each): made.alarm(n, each) for n, each in made.alarms.items()}
    standing = [each for each in incidents.values() if each.stands]
    standing += [alarms[id(each)] for each in _loose_alarms(monitored) if id(each) in alarms]
    raised = Counter(each.watch for each in monitored.spans)
    stand = {each.watch for each in monitored.spans if each.last is None}
    unjudged = (monitored.scores == NOT_JUDGED).mean(axis=0)
    channels = [
        watch_entry(w, name, made.plots.of_watch(w), raised[w], "alarm", w in stand, unjudged[w])
        for w, name in enumerate(names)
    ]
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
        [*faults, *incidents.values(), *alarms.values(), *channels][0],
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
    explorer, headline = alarm_explorer(monitored, clock, progress), _headline(monitored, clock)
    return render("frame.html", monitored.monitor.model, source, headline, notes, tiles, explorer)
