"""A monitor opened by the C core, run on batches of rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core._native import ffi, lib
from stefdi.core.engine import Counts, Engine, pointer
from stefdi.core.monitor_stage import TESTS
from stefdi.errors import require

Findings = NDArray[Any]  # an array of `FINDING` records
States = NDArray[np.uint8]  # runs x bytes: each run's watchpoints, as the core saves them

# The C structure `stefdi_finding`, with the fields of its nested cause laid out after its own.
_ROW_FIELDS = ("reason", "row_score", "low", "high", "is_accepted")
_CAUSE_FIELDS = ("test", "value", "bound", "score", "reading")
_IN_CORE = np.dtype([(name, np.int16) for name in (*_ROW_FIELDS, *_CAUSE_FIELDS)])
# `cause` is what `stefdi_monitor_cause` gives: a watch, or one of the two numbers below.
FINDING = np.dtype([*_IN_CORE.descr, ("cause", np.int16)])
NOVEL, NO_CAUSE = 254, 255
SCORE_ONE: int = lib.STEFDI_SCORE_ONE
NOT_JUDGED: int = lib.STEFDI_NOT_JUDGED
WATCHPOINT_BYTES: int = lib.STEFDI_WATCHPOINT_BYTES
MAX_TICKS = 2**31 - 1


def watches_of(engine: Engine) -> int:
    """How many channels and packs a monitor watches. It is 0 for a model of another kind."""
    return int(lib.stefdi_monitor_watches(engine.handle))


def _with_causes(found: NDArray[Any], causes: NDArray[np.integer]) -> Findings:
    words = np.empty((*found.shape, len(_IN_CORE.descr) + 1), np.int16)
    words[..., :-1], words[..., -1] = (
        found.astype(_IN_CORE, copy=False)[..., None].view(np.int16),
        causes,
    )
    return words.view(FINDING)[..., 0]


class MonitorEngine:
    """Steps a monitor on the host. Threads can share it, since the caller holds the states."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.watches = engine, watches_of(engine)
        require(self.watches, "The model is not a monitor.")

    def fresh(self, runs: int) -> States:
        watches = ffi.new("stefdi_watchpoint[]", self.watches)
        lib.stefdi_monitor_reset(self.engine.handle, watches, self.watches)
        saved = np.empty((self.watches, WATCHPOINT_BYTES), np.uint8)
        for index, own in enumerate(saved):
            lib.stefdi_watchpoint_save(watches + index, pointer("uint8_t", own))
        return np.tile(saved.ravel(), (runs, 1))

    def standing(self, states: States) -> Findings:
        """The finding of each run's last row, as runs x watches."""
        saved = states.reshape(len(states), self.watches, WATCHPOINT_BYTES)
        found = np.ascontiguousarray(saved[..., : _IN_CORE.itemsize]).view(
            _IN_CORE.newbyteorder(">")
        )[..., 0]
        causes = np.full(found.shape, NO_CAUSE)
        watches = ffi.new("stefdi_watchpoint[]", self.watches)
        for run, watch in np.argwhere(found["reason"]).tolist():
            lib.stefdi_watchpoint_restore(
                watches + watch, pointer("uint8_t", saved[run, watch].copy())
            )
            causes[run, watch] = lib.stefdi_monitor_cause(self.engine.handle, watches, watch)
        return _with_causes(found, causes)

    def step(
        self, counts: Counts, ticks: NDArray[Any], runs: NDArray[np.integer], states: States
    ) -> Findings:
        """Judge some rows, and return the findings as rows x watches.

        `runs` holds each row's index in `states`, which are updated.
        """
        return self._on_host(*self._checked(counts, ticks, runs, states), None)

    def measures(
        self, counts: Counts, ticks: NDArray[Any], runs: NDArray[np.integer], states: States
    ) -> tuple[Findings, NDArray[np.int16]]:
        """Do as `step` does, and also return the measures, as rows x watches x tests."""
        measures = np.empty((len(counts), self.watches, TESTS), np.int16)
        return self._on_host(*self._checked(counts, ticks, runs, states), measures), measures

    def _checked(
        self, counts: Counts, ticks: NDArray[Any], runs: NDArray[np.integer], states: States
    ) -> tuple[Counts, NDArray[np.uint32], NDArray[np.int64], States]:
        rows = (len(counts),)
        require(
            counts.shape == (*rows, self.engine.channels) and ticks.shape == runs.shape == rows,
            f"Each row needs {self.engine.channels} counts, its ticks and the number of its run.",
        )
        require(
            states.shape[1:] == (self.watches * WATCHPOINT_BYTES,)
            and states.dtype == np.uint8
            and states.flags.carray
            and ((runs >= 0) & (runs < len(states))).all(),
            "Each run needs a state of this monitor's own.",
        )
        return (
            np.ascontiguousarray(counts, np.int16),
            np.clip(ticks, 1, MAX_TICKS).astype(np.uint32),
            np.ascontiguousarray(runs, np.int64),
            states,
        )

    def _on_host(
        self,
        counts: Counts,
        ticks: NDArray[np.uint32],
        runs: NDArray[np.int64],
        states: States,
        measures: NDArray[np.int16] | None,
    ) -> Findings:
        findings = np.empty((len(counts), self.watches), FINDING)
        lib.batch_monitor(
            self.engine.handle,
            len(counts),
            pointer("int16_t", counts),
            pointer("uint32_t", ticks),
            pointer("int64_t", runs),
            pointer("uint8_t", states),
            ffi.new("stefdi_watchpoint[]", self.watches),
            ffi.new("int32_t[]", self.engine.work_words),
            pointer("batch_finding", findings),
            pointer("int16_t", measures),
        )
        return findings
