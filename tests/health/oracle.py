"""The first four rules of health, which hold what the task says of a unit against the truth."""

from enum import Enum, IntEnum
from typing import Any, NamedTuple


class Blame(IntEnum):
    NONE = 0
    DOUBT = 1  # `unknown`, with `on_fault`
    FAULT = 2  # a fault's own name


class Truth(NamedTuple):
    """One period of one unit, from the plant. Only what physics cannot decide is allowed for."""

    fault: Any = None  # None for a sound unit
    is_read: bool = True  # the period could hold evidence about the unit
    is_plain: bool = True  # it holds enough to demand the right answer
    may_pass: bool = False  # the fault cannot be told from health
    excuse: Blame = Blame.NONE  # what the evidence could lay on the unit although it is sound
    name: str | None = None  # what the task must call the fault, where it can be named


class Verdict(Enum):
    HEALTHY = "healthy"
    UNKNOWN = "unknown"
    FAULTY = "faulty"


class Said(NamedTuple):
    """One period of one unit, from the task."""

    verdict: Verdict
    name: str | None
    called_healthy: list[str]  # the hooks and packets that did so in this period
    blame: Blame  # the worst that any of them laid on it in this period
    is_covered: bool = False  # an alarm of its group stands for it


class Delays(NamedTuple):
    """The periods that the task is given."""

    detection: int
    recovery: int
    staleness: int


class Unit:
    def __init__(self, name, delays):
        self.name, self.delays, self.truth = name, delays, Truth()
        self.plain_for = self.unread_for = 0
        # The task has reported the present fault, and no evidence of a repair has come since.
        self.is_known = False
        # What may still be laid on the unit, since it was faulty or had an excuse of late.
        self.lingering = Blame.NONE
        self._began_clear = True

    def restart(self):
        """The task's evidence starts anew, so it gets its delays again."""
        self.plain_for = 0

    def follow(self, truth):
        before, self.truth = self.truth, truth
        if truth.fault is not None and before.fault is None:
            self._began_clear = self.lingering == Blame.NONE
        is_same = (truth.fault, truth.name) == (before.fault, before.name)
        self.plain_for = self.plain_for + 1 if truth.is_plain and is_same else 0
        self.unread_for = 0 if truth.is_read else self.unread_for + 1
        if truth.is_read and (truth.fault is None or truth.may_pass):
            self.is_known = False
        excuse = truth.excuse if truth.fault is None else Blame.FAULT
        self.lingering = max(self.lingering, excuse)

    def judge(self, truth, said):
        """Yields each rule that the period breaks, and how."""
        self.follow(truth)
        if said.called_healthy:
            yield from self._judge_health(said.called_healthy[0])
        if truth.fault is None:
            yield from self._judge_sound(said)
        else:
            yield from self._judge_faulty(said)

    def _judge_health(self, where):
        if self.is_known:
            yield 2, f"a fault that stands is ended in {where}"
        elif self.unread_for > self.delays.staleness:
            yield 1, "healthy long after the last evidence"

    def _judge_sound(self, said):
        if said.blame > self.lingering:
            yield 4, "a sound unit is blamed"
        if said.verdict is not Verdict.HEALTHY:
            if self.plain_for >= self.delays.recovery:
                yield 4, "a unit that is plainly sound is not called healthy"
        elif self.plain_for >= self.delays.detection:
            self.lingering = self.truth.excuse

    def _judge_faulty(self, said):
        is_due = self.plain_for >= self.delays.detection
        if said.verdict is Verdict.FAULTY:
            # An alarm that is left from an earlier fault may run out before this one shows.
            self.is_known |= (is_due or self._began_clear) and not self.truth.may_pass
            if is_due and self.truth.name not in (None, said.name):
                yield 3, "a fault keeps the name of another"
        elif is_due and not said.is_covered and not self.is_known:
            if said.verdict is Verdict.HEALTHY:
                yield 1, "a plain fault is called healthy"
            else:
                yield 3, "a plain fault is hidden behind an unknown"
