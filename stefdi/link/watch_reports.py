"""A monitor's reports of its alarms and its watchpoints, by name and in the channels' units."""

from typing import Any

from stefdi.core import monitor_stage as tests
from stefdi.core.engine import MAX_COUNT, NONE, Input
from stefdi.core.loaded import LoadedModel
from stefdi.core.watch_names import watch_names, watch_scales
from stefdi.link.layout import NOVEL_CAUSE

# These tests measure how far a channel moves, so they take its scale but not its offset.
_MOTIONS = tests.SWING, tests.STEP, tests.SPIKE, tests.ACTIVITY, tests.ROUGHNESS


def _names(model: LoadedModel | None) -> dict[int, str | None]:
    names = watch_names(model.engine, model.description) if model else ()
    return {**dict(enumerate(names)), NOVEL_CAUSE: "novel", NONE: None}


def _amounts(
    counts: list[int], raw: dict[str, int], scales: dict[int, Input]
) -> tuple[list[float], str]:
    """The value and the bound, and their unit."""
    test, own = raw["listed_test"], scales.get(raw["listed_watch"])
    if scale := scales.get(raw["listed_counts_of"]):
        return scale.values(
            [min(max(count, 0), MAX_COUNT) for count in counts]
        ).tolist(), scale.unit
    if own and test in _MOTIONS:
        return [count * 2.0**own.exponent / tests.per_count(test) for count in counts], own.unit
    if test in (tests.STUCK, tests.DWELL):
        return [count / tests.RUN_BOUND for count in counts], "of the longest run allowed"
    is_of_rows = test == tests.TESTS and raw["listed_counts_of"] == NONE
    return [*counts], "rows" if is_of_rows else "ADC counts"


def standing_alarm(
    found: dict[str, Any], raw: dict[str, int], model: LoadedModel | None
) -> dict[str, Any]:
    """`found` has the packet's fields as they are shown, and `raw` as they were sent."""
    if not found["listed"]:
        return {"listed": 0}
    alarm = {name.removeprefix("listed_"): value for name, value in found.items()}
    names = _names(model)
    for field in ("watch", "cause", "counts_of"):
        alarm[field] = names.get(alarm[field], alarm[field])
    alarm["reason"] = tests.REASONS[raw["listed_reason"] % len(tests.REASONS)]
    scales = dict(enumerate(watch_scales(model.engine, model.description) if model else ()))
    amounts, alarm["unit"] = _amounts([alarm["value"], alarm["bound"]], raw, scales)
    alarm["value"], alarm["bound"] = amounts
    return alarm


def watch_states(found: dict[str, Any], model: LoadedModel | None) -> dict[str, Any]:
    """The summary, and in `states` each watchpoint that is not simply healthy."""
    names, first = _names(model), found["first_watch"]
    states = [found.pop(f"watch_state{at}") for at in range(found["state_count"])]
    worst = found["most_severe_watch"]
    return found | {
        "most_severe_watch": names.get(worst, worst),
        "states": {
            names.get(watch, watch): state
            for watch, state in enumerate(states, first)
            if state != "healthy" and (model is None or watch in names)
        },
    }
