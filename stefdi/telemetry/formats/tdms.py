"""National Instruments' TDMS, as LabVIEW and DAQmx write it."""

from typing import IO

import numpy as np

from stefdi.telemetry.formats.array_tables import array_tables
from stefdi.telemetry.formats.arrays import Array, require_size, unit_and_timebase
from stefdi.telemetry.formats.format import Format, Tables, extra_library
from stefdi.telemetry.tables.table import Notes, ReadOptions


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    with extra_library("nptdms", name).TdmsFile.open(stream) as file:
        channels = [channel for group in file.groups() for channel in group.channels()]
        require_size(name, sum(map(len, channels)), len(channels))
        if file.file_status.incomplete_final_segment:
            notes.add(f"{name} is cut short, and was read as far as it goes.")
        arrays = [
            Array(
                (channel.group_name, channel.name),
                np.squeeze(channel[:]),
                *unit_and_timebase(
                    {**file.properties, **file[channel.group_name].properties, **channel.properties}
                ),
            )
            for channel in channels
            if len(channel)
        ]
    return array_tables(name, arrays, options, notes)


FORMAT = Format((".tdms",), lambda file: file.head.startswith(b"TDSm"), _read)
