"""`stefdi demo`."""

from typing import TYPE_CHECKING, Any

from stefdi.cli.options import Style
from stefdi.cli.output import Format, progress, say, show_frame

if TYPE_CHECKING:
    import pandas as pd

    from stefdi.core.loaded import LoadedModel
    from stefdi.support.progress import Progress

ORBIT_SECONDS = 48  # a low orbit's light and heat, over a hundred times too fast
NOISE = 0.03
AGEING = 0.13
# For each module: its fault, the window where it begins, and where it clears.
STORY = (
    ("N", 0, None),
    ("A1", 10, None),
    ("N", 0, None),
    ("B1", 18, None),
    ("C2", 72, 82),
    ("A5", 50, None),
    ("N", 0, None),
    ("C1", 86, None),
)
COMPARED = ("module", "window", "diagnosis", "confidence", "confirmed")
QUIET_ROWS = 8  # where nothing happens, one window in this many is shown
INTRODUCTION = f"""\
One simulated orbit of a panel's {len(STORY)} modules, sped up to {ORBIT_SECONDS} s.
Its model is `panel`, a matched filter that follows ageing and judges modules against each other.
The craft tumbles at 10°/s. The cells have aged {AGEING:.0%} and differ by 2%. The sensors are 5%
and 10 °C off, and each sweep is 10 samples early or late. Every window has a spike of 400 W, and
coloured noise of {NOISE:.0%} of the peak power. None of that is a fault.

N healthy   A1-A5 that many strings open   B1, B2 earth fault   C1-C3 25, 50, 75 % shade
Each cell is one window's diagnosis; [ ] marks a newly confirmed state. Quiet windows are left out.
"""


def _telemetry() -> "pd.DataFrame":
    import pandas as pd

    from stefdi.plants.panel_disturbances import Disturbances
    from stefdi.plants.panel_runs import Episode, Scenario

    scenario = Scenario(
        faults=["N"],
        runs=1,
        noise=NOISE,
        modules=len(STORY),
        orbit=ORBIT_SECONDS,
        siblings=True,
        disturbances=Disturbances.named({"all": None, "ageing": AGEING, "mission": 0}),
        episodes=[Episode(*each) for each in STORY],
    )
    return pd.concat(scenario.tables(), ignore_index=True)


def _show_story(table: "pd.DataFrame", seconds: float) -> None:
    print(INTRODUCTION)
    print(
        " " * 19
        + "module\n time   W/m²  °C"
        + "".join(f"{module:^7}" for module in range(len(STORY)))
    )
    before: dict[int, Any] = {}
    for window, rows in table.groupby("window"):
        cells, news = [], []
        for module, row in enumerate(rows.itertuples()):
            is_new = row.confirmed != before.get(module)
            cells.append(f"[{row.confirmed}]" if is_new else row.diagnosis)
            before[module] = row.confirmed
            fault, onset, clear = STORY[module]
            if fault != "N" and window in (onset, clear):
                news.append(f"{fault} {'begins' if window == onset else 'clears'} in {module}")
        line = "".join(f"{cell:^7}" for cell in cells) + ", ".join(news)
        if news or "[" in line or window % QUIET_ROWS == 0:
            sensed = f"{rows.irradiance.iloc[0]:5.0f} {rows.temperature.iloc[0]:3.0f}"
            print(f"{(window + 1) * seconds:4.1f} s {sensed}{line}".rstrip())
    lit, last = table[table.diagnosis != "dark"], table.groupby("module").last()
    print(
        f"\n{(lit.diagnosis == lit.label).mean():.1%} of {len(lit)} lit windows are classified "
        f"correctly, and {(last.confirmed == last.label).sum()} of {len(last)} modules end "
        f"correctly confirmed.\nThe followed gains, from {last.gain.min():.2f} to "
        f"{last.gain.max():.2f}, show the ageing and the light sensor's error."
    )


def _on_board(
    model: "LoadedModel", telemetry: "pd.DataFrame", host: "pd.DataFrame", report: "Progress"
) -> str:
    from stefdi.flight import boards, flying, toolchain
    from stefdi.flight.hardware import BOARDS
    from stefdi.inference.reading import reader_for
    from stefdi.inference.window_schedule import Schedule, flight_summary
    from stefdi.link.downlink import decode_downlink
    from stefdi.telemetry.tables.table import ReadOptions

    if missing := toolchain.missing_tools(*boards.tools_for(BOARDS["qemu"])):
        packages = " ".join(toolchain.PACKAGES[tool] for tool in missing)
        return f"To see the same run as a flight task on a MIPS board, install: {packages}"
    reader = reader_for(model, telemetry, ReadOptions())
    schedule = Schedule.of(model, reader.load(), reader)
    flight = flying.fly(schedule.plan([model]), "qemu", report)
    packets = decode_downlink(flight.downlink, model).packets
    timeline = schedule.timeline(packets, reader.runs)
    flown, expected = (table[list(COMPARED)].to_numpy().tolist() for table in (timeline, host))
    verdict = "equals" if flown == expected else "DIFFERS FROM"
    faults = [
        f"  {packet['time']:4.1f} s  TM(5,{packet['subtype']})  module {packet['module']} is "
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
    """Show faults being found in one sweep, in a panel in orbit, and in a whole craft."""
    from stefdi.cli.demo_craft import show_incident
    from stefdi.cli.demo_pipeline import pipeline
    from stefdi.core.loaded import open_model
    from stefdi.model import face_of

    if style is Format.table:
        print(f"{pipeline()}\n", flush=True)
    model, telemetry = open_model("panel"), _telemetry()
    host = face_of(model).diagnose(telemetry)
    windows = telemetry.groupby(telemetry.index // model.window)
    table = host.assign(
        label=windows.label.first(),
        irradiance=windows["irradiance [W/m²]"].mean(),
        temperature=windows["temperature [°C]"].mean(),
    )
    if style is Format.table:
        _show_story(table, model.window * (model.description.period or 1))
    else:
        show_frame(table, style)
    with progress() as report:
        flight = _on_board(model, telemetry, host, report)
    if style is Format.table:
        print(f"\n{flight}\n")
        show_incident()
    else:
        say(flight)
