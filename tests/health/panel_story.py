"""Stories of a swept panel: what can befall it, and what its samples can and cannot show."""

from tests.health.oracle import Blame, Delays, Said, Truth, Unit, Verdict
from tests.health.panel_plant import (
    AGEING_RATE,
    DARK_WINDOWS,
    OPEN,
    SOUND,
    PanelPlant,
    rebuilt_panel,
)
from tests.health.story import Story, draw_command

DELAYS = Delays(detection=30, recovery=40, staleness=DARK_WINDOWS + 5)
FAULTS = "A1", "A1", "A2", OPEN, OPEN, "B1", "B2", "C2"
SHORTS = "B1", "B2"  # these change the sweep's shape, and the others only its level
UNLIKE_DIMNESS = *SHORTS, OPEN
SENSOR_FAULTS = "dead", "zero", "high"
LOSSES = "common_mode", "gain_at_bound"
LIGHTS = 900, 1200, 1350  # W/m²
OLDEST = 0.87  # the gain at the end of a mission
NEAR_THE_BOUND, PAST_THE_BOUND = 0.77, 0.735  # gains on each side of the model's drift bound
WORN = "worn"  # the fault of a module that has only aged past that bound


class PanelStory(Story):
    def __init__(self, groups, has_light_sensor, is_capped, seed):
        plant = PanelPlant(groups, "sound" if has_light_sensor else "dead", seed)
        units = [Unit(f"module {module}", DELAYS) for module in range(len(groups))]
        super().__init__(plant, units, [], is_capped)
        self.groups, self.has_light_sensor = list(groups), has_light_sensor
        self._faulty_at_dusk, self._last_seen = set(), list(plant.labels)

    @staticmethod
    def draw(rng):
        modules = rng.randint(1, 8)
        groups = [1] * modules if rng.random() < 0.7 else rng.choices([0, 1, 1, 2], k=modules)
        layout = groups, rng.random() < 0.7, rng.random() < 0.2, rng.randrange(1000)
        # From a cold start a loss that all siblings share is ageing, so each group has a sound one.
        spare = [module for module in range(modules) if groups[module] in groups[:module]]
        early = rng.sample(spare, rng.randint(0, len(spare))) if rng.random() < 0.3 else []
        steps = [("fail", early, rng.choice(FAULTS))]
        steps += [("wear_out",)] * (rng.random() < 0.1)
        for _ in range(rng.randint(6, 16)):
            for _ in range(rng.choice([1, 1, 2, 3])):
                steps += _draw_steps(rng, modules)
            steps.append(("wait", rng.choice([1, 3, 10, 50, 50, 130])))
        mending = [("sensors", "sound", "sound"), ("lose", []), ("shine", 1200), ("passive", False)]
        ending = [*mending, ("wait", 50), ("fail", list(range(modules)), SOUND), ("wait", 50)]
        return layout, [steps[0], ("boot",), *steps[1:], *ending]

    def model(self, version):
        return rebuilt_panel(version)

    def run_period(self):
        self.plant.run()

    def play(self, steps):
        # A story that was cut down still begins with the windows that teach the task its gains.
        return super().play(steps if ("boot",) in steps else [("boot",), *steps])

    def boot(self):
        self.wait(DELAYS.recovery + 10)

    def fail(self, modules, label):
        for module in modules:
            self.plant.labels[module] = label

    def lose(self, modules):
        self.plant.is_lost = [module in modules for module in range(len(self.groups))]

    def shine(self, irradiance):
        self.plant.irradiance = irradiance

    def sensors(self, light, thermistor):
        self.plant.light_sensor = light if self.has_light_sensor else "dead"
        self.plant.thermistor = thermistor

    def regroup(self, module, group):
        self.computer.command(self.computer.commands.set_group(module, group))
        self.groups[module] = group
        self.restarted("regrouped", module)

    def replace(self, module):
        """A spare is sound and new. So a panel that has aged is replaced whole, since siblings
        must be of one age."""
        plant, modules = self.plant, range(len(self.groups))
        if plant.gain == 1:
            self._fit_spare(module)
        elif plant.irradiance and self._are_sensors_sound() and all(map(self._is_read, modules)):
            # That is a cold start, in which a common loss or a sensor's error passes for ageing.
            plant.gain = 1.0
            for each in modules:
                self._fit_spare(each)
            self.boot()

    def _fit_spare(self, module):
        self.computer.command(self.computer.commands.replace_module(module))
        self.plant.labels[module] = SOUND
        self.units[module] = Unit(self.units[module].name, DELAYS)
        self.restarted("replaced", module)

    def _are_sensors_sound(self):
        plant = self.plant
        return plant.thermistor == "sound" and (
            plant.light_sensor == "sound" or not self.has_light_sensor
        )

    def wear_out(self):
        """Ageing past the drift bound, which only a light sensor can show."""
        self.wait(1)  # so that the units know of the steps just before
        if self.has_light_sensor and all(map(self._is_followed, range(len(self.groups)))):
            while self.plant.gain > PAST_THE_BOUND:
                self.plant.gain *= 1 - AGEING_RATE
                self.wait(1)

    def age(self, windows):
        """Ageing takes years. So it is hurried only while the task can follow it for every module:
        a loss that nobody watched could not be told from a lost string."""
        for _ in range(windows):
            if self.plant.gain > OLDEST and all(map(self._is_followed, range(len(self.groups)))):
                self.plant.gain *= 1 - AGEING_RATE
            self.wait(1)

    def _is_followed(self, module):
        units = [self.units[each] for each in self._siblings(module)]
        return any(
            unit.truth.fault is None and unit.plain_for > DELAYS.recovery for unit in units
        ) and (self.plant.light_sensor == "sound" or not self.has_light_sensor)

    def _siblings(self, module):
        """With the module itself."""
        group = self.groups[module]
        return [i for i, each in enumerate(self.groups) if i == module or each == group != 0]

    def _is_read(self, module):
        return self.is_enabled[module] and not self.plant.is_lost[module]

    def _allow_for_unwatched_changes(self):
        """A short or an open module that turns into a mere loss of level looks just like one that
        is repaired in dimmer light, unless the sensor or a sibling shows the light."""
        labels, before = self.plant.labels, list(self._last_seen)
        seen = [i for i in range(len(labels)) if self._is_read(i) and self.plant.irradiance]
        for module in seen:
            self._last_seen[module] = labels[module]
            if before[module] in UNLIKE_DIMNESS and labels[module] not in UNLIKE_DIMNESS:
                is_watched = self.plant.light_sensor == "sound" or any(
                    labels[each] in SHORTS or labels[each] == before[each] != OPEN
                    for each in self._siblings(module)
                    if each in seen
                )
                self.units[module].is_known &= is_watched

    def truths(self):
        self._allow_for_unwatched_changes()
        return [self._truth(module) for module in range(len(self.groups))]

    def _truth(self, module):
        plant, label = self.plant, self.plant.labels[module]
        fault = label if label != SOUND else WORN if plant.gain <= PAST_THE_BOUND else None
        if not plant.irradiance and self.units[module].lingering == Blame.FAULT:
            self._faulty_at_dusk.add(module)
        if not (self._is_read(module) and plant.irradiance):
            # A fault that could pass for health when it was last read is no plainer unread.
            may_pass = self.units[module].truth.may_pass
            return Truth(fault, is_read=False, is_plain=False, may_pass=may_pass)
        others = [each for each in self._siblings(module) if each != module and self._is_read(each)]
        faulty = [each for each in others if plant.labels[each] != SOUND]
        # A sibling vouches for the light only if it is sound and the task has no cause to doubt it.
        witnesses = sum(
            each not in faulty and self.units[each].lingering == Blame.NONE for each in others
        )
        has_witness = witnesses > 0
        knows_light, knows_heat = plant.light_sensor == "sound", plant.thermistor == "sound"
        # Siblings need no thermistor, but a lone module's model does.
        has_reference = has_witness or (knows_light and (knows_heat or bool(others)))
        if knows_light or witnesses > 1 or (has_witness and fault):
            self._faulty_at_dusk.discard(module)
        if fault == WORN:
            return Truth(fault, is_plain=knows_light and has_reference)
        if fault is None and plant.gain < NEAR_THE_BOUND:
            return Truth(is_plain=False, excuse=Blame.DOUBT)
        if fault is None:
            excuse = self._excuse(faulty, has_witness)
            # A short that all its siblings share is followed as timing, so the group's fault stays.
            is_outvoted = bool(others) and all(plant.labels[each] in SHORTS for each in others)
            # A repair in the dark looks just like its only sound sibling failing as it had.
            is_unproven = module in self._faulty_at_dusk
            is_held = (is_outvoted or is_unproven) and self.units[module].lingering == Blame.FAULT
            is_plain = has_reference and self._are_sensors_sound() and not excuse and not is_held
            return Truth(is_plain=is_plain, excuse=excuse)
        may_pass = not has_witness and self._may_pass(module, faulty)
        is_alone = self.groups[module] == 0
        name = label if has_witness or (is_alone and has_reference) else None
        return Truth(fault, is_plain=has_reference and not may_pass, may_pass=may_pass, name=name)

    def _excuse(self, faulty, has_witness):
        sensor = self.plant.light_sensor
        if sensor == "high":
            # A sensor that reads high looks like a common loss, or like a lone module's own.
            return Blame.DOUBT if has_witness else Blame.FAULT
        if sensor == "zero" and not has_witness:
            # With nobody to side with it, power in the dark could be the module's own fault.
            return Blame.DOUBT
        if sensor == "dead" and faulty and not has_witness:
            # With no light sensor, nothing says whether one module reads high or the others low.
            return Blame.DOUBT
        return Blame.NONE

    def _may_pass(self, module, faulty):
        plant, label = self.plant, self.plant.labels[module]
        if label in SHORTS:
            # With no thermistor and no sound sibling, a shorted cell looks like heat.
            return plant.thermistor != "sound"
        if plant.light_sensor == "sound":
            return False
        # With no light to go by, a loss that all share is attitude, and all open is an eclipse.
        # A module that has passed so is then a false reference for the others, if it makes power.
        return not self.units[module].is_known or any(
            plant.labels[each] != OPEN and not self.units[each].is_known for each in faulty
        )

    def said(self, warnings, calls, events):
        for module, state in enumerate(self.computer.confirmed):
            own = [call for call in calls if call.module == module]
            called_healthy = [call.hook for call in own if call.hook == "on_recovery"]
            called_healthy += ["housekeeping"] * (state == SOUND)
            called_healthy += [
                "an event"
                for each in events
                if (each["event"], each["module"], each["confirmed"])
                == ("confirmed", module, SOUND)
            ]
            is_hooked = any(call.hook == "on_fault" for call in own)
            if state == SOUND:
                verdict, blame = Verdict.HEALTHY, Blame.NONE
            elif state not in (None, "unknown"):
                verdict, blame = Verdict.FAULTY, Blame.FAULT
            else:
                # `unknown` reports a fault only through the hook, which passive mode holds back,
                # or through the event of a lasting loss.
                is_fault = module in self.ledger.faulted or any(
                    (module, loss) in self.ledger.standing for loss in LOSSES
                )
                verdict = Verdict.FAULTY if state and is_fault else Verdict.UNKNOWN
                blame = Blame.DOUBT if is_hooked else Blame.NONE
            is_held = self.ledger.is_passive and state == "unknown"
            yield Said(verdict, state, called_healthy, blame, is_held)


def _draw_steps(rng, modules):
    some = sorted(rng.sample(range(modules), rng.choice([1, 1, rng.randint(1, modules), modules])))
    pause = "wait", rng.choice([3, 10, 50, 130])
    light, heat = rng.choice([("sound", "dead"), *((how, "sound") for how in SENSOR_FAULTS)])
    choices = [
        (5, [("fail", some, rng.choice(FAULTS))]),
        (3, [("fail", some, SOUND)]),
        (1, [("lose", some)]),
        (2, [("lose", some), pause, ("lose", [])]),
        (1, [("shine", 0)]),
        (1, [("shine", 0), pause, ("shine", rng.choice(LIGHTS))]),
        (2, [("shine", rng.choice(LIGHTS)), ("lose", [])]),
        (2, [("sensors", light, heat)]),
        (2, [("sensors", "sound", "sound")]),
        (0.5, [("age", rng.choice([300, 1000]))]),
        (1, [("regroup", rng.randrange(modules), rng.choice([0, 1, 1, 2]))]),
        (0.2, [("wear_out",)]),
        (1, [("replace", rng.randrange(modules))]),
        (5, draw_command(rng, modules)),
    ]
    return rng.choices([steps for _, steps in choices], [weight for weight, _ in choices])[0]
