"""The rule of docs/dashboard.md, one device and one window at a time, for half-hour windows.

It shares no code with the product, keeps no arrays, and steps through every window of a gap.
"""

from dataclasses import dataclass, field
from math import isfinite

SLOTS, PERIOD = 4, 450
DAY, SHORTEST_NIGHT, HOUR = 48, 6, 2  # windows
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
    sky: str | None = None  # sunny or not, when it was last seen
    last_light: tuple | None = None  # the slot and the reading
    is_black: bool = False
    too_early: int = 0  # the slots by which its light went sooner than a dusk allows
    sun: int = LONG_AGO
    sunset: int = LONG_AGO
    dawn: int | None = None
    has_woken: bool = False


def look(device, now, row):
    """Takes in the light. Returns `sunny`, `dim`, `black` or None."""
    read = [(now * SLOTS + at, v) for at, v in enumerate(row["light"]) if isfinite(v)]
    lit = [each for each in read if each[1] > 5]
    after = [slot for slot, _ in read if not lit or slot > lit[-1][0]]
    had_sunset = device.sunset != LONG_AGO
    if lit:
        device.last_light, device.is_black, device.too_early = lit[-1], False, 0
    if after and not device.is_black and device.last_light:
        slot, value = device.last_light
        device.sunset = now
        device.too_early = slot + int(max(value - 20, 0) / 400 * 3600 / PERIOD) - after[0]
    device.is_black |= bool(after)
    is_bright = read and sum(v for _, v in read) / len(read) >= 100
    if row["diagnosis"] not in (None, "dark", "invalid") or (
        is_bright and row["diagnosis"] != "dark"
    ):
        if now - device.sun > SHORTEST_NIGHT:
            device.dawn, device.has_woken = now, device.has_woken or had_sunset
        device.sun, device.sky = now, "sunny"
        return "sunny"
    if read or row["diagnosis"] == "dark":
        device.sky = "sunless"
        return "black" if read and not lit else "dim"
    return None


def should_have_sun(name, devices, skies, now):
    device, sky = devices[name], skies[name]
    if sky in ("sunny", "dim"):
        return sky == "sunny"
    was_cut_in_sun = device.too_early * PERIOD * 400 / 3600 > 100 - 20
    if was_cut_in_sun or (sky is None and device.sky != "sunless"):
        return True
    seen = [each for other, each in skies.items() if each and other != name]
    is_day = seen.count("sunny") > len(seen) / 2
    if is_day and (device.too_early > 0 or (sky is None and not device.is_black)):
        return True
    if device.dawn is None:
        return False
    if now >= device.dawn + DAY and now - device.sun >= SHORTEST_NIGHT:
        return True
    if device.has_woken or not device.is_black or now - device.sun <= SHORTEST_NIGHT:
        return False
    peers = [
        skies[other]
        for other in devices
        if other != name and skies[other] and abs(devices[other].sunset - device.sunset) <= HOUR
    ]
    return peers.count("sunny") > len(peers) / 2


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
        if SHORTEST_NIGHT < away <= DAY and device.missed < 3:
            device.slept = now
        device.heard = now
    is_doubted = confirmed in NO_VERDICT[1:]
    if said not in NO_VERDICT:
        device.judged, device.missed = now, 0
        if is_doubted:
            device.lack = confirmed
        elif said == confirmed == "ok" or confirmed not in (None, "ok"):
            device.lack = None
        elif device.lack or (said != "ok" and confirmed is None):
            device.lack = "unconfirmed"
    is_stale = now - (device.first if device.judged is None else device.judged) > DAY
    if said in NO_VERDICT and is_missed:
        device.missed += 1
        if device.lack or device.missed >= 3 or is_stale or (is_doubted and is_heard):
            device.lack = (
                "unknown" if said == "unknown" else "no light" if sky == "black" else "invalid"
            )
    elif is_stale and device.missed < 3:
        device.lack = "dark"
    heard = device.first - 1 if device.heard is None else device.heard
    is_asleep = heard - device.slept <= DAY and device.missed < 3 and not is_stale
    device.reason = "silent" if now - heard >= 3 and not is_asleep else device.lack


def conclude(device, now):
    former = device.state
    device.state = {None: "healthy", "silent": "silent"}.get(device.reason, "unjudged")
    if device.fault:
        device.state = "faulty"
    if device.state == "healthy" and device.judged == now:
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
    devices, found = {}, {}
    for now in windows:
        for name, number in by_key:
            if number == now:
                devices.setdefault(name, Device(now))
        own = {name: by_key.get((name, now), absent) for name in devices}
        skies = {name: look(devices[name], now, own[name]) for name in devices}
        for name, device in devices.items():
            follow_fault(device, own[name])
            is_missed = should_have_sun(name, devices, skies, now)
            follow_evidence(device, now, own[name], skies[name], is_missed)
            conclude(device, now)
        found[now] = {name: (d.state, d.fault, d.since, d.reason) for name, d in devices.items()}
    return found
