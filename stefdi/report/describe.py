"""What a model expects, what it can name, and how it was trained, as plain facts."""

from typing import Any

from stefdi.core import modelfile
from stefdi.core.engine import FORMAT_VERSION, MAX_COUNT, Engine, Input
from stefdi.core.loaded import LoadedModel, split_head
from stefdi.core.sections import MATCHED_FILTERS, Kind
from stefdi.inference.handling import HANDLING
from stefdi.telemetry.precedent import shown


def _input(entry: Input, role: str) -> dict[str, Any]:
    lowest, highest = entry.values([0, MAX_COUNT]).tolist()
    return {
        "name": entry.name,
        "role": role,
        "unit": entry.unit,
        "per_count": 2.0**entry.exponent,
        "lowest": lowest,
        "highest": highest,
    }


def describe(model: LoadedModel) -> dict[str, Any]:
    description = model.description
    stages = [Kind(section.kind) for section in modelfile.stages_of(bytes(model))]
    flight = Engine(modelfile.flight_copy(bytes(model)))
    training, head = split_head(model)
    return {
        "method": description.method,
        "window": description.window,
        "sample_period": description.period,
        "classes": list(description.classes),
        "healthy": None if description.healthy is None else model.classes[description.healthy],
        **({"locations": list(description.locations)} if description.locations else {}),
        **HANDLING[model.kind].facts(model),
        "says_unknown": not {Kind.NOVELTY, *MATCHED_FILTERS}.isdisjoint(stages),
        "stages": list(dict.fromkeys(stage.name.lower() for stage in stages)),
        "format_version": FORMAT_VERSION,
        "flight_bytes": len(flight.data),
        "flight_crc": f"{flight.crc:08x}",
        "training": training,
        "inputs": [
            *(_input(channel, "channel") for channel in description.channels),
            *(_input(condition, "condition") for condition in description.conditions),
        ],
        **head,
        **({"reading": shown(description.reading)} if description.reading else {}),
    }


def flatten(facts: dict[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """Nested facts as pairs of a dotted name and a single value."""
    pairs = []
    for key, value in facts.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = dict(enumerate(value, 1))
        if isinstance(value, dict):
            pairs += flatten(value, f"{prefix}{key}.")
        else:
            text = ", ".join(map(str, value)) if isinstance(value, list) else value
            pairs.append((f"{prefix}{key}", text))
    return pairs
