"""Contrasts, and the published table of probabilities (features/derived.c)."""

from collections.abc import Sequence

from stefdi.core.shapelet_stages import CONTRAST, VOTE
from stefdi.flight.fpga.fixed import absolute, divide, divide_by, saturate, with_sign_of
from stefdi.flight.fpga.stages.window import Window
from stefdi.flight.fpga.tracing import Row
from stefdi.flight.fpga.wires import Number, magnitude, select

RATIO_BITS = 12


def _contrast(_: Row, is_ratio: Number, first: Number, second: Number) -> Sequence[Number]:
    difference = first - second
    sizes = magnitude(first) + magnitude(second) + 2
    ratio = divide(absolute(difference), sizes, RATIO_BITS + 1, RATIO_BITS)
    return [select(is_ratio, with_sign_of(difference, ratio), saturate(difference))]


def contrasts(window: Window, body: bytes) -> None:
    window.features += [
        window.add(_contrast, [[int(is_ratio), window.features[a], window.features[b]]])[0]
        for is_ratio, a, b in CONTRAST.iter_unpack(body)
    ]


def _probability(
    row: Row, distance: Number, threshold: Number, if_near: Number, if_far: Number, *, tests: int
) -> Sequence[Number]:
    votes = row.total(select(distance <= threshold, if_near, if_far))
    return [with_sign_of(votes, divide_by(absolute(votes), tests))]


def probabilities(window: Window, body: bytes) -> None:
    tests = body[0]
    rows = [[window.features[feature], *rest] for feature, *rest in VOTE.iter_unpack(body[1:])]
    window.features += [
        window.add(_probability, rows[at : at + tests], tests=tests)[0]
        for at in range(0, len(rows), tests)
    ]
