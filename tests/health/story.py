"""A story is a plant's layout and a list of steps, each the name of a method and its arguments.

Any list of steps is a valid story, so one that breaks a rule can be cut down to its cause.
"""

from typing import NamedTuple

from tests.health.computer import EVENT_BURST, PASSIVE
from tests.health.ledger import Ledger


class Violation(NamedTuple):
    rule: int
    what: str
    unit: str
    period: int


class Story:
    """The operator's steps. Each kind of story adds its plant's, and says what the truth is."""

    def __init__(self, plant, units, watches, is_capped):
        self.plant, self.computer, self.units = plant, plant.computer, units
        self.ledger, self.violations = Ledger(watches, is_capped), {}
        self.is_enabled, self._version = [True] * self.computer.modules, 0
        self._calls_heard = self._events_heard = 0
        if not is_capped:
            self.computer.set({EVENT_BURST: 0})

    def play(self, steps):
        """The first violation of each kind."""
        for name, *arguments in steps:
            getattr(self, name)(*arguments)
        return list(self.violations.values())

    def note(self, rule, what, unit):
        period = self.computer.period - 1
        self.violations.setdefault((rule, what), Violation(rule, what, unit, period))

    def wait(self, periods):
        for _ in range(periods):
            self.run_period()
            self._check_period()

    def _check_period(self):
        computer, ledger = self.computer, self.ledger
        calls, events = computer.calls[self._calls_heard :], computer.events[self._events_heard :]
        self._calls_heard, self._events_heard = len(computer.calls), len(computer.events)
        for hear, messages in ((ledger.hear_call, calls), (ledger.hear_event, events)):
            for message in messages:
                for what in hear(message):
                    module = message["module"] if messages is events else message.module
                    self.note(5, what, f"module {module}")
        warnings = [computer.warning(watch) for watch in range(len(ledger.watches))]
        for module, confirmed in enumerate(computer.confirmed):
            for what in ledger.compare(module, confirmed, warnings):
                self.note(5, what, f"module {module}")
        # An event that the cap has held may speak of a time before the present truth.
        said = self.said(warnings, calls, [] if ledger.is_capped else events)
        for unit, truth, saying in zip(self.units, self.truths(), said, strict=True):
            for rule, what in unit.judge(truth, saying):
                self.note(rule, what, unit.name)

    def restarted(self, why, module=None):
        modules = range(self.computer.modules) if module is None else [module]
        self.ledger.causes.update((each, why) for each in modules)
        for unit in self.units:
            unit.restart()

    def forget(self, module):
        self.computer.command(self.computer.commands.forget(module))
        self.restarted("forgotten", module)

    def enable(self, module, is_enabled):
        self.computer.enable(module, is_enabled)
        self.is_enabled[module] = is_enabled
        self.restarted("disabled", module)

    def passive(self, is_passive):
        self.computer.set({PASSIVE: int(is_passive)})
        self.ledger.is_passive = is_passive

    def _next_model(self):
        self._version += 1
        self.restarted("model_changed")
        return self.model(self._version)

    def upload(self):
        self.computer.upload(self._next_model())

    def reflash(self):
        self.computer.reset(self._next_model())

    def roll_back(self):
        if self.computer.try_command(self.computer.commands.roll_back()):
            self.restarted("model_changed")

    def reset(self):
        self.computer.reset()


def draw_command(rng, modules):
    """The steps of one thing that an operator does. What is switched off mostly comes back."""
    module, pause = rng.randrange(modules), ("wait", rng.choice([1, 5, 60]))
    return rng.choice(
        [
            [("forget", module)],
            [("enable", module, False), pause, ("enable", module, True)],
            [("enable", module, modules == 1 or rng.random() < 0.5)],
            [("passive", rng.random() < 0.4)],
            [("upload",)],
            [("upload",), pause, ("roll_back",)],
            [("reset",)],
            [("reflash",)],
        ]
    )
