"""The rule for a device's state, one device and one window at a time, for half-hour windows.

docs/dashboard.md defines the states, and the docstring of stefdi.fleet.daylight gives the rule for
the night. This file shares no code with the product, keeps no arrays, and steps through every
window of a gap.
"""

from dataclasses import dataclass, field
from math import isfinite
from statistics import mean

SLOTS, PERIOD = 4, 450
DAY, HOUR = 48, 2  # windows
LONG_AGO = -(10**9)
NO_VERDICT = (None, "dark", "invalid", "unknown")


@dataclass
class Device:
    first: int
    fault: str | None = None
    state: str | None = None
    reason: str | None = None
    since: int | None = None
    heard: int | None = None
    vouched: int | None = None
    verdicts: list = field(default_factory=list)  # what was said in its lit windows
    model: str | None = None
    is_model_new: bool = False
    judged: int | None = None
    missed: int = 0
    lack: str | None = "dark"
    slept: int = LONG_AGO
    last_said: str = "dark"
    sunny_windows: list = field(default_factory=list)
    last_sun: float = 0  # its last reading of 100 or more
    was_cut: bool = False  # as this window began
    is_cut: bool = False
    glow: int = LONG_AGO  # its last window with light
    sunset: int | None = None


def is_new(device, now):
    return bool(device.sunny_windows) and now - device.sunny_windows[0] < 26 * HOUR


def times_of_sun(device):
    eras = sorted({each // (4 * DAY) for each in device.sunny_windows})[-2:]
    return {each % DAY for each in device.sunny_windows if each // (4 * DAY) in eras}


def is_due(device, now):
    times, hours = times_of_sun(device), range(2 * HOUR, 6 * HOUR + 1)
    sides = [now], [now - each for each in hours], [now + each for each in hours]
    return all(any(each % DAY in times for each in side) for side in sides)


def look(device, now, row):
    """Takes in the light. Returns `sunny`, `dim`, `black` or None."""
    read = [each for each in row["light"] if isfinite(each)]
    level = mean(read) if read else 0
    sky = "sunny" if level >= 100 else "dim" if level >= 20 else "black" if read else None
    if sky == "sunny":
        device.sunny_windows.append(now)
    device.was_cut = device.is_cut
    for value in read:
        if value >= 100:
            device.last_sun = value
        if value >= 20:
            device.is_cut = value >= (100 if is_new(device, now) else 200)
    if sky in ("sunny", "dim"):
        device.glow = now
    else:
        device.sunset = device.glow
    return sky


def should_have_sun(name, devices, skies, row, now):
    device, sky = devices[name], skies[name]
    others = {other: each for other, each in skies.items() if other != name}
    if sky == "sunny" and all(map(isfinite, row["light"])):
        return True
    if sky == "dim":
        seen = list(others.values())
        has_fallen = is_new(device, now) and device.last_sun >= 200
        return (is_due(device, now) or has_fallen) and seen.count("dim") <= seen.count("sunny")
    if (device.was_cut and device.is_cut) or is_due(device, now):
        return True
    may_wake = is_new(device, now) or now % DAY in times_of_sun(device)
    if not may_wake or now - device.glow <= 3 * HOUR:
        return False
    peers = [
        each == "sunny"
        for other, each in others.items()
        if devices[other].sunset and abs(devices[other].sunset - device.sunset) <= HOUR
    ]
    return sum(peers) > len(peers) / 2


def follow_fault(device, row):
    said, confirmed = row["diagnosis"], row["confirmed"]
    if said not in (None, "dark", "invalid"):
        device.verdicts.append(said)
    if said not in NO_VERDICT:
        device.is_model_new |= device.model not in (None, row["model"])
        device.model = row["model"]
    if said == confirmed == "ok":
        device.is_model_new &= device.verdicts[-2:] != ["ok", "ok"]
        device.fault = device.fault if device.is_model_new else None
    elif confirmed not in (*NO_VERDICT, "ok"):
        device.fault = confirmed


def follow_evidence(device, now, row, sky, is_missed):
    said, confirmed, is_heard = row["diagnosis"], row["confirmed"], row["samples"] > 0
    if is_heard:
        away = now - (LONG_AGO if device.heard is None else device.heard)
        if 3 * HOUR < away <= DAY and not is_due(device, now):
            device.slept = now
        device.heard, device.last_said = now, said if said in NO_VERDICT else "dark"
    is_doubted = confirmed in NO_VERDICT[1:]
    if said not in NO_VERDICT:
        is_evidence = said == "ok" or confirmed not in (*NO_VERDICT, "ok")
        device.judged, device.missed = now, 0 if is_evidence else device.missed + 1
        if is_doubted:
            device.lack = confirmed
        elif is_evidence and confirmed:
            device.lack = None
        elif device.lack or device.missed >= 3 or (said != "ok" and confirmed is None):
            device.lack = "unconfirmed"
    is_stale = now - (device.first if device.judged is None else device.judged) > DAY
    if said in NO_VERDICT and is_missed:
        device.missed += 1
        is_sunless = sky in ("dim", "black")
        is_night = is_sunless and not is_due(device, now) and device.missed > 3
        if (device.lack or device.missed >= 3 or (is_doubted and is_heard)) and not is_night:
            device.lack = (
                "unknown" if said == "unknown" else "no light" if is_sunless else "invalid"
            )
    if (is_stale or device.judged is None) and device.missed < 3:
        device.lack = device.last_said
    heard = device.first - 1 if device.heard is None else device.heard
    is_asleep = heard - device.slept <= DAY and device.missed < 3 and not is_stale
    device.reason = "silent" if now - heard >= 3 and not is_asleep else device.lack


def conclude(device, now, row):
    former = device.state
    device.state = {None: "healthy", "silent": "silent"}.get(device.reason, "unjudged")
    if device.fault:
        device.state = "faulty"
    if device.state == "healthy" and row["diagnosis"] == "ok":
        device.vouched = now
    if device.state in ("silent", "unjudged"):
        last = device.heard if device.state == "silent" else device.vouched
        device.since = device.first if last is None else last + 1
    elif device.state != former:
        device.since = now


def states(rows, windows):
    """After each of `windows`: by device, the state, the fault, `since` and the reason."""
    by_key = {(row["deviceID"], row["number"]): row for row in rows}
    absent = {"diagnosis": None, "confirmed": None, "samples": 0, "light": []}
    names, devices, found = {name for name, _ in by_key}, {}, {}
    for now in windows:
        for name in names:
            if (name, now) in by_key:
                devices.setdefault(name, Device(now))
        own = {name: by_key.get((name, now), absent) for name in devices}
        skies = {name: look(devices[name], now, own[name]) for name in devices}
        for name, device in devices.items():
            follow_fault(device, own[name])
            is_missed = should_have_sun(name, devices, skies, own[name], now)
            follow_evidence(device, now, own[name], skies[name], is_missed)
            conclude(device, now, own[name])
        found[now] = {name: (d.state, d.fault, d.since, d.reason) for name, d in devices.items()}
    return found
