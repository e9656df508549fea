"""The stages of the shapelet methods, and their sections' bytes. See docs/model-file.md."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core.sections import Kind, Section

MAX_SHAPELET_POINTS = 255
MAX_STAGE_SHAPELETS = 255
MAX_DEPTH = 48
MAX_TREE_BYTES = 65_535
LEAF = 0x80
TREE_VOTES = 240  # Each tree shares this many votes among the classes.
PROBABILITY_ONE = 16_384


class Distance(IntEnum):
    BY_RANGE = 0
    BY_SHAPE = 1
    BY_VALUE = 2


@dataclass(frozen=True)
class Shapelet:
    """Point i is base + points[i] · 2^step_shift counts; from the mean, if it goes by shape."""

    channel: int
    block_shift: int  # a point is the mean of 2 to this power samples
    distance: Distance
    points: bytes
    step_shift: int = 0
    base: int = 0

    @classmethod
    def of(
        cls, channel: int, block_shift: int, distance: Distance, part: NDArray[Any]
    ) -> "Shapelet":
        """Make a shapelet from a stretch of a shortened channel, in counts."""
        low, span = part.min(), np.ptp(part)
        if distance is Distance.BY_RANGE:
            points = np.rint((part - low) * (255 / span if span else 0))
            return cls(channel, block_shift, distance, points.astype(np.uint8).tobytes())
        shift = max(int(span).bit_length() - 8, 0)
        points = np.minimum(np.rint((part - low) / 2**shift), 255).astype(np.uint8)
        base = round(low - part.mean() * (distance is Distance.BY_SHAPE))
        return cls(channel, block_shift, distance, points.tobytes(), shift, base)

    def laid_on(self, part: NDArray[Any]) -> NDArray[np.float64]:
        """Its points in counts, as they are compared with this stretch of the shortened channel."""
        points = np.frombuffer(self.points, np.uint8).astype(float)
        if self.distance is Distance.BY_RANGE:
            return np.asarray(part.min() + points * np.ptp(part) / 255)
        mean = part.mean() * (self.distance is Distance.BY_SHAPE)
        return np.asarray(self.base + mean + points * 2**self.step_shift)


def shortened(samples: NDArray[Any], block_shift: int) -> NDArray[np.int64]:
    """The means of blocks along the last axis, as the core takes them."""
    points = samples.shape[-1] >> block_shift
    blocks = samples[..., : points << block_shift].reshape(*samples.shape[:-1], points, -1)
    return np.asarray(blocks.sum(axis=-1, dtype=np.int64) >> block_shift)


@dataclass(frozen=True)
class PointsStage:
    channel: int
    block_shift: int
    points: int  # the window, shortened

    @property
    def feature_names(self) -> list[str]:
        return [f"point_{index}" for index in range(self.points)]

    def section(self) -> Section:
        return Section(Kind.POINTS, bytes([self.channel, self.block_shift]))


def shapelet_section(channel: int, block_shift: int, shapelets: Sequence[Shapelet]) -> Section:
    body = bytes([channel, block_shift, len(shapelets)])
    for each in shapelets:
        body += struct.pack(">BBBh", each.distance, len(each.points), each.step_shift, each.base)
        body += each.points
    return Section(Kind.SHAPELETS, body)


def shapelet_sections(shapelets: Sequence[Shapelet]) -> list[Section]:
    """Shapelet i gives features 2i and 2i + 1. Neighbours on one series share a stage."""
    groups: list[list[Shapelet]] = []
    for each in shapelets:
        last = groups[-1][-1] if groups and len(groups[-1]) < MAX_STAGE_SHAPELETS else None
        if last and (last.channel, last.block_shift) == (each.channel, each.block_shift):
            groups[-1].append(each)
        else:
            groups.append([each])
    return [shapelet_section(own[0].channel, own[0].block_shift, own) for own in groups]


def shapelets_in(body: bytes) -> Iterator[Shapelet]:
    at = 3
    for _ in range(body[2]):
        distance, length, shift, base = struct.unpack_from(">BBBh", body, at)
        at += 5 + length
        yield Shapelet(body[0], body[1], Distance(distance), body[at - length : at], shift, base)


class Contrast(NamedTuple):
    """first - second, or 4096 times that over their summed sizes."""

    is_ratio: bool
    first: int
    second: int


CONTRAST = struct.Struct(">?HH")


def contrast_section(contrasts: Sequence[Contrast]) -> Section:
    return Section(Kind.CONTRASTS, b"".join(CONTRAST.pack(*each) for each in contrasts))


class Vote(NamedTuple):
    """A class's probability, times PROBABILITY_ONE, on each side of a distance's threshold."""

    feature: int
    threshold: int
    if_near: int
    if_far: int


VOTE = struct.Struct(">Hhhh")


def probability_section(entries: Sequence[Sequence[Vote]]) -> Section:
    """Each entry is one feature: the mean of its votes. All have as many."""
    votes = b"".join(VOTE.pack(*vote) for entry in entries for vote in entry)
    return Section(Kind.PROBABILITIES, bytes([len(entries[0])]) + votes)


def tree_bytes(tree: Any, features: Sequence[int], node: int = 0) -> bytes:
    """A scikit-learn `tree_` whose column i is the core's feature `features[i]`."""
    left, right = tree.children_left[node], tree.children_right[node]
    if left < 0:
        shares = tree.value[node, 0]
        votes = np.rint(shares / shares.sum() * TREE_VOTES).astype(int)
        voted = np.flatnonzero(votes)
        return bytes([LEAF + len(voted), *np.stack([voted, votes[voted]], axis=1).ravel().tolist()])
    lower = tree_bytes(tree, features, left)
    # Features are whole numbers, so rounding the threshold down sends each the same way.
    split = features[tree.feature[node]], int(np.floor(tree.threshold[node])), len(lower)
    return struct.pack(">HhH", *split) + lower + tree_bytes(tree, features, right)


def forest_section(trees: Sequence[bytes], base_votes: int) -> Section:
    body = b"".join(len(tree).to_bytes(2, "big") + tree for tree in trees)
    return Section(Kind.FOREST, struct.pack(">HH", len(trees), base_votes) + body)


def forest_paths(body: bytes, features: NDArray[Any]) -> Iterator[tuple[list[int], int]]:
    """For each tree, the features that it asked about, and the class that it gave most votes."""
    tree = 4
    for _ in range(int.from_bytes(body[:2], "big")):
        at, asked = tree + 2, []
        tree = at + int.from_bytes(body[tree:at], "big")
        while body[at] < LEAF:
            feature, threshold, left_size = struct.unpack_from(">HhH", body, at)
            asked.append(feature)
            at += 6 + left_size * int(features[feature] > threshold)
        votes = body[at + 1 : at + 1 + 2 * (body[at] - LEAF)]
        yield asked, max(zip(votes[1::2], votes[::2], strict=True), default=(0, -1))[1]
