"""The readings that an operator has declared healthy, by marking their alarms as false."""

from dataclasses import dataclass

import numpy as np

from stefdi.methods.monitor.oddities import Mask
from stefdi.support.arrays import Floats
from stefdi.telemetry.rows import Rows


@dataclass(frozen=True)
class Vouched:
    """Each is rows x channels, in the order in which they were read, so it suits any subset."""

    by_place: Mask
    # Readings that are set aside, but that a vouched channel's relations need; NaN elsewhere.
    lent: Floats


def vouched_in(rows: Rows, vouched: Vouched | None) -> Mask:
    """Rows x channels. These readings are learnt as they are, however odd."""
    return vouched.by_place[rows.place] if vouched else np.broadcast_to(False, rows.values.shape)
