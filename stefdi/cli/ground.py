"""`stefdi ground`."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stefdi.cli.options import Apid, Files, ModelName, reads_files
from stefdi.cli.output import progress, say
from stefdi.flight.hardware import PROCESSORS
from stefdi.support.installation import need_posix

if TYPE_CHECKING:
    from stefdi.telemetry.tables.table import ReadOptions

MAX_BACKLOG = 1_000_000


@reads_files
def ground(
    files: Files,
    reading: "ReadOptions",
    model: ModelName = "panel",
    target: Annotated[
        str, typer.Option(help=f"What runs the task: host, {', '.join(PROCESSORS)}.")
    ] = "r3000",
    port: Annotated[
        int,
        typer.Option(min=0, max=65535, help="Yamcs's port, on 127.0.0.1. Default: any free one."),
    ] = 0,
    backlog: Annotated[
        int,
        typer.Option(min=0, max=MAX_BACKLOG, help="Begin this many periods ago, and catch up."),
    ] = 0,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Keep the export and Yamcs's archive in this folder."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace files in that folder that differ.")
    ] = False,
    apid: Apid = None,
) -> None:
    """Start a Yamcs ground station, with the emulated task behind it, fed by telemetry."""
    from stefdi.core.loaded import open_model
    from stefdi.flight import live, toolchain, yamcs_bridge
    from stefdi.inference.handling import HANDLING
    from stefdi.link import yamcs
    from stefdi.link.layout import DEFAULT_APID

    # What can be wrong is refused before the file is read.
    need_posix("The ground station")
    processor = live.processor_for(target)
    toolchain.need("java")
    yamcs.jars()
    yamcs.free_port(port)
    loaded = open_model(model)
    with progress() as report:
        schedule, reader = HANDLING[loaded.kind].schedule(loaded, files, reading, report)
    plan = schedule.plan([loaded], (), DEFAULT_APID if apid is None else apid)
    say(*reader.notes, "Starting Yamcs and the task. Stop them with Ctrl-C.")
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        yamcs_bridge.serve(
            loaded,
            plan,
            processor,
            output or toolchain.build_folder(),
            port=port,
            backlog=backlog,
            force=force,
            on_ready=lambda address: print(address, flush=True),
            on_warning=say,
        )
