"""The flight task as a library on the host, driven a call at a time."""

import re
from functools import cache

import cffi
import numpy as np

import stefdi
from stefdi.core.build_extension import declarations
from stefdi.core.loaded import loaded_of
from stefdi.core.modelfile import flight_copy
from stefdi.flight import toolchain
from stefdi.plants.panel import Panel
from stefdi.support.resources import CSRC

PANEL = Panel()
SUN = 1200, 28


@cache
def native():
    ffi, library = cffi.FFI(), toolchain.build_folder() / "task.so"
    for name in ("status", "model", "evidence", "forecast", "task_state", "task"):
        text = declarations(CSRC / "include" / "stefdi" / f"{name}.h")
        ffi.cdef(re.sub(r"^ +\(.*\)$", "", text, flags=re.MULTILINE))  # a macro's second line
    sources = sorted(CSRC.glob("*/*.c"))
    toolchain.run(["cc", "-O2", "-shared", "-fPIC", f"-I{CSRC}/include", *sources, "-o", library])
    return ffi, ffi.dlopen(str(library))


class Rig:
    def __init__(self, model=None, modules=2, first_tick=2**32 - 700, status=0, **fields):
        self.ffi, self.lib = ffi, lib = native()
        self.model, self.modules, self.tick = model or stefdi.load("panel"), modules, first_tick
        self.sent, self.faults, self.kicks = [], [], []
        self.commands = stefdi.Commands()
        boot = flight_copy(bytes(self.model))
        self.fields = {
            "boot_model": ffi.new("uint8_t[]", list(boot)),
            "boot_model_size": len(boot),
            "modules": modules,
            "window": 500,
            "channels": 1,
            "conditions": 2,
            "period_ms": 500,
            "apid": 95,
            "slot_bytes": 2048,
            "work_words": 256,
            "state": ffi.new("stefdi_task_state *"),
            "counts": ffi.new("int16_t[]", 9000),
            "slots": ffi.new("uint32_t[]", 3 * 512),
            "work": ffi.new("int32_t[]", 256),
            "send": ffi.callback(
                "void(void *, uint8_t *, size_t)",
                lambda _, at, size: self.sent.append(ffi.buffer(at, size)[:]),
            ),
            "on_fault": ffi.callback(
                "void(void *, uint32_t, uint32_t)",
                lambda _, m, state: self.faults.append(
                    (m, loaded_of(self.model).state_names[state])
                ),
            ),
            "watchdog": ffi.callback("void(void *)", lambda _: self.kicks.append(self.tick)),
            **fields,
        }
        self.task = ffi.new("stefdi_task *", self.fields)
        assert lib.stefdi_task_init(self.task, first_tick) == status

    def sample(self, labels, gain=1.0, skip=()):
        """One window of each module, without noise. A label of None has no samples."""
        states = {fault.label: fault for fault in PANEL.faults}
        power = [
            PANEL.power(states[label], *SUN) if label else np.full(500, np.nan) for label in labels
        ]
        samples, conditions = loaded_of(self.model).counts(
            gain * np.array(power)[:, None], np.tile(SUN, (len(labels), 1))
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
            self.lib.stefdi_task_step(self.task)
        return self.packets("housekeeping")[-1]

    def packets(self, start=""):
        models = [self.model, stefdi.load("panel-paper"), stefdi.load("panel-power-only")]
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

    def save(self):
        saved = self.ffi.new("uint8_t[]", self.lib.stefdi_task_save(self.task, self.ffi.NULL, 0))
        assert self.lib.stefdi_task_save(self.task, saved, len(saved)) == len(saved)
        return bytes(saved)

    def restore(self, saved):
        return self.lib.stefdi_task_restore(self.task, saved, len(saved))

    def memory(self, name):
        """The bytes of `state`, `slots` or `boot_model`, to damage."""
        return np.frombuffer(self.ffi.buffer(self.fields[name]), np.uint8)


def crc_of(model):
    return int.from_bytes(flight_copy(bytes(model))[-4:], "big")
