"""The linear head (heads/linear.c). It weighs an input for all classes at once."""

from collections.abc import Sequence
from itertools import groupby

from stefdi.core.filter_stages import LinearHead
from stefdi.flight.fpga.fixed import clamp, saturate
from stefdi.flight.fpga.stages.window import Window
from stefdi.flight.fpga.tracing import Row
from stefdi.flight.fpga.wires import Number

MAX_OUTPUT = 1 << 29
PART_ROWS = 64  # the inputs of one partial sum
SLACK = 3  # it has as long as the forest takes


def _weigh(
    row: Row, feature: Number, centre: Number, shift: Number, *weights: Number
) -> Sequence[Number]:
    scaled = saturate(((feature - centre) << shift) >> 4) >> 8
    return [row.total(scaled * weight) for weight in weights]


def _add_parts(row: Row, *parts: Number) -> Sequence[Number]:
    return [row.total(part) for part in parts]


def _add_score(
    _: Row, output: Number, weighed: Number, bias: Number, *, shift: int
) -> Sequence[Number]:
    return [clamp(output, -MAX_OUTPUT, MAX_OUTPUT) + bias + (weighed >> shift)]


def linear(window: Window, body: bytes) -> None:
    head, last = LinearHead.read(body), window.length - 1
    columns = head.scaler.index, head.scaler.centre, head.scaler.shift, *head.weights
    inputs = [
        [window.features[feature], *rest]
        for feature, *rest in zip(*(column.tolist() for column in columns), strict=True)
    ]
    # Inputs that are final before the last sample are weighed before it too.
    inputs.sort(key=lambda row: row[0].task.when.last)
    parts = []
    for _, group in groupby(inputs, lambda row: row[0].task.when.last == last):
        rows = list(group)
        parts += [
            window.add(_weigh, rows[at : at + PART_ROWS], slack=SLACK).outputs(window.classes)
            for at in range(0, len(rows), PART_ROWS)
        ]
    sums = window.add(_add_parts, parts).outputs(window.classes)
    window.outputs = [
        window.add(_add_score, [row], shift=head.shift)[0]
        for row in zip(window.outputs, sums, head.bias.tolist(), strict=True)
    ]
