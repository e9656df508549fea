"""The result's fields, once the doubts have had their say (stage/verdict.c)."""

from collections.abc import Sequence

from stefdi.core.engine import DARK, INVALID, NONE, UNKNOWN, lib
from stefdi.flight.fpga.fixed import maximum
from stefdi.flight.fpga.stages.doubts import MAX_SCORE, Rank, doubt, parts_of
from stefdi.flight.fpga.stages.window import Flaw, Window
from stefdi.flight.fpga.tracing import Row
from stefdi.flight.fpga.wires import Number, equal, look_up, select

# The result's first fields, with their bits, as in `stefdi_result`. The scores follow.
FIELDS = {"diagnosis": 8, "weight": 8, "confidence": 16, "reason": 8, "channel": 8, "score": 16}
DIAGNOSES = {Rank.DARK: DARK, Rank.MISSING: INVALID, Rank.CUT_SHORT: INVALID}
REASONS = {
    Rank.NOVELTY: lib.STEFDI_REASON_NOVELTY,
    Rank.CONDITION: lib.STEFDI_REASON_CONDITION,
    Rank.POWER_IN_DARK: lib.STEFDI_REASON_POWER_IN_DARK,
    Rank.MISSING: lib.STEFDI_REASON_MISSING,
    Rank.CUT_SHORT: lib.STEFDI_REASON_MISSING,
}
SLACK = 4  # the doubts are in long before the class is


def _explain_void(row: Row, flaw: Number, voids: Number, index: Number) -> Sequence[Number]:
    """The first input that is out of range, or else the first with a count missing."""
    # It has no score, so that place orders the inputs, and tells under from over.
    order = (NONE - index) << 1 | equal(flaw, Flaw.OVER)
    out_of_range = doubt(flaw > Flaw.MISSING, Rank.OUT_OF_RANGE, order, index)
    own = out_of_range | doubt(equal(flaw, Flaw.MISSING), Rank.MISSING, 0, index)
    return [select(row.greatest(voids) > 0, row.greatest(own), 0)]


def _greatest_doubt(row: Row, own: Number) -> Sequence[Number]:
    return parts_of(maximum(row.greatest(own), doubt(row.is_cut, Rank.CUT_SHORT)))


def _answer(
    _: Row, rank: Number, score: Number, channel: Number, diagnosis: Number, confidence: Number
) -> Sequence[Number]:
    is_named, is_out_of_range = equal(rank, Rank.NO_DOUBT), equal(rank, Rank.OUT_OF_RANGE)
    instead = look_up([DIAGNOSES.get(each, UNKNOWN) for each in Rank], rank)
    reason = look_up([REASONS.get(each, lib.STEFDI_REASON_NONE) for each in Rank], rank)
    side = select(score & 1, lib.STEFDI_REASON_OVER_RANGE, lib.STEFDI_REASON_UNDER_RANGE)
    return (
        select(is_named, diagnosis, instead),
        select(equal(instead, UNKNOWN), lib.STEFDI_FULL_WEIGHT, 0),
        select(is_named, confidence, 0),
        select(is_out_of_range, side, reason),
        channel,
        select(is_out_of_range, MAX_SCORE, score),
    )


def _final_score(_: Row, rank: Number, score: Number) -> Sequence[Number]:
    return [select(rank >= Rank.DARK, 0, score)]


def _probe(_: Row, feature: Number) -> Sequence[Number]:
    return [feature]


def result(window: Window, with_features: bool) -> None:
    flaws = [[task[1], window.voids.get(i, 0), i] for i, task in enumerate(window.inputs)]
    doubts = [window.add(_explain_void, flaws, slack=SLACK)[0], *window.doubts]
    greatest = window.add(_greatest_doubt, [[each] for each in doubts], slack=SLACK)
    answer = window.add(_answer, [[*greatest.outputs(3), window.diagnosis, window.confidence]])
    words = [window.add(_final_score, [[greatest[0], score]])[0] for score in window.scores]
    if with_features:
        words += [window.add(_probe, [[f]], window.program.at_end)[0] for f in window.features]
    window.program.results += zip(answer.outputs(len(FIELDS)), FIELDS.values(), strict=True)
    window.program.results += [(word, 16) for word in words]
