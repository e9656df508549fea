"""A flight computer that runs the task through resets, and all that it has told anyone."""

from typing import NamedTuple

import numpy as np

import stefdi
from stefdi.core.loaded import loaded_of
from tests.flight.rig import Rig, native

PASSIVE, EVENT_INTERVAL, TRENDS_INTERVAL, EVENT_BURST, DARK_AFTER, MISSING_AFTER = 1, 3, 5, 6, 7, 8
SERVICE_AT, SUBTYPE_AT = 7, 8
# Decoding every report would take most of the time, so one is decoded only if these bytes change.
CONFIRMED_BYTES = slice(63, 108, 6)


class Call(NamedTuple):
    """A call of an FDIR hook. `state` is a name, and None for `on_recovery`."""

    period: int
    hook: str
    module: int
    watch: int | None = None
    state: str | None = None


class Computer:
    """`calls` and `events` hold all that was told, and `states` each period's confirmed states."""

    def __init__(self, model, modules=1, groups=None, **fields):
        self.modules, self.fields, self.models = modules, fields, [model]
        if groups:
            fields["groups"] = native()[0].new("uint8_t[]", list(groups))
        self.commands = stefdi.Commands()
        self.calls, self.events, self.states = [], [], []
        self._boot(model)
        self._listen()

    def _boot(self, model):
        self.model, self.rig = model, Rig(model, self.modules, **self.fields)
        self.rig.task.on_recovery = self.rig.on_recovery
        self._buffer, self._report, self._confirmed = 0, b"", None

    def _know(self, model):
        if not any(model is known for known in self.models):
            self.models.append(model)

    def _decode(self, *packets):
        downlink = stefdi.decode_downlink(b"".join(packets), *self.models)
        assert not downlink.skipped
        return downlink.packets

    def _listen(self):
        rig, period, events = self.rig, self.period, []
        for module, watch, alarm in rig.alarms:
            self.calls.append(Call(period, "on_alarm", module, watch, self.model.classes[alarm]))
        for module, state in rig.faults:
            if state == "recovered":
                self.calls.append(Call(period, "on_recovery", module))
            else:
                self.calls.append(Call(period, "on_fault", module, None, state))
        for packet in rig.sent:
            if packet[SERVICE_AT] == 5:
                events.append(packet)
            elif (packet[SERVICE_AT], packet[SUBTYPE_AT]) == (3, 25):
                self._report = packet
        if events:
            # A report before them tells the decoder which model names their watches.
            decoded = self._decode(self._report, *events)[-len(events) :]
            self.events += [{**event, "period": period} for event in decoded]
        for heard in (rig.alarms, rig.faults, rig.sent, rig.kicks):
            heard.clear()

    @property
    def period(self):
        return len(self.states)

    @property
    def confirmed(self):
        return self.states[-1]

    def housekeeping(self):
        return self._decode(self._report)[0]

    def step(self):
        if not self.rig.lib.stefdi_task_step(self.rig.task):
            return False
        self._listen()
        if self._report[CONFIRMED_BYTES] == self._confirmed:
            self.states.append(self.confirmed)
        else:
            self._confirmed, report = self._report[CONFIRMED_BYTES], self.housekeeping()
            self.states.append([report[f"module{i}_confirmed"] for i in range(self.modules)])
        return True

    def take_window(self, power, sensed):
        """Each module's sweep [W], with its irradiance [W/m²] and temperature [°C], as by DMA."""
        rig = self.rig
        samples, conditions = loaded_of(self.model).counts(power[:, None], sensed)
        buffer = rig.lib.stefdi_task_buffer(rig.task, self._buffer)
        rig.ffi.memmove(buffer, samples, samples.nbytes)
        means = conditions.ravel().tolist()
        assert rig.lib.stefdi_task_hand_over(rig.task, self._buffer, rig.tick % 2**32, means)
        rig.tick += samples.shape[-1]
        self._buffer ^= 1
        assert self.step()

    def take_row(self, counts, tick_error=0):
        """One row of ADC counts. Returns whether the task judged it."""
        rig = self.rig
        rig.lib.stefdi_task_sample(rig.task, (rig.tick % 2**32) ^ tick_error, counts, rig.ffi.NULL)
        rig.tick += 1
        return self.step()

    def warning(self, watch, module=0):
        """The name of the alarm that stands, or `healthy`."""
        return self.model.classes[self.rig.lib.stefdi_task_warning(self.rig.task, module, watch)]

    def try_command(self, packet):
        is_done = self.rig.lib.stefdi_task_command(self.rig.task, packet, len(packet))
        self._listen()
        return is_done

    def command(self, *packets):
        assert all(self.try_command(packet) for packet in packets)

    def set(self, parameters):
        self.command(self.commands.set_parameters(parameters))

    def enable(self, module, is_enabled):
        self.command(self.commands.set_enabled(module, is_enabled))

    def upload(self, model):
        self._know(model)
        self.command(*self.commands.upload(model))

    def reset(self, boot_model=None):
        """Save, boot again and restore. With another boot model, this is a reflash."""
        saved = self.rig.save()
        self._know(boot_model or self.model)
        self._boot(boot_model or self.model)
        assert self.rig.restore(saved) == 0
        self._listen()

    def damage_every_model(self):
        slots = self.rig.memory("slots")
        slots[300 + len(slots) // 3 * np.arange(3)] ^= 1
        self.rig.memory("boot_model")[300] ^= 1

    def called(self, hook, since=0):
        return [call for call in self.calls if call.hook == hook and call.period >= since]

    def faulted(self, since=0):
        """The modules that `on_fault` was called for."""
        return sorted({call.module for call in self.called("on_fault", since)})

    def recovered(self, since=0):
        return sorted(call.module for call in self.called("on_recovery", since))

    def told(self, *names, since=0):
        return [each for each in self.events if each["event"] in names and each["period"] >= since]

    def states_of(self, module, since=0):
        return {states[module] for states in self.states[since:]}
