"""A campaign of single-event upsets (SEUs) on the flight task: `python -m tools.verify.upsets`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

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
    "Running model": 0.3,
    "Its good copy": 0.1,
    "Task memory and its backup": 0.45,
    "Sampler's words": 0.15,
    "Sample buffers": 0.1,
}
ONE_BIT, NEIGHBOURS, ANY_TWO, BURST, DURING_A_CALL, STUCK = PATTERNS = (
    "One bit",
    "Same bit of two neighbouring words",
    "Any two bits",
    "A burst within 32 bits",
    "One bit, during a call",
    "One bit, stuck for good",
)
BETWEEN_CALLS = ONE_BIT, NEIGHBOURS, ANY_TWO, BURST
NO_EFFECT, REPAIRED, DIFFERS, ANEW, SILENT, WRONG_FAULT, CRASH = OUTCOMES = (
    "No effect",
    "Reported, repaired",
    "Reported, a number differs",
    "Reported, started anew",
    "Silent, a number differs",
    "Wrong fault confirmed",
    "Crash or hang",
)
# Housekeeping ends with the modules: each one's size, and the offset of its confirmed state.
MODULE_BYTES, CONFIRMED = 6, 3
PASSIVE_AT, UPSETS_AT = 31, 52  # offsets in a packet of housekeeping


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


def _housekeeping(flight: Flight) -> list[bytes]:
    return [each for each in flight.packets if each[7:9] == b"\3\x19"]


def _module_reports(flight: Flight) -> NDArray[np.uint8]:
    """Periods x modules x bytes. Decoding every packet in full would take ten times as long."""
    size = len(FAULTS) * MODULE_BYTES
    parts = b"".join(each[-2 - size : -2] for each in _housekeeping(flight))
    return np.frombuffer(parts, np.uint8).reshape(-1, len(FAULTS), MODULE_BYTES)


def outcome(flight: Flight | None, undisturbed: Flight) -> str:
    if flight is None:
        return CRASH
    if (flight.packets, flight.faults) == (undisturbed.packets, undisturbed.faults):
        return NO_EFFECT
    reports, expected = _module_reports(flight), _module_reports(undisturbed)
    claims = {
        *flight.faults,
        *(p for row in reports[..., CONFIRMED].tolist() for p in enumerate(row)),
    }
    # An upset that is sealed during a call may name a module that does not exist.
    if any(
        MODEL.state_names[state] not in (None, "N", *FAULTS[at : at + 1]) for at, state in claims
    ):
        return WRONG_FAULT
    # The event may still be waiting for the cap when so short a flight ends.
    last = _housekeeping(flight)[-1]
    if not any(last[UPSETS_AT : UPSETS_AT + 2]):
        return SILENT
    if last[PASSIVE_AT]:
        return ANEW
    return REPAIRED if np.array_equal(reports, expected) else DIFFERS


def _flights(output: bytes) -> Iterator[Flight | None]:
    flight, at = Flight(), 0
    while at < len(output):
        kind, data = chr(output[at]), output[at + 2 : at + 2 + output[at + 1]]
        at += 2 + len(data)
        if kind == "P":
            flight.packets.append(data)
        elif kind == "F":
            flight.faults.append((data[0], data[1]))
        else:
            yield flight if kind == "E" else None
            flight = Flight()


def _plan(upsets: int, patterns: Sequence[str], rng: np.random.Generator) -> NDArray[np.int64]:
    """A row for each flight, as c/upsets.c reads them."""
    regions = np.repeat(np.arange(len(REGIONS)) + 1, [round(upsets * s) for s in REGIONS.values()])
    pattern = rng.choice([PATTERNS.index(each) for each in patterns], len(regions))
    # Half fall between a window's release and the task's turn, where there is most to lose.
    when = rng.integers((PERIODS - 2) * MODEL.window, size=len(regions))
    at_release = (rng.random(len(when)) < 0.5) | (pattern == PATTERNS.index(DURING_A_CALL))
    when = np.where(at_release, when // MODEL.window * MODEL.window + MODEL.window - 1, when)
    return np.stack([regions, pattern, when, *rng.integers(2**31, size=(2, len(when)))], axis=1)


def campaign(
    upsets: int, seed: int = 0, sources: Path = CSRC, patterns: Sequence[str] = BETWEEN_CALLS
) -> dict[tuple[str, str], Counter[str]]:
    """Outcomes by region and pattern. An access out of bounds counts as a crash."""
    samples, conditions = flight_counts()
    ticks = np.hstack(
        [
            samples.transpose(0, 3, 1, 2).reshape(PERIODS * MODEL.window, -1),
            np.repeat(conditions.reshape(PERIODS, -1), MODEL.window, axis=0),
        ]
    )
    plan = _plan(upsets, patterns, np.random.default_rng(seed))
    # A call can be stopped at any of its basic blocks, which makes it several times slower.
    flags = ["-fsanitize-coverage=trace-pc"] if {DURING_A_CALL, STUCK} & {*patterns} else []
    binary = build_sanitized(PROGRAMS / "upsets.c", *flags, sources=sources)
    files = {
        "model": flight_copy(bytes(MODEL)),
        "counts": ticks.tobytes(),
        "flips": np.vstack([[0] * plan.shape[1], plan]).astype("u4").tobytes(),
    }
    for name, data in files.items():
        binary.with_name(name).write_bytes(data)
    command = ["env", "ASAN_OPTIONS=symbolize=0", str(binary)]
    command += [str(binary.with_name(name)) for name in files]
    undisturbed, *flights = _flights(toolchain.run(command))
    assert undisturbed is not None
    outcomes: dict[tuple[str, str], Counter[str]] = {}
    for (region, pattern, *_), flight in sorted(
        zip(plan.tolist(), flights, strict=True), key=lambda pair: pair[0]
    ):
        key = list(REGIONS)[region - 1], PATTERNS[pattern]
        outcomes.setdefault(key, Counter())[outcome(flight, undisturbed)] += 1
    return outcomes


def _rows(outcomes: dict[tuple[str, str], Counter[str]]) -> Iterator[list[str]]:
    """The patterns of several bits go together."""
    merged: dict[tuple[str, str], Counter[str]] = {}
    for (region, pattern), found in outcomes.items():
        name = pattern if pattern in (ONE_BIT, DURING_A_CALL, STUCK) else "Several bits"
        merged.setdefault((region, name), Counter()).update(found)
    for key, found in merged.items():
        yield [*key, f"{found.total():,}", *(f"{found[kind]:,}" for kind in OUTCOMES)]


if __name__ == "__main__":
    print_table(
        "One SEU a flight",
        ["Region", "Pattern", "Flights", *OUTCOMES],
        _rows(campaign(10_000) | campaign(3000, patterns=[DURING_A_CALL, STUCK])),
    )
