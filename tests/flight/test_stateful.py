"""Random ticks, commands, uploads, resets and SEUs, against a model of what must be reported."""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import stefdi
from stefdi.core.engine import MID_COUNT, NONE
from tests.flight.rig import crc_of
from tests.flight.toy import CLASSES, LEVEL, SETTLED, ToyRig, toy

MODULES, WINDOW = 3, 8
BLIND_TICKS = 3 * WINDOW  # the most that trouble with the tick or in the sampler may cost
UPLOADS = toy(votes=250), toy(votes=251)
BOOT_MODELS = toy(), toy(votes=240)
RENUMBERED = toy(("healthy", "short", "open"))
modules, classes = st.integers(0, MODULES - 1), st.integers(0, len(CLASSES) - 1)


class Module:
    def __init__(self):
        self.truth, self.is_faulted = 0, False
        self.forget()

    def forget(self):
        self.shown, self.steady_ticks = set(), 0
        self.confirmed = self.told = self.passed_to_hook = NONE


class Task(RuleBasedStateMachine):
    @initialize(
        headroom=st.sampled_from([0, 2]),
        first_tick=st.sampled_from([0, 2**32 - 40]),
        has_upload=st.booleans(),
    )
    def start(self, headroom, first_tick, has_upload):
        self.fields = {"modules": MODULES, "headroom": headroom}
        self.boot = BOOT_MODELS[0]
        self.rig = ToyRig(self.boot, first_tick=first_tick, **self.fields)
        self.rig.in_hook = self.in_hook
        self.next_hook_will, self.saved_in_hook = None, None
        self.modules = [Module() for _ in range(MODULES)]
        self.running, self.previous, self.is_passive = self.boot, None, False
        self.sequence_count, self.silent_ticks = 0, 0
        self.unsettle()
        self.owed = set()  # events about the whole task
        self.is_struck = False
        if has_upload:
            self.upload(UPLOADS[0], is_cut=False)

    def unsettle(self):
        self.silent_ticks = -BLIND_TICKS
        for module in self.modules:
            module.steady_ticks = -BLIND_TICKS

    def in_hook(self, module):
        if self.next_hook_will == "go passive":
            self.rig.set(1, 1)
        if self.next_hook_will == "reset":
            self.saved_in_hook = self.saved_in_hook or self.rig.save()

    def read(self):
        packets = stefdi.decode_downlink(b"".join(self.rig.sent)).packets
        assert len(packets) == len(self.rig.sent)
        self.rig.sent.clear()
        for packet in packets:
            if packet.get("event") == "restored":
                self.sequence_count = packet["sequence_count"]
            assert packet["sequence_count"] == self.sequence_count
            self.sequence_count += 1
            self.owed.discard(packet.get("event"))
            if packet.get("event") == "confirmed":
                self.modules[packet["module"]].told = packet["confirmed"]
            if packet["message"] == "housekeeping":
                self.check_report(packet)
        return packets

    def check_report(self, report):
        self.silent_ticks, self.is_struck = min(self.silent_ticks, 0), False
        assert (report["model_crc"], report["passive"]) == (crc_of(self.running), self.is_passive)
        expected = []
        for index, module in enumerate(self.modules):
            state = report[f"module{index}_confirmed"]
            assert state in {None, *module.shown}
            assert state == module.truth or module.steady_ticks < (SETTLED + 1) * WINDOW
            module.confirmed = NONE if state is None else state
            is_held = self.is_passive or bool(expected and self.next_hook_will)
            if state and state != module.passed_to_hook and not is_held:
                expected.append((index, CLASSES[state]))
                module.passed_to_hook, module.is_faulted = state, True
            elif state == 0:
                module.passed_to_hook = 0
                if module.is_faulted and not is_held:
                    expected.append((index, "recovered"))
                    module.is_faulted = False
        # What follows a reset in a hook never happened.
        assert self.rig.faults[: 1 if self.saved_in_hook else None] == expected
        self.rig.faults.clear()
        if expected:
            self.is_passive |= self.next_hook_will == "go passive"
            self.next_hook_will = None

    def tick(self, **how):
        for module in self.modules:
            module.shown.add(module.truth)
            module.steady_ticks += 1
        self.rig.put([MID_COUNT + LEVEL * module.truth for module in self.modules], **how)
        self.silent_ticks += 1
        self.rig.kicks.clear()
        if self.rig.step():
            self.read()
        assert self.silent_ticks < WINDOW
        assert len(self.rig.kicks) == 1 or self.silent_ticks < 0
        if self.saved_in_hook:
            self.restart(self.saved_in_hook)

    def forget(self, module):
        # A window that is under way may still show what came before.
        shown = module.shown
        module.forget()
        module.shown = shown

    def command(self, *packets):
        for packet in packets:
            self.rig.lib.stefdi_task_command(self.rig.task, packet, len(packet))
        ends = [each for each in self.read() if each["service"] == 1 and each["subtype"] > 3]
        assert len(ends) == len(packets)
        return ends[-1]["message"] == "completed"

    def switch(self, running, previous):
        self.running, self.previous = running, previous
        for module in self.modules:
            self.forget(module)

    @rule(ticks=st.integers(1, 8 * WINDOW))
    def sample(self, ticks):
        for _ in range(ticks):
            self.tick()

    @rule(module=modules, truth=classes)
    def change(self, module, truth):
        own = self.modules[module]
        own.truth, own.steady_ticks = truth, min(own.steady_ticks, 0)
        self.sample(SETTLED * WINDOW)

    @rule(bit=st.integers(0, 31))
    def bad_tick(self, bit):
        self.unsettle()
        self.tick(tick=self.rig.tick % 2**32 ^ 1 << bit)
        self.sample(BLIND_TICKS)

    @rule(by=st.integers(-(2**20), 2**20))
    def step_the_clock(self, by):
        self.unsettle()
        self.rig.tick += by
        self.owed |= {"resynchronised"} if by < -WINDOW else set()
        self.sample(BLIND_TICKS)

    @rule(is_passive=st.booleans())
    def set_passive(self, is_passive):
        assert self.command(self.rig.commands.set_passive(is_passive))
        self.is_passive = is_passive

    @rule(module=modules)
    def forget_module(self, module):
        assert self.command(self.rig.commands.forget(module))
        self.forget(self.modules[module])

    @rule(model=st.sampled_from([*UPLOADS, RENUMBERED]), is_cut=st.booleans())
    def upload(self, model, is_cut):
        packets = self.rig.commands.upload(model, 64)
        is_good = model is not RENUMBERED and not is_cut
        assert self.command(*packets[: -2 if is_cut else -1], packets[-1]) == is_good
        self.previous = None
        if is_good:
            self.switch(model, self.running)

    @rule()
    def roll_back(self):
        can = self.previous is not None or self.running is not self.boot
        assert self.command(self.rig.commands.roll_back()) == can
        if can:
            self.switch(self.previous or self.boot, None)

    @rule(will=st.sampled_from(["reset", "go passive"]), truth=classes)
    def change_all_and_interrupt_the_hooks(self, will, truth):
        self.next_hook_will = will
        for module in self.modules:
            module.truth, module.steady_ticks = truth, min(module.steady_ticks, 0)
        self.sample(SETTLED * WINDOW)

    @rule(boot=st.sampled_from(BOOT_MODELS))
    def reset_and_perhaps_reflash(self, boot):
        if boot is not self.boot:
            self.boot = boot
            self.switch(boot, None)
        self.restart(self.rig.save())

    def restart(self, saved):
        self.rig, self.saved_in_hook = ToyRig(self.boot, **self.fields), None
        self.rig.in_hook = self.in_hook
        assert self.rig.restore(saved) == 0
        del self.rig.sent[0]  # the boot event, which has a count from before the restore
        self.previous, self.owed, self.is_struck = None, set(), False
        self.unsettle()
        self.read()

    @precondition(lambda self: not self.is_struck)
    @rule(
        region=st.sampled_from(["sampler", "live", "backup", "slots"]),
        at=st.integers(0, 2**20),
        bit=st.integers(0, 31),
        words=st.integers(1, 3),
    )
    def upset(self, region, at, bit, words):
        ffi, memory = self.rig.ffi, self.rig.memory("slots" if region == "slots" else "state")
        first, size = 0, self.rig.fields["boot_model_size"]
        if region != "slots":
            first = ffi.offsetof("stefdi_task_state", region)
            size = ffi.sizeof(getattr(self.rig.fields["state"], region))
        start = first // 4 + at % (size // 4 - words)
        memory.view("u4")[start : start + words] ^= 1 << bit
        self.is_struck = True
        if region == "sampler":
            self.unsettle()
            self.sample(BLIND_TICKS)
        else:
            self.owed.add("upset")

    def teardown(self):
        """Whatever had to wait for the cap has gone in the end."""
        if hasattr(self, "rig"):
            for _ in range(300):
                self.sample(WINDOW)
                if not self.owed and all(each.told == each.truth for each in self.modules):
                    return
            raise AssertionError(f"Never told: {self.owed}, {[vars(m) for m in self.modules]}")


TestTask = Task.TestCase
TestTask.settings = settings(max_examples=120, stateful_step_count=25)
