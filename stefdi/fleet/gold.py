"""The gold table's columns, and what its words mean."""

from collections.abc import Iterable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from stefdi.fleet.windows import STAMP

KEYS = ["deviceID", "window_start"]
SCHEMA = pa.schema(
    {
        "deviceID": pa.string(),
        "window_start": STAMP,
        "diagnosis": pa.string(),
        "confidence": pa.float64(),
        "samples": pa.int32(),
        "label": pa.string(),
        "model": pa.string(),
        "confirmed": pa.string(),
        "fault_probability": pa.float64(),
    }
)
LATER = ("confirmed", "fault_probability")  # which format 1 lacks
UNSCORED = ("dark", "invalid")
UNJUDGED = (*UNSCORED, "unknown")
# The words that are neither health nor a fault, by what they mean. The last is a forecaster's.
NO_VERDICT = {**{word: word for word in UNJUDGED}, "no reading": "invalid"}


def healthy_among(classes: Iterable[str]) -> str | None:
    """By its name, for a model that does not say."""
    from stefdi.methods.common.estimator import healthy_index  # slow to import, and seldom needed

    names = list({*classes, *UNJUDGED})  # so that a lone class is not healthy whatever its name
    index = healthy_index(names, None)
    return None if index is None else names[index]


def is_healthy(name: str, healthy: Sequence[str]) -> bool:
    """`healthy` is from `fleet.json`, where an early release may have left it empty."""
    return name in healthy if healthy else healthy_among([name]) == name


def with_confirmed(gold: pa.Table) -> pa.Table:
    """Format 1 has no `confirmed`. There each window's own diagnosis stands for it."""
    if "confirmed" in gold.column_names:
        return gold
    is_unscored = pc.is_in(gold["diagnosis"], pa.array(UNSCORED))
    return gold.append_column("confirmed", pc.if_else(is_unscored, None, gold["diagnosis"]))


def upgraded(gold: pa.Table | None) -> pa.Table | None:
    if gold is None or gold.schema == SCHEMA:
        return gold
    return with_confirmed(gold).append_column("fault_probability", pa.nulls(len(gold), "float64"))
