"""Random stories of several faults, repairs, dropouts and commands, on a plant with relations.

The oracle is the plant's own truth.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

from tests import related_plant as plant
from tests.health.test_incidents import RESTARTS, feed, fly

FAULTS = [
    *plant.CAUSES.items(),
    (plant.heater_open, plant.HEATER),
    (plant.hot_board, plant.THERMISTOR),
]
SAGS = [(plant.sag(volts), plant.VOLTS) for volts in (1, 2)]
COMMANDS = "reset", "forget", "upload", "disable"
PROOF_ROWS = 9000  # An alarm of a load that is seldom on takes most of these to be ruled out.
ALONE_ROWS = 2500  # A fault that outlasts all others by this many rows must be named.


class Fault(NamedTuple):
    apply: object
    first: int
    last: int
    channel: str


def draw_faults(rng):
    """Each on a channel of its own. A sag comes first, since the others act on what it leaves."""
    kinds, faults = [*SAGS, *FAULTS], {}
    for index in sorted(rng.choice(len(kinds), rng.integers(1, 4), replace=False)):
        (apply, channel), first = kinds[index], int(rng.integers(600, 3000))
        faults[channel] = Fault(apply, first, first + int(rng.integers(900, 5000)), channel)
    return list(faults.values())


def flown(faults, rng):
    rows = max(each.last for each in faults) + PROOF_ROWS
    table = plant.run_with(*(each[:3] for each in faults), rows=rows)
    for first in rng.integers(500, 7000, rng.integers(3)):
        lost = table.columns[1:] if rng.random() < 0.2 else rng.choice(table.columns[1:], 1)
        table[lost] = table[lost].drop(range(first, first + rng.choice([5, 40, 300])))
    cuts = [*np.sort(rng.choice(np.arange(500, 7000, 10), rng.integers(3), replace=False)), rows]
    computer = fly(table[: cuts[0]])
    for first, end in itertools.pairwise(cuts):
        RESTARTS[rng.choice(COMMANDS)](computer)
        feed(computer, table[first:end])
    return computer


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(each, marks=pytest.mark.verify) for each in range(3, 120))]
)
def test_each_cause_is_named_and_recovers_only_when_it_is_repaired(seed):
    rng = np.random.default_rng(seed)
    faults = draw_faults(rng)
    computer = flown(faults, rng)
    named = {}
    for call in computer.called("on_alarm"):
        if call.state not in ("healthy", "no reading"):
            named.setdefault(computer.model.channels[call.watch], call.period)
    onsets = {each.channel: each.first for each in faults}
    assert all(row >= onsets.get(channel, np.inf) for channel, row in named.items())
    for fault in faults:
        alone_from = max([fault.first, *(each.last for each in faults if each is not fault)])
        assert fault.channel in named or fault.last - alone_from < ALONE_ROWS
        standing = range(named.get(fault.channel, fault.last), fault.last)
        assert not any(call.period in standing for call in computer.called("on_recovery"))
    assert computer.confirmed == ["healthy"]
