"""Labelled recordings of one craft: a healthy run, or runs in which one fault begins."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, inf

import numpy as np
import pandas as pd

from stefdi.errors import require
from stefdi.plants.eps.chance import DAY, ROWS_A_DAY, STEP, YEAR, generator, seconds_of
from stefdi.plants.eps.craft import Craft, draw_craft
from stefdi.plants.eps.faults import KINDS, Fault, draw_fault
from stefdi.plants.eps.mission import Mission
from stefdi.plants.eps.sensors import Telemetry

HEALTHY = "healthy"
ORBITS = ("steady", "swinging")
MEAN_EQUINOX = pd.Timestamp("2026-03-22T12:00Z")  # when the sun's mean longitude is 0
MISSION_DAYS = 1830  # five years, after which the ageing would outgrow the power budget
MAX_ROWS = 100_000_000
ONSET_SHARES = (0.1, 0.3)  # of a run, where a fault begins unless it is told


@dataclass(frozen=True)
class EpsScenario:
    faults: Sequence[str] = (HEALTHY,)
    runs: int = 1  # of each fault; a healthy stretch has only the one
    days: float = 7
    first_day: int = 0
    onset: float | None = None  # days into the run
    clear: float | None = None
    orbit: str = "steady"
    seed: int = 0

    def __post_init__(self) -> None:
        known = (HEALTHY, *KINDS)
        for name in self.faults:
            require(name in known, f"There is no fault {name!r}. Choose from {', '.join(known)}.")
        require(self.orbit in ORBITS, f"The orbit must be {' or '.join(ORBITS)}.")
        require(self.runs >= 1, "There must be at least one run.")
        require(self.first_day >= 0, "The first day must be 0 or later.")
        require(self.days >= STEP / DAY, f"A run must last at least one row of {STEP} s.")
        require(
            self.days <= MISSION_DAYS and self.first_day <= MISSION_DAYS - self.days,
            f"A run must end by day {MISSION_DAYS:,} of the mission.",
        )
        require(self.rows <= MAX_ROWS, f"There can be up to {MAX_ROWS:,} rows.")
        require(
            (self.runs, self.onset, self.clear) == (1, None, None) or set(self.faults) != {HEALTHY},
            "A healthy stretch is one run, with no onset and nothing to clear. Name a fault.",
        )
        require(
            self.onset is None or 0 <= self.onset <= (self.run_rows - 1) / ROWS_A_DAY,
            f"The onset must lie within the run's {self.days:g} days.",
        )
        require(
            self.clear is None
            or (self.onset is not None and self.clear >= self.onset + STEP / DAY),
            "To clear a fault, give its onset too, at least one row earlier.",
        )
        require(
            self.clear is None or self.clear <= self.days,
            f"The fault must clear within the run's {self.days:g} days.",
        )

    @property
    def run_rows(self) -> int:
        return round(self.days * ROWS_A_DAY)

    @property
    def run_count(self) -> int:
        return sum(1 if kind == HEALTHY else self.runs for kind in set(self.faults))

    @property
    def rows(self) -> int:
        return self.run_count * self.run_rows

    @cached_property
    def craft(self) -> Craft:
        return draw_craft(self.seed, is_sun_synchronous=self.orbit == "steady")

    def fault(self, kind: str, number: int) -> Fault:
        rng = generator(self.seed, f"{kind} {number}", self.first_day)
        drawn = rng.uniform(*ONSET_SHARES) * self.days
        onset = drawn if self.onset is None else self.onset
        start = STEP * round((self.first_day + onset) * ROWS_A_DAY)
        end = (
            inf
            if self.clear is None
            else STEP * np.rint((self.first_day + self.clear) * ROWS_A_DAY)
        )
        return draw_fault(self.craft, kind, start, end, rng)

    def tables(self) -> Iterator[pd.DataFrame]:
        """The table in pieces, a day of a run each."""
        for kind in dict.fromkeys(self.faults):
            if kind == HEALTHY:
                yield from self._run(HEALTHY, None)
                continue
            for number in range(1, self.runs + 1):
                yield from self._run(f"{kind}-{number}", self.fault(kind, number))

    def _run(self, name: str, fault: Fault | None) -> Iterator[pd.DataFrame]:
        mission, telemetry = Mission(self.craft, fault), Telemetry(self.craft, fault)
        mission.day(self.first_day - 1)
        season = pd.Timedelta(seconds=self.craft.orbit.sun_longitude / (2 * np.pi) * YEAR)
        launch = (MEAN_EQUINOX + season).round("D")
        for done in range(ceil(self.run_rows / ROWS_A_DAY)):
            day = self.first_day + done
            seconds = seconds_of(day)
            label, location = np.full(ROWS_A_DAY, HEALTHY), np.full(ROWS_A_DAY, "")
            if fault:
                label = np.where(fault.stands(seconds), fault.kind, label)
                location = np.where(fault.stands(seconds), telemetry.name(*fault.cause), location)
            columns = {
                "run": name,
                "time": (launch + pd.to_timedelta(seconds, unit="s")).as_unit("s"),
                **telemetry.day(day, mission.day(day)),
                "label": label,
                "location": location,
            }
            yield pd.DataFrame(columns).iloc[: self.run_rows - done * ROWS_A_DAY]
