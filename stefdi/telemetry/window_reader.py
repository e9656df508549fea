"""From sources to windows, a batch at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stefdi.core.engine import Input
from stefdi.core.features import check_window
from stefdi.errors import StefdiError, require
from stefdi.support.files import PathLike
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.runs import MAX_LOADED_VALUES, Chosen, RunReader
from stefdi.telemetry.sources import Source, open_sources, reading
from stefdi.telemetry.tables.table import Notes, ReadOptions
from stefdi.telemetry.windows import BATCH_VALUES, LONGEST_GAP, Cutter, Run, Windows


class ShortRuns(StefdiError):
    """No run fills a window."""


class WindowReader(RunReader):
    """Iterate once for batches of windows. `settings` are those of a `RunReader`."""

    def __init__(
        self,
        sources: Iterable[Source],
        window: int,
        options: ReadOptions,
        notes: Notes,
        condition_scales: Sequence[Input] = (),
        **settings: Any,
    ) -> None:
        check_window(window)
        super().__init__(sources, options, notes, **settings)
        self.window, self._condition_scales = window, condition_scales
        self.run_lengths: Counter[int] = Counter()  # in samples

    @cached_property
    def _cutter(self) -> Cutter:
        assert self.signals is not None
        return Cutter(self.window, len(self.signals.channels), self._condition_scales)

    def _align(self, run: Run, first_time: float, origin: float) -> None:
        """Put a module's windows in step with those of the first of its siblings to be read.

        Those from before that one began have numbers under 0.
        """
        run.first_slot = round((first_time - origin) / (self.period or 1))
        run.last_slot = run.first_slot - 1
        run.start = origin / (self.period or 1)
        # A few rows before a window are left out, as a few after it are.
        run.next_window = (run.first_slot + self.window // 2) // self.window

    def _read(self, source: Source) -> Iterator[Windows]:
        runs: dict[int, Run] = {}
        origins: dict[Any, float] = {}
        for run, rows, _, times, steps, _, ends_chunk in self._pieces(source):
            if (
                run.number not in runs
                and times is not None
                and self.modules[run.number] is not None
            ):
                self._align(run, times[0], origins.setdefault(self.runs[run.number], times[0]))
            runs[run.number] = run
            if times is None or steps is None:
                rows[-1] = slots = run.last_slot + 1 + np.arange(rows.shape[1])
            else:
                periods = np.rint(steps / (self.period or 1))
                require(
                    periods.sum() < 2**52,
                    f"{source.table.name} has a gap in time too long to count its samples.",
                )
                self._cutter.losses.gaps += int((periods > 1).sum())
                slots = np.cumsum(periods.astype(np.int64)) + max(run.last_slot, run.first_slot)
                rows[-1] = times / (self.period or 1)
            yield from self._cutter.add(run, slots, rows, ends_chunk)
        for run in runs.values():
            self.run_lengths[run.last_slot + 1] += 1
            yield from self._cutter.finish(run)

    def __iter__(self) -> Iterator[Windows]:
        batch: list[Windows] = []
        size = windows = 0
        for source in self._sources:
            with reading(source.table.name):
                for part in self._read(source):
                    batch.append(part)
                    size += part.samples.size
                    windows += len(part)
                    if size >= BATCH_VALUES:
                        yield Windows.join(batch)
                        batch, size = [], 0
        if not windows:
            raise ShortRuns(
                f"No run is as long as one window of {self.window} samples ({self.rows:,} rows in "
                f"{len(self.runs):,} runs). `train --window` sets its length."
            )
        if batch:
            yield Windows.join(batch)
        self._note_losses()

    def load(self) -> Windows:
        """Every window, run by run."""
        parts, size = [], 0
        for part in self:
            parts.append(part)
            size += part.samples.size
            require(
                size <= MAX_LOADED_VALUES, f"At most {MAX_LOADED_VALUES:,} samples can be loaded."
            )
        windows = Windows.join(parts)
        return windows.subset(np.lexsort([windows.index, windows.run]))

    def _note_losses(self) -> None:
        losses = self._cutter.losses
        if losses.tail_rows:
            self.notes.add(
                f"Left out a short tail: {losses.tail_rows:,} rows at the end of "
                f"{losses.tail_runs:,} runs do not fill a window of {self.window}."
            )
        if losses.gaps and not getattr(self, "has_uneven_steps", False):
            self.notes.add(f"The time has {losses.gaps:,} gaps; their samples count as missing.")
        if losses.skipped_windows:
            self.notes.add(
                f"{losses.skipped_windows:,} windows lie in gaps of over {LONGEST_GAP} windows, "
                "and have no row. Later windows keep their numbers."
            )
        if losses.repeated_rows and not getattr(self, "has_uneven_steps", False):
            self.notes.add(
                f"{losses.repeated_rows:,} rows repeat a time, or come early. A copy is dropped; a "
                "row that differs counts as missing."
            )


def read_any(
    paths: Sequence[PathLike],
    window: int,
    options: ReadOptions,
    chosen: Chosen = (None, None),
    progress: Progress = silent,
) -> WindowReader:
    """A reader of whatever the files offer, or of the `chosen` channels and conditions."""
    notes = Notes()
    sources = open_sources(paths, options, notes)
    return WindowReader(sources, window, options, notes, chosen=chosen, progress=progress)
