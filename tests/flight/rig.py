"""The flight task as a library on the host, driven a call at a time."""

import re
import zlib
from functools import cache
from pathlib import Path

import cffi
import numpy as np

import stefdi
from stefdi.core import _native
from stefdi.core.build_extension import declarations
from stefdi.core.loaded import loaded_of
from stefdi.core.modelfile import flight_copy
from stefdi.flight import toolchain
from stefdi.flight.flying import TaskSizes
from stefdi.plants.panel import Panel
from stefdi.support.resources import CSRC

FORMATS = Path(__file__).parents[1] / "formats"
PANEL = Panel()
SUN = 1200, 28
CANARY = 0xA5


HEADERS = (
    "status",
    "model",
    "evidence",
    "forecast",
    "group",
    "alarm",
    "monitor",
    "task_state",
    "task",
)


@cache
def native():
    """The extension holds the whole library, though Python is told of only a part."""
    ffi, header = cffi.FFI(), toolchain.build_folder() / "task.h"
    text = "".join((CSRC / "include" / "stefdi" / f"{name}.h").read_text() for name in HEADERS)
    # cffi takes no conditions and no aliases, so it is given the usual build's numbers.
    tailored = re.search(r"#ifdef STEFDI_MONITOR_PLACES.*?#else(.*?)#endif", text, re.DOTALL)
    text = text.replace(tailored[0], "")
    for alias, name in re.findall(r"#define (\w+) (\w+)", tailored[1]):
        text = text.replace(alias, name)
    header.write_text(re.sub(r"\\\n", "", text))
    ffi.cdef(declarations(header))
    return ffi, ffi.dlopen(_native.__file__)


@cache
def shipped(name):
    return stefdi.load(name)


def released_panel():
    """A network, which bridges no lost sample and follows no gain."""
    return shipped(FORMATS / "v1-panel.stef")


class Rig:
    """Each array is just as long as task.h says, and is followed by a canary."""

    def __init__(self, model=None, modules=2, first_tick=2**32 - 700, status=0, **fields):
        self.ffi, self.lib = ffi, lib = native()
        self.model, self.modules, self.tick = model or shipped("panel"), modules, first_tick
        self.sent, self.faults, self.alarms, self.kicks, self.arrays = [], [], [], [], []
        self.commands, self.in_hook = stefdi.Commands(), lambda module: None
        loaded, boot = loaded_of(self.model), flight_copy(bytes(self.model))
        sizes = TaskSizes.of([loaded.engine], None)
        own = {
            "boot_model_size": len(boot),
            "modules": modules,
            "window": sizes.window,
            "channels": loaded.engine.channels,
            "conditions": loaded.engine.conditions,
            "period_ms": 500,
            "apid": 95,
            "slot_bytes": sizes.slot_bytes,
            "work_words": sizes.work_words,
            "watches": sizes.watches,
            "headroom": 0,
            **fields,
        }
        samples = (modules + 1) * own["window"] + modules * (own["headroom"] or own["window"])

        def hook(arguments, function):
            return ffi.callback(f"void(void *{arguments})", lambda _, *rest: function(*rest))

        self.fields = {
            "boot_model": ffi.new("uint8_t[]", list(boot)),
            "state": ffi.new("stefdi_task_state *"),
            "counts": self._array(
                "int16_t", samples * own["channels"] + 2 * modules * own["conditions"]
            ),
            "slots": self._array("uint32_t", 3 * -(-own["slot_bytes"] // 4)),
            "work": self._array("int32_t", own["work_words"]),
            "watchpoints": self._array("stefdi_watchpoint", 2 * modules * own["watches"]),
            "send": hook(", uint8_t *, size_t", lambda *at: self.sent.append(ffi.buffer(*at)[:])),
            "on_fault": hook(
                ", uint32_t, uint32_t", lambda m, state: self._hear(m, loaded.state_names[state])
            ),
            "watchdog": hook("", lambda: self.kicks.append(self.tick)),
            "on_alarm": hook(3 * ", uint32_t", lambda *alarm: self.alarms.append(alarm)),
            **own,
        }
        self.on_recovery = hook(", uint32_t", lambda module: self._hear(module, "recovered"))
        self.task = ffi.new("stefdi_task *", self.fields)
        assert lib.stefdi_task_init(self.task, first_tick) == status

    def _array(self, kind, length):
        self.arrays.append(np.full(length * self.ffi.sizeof(kind) + 64, CANARY, np.uint8))
        return self.ffi.from_buffer(f"{kind}[]", self.arrays[-1][:-64])

    def _hear(self, module, state):
        self.faults.append((module, state))
        self.in_hook(module)

    def step(self):
        has_worked = self.lib.stefdi_task_step(self.task)
        assert all((array[-64:] == CANARY).all() for array in self.arrays)
        return has_worked

    def sample(self, labels, gain=1.0, skip=(), sensed=SUN):
        """One window of each module, without noise. A label of None has no samples."""
        states = {fault.label: fault for fault in PANEL.faults}
        power = [
            PANEL.power(states[label], *SUN) if label else np.full(500, np.nan) for label in labels
        ]
        samples, conditions = loaded_of(self.model).counts(
            gain * np.array(power)[:, None], np.tile(sensed, (len(labels), 1))
        )
        slow, released = conditions.ravel().tolist(), False
        for slot, counts in enumerate(samples[:, 0].T.tolist()):
            if slot not in skip:
                released |= self.lib.stefdi_task_sample(self.task, self.tick % 2**32, counts, slow)
            self.tick += 1
        return released

    def fly(self, labels, periods=1, **how):
        """The last housekeeping report."""
        for _ in range(periods):
            self.sample(labels, **how)
            self.step()
        return self.packets("housekeeping")[-1]

    def packets(self, start=""):
        models = [self.model, shipped("panel-paper"), shipped("panel-power-only")]
        downlink = stefdi.decode_downlink(b"".join(self.sent), *models)
        assert not downlink.skipped
        return [packet for packet in downlink.packets if packet["message"].startswith(start)]

    def events(self, name):
        return [packet for packet in self.packets("event") if packet["event"] == name]

    def command(self, packet):
        """None if it was carried out, and otherwise why not."""
        is_done = self.lib.stefdi_task_command(self.task, bytes(packet), len(packet))
        return None if is_done else self.packets("not_")[-1]["failure"]

    def get(self, parameter):
        value = self.ffi.new("uint32_t *")
        assert self.lib.stefdi_task_get(self.task, parameter, value) == 0
        return value[0]

    def set(self, parameter, value):
        assert self.lib.stefdi_task_set(self.task, parameter, value) == 0

    def status(self, module):
        status = self.ffi.new("stefdi_module_status *")
        assert self.lib.stefdi_task_module(self.task, module, status) == 0
        return status

    def save(self):
        saved = self.ffi.new("uint8_t[]", self.lib.stefdi_task_save(self.task, self.ffi.NULL, 0))
        assert self.lib.stefdi_task_save(self.task, saved, len(saved)) == len(saved)
        return bytes(saved)

    def restore(self, saved):
        return self.lib.stefdi_task_restore(self.task, saved, len(saved))

    def memory(self, name):
        """The bytes of `state`, `slots`, `watchpoints` or `boot_model`, to damage."""
        return np.frombuffer(self.ffi.buffer(self.fields[name]), np.uint8)


def sealed(state):
    """A saved state that has been changed, with its CRC made right again."""
    return bytes(state[:-4]) + zlib.crc32(state[:-4]).to_bytes(4, "big")


def crc_of(model):
    return int.from_bytes(flight_copy(bytes(model))[-4:], "big")
