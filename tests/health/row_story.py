"""Stories of a monitor's or a forecaster's plant: what can befall it, and what its rows show."""

from tests.health.oracle import Blame, Delays, Said, Truth, Unit, Verdict
from tests.health.pack_truth import PackTruth
from tests.health.row_plants import (
    BUS,
    HEATER,
    HEATER_ON,
    HISTORY_ROWS,
    LONE,
    RAIL,
    SAG,
    RowPlant,
    cell_names,
    forecaster,
    monitor,
    reason_of,
    watch_of,
)
from tests.health.story import Story, draw_command

# A frozen sensor takes longest to show, and the slow means take longest to return.
LONE_DELAYS = Delays(detection=200, recovery=600, staleness=40)
CELL_DELAYS = Delays(detection=50, recovery=600, staleness=40)
SETTLED_AFTER = 450  # rows in which any lone fault is found, and its alarm settles
RAMP_ROWS = 300
MAX_LAPSE = 1024  # rows
MODEL_VERSIONS = 4
FROZEN = "frozen"
# A number is an offset in volts, or the heater's current.
LONE_FAULTS = {
    BUS: (-8, -28, -2, 2, FROZEN),
    RAIL: (-28, -10, -2, 1, 4, FROZEN),
    HEATER: (HEATER_ON, 0, FROZEN),
}


class RowStory(Story):
    train, lone = staticmethod(monitor), LONE

    def __init__(self, cells, is_capped, first_row):
        plant = RowPlant(self.lone + cell_names(cells), self.train, first_row)
        units = [Unit(name, LONE_DELAYS if name in LONE else CELL_DELAYS) for name in plant.watches]
        super().__init__(plant, [*units, Unit("the module", LONE_DELAYS)], plant.watches, is_capped)
        self.named = dict(zip(plant.watches, units, strict=True))
        self.pack = PackTruth([self.named[name] for name in plant.cells], self.train is monitor)
        self.faults, self.past_faults, self.awaited, self.repaired_at = {}, {}, {}, {}

    @classmethod
    def draw(cls, rng):
        cells = rng.choice([3, 4, rng.randint(3, 8), rng.randint(3, 16)])
        layout, steps = (cells, rng.random() < 0.2, rng.randrange(HISTORY_ROWS)), []
        for _ in range(rng.randint(6, 14)):
            for _ in range(rng.choice([1, 1, 2, 3])):
                steps += _draw_steps(rng, cls.lone, cell_names(cells))
            steps.append(("wait", rng.choice([1, 5, 60, 60, 250, 500, 700])))
        everything = [*cls.lone, *cell_names(cells)]
        ending = [("lose", []), ("passive", False), ("wait", 60), ("repair", everything)]
        return layout, [*steps, *ending, ("wait", LONE_DELAYS.recovery + 50)]

    def play(self, steps):
        return super().play([("wait", 100), *steps])

    def model(self, version):
        return self.train(self.plant.channels, version % MODEL_VERSIONS)

    def run_period(self):
        assert self.computer.take_row(self.plant.counts(1)[0])

    def restarted(self, why, module=None):
        super().restarted(why, module)
        self.pack.interrupt()
        self.awaited.clear()

    def reset(self):
        super().reset()
        self.pack.interrupt()

    def passive(self, is_passive):
        super().passive(is_passive)
        self.awaited.clear()

    def lose(self, channels):
        self.plant.lost = set(channels)
        self.pack.interrupt()
        self.awaited.clear()

    def repair(self, channels):
        for name in channels:
            if name in self.faults:
                self.repaired_at[name] = self.computer.period
            for faults in (self.faults, self.awaited, self.plant.offsets, self.plant.held):
                faults.pop(name, None)
            self.plant.frozen.discard(name)
            self.pack.repair(name)

    def fail(self, name, fault):
        is_news = self._is_news(name, fault)
        self.repair([name])
        self._allow_for_lapse(name)
        self.faults[name] = fault
        self.past_faults.setdefault(name, []).append(fault)
        if fault == FROZEN:
            self.plant.frozen.add(name)
        else:
            (self.plant.held if name == HEATER else self.plant.offsets)[name] = fault
        if is_news:
            hearers = {"event": self.ledger.is_capped, "hook": self.ledger.is_passive}
            self.awaited[name] = {each for each, is_held in hearers.items() if not is_held}

    def _allow_for_lapse(self, name):
        """A fault that has come back must then stay away for twice as long as it did before."""
        lapse = self.computer.period - self.repaired_at.get(name, self.computer.period)
        for unit in (self.named[name], self.units[-1]):
            recovery = max(unit.delays.recovery, LONE_DELAYS.recovery + 2 * min(lapse, MAX_LAPSE))
            unit.delays = unit.delays._replace(recovery=recovery)

    def _is_news(self, name, fault):
        """Whether a fault takes a channel whose alarm has settled somewhere that it has not been.
        The bus is left out, since a red limit outranks any further alarm."""
        unit, past = self.named[name], self.past_faults.get(name, [])
        if name != RAIL or unit.truth.fault is None or unit.plain_for < SETTLED_AFTER:
            return False
        if self.faults.get(name) != unit.truth.fault or name in self.plant.lost:
            return False
        offsets = [0, *(each for each in past if each != FROZEN)]
        return FROZEN not in past and (fault == FROZEN or not min(offsets) <= fault <= max(offsets))

    def sag(self, cells, is_abrupt):
        cells = [name for name in cells if name not in self.plant.offsets]
        rows = 1 if is_abrupt else RAMP_ROWS
        for row in range(1, rows + 1):
            self.plant.offsets.update(dict.fromkeys(cells, -SAG * row / rows))
            self.pack.sag(cells, is_abrupt, is_whole=row == rows)
            self.wait(0 if is_abrupt else 1)

    def truths(self):
        read = set(self.plant.channels) - self.plant.lost if self.is_enabled[0] else set()
        truths = [Truth(self.faults.get(name), name in read, name in read) for name in self.lone]
        truths += self.pack.truths(read)
        is_sound = all(each.fault is None and not each.excuse for each in truths)
        is_clear = is_sound and not any(unit.lingering for unit in self.units[:-1])
        is_plain = is_sound and all(each.is_plain for each in truths)
        excuse = Blame.NONE if is_clear else Blame.FAULT
        return [*truths, Truth(None, bool(read), is_plain, excuse=excuse)]

    def said(self, warnings, calls, events):
        state, watches = self.computer.confirmed[0], self.plant.watches
        whole = [call.hook for call in calls if call.hook == "on_recovery"]
        whole += ["housekeeping"] * (state == "healthy")
        news = [("hook", watches[c.watch], c.state) for c in calls if c.hook == "on_alarm"]
        news += [
            ("event", watch_of(each), reason_of(each))
            for each in events
            if each["event"] in ("alarm", "warning")
        ]
        self._check_news(news)
        is_pack_in_alarm = warnings[-1] not in ("healthy", "no reading")
        for name, warning in zip(watches, warnings, strict=True):
            if not self.is_enabled[0]:
                # A disabled module's alarms are withdrawn, and `on_alarm` hears that as their end.
                yield Said(Verdict.UNKNOWN, None, whole, Blame.NONE)
                continue
            ends = [f"the {who}s" for who, *what in news if what == [name, "healthy"]]
            verdict = VERDICTS.get(warning, Verdict.FAULTY)
            if verdict is Verdict.HEALTHY:
                # A watch with no alarm says nothing of health before it has been read.
                ends += ["the warnings"] * self.named[name].is_known
                if name in LONE and self.named[name].lingering == Blame.NONE:
                    self.past_faults[name] = [self.faults[name]] if name in self.faults else []
            blame = Blame.FAULT if verdict is Verdict.FAULTY else Blame.NONE
            is_covered = is_pack_in_alarm and name in self.pack.undecided
            yield Said(verdict, warning, whole + ends, blame, is_covered)
        faults = [call.state for call in calls if call.hook == "on_fault"]
        if "no reading" in faults:
            self.note(4, "missing data is called a fault", "the module")
        verdict = Verdict.HEALTHY if state == "healthy" else Verdict.UNKNOWN
        yield Said(
            verdict, state, whole, Blame.FAULT if set(faults) - {"no reading"} else Blame.NONE
        )

    def _check_news(self, news):
        for name, hearers in self.awaited.items():
            hearers -= {who for who, watch, state in news if watch == name and state != "healthy"}
            unit = self.named[name]
            is_due = (
                unit.truth.fault == self.faults[name] and unit.plain_for > unit.delays.detection
            )
            if hearers and is_due:
                self.note(3, "a further change is not reported", name)


class ForecastStory(RowStory):
    train, lone = staticmethod(forecaster), ()


VERDICTS = {"healthy": Verdict.HEALTHY, "no reading": Verdict.UNKNOWN}


def _draw_steps(rng, lone, cells):
    channels = [*lone, *cells]
    count = rng.choice([1, 1, 1, len(cells) // 2, rng.randint(1, len(cells) - 1)])
    some = sorted(rng.sample(cells, count))
    lost = rng.choice([[rng.choice(channels)], some, channels])
    choices = [
        (3, [("sag", some, True)]),
        (1, [("sag", some, False)]),
        (2, [("repair", some)]),
        (1, [("repair", list(cells))]),
        (0.5, [("lose", lost)]),
        (2, [("lose", lost), ("wait", rng.choice([1, 5, 60, 300])), ("lose", [])]),
        (1, [("lose", [])]),
        (5, draw_command(rng, 1)),
    ]
    for name in lone:
        first, second = (("fail", name, rng.choice(LONE_FAULTS[name])) for _ in range(2))
        choices += [(1.5, [first]), (1, [("repair", [name])])]
        choices += [(name == RAIL, [first, ("wait", SETTLED_AFTER + 10), second, ("wait", 210)])]
    return rng.choices([steps for _, steps in choices], [weight for weight, _ in choices])[0]
