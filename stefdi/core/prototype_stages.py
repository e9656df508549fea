"""The embedding and the prototype head, and their sections' bytes. See docs/model-file.md."""

import struct
from dataclasses import dataclass

import numpy as np

from stefdi.core.sections import Kind, Section
from stefdi.core.stages import FEATURE_LIMIT, SCALER_ENTRY, Scaler
from stefdi.support.arrays import Integers

MAX_PROTOTYPES = 255  # in one mixture
FIRST_CLASS = 2  # the mixtures before it are those of "no fault" and "any fault"
_HEADER = struct.Struct(">BII")


def embedding_section(dimensions: int, shift: int) -> Section:
    return Section(Kind.EMBEDDING, bytes([dimensions, shift]))


def gain_for(width: float) -> int:
    """The core's factor from a squared distance to the log of a Gaussian this wide."""
    return round(np.clip(2**24 * 4096 / (2 * width**2 * np.log(2)), 1, 2**32 - 1))


@dataclass(frozen=True)
class PrototypeHead:
    scaler: Scaler
    detection_gain: int
    naming_gain: int
    mixtures: list[Integers]  # each prototypes x dimensions, in the scaler's units

    def section(self) -> Section:
        body = _HEADER.pack(len(self.scaler.index), self.detection_gain, self.naming_gain)
        body += bytes(self.scaler)
        for mixture in self.mixtures:
            places = mixture.clip(-FEATURE_LIMIT, FEATURE_LIMIT)
            body += bytes([len(mixture)]) + places.astype(">i2").tobytes()
        return Section(Kind.PROTOTYPES, body)

    @classmethod
    def read(cls, body: bytes) -> "PrototypeHead":
        """Parse a section that the core has accepted."""
        dimensions, *gains = _HEADER.unpack_from(body)
        at = _HEADER.size + dimensions * SCALER_ENTRY.size
        entries = np.array(list(SCALER_ENTRY.iter_unpack(body[_HEADER.size : at])), np.int64)
        mixtures = []
        while at < len(body):
            places = np.frombuffer(body, ">i2", body[at] * dimensions, at + 1)
            mixtures.append(places.astype(np.int64).reshape(body[at], dimensions))
            at += 1 + places.nbytes
        return cls(Scaler(*entries.reshape(-1, 3).T), gains[0], gains[1], mixtures)
