"""A section of relations that is wrong in one field, and its known answers."""

from dataclasses import replace

import pytest

import stefdi
from stefdi.core import modelfile
from stefdi.core import relation_stage as related
from stefdi.core.engine import MID_COUNT
from stefdi.core.monitor_stage import WATCH, Role
from stefdi.core.relation_stage import Condition, RelationStage, Term
from stefdi.core.sections import Kind
from tests.flight.toy import toy
from tests.proofs.conditions.core import (
    body_of,
    diagnosed,
    lib,
    patched,
    sample,
    status_of,
    with_sections,
)
from tools.verify.related_model import COMMAND, LOAD, NAMES, TEMPERATURE, VOLTS, related_model

MODEL = related_model()
ENTRIES = RelationStage.of(MODEL.engine).entries
BODY, MONITOR = (body_of(MODEL, kind) for kind in (Kind.RELATIONS, Kind.MONITOR))
RELATION = ENTRIES[LOAD].relations[1]
LAST = len(NAMES) - 1
ENTRY_BYTES = 12
FIRST_RELATION = len(NAMES) * ENTRY_BYTES
TOLERANCE_AT, LONG_BOUND_AT = FIRST_RELATION + 7, FIRST_RELATION + 9


def with_body(body):
    return with_sections(MODEL, relations=body)


def with_entry(channel, **fields):
    entries = [*ENTRIES[:channel], ENTRIES[channel]._replace(**fields), *ENTRIES[channel + 1 :]]
    return with_body(RelationStage(entries).section().body)


def with_relation(channel=LOAD, **fields):
    return with_entry(channel, relations=(replace(RELATION, **fields),))


def with_role(channel, role):
    return with_sections(MODEL, monitor=patched(MONITOR, 2 + channel * WATCH.itemsize, role))


def terms(count):
    return {Term(*divmod(index, len(NAMES))): 0.1 for index in range(count)}


def condition(channel):
    return Condition(channel, 0, 9)


# Each makes a model of one value. The first value given is allowed, and the second is not.
FIELDS = {
    "start": (lambda at: with_body(patched(BODY, 1, at)), FIRST_RELATION, FIRST_RELATION + 1),
    "relations": (lambda count: with_entry(LOAD, relations=(RELATION,) * count), 4, 5),
    "noise": (lambda noise: with_entry(VOLTS, noise=noise), 1, 0),
    "conditions": (lambda count: with_relation(conditions=(condition(COMMAND),) * count), 6, 7),
    "terms": (lambda count: with_relation(terms=terms(count)), 24, 25),
    "tolerance": (lambda low: with_body(patched(BODY, TOLERANCE_AT, bytes([0, low]))), 1, 0),
    "long bound": (lambda low: with_body(patched(BODY, LONG_BOUND_AT, bytes([0, low]))), 1, 0),
    "a condition's channel": (
        lambda channel: with_relation(conditions=(condition(channel), condition(COMMAND))),
        LAST,
        LAST + 1,
    ),
    "a term's channel": (
        lambda channel: with_relation(terms={Term(channel): 1, Term(COMMAND): 1}),
        LAST,
        LAST + 1,
    ),
    "a product's channel": (lambda to: with_relation(terms={Term(VOLTS, to): 1}), LAST, LAST + 1),
    "another channel's step": (
        lambda other: with_relation(terms={Term(VOLTS, other): 1}),
        related.SHORT_MEAN,
        related.STEP,
    ),
    "a channel of its own past": (
        lambda channel: with_relation(TEMPERATURE, terms={Term(channel, related.STEP): 1}),
        LAST,
        LAST + 1,
    ),
    "a related channel's role": (lambda role: with_role(LOAD, role), Role.RELATED, Role.ALONE),
    "its own past's role": (lambda role: with_role(TEMPERATURE, role), Role.ALONE, Role.RELATED),
    "a byte to spare": (lambda more: with_body(BODY + bytes(more)), 0, 1),
}


@pytest.mark.parametrize("name", FIELDS)
def test_a_field_just_within_its_rule_opens_and_one_just_past_it_does_not(name):
    make, *values = FIELDS[name]
    assert [status_of(make(value)) for value in values] == [lib.STEFDI_OK, lib.STEFDI_MALFORMED]


def test_a_section_that_is_cut_short_anywhere_is_refused():
    found = {status_of(with_body(BODY[:size])) for size in range(len(BODY))}
    assert found == {lib.STEFDI_MALFORMED}


def test_relations_come_once_and_straight_after_a_monitor():
    def staged(model, stages):
        return modelfile.pack([*modelfile.unpack(bytes(model))[:2], *stages])

    monitor, relations = modelfile.stages_of(bytes(MODEL))
    assert status_of(staged(MODEL, [monitor, relations])) == lib.STEFDI_OK
    wrong = [
        staged(MODEL, stages)
        for stages in ([relations], [relations, monitor], [monitor, relations, relations])
    ]
    for model in (toy(), sample("men-td")):
        empty = RelationStage([related.Entry()] * len(model.channels)).section()
        wrong.append(staged(model, [*modelfile.stages_of(bytes(model)), empty]))
    assert {status_of(each) for each in wrong} == {lib.STEFDI_MALFORMED}


def test_the_known_answers_hold_each_relations_sum():
    model = with_relation(terms={Term(VOLTS): 0.5}, constant=10)
    result, features = diagnosed(model, [MID_COUNT + 600] * len(NAMES) * MODEL.engine.window)
    assert features[LOAD * lib.STEFDI_TESTS] == (10 + 0.5 * 600) * related.FRACTION
    assert result.diagnosis == lib.STEFDI_INVALID
    with pytest.raises(stefdi.StefdiError, match="known answers"):
        stefdi.Model(model)
