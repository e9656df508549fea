"""Writing a test's extreme and its margin into a watch."""

from typing import Any

from numpy.typing import NDArray

from stefdi.core.monitor_stage import DWELL, HIGH, MIN_MARGIN, RUN_BOUND, set_test
from stefdi.support.arrays import Floats


def set_bound(watch: NDArray[Any], test: int, side: int, extreme: float, margin: float) -> None:
    """Put a bound `margin` beyond `extreme`, which is negated on the low side."""
    margin = max(margin, MIN_MARGIN)
    set_test(watch, test, side, (extreme + margin) * (1 if side == HIGH else -1), margin)


def set_runs(watch: NDArray[Any], test: int, most_rows: Floats) -> None:
    """A run may last `most_rows` in each zone. A rate of 0 lets it last for ever."""
    watch["rates"][:, int(test == DWELL)] = RUN_BOUND // most_rows
    set_test(watch, test, HIGH, RUN_BOUND, RUN_BOUND / 2)
