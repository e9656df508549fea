"""Retraining a monitor from its history, later telemetry and the verdicts on its alarms."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from stefdi.errors import require
from stefdi.inference.alarm_table import monitor_rows
from stefdi.inference.monitoring import Monitor
from stefdi.methods.common.command import Request
from stefdi.methods.common.training import Trained
from stefdi.methods.monitor.arguments import Tables
from stefdi.methods.monitor.command import check_request, healthy_history, learn
from stefdi.methods.monitor.correction.changes import changes, lost_relations
from stefdi.methods.monitor.correction.inherited import inherited_settings
from stefdi.methods.monitor.correction.outcomes import compare, outcome_table, tally, unmet_verdicts
from stefdi.methods.monitor.correction.placing import PastAlarm, judged_alarms
from stefdi.methods.monitor.correction.readings import MOST_OF_HISTORY, corrected_history, old_rows
from stefdi.methods.monitor.correction.splicing import behind, spliced, with_new_settings
from stefdi.support.files import PathLike
from stefdi.telemetry.rows import AnyRateReader, RowReader
from stefdi.telemetry.sources import Source, open_sources
from stefdi.telemetry.tables.headers import listed
from stefdi.telemetry.tables.table import ReadOptions
from stefdi.telemetry.verdicts import Verdict, read_verdicts

SMALL_PACK = 4  # Up to this many cells, two that are apart can be half of the votes.


def _reading_from(tables: Sequence[Tables], like: RowReader, options: ReadOptions) -> RowReader:
    """Frames and files together. Each one's runs are named after its file, or its place."""

    def sources() -> Iterator[Source]:
        for number, own in enumerate(tables):
            name = f"table {number}" if isinstance(own, pd.DataFrame) else PurePath(own[0]).stem
            for source in open_sources(own, options, like.notes):
                prefix = [name] * (len(tables) > 1)
                yield replace(source, run="/".join(filter(None, [*prefix, source.run])))

    reader = AnyRateReader(sources(), options, like.notes, signals=like.signals, period=like.period)
    reader.holds_slow_channels = like.holds_slow_channels
    return reader


def _small_packs(monitor: Monitor, false: Sequence[PastAlarm]) -> Iterator[str]:
    """A cell that has been learnt apart still votes, and among few cells that moves the median."""
    marked = {each.watch for each in false if each.reason in ("above siblings", "below siblings")}
    for pack in monitor.stage.packs:
        cells = [monitor.names[at] for at in pack.channels if at in marked]
        if cells and len(pack.channels) <= SMALL_PACK:
            yield (
                f"With {listed(cells)} learnt apart from a pack of only {len(pack.channels)}, "
                "another cell's fault may be missed, or blamed on sound ones. For a lasting "
                "offset, accept the alarm on board instead, or train on history since it began."
            )


def correct_requested(
    request: Request,
    verdicts: Sequence[PathLike | pd.DataFrame],
    events: PathLike | None = None,
    tables: Sequence[Tables] | None = None,
    **given: Any,
) -> Trained:
    """Correct the model `request.like`. Any `tables` are read in place of the request's files.

    The summary gains `changes`, `past_alarms` and a tally of those.
    """
    require(request.like, "--verdicts needs --like, with the model that raised those alarms.")
    assert request.like is not None
    require(verdicts, "Give a table of verdicts.")
    old = Monitor(request.like)
    settings = inherited_settings(old, given)
    check_request(request, settings)
    reader = old.reader(request.data, request.reading, request.progress)
    if tables is not None:
        reader = _reading_from(tables, reader, request.reading)
    marked = [read_verdicts(each, reader.notes) for each in verdicts]
    every = reader.load()
    before = monitor_rows(old, every, progress=request.progress)
    alarms = judged_alarms(marked, before, reader)
    healthy, headers, _ = healthy_history(every, reader, request, events)
    if len(healthy) < len(every):
        reader.notes.add("A false alarm's own readings are learnt even in rows that are left out.")
    rows, vouched = corrected_history(alarms, before, healthy, reader.notes)
    if len(rows) < MOST_OF_HISTORY * (had := old_rows(old)):
        reader.notes.add(
            f"The old model learnt from {had:,} rows, and this one from only {len(rows):,}. Give "
            "the old history too, or what only that shows will be an alarm."
        )
    numbers = every.in_run[np.argsort(every.place)][rows.place]
    states = request.like.description.states
    # No rows are held out. The latest are those that were marked, and the past alarms are the test.
    whole = replace(request, holdout=0)
    trained = learn(rows, headers, numbers, states, reader, whole, settings, vouched)
    false = [each for each in alarms if each.verdict is Verdict.FALSE]
    retrained, relearnt = Monitor(trained.model), with_new_settings(old, settings)
    relearnt |= behind(false, before)
    while True:
        new = Monitor(spliced(old, retrained, relearnt, false, settings))
        after = monitor_rows(new, every, progress=request.progress)
        compared = compare(alarms, before, after)
        # A channel shows one alarm at a time, so another relation's may have lain behind the first.
        again = [c.successor for c in compared if c.successor and c.alarm.verdict is Verdict.FALSE]
        if not (more := behind(again, after) - relearnt):
            break
        relearnt |= more
    report = {
        **tally(compared),
        "changes": changes(old, new),
        "past_alarms": outcome_table(compared, before, reader),
    }
    warnings = [*trained.warnings, *unmet_verdicts(compared, before, reader)]
    warnings += _small_packs(old, false)
    if lost := lost_relations(old, new):
        warnings.append(
            f"The new model has fewer relations for {listed(lost)}. Faults that only the dropped "
            "ones showed will now be missed."
        )
    return replace(
        trained, model=new.model, summary=trained.summary | new.facts | report, warnings=warnings
    )
