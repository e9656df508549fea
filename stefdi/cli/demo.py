"""`stefdi demo`."""

from typing import TYPE_CHECKING, Any

from stefdi.cli.options import Style
from stefdi.cli.output import Format, progress, say, show_frame

if TYPE_CHECKING:
    import pandas as pd

    from stefdi.core.loaded import LoadedModel
    from stefdi.support.progress import Progress

WINDOWS = 24
NOISE = 0.3
# For each module: its fault, the window where it begins, and where it clears.
STORY = (
    ("N", 0, None), ("A1", 6, None), ("N", 0, None), ("B1", 10, None), ("C2", 5, 15),
    ("A5", 14, None), ("B2", 8, None), ("C1", 9, None),
)  # fmt: skip
LEGEND = "N healthy   A1-A5 that many strings open   B1, B2 earth fault   C1-C3 25, 50, 75 % shade"


def _telemetry() -> "pd.DataFrame":
    import pandas as pd

    from stefdi.plants.panel_runs import simulate_panel

    modules = [
        simulate_panel(
            faults=[fault], runs=1, windows=WINDOWS, noise=NOISE, irradiance=1367, temperature=45,
            onset=onset, clear=clear, seed=module,
        ).assign(run=f"module{module}")
        for module, (fault, onset, clear) in enumerate(STORY)
    ]  # fmt: skip
    return pd.concat(modules, ignore_index=True)


def _show_story(table: "pd.DataFrame", seconds: float) -> None:
    print(
        f"A simulated panel of {len(STORY)} modules, with noise of {NOISE:.0%} of its peak power."
    )
    print(f"{LEGEND}\nEach cell is one window's diagnosis; [ ] marks a newly confirmed state.\n")
    print(" time  " + "".join(f"module{module} " for module in range(len(STORY))))
    before: dict[str, Any] = {}
    for window, rows in table.groupby("window"):
        cells, news = [], []
        for module, row in enumerate(rows.itertuples()):
            is_new = row.confirmed != before.get(row.run)
            cells.append(f"[{row.confirmed}]" if is_new else row.diagnosis)
            before[row.run] = row.confirmed
            fault, onset, clear = STORY[module]
            if fault != "N" and window in (onset, clear):
                news.append(f"{fault} {'begins' if window == onset else 'clears'} in {row.run}")
        line = f"{(window + 1) * seconds:4.1f} s " + "".join(f"{cell:^7} " for cell in cells)
        print((line + ", ".join(news)).rstrip())
    last = table.groupby("run").last()
    print(
        f"\n{(table.diagnosis == table.label).mean():.1%} of {len(table)} windows are classified "
        f"correctly, and {(last.confirmed == last.label).sum()} of {len(last)} modules end "
        "correctly confirmed."
    )


def _on_board(
    model: "LoadedModel", telemetry: "pd.DataFrame", host: "pd.DataFrame", report: "Progress"
) -> str:
    from stefdi.flight import boards, flying, toolchain
    from stefdi.flight.hardware import BOARDS
    from stefdi.inference.diagnosis import reader_for
    from stefdi.inference.window_schedule import Schedule, flight_summary
    from stefdi.link.downlink import decode_downlink
    from stefdi.telemetry.table import ReadOptions

    if missing := toolchain.missing_tools(*boards.tools_for(BOARDS["qemu"])):
        packages = " ".join(toolchain.PACKAGES[tool] for tool in missing)
        return f"To see the same run as a flight task on a MIPS board, install: {packages}"
    reader = reader_for(model, telemetry, ReadOptions())
    schedule = Schedule.of(model, reader.load())
    flight = flying.fly(schedule.plan([model]), "qemu", report)
    packets = decode_downlink(flight.downlink, model).packets
    flown = schedule.timeline(packets, reader.runs)[host.columns]
    verdict = "equals" if flown.to_numpy().tolist() == host.to_numpy().tolist() else "DIFFERS FROM"
    faults = [
        f"  {packet['time']:4.1f} s  TM(5,{packet['subtype']})  module{packet['module']} is "
        f"{packet['confirmed']}"
        for packet in packets
        if packet["service"] == 5 and packet["subtype"] > 1
    ]
    return "\n".join(
        [
            "The same samples, through the flight task built for a MIPS R3000 and run under QEMU:",
            *faults,
            flight_summary(packets),
            f"The decoded timeline {verdict} the one above, bit for bit.",
        ]
    )


def demo(style: Style = Format.table) -> None:
    """Watch a simulated solar panel's faults being isolated, on the host and on a MIPS board."""
    from stefdi.core.loaded import open_model
    from stefdi.model import face_of

    model, telemetry = open_model("panel"), _telemetry()
    host = face_of(model).diagnose(telemetry)
    table = host.assign(label=telemetry.label.to_numpy()[:: model.window])
    if style is Format.table:
        _show_story(table, model.window * (model.description.period or 1))
    else:
        show_frame(table, style)
    with progress() as report:
        flight = _on_board(model, telemetry, host, report)
    if style is Format.table:
        print(f"\n{flight}")
    else:
        say(flight)
