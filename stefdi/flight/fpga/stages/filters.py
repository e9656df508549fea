"""One accumulator for each pooling, updated at each place of its interval (filters.c)."""

from collections.abc import Sequence

from stefdi.core.engine import MAX_COUNT, MID_COUNT
from stefdi.core.filter_stages import LEVEL, Statistic, filters_in
from stefdi.flight.fpga.fixed import saturate
from stefdi.flight.fpga.program import Operand
from stefdi.flight.fpga.stages.series import Series
from stefdi.flight.fpga.stages.window import Window
from stefdi.flight.fpga.tracing import Row
from stefdi.flight.fpga.wires import Number, bounds, equal, magnitude, select, within

SLACK = 2  # each lane copies the series four times, so few and busy ones are much smaller


def _pool(
    row: Row, statistic: Number, shift: Number, threshold: Number, *taps: Number
) -> Sequence[Number]:
    a, b, c, d = (within(tap, 0, MAX_COUNT) for tap in taps)
    response = (a + b) - (c + d)
    excess = response - threshold
    term = select(equal(statistic, Statistic.DEVIATION), magnitude(excess), response)
    term = select(equal(statistic, Statistic.COUNT_ABOVE), excess > 0, term)
    ends = bounds(0, *(end * (bounds(row.sample)[1] + 1) for end in bounds(term)))
    before = row.recall(1, *ends)
    is_further = equal(term > before, equal(statistic, Statistic.HIGHEST))
    after = select(statistic >= Statistic.HIGHEST, select(is_further, term, before), before + term)
    pooled = within(select(row.is_fresh, term, after), *ends)
    return saturate(pooled >> shift), pooled


def filters(window: Window, body: bytes) -> None:
    scales = [Series.of(window, *body[:2])]
    for each in filters_in(body):
        while len(scales) <= each.halvings:
            scales.append(scales[-1].halved(window))
        series, reach = scales[each.halvings], max(each.taps)
        taps: list[Operand] = [series.latest.aged(reach - tap) for tap in each.taps]
        if each.taps == LEVEL:
            taps[1:] = 0, MID_COUNT, 0
        when = series.when(each.start + reach, each.places)
        window.features += [
            window.add(_pool, [[int(statistic), shift, threshold, *taps]], when, slack=SLACK)[0]
            for statistic, shift, threshold in each.poolings
        ]
