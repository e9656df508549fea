"""The forest (heads/forest.c). A lane walks two trees at once, each a split every two clocks."""

import operator
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from amaranth.hdl import Mux, Signal, Value

from stefdi.core.shapelet_stages import LEAF
from stefdi.flight.fpga.fixed import log2
from stefdi.flight.fpga.lanes import Lane, choose
from stefdi.flight.fpga.program import Operand, Output
from stefdi.flight.fpga.schedule import MAX_LANES
from stefdi.flight.fpga.stages.window import Window
from stefdi.flight.fpga.tracing import READ_DELAY, Row
from stefdi.flight.fpga.wires import ADDER, Number, component, look_up, total, within

STEP_CLOCKS = 2  # one reads the split, and one its feature
WALK_CLOCKS = 128  # that the forest may take, as its share of the latency
COUNTING_ROWS = 32  # that share out the trees' votes
GATHERING_SLACK = 2  # each lane that gathers features is a memory in every lane that walks


class Split(NamedTuple):
    feature: int
    threshold: int
    left: "Node"
    right: "Node"


Node = Split | int  # a leaf is an index into the forest's votes


def _depth(node: Node) -> int:
    return 1 + max(_depth(node.left), _depth(node.right)) if isinstance(node, Split) else 0


@dataclass(eq=False)
class Forest:
    trees: list[Node]
    votes: dict[tuple[int, ...], int]  # for each class: the number of each distinct leaf
    features: dict[int, Output]

    @classmethod
    def read(cls, body: bytes, window: Window) -> "Forest":
        forest = cls([], {}, {})

        def node(at: int) -> Node:
            if body[at] < LEAF:
                feature, threshold, left_size = struct.unpack_from(">HhH", body, at)
                forest.features[feature] = window.features[feature]
                return Split(feature, threshold, node(at + 6), node(at + 6 + left_size))
            votes = [0] * window.classes
            for pair in range(at + 1, at + 1 + 2 * (body[at] - LEAF), 2):
                votes[body[pair]] += body[pair + 1]
            return forest.votes.setdefault(tuple(votes), len(forest.votes))

        at = 4
        while at < len(body):
            forest.trees.append(node(at + 2))
            at += 2 + int.from_bytes(body[at : at + 2], "big")
        return forest


def _gather(_: Row, feature: Number) -> Sequence[Number]:
    return [feature]


def _walker(lane: Lane, forest: Forest) -> Value:
    """The leaf that a row's tree has reached. A pointer's lowest bit says that it is to a leaf."""
    banks = list(dict.fromkeys(map(lane.bank_of, forest.features.values())))
    splits: list[tuple[int, ...]] = []

    def pointer(node: Node) -> int:
        if isinstance(node, int):
            return node << 1 | 1
        feature = forest.features[node.feature]
        bank, sides = lane.bank_of(feature), (pointer(node.left), pointer(node.right))
        splits.append((banks.index(bank), bank.bases[feature.task], node.threshold, *sides))
        return (len(splits) - 1) << 1

    roots = {task: pointer(forest.trees[task.rows[0][0]]) for task in lane.tasks}  # type: ignore[index]
    root = lane.column(lambda task, row: None if row else roots[task])
    if not splits:
        return lane.delayed(root, STEP_CLOCKS) >> 1
    after = Signal(range(2 * max(len(splits), len(forest.votes))), name="next_node")
    node = lane.named(Mux(lane.column(lambda _, row: row == 0), root, after), "node")
    bank, address, *rest = lane.unpacked(list(zip(*splits, strict=True)), node[1:])
    threshold, left, right = map(lane.delayed, rest)
    feature = choose(lane.delayed(bank), [each.read(lane, address) for each in banks])
    before = lane.delayed(node, STEP_CLOCKS)
    lane.module.d.comb += after.eq(Mux(before[0], before, Mux(feature <= threshold, left, right)))
    return after[1:]


def _walk(_: Row, _tree: Number, *, forest: Forest) -> Sequence[Number]:
    def build(lane: Lane) -> Value:
        return _walker(lane, forest)

    return [component(build, [], 0, len(forest.votes) - 1, READ_DELAY + ADDER, STEP_CLOCKS)]


def _count_votes(row: Row, *leaves: Number, forest: Forest) -> Sequence[Number]:
    """The leaf after the last has no votes, and fills the last row."""
    most = max(map(max, forest.votes))
    bits = most.bit_length()
    table = [sum(v << bits * i for i, v in enumerate(votes)) for votes in forest.votes] + [0]
    packed = [look_up(table, leaf) for leaf in leaves]
    return [
        row.total(total([within(each >> bits * i & (1 << bits) - 1, 0, most) for each in packed]))
        for i in range(len(next(iter(forest.votes))))
    ]


def _log_votes(_: Row, votes: Number, *, base: int) -> Sequence[Number]:
    return [log2(votes + base)]


def _lanes(depths: Sequence[int]) -> int:
    """Enough for the trees, deepest first, each to start when the first walk is free."""
    for lanes in range(1, MAX_LANES):
        walks = [0] * STEP_CLOCKS * lanes
        for depth in depths:
            walks[walks.index(min(walks))] += depth * STEP_CLOCKS
        if max(walks) <= WALK_CLOCKS:
            return lanes
    return MAX_LANES


def forest(window: Window, body: bytes) -> None:
    own, base = Forest.read(body, window), int.from_bytes(body[2:4], "big")
    if not own.trees:
        window.outputs = [window.add(_log_votes, [[0]], base=base)[0]] * window.classes
        return
    own.features = {
        feature: window.add(_gather, [[output]], slack=GATHERING_SLACK)[0]
        for feature, output in sorted(own.features.items())
    }
    needs = list(own.features.values())
    steps = {index: max(_depth(tree), 1) for index, tree in enumerate(own.trees)}
    order = sorted(steps.items(), key=operator.itemgetter(1), reverse=True)
    lanes, at_end = _lanes([depth for _, depth in order]), window.program.at_end
    leaves = [
        window.add(
            _walk, [[i]] * depth, at_end, needs=needs, stride=STEP_CLOCKS, lanes=lanes, forest=own
        )[0]
        for i, depth in order
    ]
    width = ceil(len(leaves) / COUNTING_ROWS)
    filled: list[Operand] = [*leaves, *[len(own.votes)] * (-len(leaves) % width)]
    rows = [filled[at : at + width] for at in range(0, len(filled), width)]
    votes = window.add(_count_votes, rows, forest=own).outputs(window.classes)
    window.outputs = [window.add(_log_votes, [[each]], base=base)[0] for each in votes]
