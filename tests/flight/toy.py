"""A classifier small enough to reason about: a window's first sample is its class times 1,000."""

import struct
from functools import cache

import stefdi
from stefdi.core import modelfile
from stefdi.core.engine import MID_COUNT, Input
from stefdi.core.sections import Kind, Section
from tests.flight.rig import Rig

CLASSES = "healthy", "open", "short"
LEVEL = 1000
SETTLED = 4  # whole windows in a row after which a class is confirmed
LIGHT = MID_COUNT + 500


@cache
def toy(classes=CLASSES, healthy=0, window=8, votes=255, is_tagged=True):
    """Models that differ in `votes` differ only in their CRC, for what these tests ask."""
    tree = b""
    for index in range(len(classes)):
        leaf = bytes([129, index, votes])
        is_last = index == len(classes) - 1
        split = struct.pack(">HhH", 1, index * LEVEL + LEVEL // 2, len(leaf))
        tree += leaf if is_last else split + leaf
    stages = [
        Section(Kind.CONDITIONS, struct.pack(">BhHh", 1, -MID_COUNT, 2 * MID_COUNT - 1, 10)),
        Section(Kind.POINTS, bytes([0, 0])),
        Section(Kind.FOREST, struct.pack(">HHH", 1, 1, len(tree)) + tree),
        Section(Kind.CALIBRATION, struct.pack(">HBhhh", 0, 0, 32767, 21 * 1024, 32767)),
    ]
    description = modelfile.Description(
        "toy", window, (Input("x"),), (Input("irradiance", "W/m2"),), classes, healthy, 0.5 / window
    )
    data = modelfile.encode(description, stages, [LIGHT], modelfile.EvidenceRule())
    sections = [each for each in modelfile.unpack(data) if is_tagged or each.kind != 130]
    return stefdi.Model(modelfile.pack(sections))


class ToyRig(Rig):
    def __init__(self, model=None, modules=2, first_tick=2**32 - 20, **fields):
        super().__init__(model or toy(), modules, first_tick, **fields)
        self.task.on_recovery = self.on_recovery

    def put(self, counts, light=LIGHT, tick=None):
        """One tick, which goes by even if the task is told another."""
        told, self.tick = self.tick if tick is None else tick, self.tick + 1
        conditions = self.ffi.NULL if light is None else [light] * self.modules
        counts = self.ffi.NULL if counts is None else counts
        return self.lib.stefdi_task_sample(self.task, told % 2**32, counts, conditions)

    def feed(self, classes, skip=(), light=LIGHT):
        """A window of each module's class, with no step."""
        counts = [MID_COUNT + LEVEL * index for index in classes]
        for slot in range(self.fields["window"]):
            if slot in skip:
                self.tick += 1
            else:
                self.put(counts, light)

    def run(self, classes, periods=1, **how):
        """The last housekeeping report, if there is one."""
        for _ in range(periods):
            self.feed(classes, **how)
            self.step()
        return (self.packets("housekeeping") or [None])[-1]

    def kept(self):
        """The counts that the task sends on request: a window, and its condition."""
        before = len(self.packets("samples"))
        assert self.command(self.commands.report_samples()) is None
        pieces = self.packets("samples")[before:]
        counts = [piece[f"count{i}"] for piece in pieces for i in range(44)]
        return counts[: self.fields["window"]], counts[self.fields["window"]]


def confirmed(report, modules=2):
    return [report[f"module{index}_confirmed"] for index in range(modules)]
