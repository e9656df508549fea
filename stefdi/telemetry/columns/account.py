"""In words, how a table was read: its time, its rate, its signals and what was left out."""

from collections.abc import Sequence
from typing import NamedTuple

from stefdi.telemetry.columns.by_name import Recipe, Signals
from stefdi.telemetry.columns.roles import Roles
from stefdi.telemetry.tables.headers import listed, suffix_unit


class Column(NamedTuple):
    number: int  # from 1, as --column takes it
    name: str
    unit: str
    role: str
    reason: str  # why it is left out


def rate_text(period: float) -> str:
    return f"every {period:.6g} s ({1 / period:.6g} Hz)"


def columns_of(roles: Roles, signals: Signals, recipes: Sequence[Recipe]) -> list[Column]:
    """`recipes` are those of the channels, then of the conditions."""
    kinds = ["channel"] * len(signals.channels) + ["condition"] * len(signals.conditions)
    used = {at: kind for kind, recipe in zip(kinds, recipes, strict=True) for at in recipe.columns}
    found = []
    for at, header in enumerate(roles.headers):
        role, reason = used.get(at) or roles.roles.get(at), ""
        if role == "time" and not roles.times:
            role, reason = None, "--ignore-time"
        if role is None and not roles.table.headers[at] and roles.table.kinds[at] == "empty":
            continue  # a margin, or what follows a last separator
        reason = reason or ("" if role else roles.reason_left_out(at))
        unit = header.unit or suffix_unit(header.name)
        found.append(Column(at + 1, header.name, unit, role or "left out", reason))
    return found


def time_text(roles: Roles) -> str:
    if roles.timebase:
        return "the rate that the file states"
    names = [roles.headers[at].name or f"column {at + 1}" for at in roles.times]
    return " and ".join(names) or "none"


def account(
    roles: Roles, signals: Signals, columns: Sequence[Column], period: float | None
) -> list[str]:
    is_timed = roles.times or roles.timebase
    rate = f"Rate: {rate_text(period)}." if period and is_timed else "Rate: unknown."
    lines = [f"Time: {time_text(roles)}. {rate} Channels: {listed(signals.channels)}."]
    if signals.conditions:
        lines[0] += f" Conditions: {listed(signals.conditions)}."
    reasons: dict[str, list[str]] = {}
    for column in columns:
        if column.reason:
            reasons.setdefault(column.reason, []).append(column.name or f"column {column.number}")
    if reasons:
        parts = (f"{listed(names)} ({reason})" for reason, names in reasons.items())
        lines.append(f"Left out: {'; '.join(parts)}.")
    return lines
