"""A campaign of single-bit upsets on the flight task: `python -m tools.verify.upsets`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stefdi import decode_downlink
from stefdi.core.engine import Counts
from stefdi.core.loaded import open_model
from stefdi.core.modelfile import flight_copy
from stefdi.flight import toolchain
from stefdi.flight.flying import Flight
from stefdi.plants.panel_runs import Scenario
from stefdi.support.resources import CSRC
from tools.results.markdown import print_table
from tools.verify.sanitized import PROGRAMS, build_sanitized

MODEL = open_model("panel")
PERIODS = 12
# Each module's fault, which begins at ONSET. A fault is confirmed wrongly if it is not this one.
FAULTS = ("N", "A1", "N", "B1", "C2", "A5", "N", "C3")
ONSET = 4
# In the order of c/upsets.c. The samples are not state, and get flips beyond the campaign's.
REGIONS = {
    "Running model": 0.3, "Its good copy": 0.1, "Task memory and its backup": 0.45,
    "Sampler's words": 0.15, "Sample buffers": 0.1,
}  # fmt: skip
OUTCOMES = (
    "No effect", "Repaired", "Repaired, two windows invalid", "One window invalid",
    "A reported number differs", "Wrong fault confirmed",
)  # fmt: skip


def flight_counts(seed: int = 0) -> tuple[Counts, Counts]:
    """Samples, periods x modules x 1 x time, and conditions, at 20 % noise."""
    modules = [
        next(Scenario([fault], 1, PERIODS, 0.2, onset=ONSET, seed=seed + index).stretches())
        for index, fault in enumerate(FAULTS)
    ]
    counts = [
        MODEL.counts(each.power[:, None], np.stack([each.irradiance, each.temperature], axis=1))
        for each in modules
    ]
    return np.stack([c[0] for c in counts], axis=1), np.stack([c[1] for c in counts], axis=1)


def _column(reports: Sequence[dict[str, Any]], name: str) -> list[list[Any]]:
    return [[report[f"module{i}_{name}"] for i in range(len(FAULTS))] for report in reports]


def outcome(flight: Flight, undisturbed: Flight) -> str:
    if (flight.packets, flight.faults) == (undisturbed.packets, undisturbed.faults):
        return OUTCOMES[0]
    packets = decode_downlink(flight.downlink, MODEL).packets
    reports = [packet for packet in packets if packet["message"] == "housekeeping"]
    claims = [(module, MODEL.state_names[state]) for module, state in flight.faults]
    claims += [(p["module"], p["confirmed"]) for p in packets if p.get("event") == "confirmed"]
    claims += [pair for row in _column(reports, "confirmed") for pair in enumerate(row)]
    if any(state not in (None, "N", FAULTS[module]) for module, state in claims):
        return OUTCOMES[5]
    assert len(reports) == PERIODS, "a period was missed"
    has_invalid = any("invalid" in row for row in _column(reports, "diagnosis"))
    if any(packet.get("event") == "upset" for packet in packets) or reports[-1]["upsets"]:
        return OUTCOMES[2] if has_invalid else OUTCOMES[1]
    return OUTCOMES[3] if has_invalid else OUTCOMES[4]


def _flights(output: bytes) -> Iterator[Flight]:
    flight, at = Flight(), 0
    while at < len(output):
        kind, data = output[at], output[at + 2 : at + 2 + output[at + 1]]
        at += 2 + len(data)
        if kind == ord("P"):
            flight.packets.append(data)
        elif kind == ord("F"):
            flight.faults.append((data[0], data[1]))
        else:
            yield flight
            flight = Flight()


def campaign(flips: int, seed: int = 0, sources: Path = CSRC) -> dict[str, Counter[str]]:
    """Outcomes by region. A hang or an access out of bounds ends the program, and raises."""
    samples, conditions = flight_counts()
    ticks = np.hstack(
        [
            samples.transpose(0, 3, 1, 2).reshape(PERIODS * MODEL.window, -1),
            np.repeat(conditions.reshape(PERIODS, -1), MODEL.window, axis=0),
        ]
    )
    rng = np.random.default_rng(seed)
    regions = np.repeat(np.arange(len(REGIONS)) + 1, [round(flips * s) for s in REGIONS.values()])
    # Half fall between a window's release and the task's turn, where there is most to lose.
    when = rng.integers((PERIODS - 2) * MODEL.window, size=len(regions))
    when = np.where(
        rng.random(len(when)) < 0.5, when // MODEL.window * MODEL.window + MODEL.window - 1, when
    )
    plan = np.vstack([[0, 0, 0], np.stack([regions, when, rng.integers(2**31, size=len(when))], 1)])

    binary = build_sanitized(PROGRAMS / "upsets.c", sources=sources)
    files = {
        "model": flight_copy(bytes(MODEL)),
        "counts": ticks.tobytes(),
        "flips": plan.astype("u4").tobytes(),
    }
    for name, data in files.items():
        binary.with_name(name).write_bytes(data)
    undisturbed, *flights = _flights(toolchain.run([binary, *map(binary.with_name, files)]))
    outcomes: dict[str, Counter[str]] = {name: Counter() for name in REGIONS}
    for region, flight in zip(regions, flights, strict=True):
        outcomes[list(REGIONS)[region - 1]][outcome(flight, undisturbed)] += 1
    return outcomes


if __name__ == "__main__":
    print_table(
        "Single-bit flips, one a flight; no hang and no sanitizer report",
        ["Region", "Flips", *OUTCOMES],
        (
            [name, f"{found.total():,}", *(f"{found[kind]:,}" for kind in OUTCOMES)]
            for name, found in campaign(10_000).items()
        ),
    )
