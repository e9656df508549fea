"""Training a monitor from files: which columns and rows it takes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stefdi.core.engine import MAX_CHANNELS, MAX_COUNT
from stefdi.core.loaded import LoadedModel
from stefdi.core.modelfile import redescribe, restage
from stefdi.core.monitor_stage import MonitorStage
from stefdi.errors import require
from stefdi.inference.monitoring import Monitor
from stefdi.inference.reading import row_reader_for
from stefdi.methods.common.command import Request
from stefdi.methods.common.history import healthy_rows
from stefdi.methods.common.packs import sample_of
from stefdi.methods.common.training import Trained
from stefdi.methods.monitor.channels import is_total
from stefdi.methods.monitor.counts import stale_rows_for, within_counts
from stefdi.methods.monitor.held_out import train_rows
from stefdi.methods.monitor.oddities import Mask
from stefdi.methods.monitor.relations.declared import with_codes
from stefdi.methods.monitor.set_aside import SET_ASIDE, known_faults, outages_of, without_faults
from stefdi.methods.monitor.settings import Settings, split_sensitivity
from stefdi.methods.monitor.siblings import find_groups
from stefdi.methods.monitor.training import MIN_READINGS, without_infinities
from stefdi.methods.monitor.vouched import Vouched, vouched_in
from stefdi.support.arrays import Floats, Integers
from stefdi.support.columns import AnyTable, filled, finite_counts, mapped, marked_columns
from stefdi.support.files import PathLike
from stefdi.support.numbers import brief
from stefdi.telemetry.columns.states import MAX_STATES, is_surely_state
from stefdi.telemetry.rows import RowReader, Rows
from stefdi.telemetry.runs import Chosen
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.stored_rows import StoringReader, holding
from stefdi.telemetry.tables.headers import Header, is_pattern, listed, matching
from stefdi.telemetry.tables.table import Notes

States = Mapping[str, tuple[str, ...]]  # each flag's or mode's words, in the order of their codes

# Up to this many columns too many are left out automatically. With more, the user must choose.
MAX_SURPLUS = MAX_CHANNELS // 2


def _least_needed(
    values: AnyTable, headers: Sequence[Header], count: int, is_named: Mask
) -> list[int]:
    """The `count` columns that others most nearly repeat, and so are the best to leave out.

    Siblings go late, since one of them may fail alone, and those that an option names go last.
    """
    sample = sample_of(mapped(without_infinities, values))
    ranks = pd.DataFrame(sample).rank().to_numpy()
    ranks = (ranks - ranks.mean(axis=0)) / np.maximum(ranks.std(axis=0), 1)
    likeness = np.abs(ranks.T @ ranks / len(ranks)) * (1 - np.eye(len(headers)))
    is_sibling, left_out = np.zeros(len(headers)), []
    is_sibling[[each for group in find_groups(headers, sample) for each in group.channels]] = 1
    for _ in range(count):
        left_out.append(int(np.argmax(likeness.max(axis=1) - 2 * is_sibling - 4 * is_named)))
        likeness[:, left_out[-1]], likeness[left_out[-1]] = 0, -np.inf
    return left_out


def _unlike_states(rows: Rows, headers: Sequence[Header], states: States) -> dict[str, list[str]]:
    """The columns of text that the whole history shows to be no flag or mode, by the reason."""
    unlike: dict[str, list[str]] = {}
    for header, codes in zip(headers, rows.values.T, strict=True):
        if (words := states.get(header.name)) is None:
            continue
        is_read = np.isfinite(codes)
        changes = (np.diff(codes[is_read]) != 0) & (np.diff(rows.run[is_read]) == 0)
        if len(words) > MAX_STATES:
            unlike.setdefault(f"have over {MAX_STATES} different words", []).append(header.name)
        elif not changes.any() and not is_surely_state(header.name, words):
            why = "hold one word for a whole run (name them in --channels if they are modes)"
            unlike.setdefault(why, []).append(header.name)
    return unlike


def _worth_watching(
    rows: Rows, headers: Sequence[Header], settings: Settings, notes: Notes
) -> list[int]:
    """The columns to take when the user has not chosen."""
    kept = np.ones(len(headers), bool)
    counts_up = np.array([is_total(*each) for each in zip(headers, rows.values.T, strict=True)])
    is_named = np.isin(np.arange(len(headers)), matching(headers, settings.watched))
    reasons = {
        f"have under {MIN_READINGS} readings": finite_counts(rows.values) < MIN_READINGS,
        "only count up (name them in --channels to keep them)": counts_up & ~is_named,
    }
    for why, is_so in reasons.items():
        if (kept & is_so).any() and (kept & ~is_so).any():
            names = [headers[each].name for each in np.flatnonzero(kept & is_so).tolist()]
            notes.add(f"Left out the columns that {why}: {listed(names)}.")
            kept &= ~is_so
    if totals := [headers[each].name for each in np.flatnonzero(kept & counts_up).tolist()]:
        notes.add(
            f"These only count up, so they will leave their range and raise an alarm: "
            f"{listed(totals)}. Watch a total's rise from row to row instead."
        )
    columns = np.flatnonzero(kept)
    if 0 < (surplus := len(columns) - MAX_CHANNELS) <= MAX_SURPLUS:
        own = [headers[each] for each in columns.tolist()]
        left_out = _least_needed(rows.values[:, columns], own, surplus, is_named[columns])
        notes.add(
            f"A monitor can have {MAX_CHANNELS} channels. Left out, as most like others: "
            f"{listed([own[each].name for each in left_out])}. Give those a monitor of their own."
        )
        columns = np.delete(columns, left_out)
    return columns.tolist()


def _only(rows: Rows, headers: Sequence[Header], kept: list[int]) -> tuple[Rows, list[Header]]:
    return replace(rows, values=rows.values[:, kept]), [headers[each] for each in kept]


def _chosen_columns(
    rows: Rows,
    headers: Sequence[Header],
    states: States,
    request: Request,
    settings: Settings,
    notes: Notes,
) -> tuple[Rows, list[Header]]:
    """Leave out the columns that cannot be watched, unless the user has named them."""
    asked = request.chosen[0] or ()
    exact = [name for name in (*asked, *settings.mentions) if not is_pattern(name)]
    named = {headers[at].name for at in matching(headers, exact)}
    for name in named & set(states):
        require(
            len(states[name]) <= MAX_STATES,
            f"{name!r} has {len(states[name]):,} different words, and a mode can have "
            f"{MAX_STATES}. Leave it out of --channels.",
        )
    left_out = set()
    for why, names in _unlike_states(rows, headers, states).items():
        names = [name for name in names if name not in named]
        left_out |= set(names)
        # Only `train` has listed them as channels. An estimator does not warn of mere text.
        if names and request.reading.explain:
            notes.add(f"Left out the columns that {why}: {listed(names)}.")
    kept = [at for at, header in enumerate(headers) if header.name not in left_out]
    require(kept, "--channels matches only text that is no flag or mode.")
    rows, headers = _only(rows, headers, kept)
    if asked:
        return rows, headers
    return _only(rows, headers, _worth_watching(rows, headers, settings, notes))


def _with_states(trained: Trained, states: States) -> Trained:
    """Record the words in the model, and list their codes in the summary."""
    description = trained.model.description
    states = {each.name: states[each.name] for each in description.channels if each.name in states}
    if not states:
        return trained
    data = redescribe(bytes(trained.model), replace(description, states=states))
    codes = [
        {"channel": name, "codes": ", ".join(f"{code} {word}" for code, word in enumerate(words))}
        for name, words in states.items()
    ]
    model = LoadedModel(data)
    summary = trained.summary | Monitor(model).facts | {"states": codes}
    return replace(trained, model=model, summary=summary)


def healthy_history(
    every: Rows, reader: RowReader, request: Request, events: PathLike | None
) -> tuple[Rows, list[Header], Integers]:
    """The rows with no known fault, their columns, and the number that each has in its run."""
    assert reader.signals is not None
    headers = [*reader.signals.channels, *reader.signals.conditions]
    is_known = np.zeros(len(every), bool)
    if events is not None:
        files = () if isinstance(request.data, pd.DataFrame) else request.data
        is_known, is_reading = known_faults(events, every, headers, reader, files)
        every = holding(every, filled(every.values, is_reading, SET_ASIDE))
    rows = healthy_rows(without_faults(every, reader, is_known), reader, request.healthy)
    return rows, headers, every.in_run[np.argsort(every.place)][rows.place]


def _train_around(
    rows: Rows,
    headers: Sequence[Header],
    period: float | None,
    settings: Settings,
    request: Request,
    vouched: Vouched | None,
) -> Trained:
    """Train without the readings that are set aside.

    They were not lost. So they must neither count as false alarms of `no reading`, nor lengthen the
    time that the model waits before it raises one.
    """
    is_set_aside = mapped(lambda own: own == SET_ASIDE, rows.values)
    is_lost = mapped(np.isnan, rows.values)
    if not marked_columns(is_set_aside):
        return train_rows(rows, headers, period, settings, request.holdout, request.like, vouched)
    given = settings.stale_rows(period)
    patient = replace(settings, missing_timeout=MAX_COUNT * (period or 1))
    rows = holding(rows, filled(rows.values, is_set_aside))
    trained = train_rows(rows, headers, period, patient, request.holdout, request.like, vouched)
    stage = MonitorStage.of(trained.model.engine)
    watches = stage.watches.copy()
    watches["stale_rows"][: len(headers)] = [given or stale_rows_for(own) for own in is_lost.T]
    data = restage(bytes(trained.model), replace(stage, watches=watches).section())
    return replace(trained, model=LoadedModel(data))


def _note_limits(model: LoadedModel, limits: Floats, notes: Notes) -> None:
    scales = model.description.channels
    drawn = within_counts(limits, scales)
    moved = [
        f"{scales[at].name} from {brief(limits[at, side])} to {brief(drawn[at, side])}"
        for at, side in np.argwhere(drawn != limits).tolist()
    ]
    if moved:
        notes.add(
            f"These limits were drawn in, since counts that reached them would be too coarse for "
            f"the learnt bounds: {listed(moved)}. A reading beyond either value raises the alarm."
        )


def _note_crossed_limits(
    rows: Rows, headers: Sequence[Header], limits: Floats, notes: Notes
) -> None:
    """A limit that most of a healthy history crosses is likely to be in the wrong unit."""
    for at in np.flatnonzero(np.isfinite(limits).any(axis=1)).tolist():
        readings = rows.values[:, at]
        usual, header = float(np.median(readings[np.isfinite(readings)])), headers[at]
        is_crossed = np.append(usual < limits[at, :2], usual > limits[at, 2:])
        if is_crossed.any():
            unit = f" {header.unit}" if header.unit else ""
            notes.add(
                f"{header.name} is usually {brief(usual)}{unit}, which is beyond its limit of "
                f"{brief(limits[at, is_crossed.argmax()])}{unit}, so it will mostly be in alarm. "
                "Give a limit in its channel's own unit."
            )


def check_request(request: Request, settings: Settings) -> None:
    channels, conditions = request.chosen
    require(
        request.window is None and conditions is None,
        "A monitor takes the rows one by one, so leave out --window and --conditions.",
    )
    require(
        request.like is None or (channels is None and settings.siblings is None),
        "--like sets the channels and the siblings, so leave those out.",
    )


def learn(
    rows: Rows,
    headers: Sequence[Header],
    numbers: Integers,
    states: States,
    reader: RowReader,
    request: Request,
    settings: Settings,
    vouched: Vouched | None = None,
) -> Trained:
    """Train on rows that have no known fault. `numbers` are theirs in their runs."""
    settings = replace(settings, relation=[with_codes(each, states) for each in settings.relation])
    period = request.like.description.period if request.like else reader.period
    if period is None:
        rows = replace(rows, step=np.where(np.isinf(rows.step), np.inf, 1))
    request.progress("Learning the bounds", None)
    unvouched = holding(rows, filled(rows.values, vouched_in(rows, vouched)))
    is_outage = outages_of(unvouched, numbers, headers, reader, advises=request.reading.explain)
    rows = holding(rows, filled(rows.values, is_outage, SET_ASIDE))
    trained = _train_around(rows, headers, period, settings, request, vouched)
    limits = settings.limits(headers)
    _note_limits(trained.model, limits, reader.notes)
    _note_crossed_limits(rows, headers, limits, reader.notes)
    return replace(_with_states(trained, states), warnings=[*reader.notes, *trained.warnings])


def train_requested(request: Request, events: PathLike | None = None, **given: Any) -> Trained:
    """Read the files of `request`, and train. The warnings begin with the reader's notes."""
    (channels, _), like = request.chosen, request.like
    settings = Settings(**split_sensitivity(given))
    check_request(request, settings)
    request = replace(request, reading=replace(request.reading, mentioned=settings.mentions))
    if like is None:
        notes = Notes()
        sources = open_sources(request.data, request.reading, notes)
        # Unless the user chooses, what a classifier would take for conditions are channels too.
        chosen: Chosen = channels, [] if channels else None
        reader: RowReader = StoringReader(
            sources, request.reading, notes, chosen=chosen, progress=request.progress
        )
    else:
        model = Monitor(like).model  # This refuses a model of another kind.
        reader = row_reader_for(
            StoringReader, model, request.data, request.reading, request.progress
        )
    rows, headers, numbers = healthy_history(reader.load(), reader, request, events)
    if like is None:
        assert isinstance(reader, StoringReader)
        rows, states = reader.with_settled_states(rows)
        rows, headers = _chosen_columns(rows, headers, states, request, settings, reader.notes)
    else:
        states = dict(like.description.states)
    return learn(rows, headers, numbers, states, reader, request, settings)
