"""What a term or a condition must gain to be taken into a relation.

A fit's cost is the logarithm of its error on rows of other times, plus these prices. So a price of
0.1 asks a term to cut that error by a tenth. A week of one orbit makes many channels alike by
accident, so what a power system's physics would not suggest costs more.
"""

from math import inf

from stefdi.core.relation_stage import Term
from stefdi.methods.monitor.relations.history import History
from stefdi.methods.monitor.relations.names import CURRENT

EXPECTED = 0.02  # a load's own command, and the voltage that feeds it
LIKELY = 0.1  # another channel of the same part, the mode or the eclipse
POSSIBLE = 0.25  # the same quantity in another part, as in a sum
UNLIKELY = 0.6


def _input_price(history: History, target: int, channel: int) -> float:
    is_own = history.parts[channel] == history.parts[target]
    if history.quantities[target] == CURRENT:
        # A battery takes up what the rest leave, and its voltage follows from that.
        if history.is_battery[channel] or (
            history.is_battery[target] and (is_own or history.is_supply[channel])
        ):
            return inf
        if history.is_supply[channel]:
            return EXPECTED
        if channel in history.lights and not history.of_part(channel):
            return LIKELY  # This sun sensor is of no one face.
        if channel in history.lights and not is_own:
            return POSSIBLE
    if is_own:
        return LIKELY
    return POSSIBLE if history.quantities[channel] == history.quantities[target] else UNLIKELY


def term_price(history: History, target: int, term: Term) -> float:
    prices = [_input_price(history, target, each) for each in term.channels]
    return max(prices) + LIKELY * (term != Term(term.channel))


def condition_price(history: History, target: int, channel: int) -> float:
    is_own = history.parts[channel] == history.parts[target]
    if history.states[channel]:
        return EXPECTED if is_own else UNLIKELY if history.of_part(channel) else LIKELY
    # A source's voltage moves when its tracker fails, and would then switch the relation off.
    if history.quantities[target] == CURRENT and history.is_source_voltage[channel]:
        return POSSIBLE + LIKELY
    # A full battery holds the trackers back, so a supply's level may matter to any part.
    return POSSIBLE if is_own or history.is_supply[channel] else UNLIKELY
