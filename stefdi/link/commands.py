"""Building the flight task's telecommands."""

import struct
from binascii import crc_hqx
from collections.abc import Mapping, Sequence

from stefdi.core.loaded import LoadedModel, ModelFace, loaded_of
from stefdi.core.modelfile import flight_copy
from stefdi.errors import StefdiError, require
from stefdi.link.layout import DEFAULT_APID, MAX_PARAMETERS, MODULES

MAX_COMMAND_BYTES = 1024
MAX_PIECE_BYTES = MAX_COMMAND_BYTES - 17
OWN_SERVICE = 130
PASSIVE, ENABLED, GAIN_TRIM = 1, 256, 512
UNIT_GAIN = 16384


def _packed(layout: str, *values: int) -> bytes:
    try:
        return struct.pack(layout, *values)
    except struct.error:
        raise StefdiError(f"These do not fit a command's fields: {values}.") from None


class Commands:
    """Makes space packets for one task, numbering them in turn. Each method gives whole packets.

    With `acknowledge`, the task reports each command's acceptance, start and completion. It reports
    a failure either way.
    """

    def __init__(
        self, apid: int = DEFAULT_APID, *, source: int = 0, acknowledge: bool = True
    ) -> None:
        require(0 <= apid < 2047, f"An APID is from 0 to 2046, not {apid}.")
        self._apid, self._source, self._acknowledge = apid, source, acknowledge
        self._count = 0

    def _packet(self, service: int, subtype: int, data: bytes = b"") -> bytes:
        primary = 0x1800 | self._apid, 0xC000 | self._count, len(data) + 6
        secondary = 0x20 | 0b1111 * self._acknowledge, service, subtype, self._source
        packet = _packed(">HHHBBBH", *primary, *secondary) + data
        self._count = (self._count + 1) % 2**14
        return packet + crc_hqx(packet, 0xFFFF).to_bytes(2, "big")

    def _parameters(self, subtype: int, entries: list[bytes]) -> bytes:
        require(1 <= len(entries) <= MAX_PARAMETERS, f"Name 1 to {MAX_PARAMETERS} parameters.")
        return self._packet(20, subtype, bytes([len(entries)]) + b"".join(entries))

    def ping(self) -> bytes:
        return self._packet(17, 1)

    def report_parameters(self, parameters: Sequence[int]) -> bytes:
        return self._parameters(1, [_packed(">H", parameter) for parameter in parameters])

    def set_parameters(self, values: Mapping[int, int]) -> bytes:
        """The task sets all of them, or none."""
        return self._parameters(3, [_packed(">HI", *entry) for entry in values.items()])

    def set_passive(self, is_passive: bool) -> bytes:
        return self.set_parameters({PASSIVE: int(is_passive)})

    def set_enabled(self, module: int, is_enabled: bool) -> bytes:
        require(0 <= module < MODULES, f"A module is from 0 to {MODULES - 1}, not {module}.")
        return self.set_parameters({ENABLED + module: int(is_enabled)})

    def set_gain(self, channel: int, gain: float) -> bytes:
        """Multiply a channel's samples by `gain`. With one channel a module, it is the module."""
        require(channel >= 0, f"Channels count from 0, so {channel} is none.")
        require(0.5 <= gain <= 2, f"A gain trim is from 0.5 to 2, not {gain}.")
        return self.set_parameters({GAIN_TRIM + channel: round(gain * UNIT_GAIN)})

    def upload(self, model: ModelFace | LoadedModel, piece_bytes: int = 200) -> list[bytes]:
        """The commands that begin an upload, carry the model, and, last, switch to it."""
        return self._upload(flight_copy(bytes(loaded_of(model))), piece_bytes)

    def _upload(self, data: bytes, piece_bytes: int = 200) -> list[bytes]:
        require(1 <= piece_bytes <= MAX_PIECE_BYTES, f"A piece has 1 to {MAX_PIECE_BYTES} bytes.")
        return [
            self._packet(OWN_SERVICE, 1, _packed(">I", len(data))),
            *(
                self._packet(OWN_SERVICE, 2, _packed(">I", at) + data[at : at + piece_bytes])
                for at in range(0, len(data), piece_bytes)
            ),
            self._packet(OWN_SERVICE, 3, data[-4:]),
        ]

    def roll_back(self) -> bytes:
        return self._packet(OWN_SERVICE, 4)

    def self_test(self) -> bytes:
        return self._packet(OWN_SERVICE, 5)

    def forget(self, module: int) -> bytes:
        """Start a module's evidence anew."""
        return self._packet(OWN_SERVICE, 6, _packed(">B", module))
