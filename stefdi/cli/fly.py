"""`stefdi fly` and `stefdi decode`."""

import io
from contextlib import redirect_stdout
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stefdi.cli.file_kinds import DOWNLINK, SAMPLES, writes
from stefdi.cli.options import Apid, Files, ModelName, Style, TimeCode, reads_files
from stefdi.cli.output import Format, progress, say, show_frame, show_rows
from stefdi.errors import require
from stefdi.flight.hardware import BOARDS
from stefdi.support.files import read_bytes, write_bytes
from stefdi.support.numbers import exactly

if TYPE_CHECKING:
    from stefdi.telemetry.tables.table import ReadOptions

MAX_RECORDING_BYTES = 1 << 26
MAX_SKIPS_SHOWN = 10
EPOCH = datetime(1958, 1, 1)
FIRST_DATE_SECONDS = 1e9  # in 1989; longer than any mission


def _split_packets(data: bytes) -> list[bytes]:
    """By each one's length field. What is damaged goes up as it is, for the task to refuse."""
    packets, at = [], 0
    while at < len(data):
        end = at + int.from_bytes(data[at + 4 : at + 6], "big") + 7
        packets.append(data[at:end])
        at = end
    return packets


def _news(packets: list[dict[str, Any]]) -> list[str]:
    """What the timeline does not show: refused commands, and events about the whole task."""
    refused = [
        f"Command {p['request_count']} failed: {p['failure']}." for p in packets if "failure" in p
    ]
    switched = [
        f"The task switched to model {p['detail']:08x} at {exactly(p['time'])} s."
        for p in packets
        if p.get("event") == "model_switched"
    ]
    return refused + switched


@writes(packets=DOWNLINK)
@reads_files
def fly(
    files: Files,
    reading: "ReadOptions",
    model: ModelName = "panel",
    board: Annotated[str, typer.Option(help=f"What runs the task: {', '.join(BOARDS)}.")] = "qemu",
    packets: Annotated[Path | None, typer.Option(help="Keep the downlink in this file.")] = None,
    uplink: Annotated[
        Path | None,
        typer.Option(help="A file of telecommands, of which one is sent in each period."),
    ] = None,
    upload: Annotated[str | None, typer.Option(help="A model to upload and switch to.")] = None,
    apid: Apid = None,
    time_code: TimeCode = "cds",
    style: Style = Format.table,
) -> None:
    """Run the flight task on an emulated board, fed by telemetry, and decode its downlink."""
    from stefdi.core.loaded import open_model
    from stefdi.flight import boards, flying
    from stefdi.inference.handling import HANDLING
    from stefdi.inference.window_schedule import flight_summary
    from stefdi.link import layout
    from stefdi.link.commands import Commands
    from stefdi.link.downlink import decode_downlink

    boards.need(board)
    layout.TimeCode.named(time_code)
    apid = layout.DEFAULT_APID if apid is None else apid
    models = [open_model(name) for name in (model, upload) if name]
    commands = _split_packets(read_bytes(uplink, MAX_RECORDING_BYTES)) if uplink else []
    commands += Commands(apid).upload(models[1]) if upload else []
    with progress() as report:
        schedule, reader = HANDLING[models[0].kind].schedule(models[0], files, reading, report)
        require(
            len(commands) <= schedule.periods,
            f"{len(commands)} commands need as many periods, and this flight has "
            f"{schedule.periods}.",
        )
        steps = [
            flying.Step(i, flying.StepKind.COMMAND, packet) for i, packet in enumerate(commands)
        ]
        plan = schedule.plan(models, steps, apid)
        plan = replace(plan, time_code=time_code, reports_trends=plan.engine.has_modes)
        flight = flying.fly(plan, board, report)
    if packets:
        write_bytes(packets, flight.downlink)
    decoded = decode_downlink(flight.downlink, *models).packets
    timeline = schedule.timeline(decoded, reader.runs)
    for name, digits in (("confidence", 5), ("gain", 4)):
        if name in timeline:
            timeline[name] = timeline[name].astype(float).round(digits)
    show_frame(timeline, style)
    say(*reader.notes, *_news(decoded), flight_summary(decoded))


@writes(samples=SAMPLES)
def decode(
    file: Annotated[Path, typer.Argument(help="A recorded downlink: space packets end to end.")],
    model: Annotated[
        list[str] | None,
        typer.Option(
            "--model",
            "-m",
            help="Give this once for each model that flew, to name its classes and channels.",
        ),
    ] = None,
    samples: Annotated[
        Path | None, typer.Option(help="Write the samples behind alarms to this CSV file.")
    ] = None,
    style: Style = Format.table,
) -> None:
    """List the packets of a recorded downlink, with CDS or CUC time."""
    from stefdi.core.loaded import open_model
    from stefdi.link.downlink import decode_downlink, unknown_models
    from stefdi.support import resources

    models = [open_model(name) for name in [*resources.shipped_models(), *(model or [])]]
    downlink = decode_downlink(read_bytes(file, MAX_RECORDING_BYTES), *models)
    require(downlink.packets, f"{file} holds no stefdi telemetry.")
    if samples:
        with redirect_stdout(io.StringIO()) as text:
            show_frame(downlink.samples(), Format.csv)
        write_bytes(samples, text.getvalue().encode())
        say(f"Wrote the samples to {samples}.")
    names = list(dict.fromkeys(name for packet in downlink.packets for name in packet))
    if style is Format.table:
        rows = (
            [packet["offset"], _time_text(packet["time"]), packet["message"], _in_brief(packet)]
            for packet in downlink.packets
        )
        show_rows(["offset", "time", "message", "contents"], rows, style)
    else:
        show_rows(
            names, ([packet.get(name) for name in names] for packet in downlink.packets), style
        )
    for crc in unknown_models(downlink):
        say(f"Model {crc:08x} flew. Give it with --model, to name its classes and channels.")
    for offset, size in downlink.skipped[:MAX_SKIPS_SHOWN]:
        say(f"Skipped {size:,} bytes at offset {offset}: they are not a whole stefdi packet.")
    if len(downlink.skipped) > MAX_SKIPS_SHOWN:
        say(f"Skipped {len(downlink.skipped) - MAX_SKIPS_SHOWN:,} more stretches.")


def _time_text(seconds: float) -> str:
    """A date, unless the task had no clock and counted from 0."""
    if seconds < FIRST_DATE_SECONDS:
        return f"{seconds:.3f}".rstrip("0").rstrip(".")
    return (EPOCH + timedelta(seconds=seconds)).isoformat(timespec="milliseconds")


def _in_brief(packet: dict[str, Any]) -> str:
    if packet["message"] == "housekeeping":
        enabled = [
            name.removesuffix("enabled") for name, on in packet.items() if "_enabled" in name and on
        ]
        states = " ".join(f"{packet[f'{m}diagnosis']}/{packet[f'{m}confirmed']}" for m in enabled)
        return f"window={packet['window']} {states}".replace("/None", "/-")
    if packet["message"] == "trends":
        gains = " ".join(f"{gain:.3f}" for name, gain in packet.items() if name.endswith("_gain"))
        reasons = [f"{name}={why}" for name, why in packet.items() if "_reason" in name and why]
        return " ".join([f"window={packet['window']} gains={gains}", *reasons])
    if packet["message"] == "standing_alarm" and packet["listed"]:
        packet = {**packet, "start": _time_text(packet["start"]), "counts_of": None}
    own = list(packet.items())[list(packet).index("subtype") + 1 :]
    shown = ((name, value) for name, value in own if not name.startswith("count"))
    return " ".join(f"{name}={value}" for name, value in shown if value is not None)
