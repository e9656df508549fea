"""How files are read, as facts to show: the columns' roles, the rate, the runs and the gaps."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from stefdi.telemetry.runs import Piece, RunReader
from stefdi.telemetry.sources import reading


@dataclass
class _Tally:
    rows: int = 0
    gaps: int = 0
    repeats: int = 0
    early: int = 0
    longest_gap: float = 0.0


class Inspector(RunReader):
    any_rate = True
    gives_account = False  # its facts say all that

    def _add(self, tally: _Tally, piece: Piece) -> None:
        if piece.steps is not None and self.period:
            steps = piece.steps[tally.rows == 0 :]
            periods = np.rint(steps / self.period)
            tally.gaps += int((periods > 1).sum())
            tally.repeats += int((steps == 0).sum())
            tally.early += int(((periods < 1) & (steps > 0)).sum())
            tally.longest_gap = float(steps[periods > 1].max(initial=tally.longest_gap))
        tally.rows += len(piece.places)

    def _runs(self, tallies: dict[int, _Tally], ends: dict[int, Any]) -> list[dict[str, Any]]:
        numbers = np.arange(len(self.runs))
        starts, stops = (
            self.as_written(numbers, np.array(times, float)).tolist()
            for times in (self.first_times, list(ends.values()))
        )
        has_modules = any(module is not None for module in self.modules)
        return [
            {"run": self.runs[number]}
            | (
                {"module": self.modules[number], "group": self.groups[number]}
                if has_modules
                else {}
            )
            | {
                "rows": tally.rows,
                "start": None if ends[number] is None else starts[number],
                "end": None if ends[number] is None else stops[number],
                "gaps": tally.gaps,
                "longest_gap_s": tally.longest_gap or None,
                "repeated_times": tally.repeats,
            }
            for number, tally in tallies.items()
        ]

    def facts(self) -> dict[str, Any]:
        tallies: dict[int, _Tally] = {}
        ends: dict[int, float | None] = {}
        missing: Counter[int] = Counter()
        for source in self._sources:
            with reading(source.table.name):
                for piece in self._pieces(source):
                    self._add(tallies.setdefault(piece.run.number, _Tally()), piece)
                    ends[piece.run.number] = piece.run.last_time
                    missing.update(dict(enumerate((~np.isfinite(piece.rows[:-2])).sum(axis=1))))
        if early := sum(tally.early for tally in tallies.values()):
            self.notes.add(f"{early:,} rows come less than half a period after the row before.")
        assert self.signals is not None
        signals = [*self.signals.channels, *self.signals.conditions]
        lost = {header.name: int(missing[at]) for at, header in enumerate(signals)}
        columns = [column._asdict() | {"missing": lost.get(column.name)} for column in self.columns]
        return {
            "rows": self.rows,
            "time": self.time,
            "period_s": self.period,
            "rate_hz": self.period and 1 / self.period,
            "gaps": sum(tally.gaps for tally in tallies.values()),
            "labels": list(self.labels),
            "columns": columns,
            "runs": self._runs(tallies, ends),
        }
