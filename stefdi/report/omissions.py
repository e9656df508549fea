"""The notes that say what a page has left out, and how to get it."""

from markupsafe import Markup

from stefdi.report.explorer import MAX_LISTED, Explorer
from stefdi.report.words import counted


def unlisted_note(count: int, noun: str, command: str) -> list[str]:
    note = Markup(
        "This page lists {:,} of the {}: those that stand, and then the first. "
        "<code>{}</code> gives them all."
    ).format(MAX_LISTED, counted(count, noun), command)
    return [note] if count > MAX_LISTED else []


def undrawn_note(explorer: Explorer) -> list[str]:
    clock, series, parts = explorer.clock, explorer.series, []
    if widest := max(int((each.lasts - each.firsts).max()) for each in series):
        parts.append(
            f"To keep this page small, a point stands for up to {widest + 1:,} {clock.noun}s, "
            "and shows their least and greatest values. Points are finest around events."
        )
    if (fewest := min(MAX_LISTED, *(len(each.streams) for each in series))) < len(clock.starts):
        parts.append(f"Some plots have only {fewest:,} of the {clock.extent}.")
    if not all(each.has_every_gap for each in series):
        parts.append("There is no room for every gap in time, so lines cross the shortest.")
    note = Markup(
        "{} <code>{}</code> gives the results of every {}, and a report on a part of the "
        "telemetry draws that part more finely."
    ).format(" ".join(parts), explorer.rows_command, clock.noun)
    return [note] if parts else []
