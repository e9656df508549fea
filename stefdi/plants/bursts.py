"""Simulated bursts as a telemetry table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def burst_table(
    first_run: int,
    period: float,
    headers: Sequence[str],
    signals: NDArray[Any],
    labels: NDArray[np.str_],
) -> pd.DataFrame:
    """A run of one window for each of `signals`, which is bursts x signals x samples."""
    count, _, samples = signals.shape
    return pd.DataFrame(
        {
            "run": np.repeat(first_run + np.arange(count), samples),
            "time": np.tile((np.arange(samples) * period).round(9), count),
            **{
                name: signals[:, i].ravel().astype(float).round(4) for i, name in enumerate(headers)
            },
            "label": np.repeat(labels, samples),
        }
    )
