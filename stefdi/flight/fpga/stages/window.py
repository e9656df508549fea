"""One window on its way through the stages, as `stage_window` is in the core."""

from collections.abc import Sequence
from enum import IntEnum

from stefdi.core.engine import CERTAIN, MAX_COUNT, OVER_RANGE, UNDER_RANGE, Engine
from stefdi.flight.fpga.program import Operand, Output, Program, Task, When, Word
from stefdi.flight.fpga.tracing import Row
from stefdi.flight.fpga.wires import Number, equal, is_negative, select


class Flaw(IntEnum):
    """What is wrong with an input. Its first count that is out of range decides."""

    SOUND = 0
    MISSING = 1
    UNDER = 2
    OVER = 3


class NoHardwareError(Exception):
    """A stage has hardware, but not for what this one asks of it. The text says what that is."""


def _take(row: Row, word: Number) -> Sequence[Number]:
    before = select(row.is_fresh, Flaw.SOUND, row.recall(1, 0, Flaw.OVER))
    flaw = select(equal(word, OVER_RANGE), Flaw.OVER, before | is_negative(word))
    flaw = select(equal(word, UNDER_RANGE), Flaw.UNDER, flaw)
    return word & MAX_COUNT, select(before > Flaw.MISSING, before, flaw)


class Window:
    def __init__(self, engine: Engine) -> None:
        self.length, self.channels, self.classes = engine.window, engine.channels, engine.classes
        self.program = Program(engine.window, engine.channels + engine.conditions)
        self.add = self.program.add
        self.every_sample = When(0, engine.window - 1)
        whens = [self.every_sample] * engine.channels + [self.program.at_end] * engine.conditions
        # Each gives its count and its flaw.
        self.inputs: list[Task] = [self.add(_take, [[Word(i)]], at) for i, at in enumerate(whens)]
        self.voids: dict[int, Output] = {}  # by input: not 0 if it voids the window
        self.bridged: list[Output] = []  # the channels' counts, once they are screened
        self.darks: list[Output] = []  # by light sensor: not 0 in the dark
        self.doubts: list[Output] = []
        self.bounded = 0  # channels that have met their novelty bounds so far
        self.features: list[Output] = []
        self.outputs: list[Output] = []  # a head's outputs, one for each class
        # A model of one class has no head, and this is its answer.
        self.diagnosis: Operand = 0
        self.confidence: Operand = CERTAIN
        self.scores: Sequence[Operand] = [0]

    def counts(self, index: int) -> Output:
        """An input's counts. As in the core, it can void the window only if a stage reads it."""
        if index < len(self.bridged):
            return self.bridged[index]
        self.voids[index] = self.inputs[index][1]
        return self.inputs[index][0]
