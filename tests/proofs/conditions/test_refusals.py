"""Model files that are wrong in one way that no change of one byte reaches."""

import struct
import zlib

import pytest

from stefdi.core import modelfile
from stefdi.core.matched_stage import BINS
from stefdi.core.sections import Kind, Section
from tests.flight.rig import shipped
from tests.flight.toy import toy
from tests.proofs.conditions.core import (
    body_of,
    diagnosed,
    lib,
    lone_monitor,
    opened,
    patched,
    sample,
    status_of,
    with_inputs,
    with_sections,
)

OK, MALFORMED = lib.STEFDI_OK, lib.STEFDI_MALFORMED
PANEL = shipped("panel")
CELL_BYTES = 5  # of a pack's means
FILTER = body_of(PANEL, Kind.MATCHED_FILTER)
MODES_AT = opened(PANEL).modes - opened(PANEL).filter


def headless(*stages, window=8, channels=1, conditions=0):
    """A model of one class, which needs no head."""
    classes = patched(body_of(toy(), Kind.CLASSES), 0, 1)
    start = with_inputs(with_sections(toy(), classes=classes), window, channels, conditions)
    return modelfile.pack([*modelfile.unpack(start)[:2], *stages])


def forecaster(horizon=0, targets=1, conditions=0, *more):
    """Of one channel, with no pack."""
    header = struct.pack(">BBBBH", horizon, targets, 0, 1, 1) + struct.pack(">BBBh", 0, 1, 0, 100)
    target = struct.pack(">hhhhBBB", 0, 32767, 0, 0, 1, 0, 0) + bytes(2 * horizon)
    start = modelfile.unpack(with_inputs(sample("men-td"), 8, 1, conditions))[:2]
    return modelfile.pack([*start, Section(Kind.FORECASTER, header + target * targets), *more])


def profile(corrections):
    body = bytes([0, 3, 1, corrections]) + bytes(6 * corrections)
    return headless(Section(Kind.POINTS, bytes(2)), Section(Kind.PROFILE, body), window=16)


def forest(depth):
    tree = leaf = bytes([129, 0, 1])
    for _ in range(depth):
        tree = struct.pack(">HhH", 0, 0, len(tree)) + tree + leaf
    return with_sections(toy(), forest=struct.pack(">HHH", 1, 1, len(tree)) + tree)


def with_modes(count):
    modes = FILTER[MODES_AT : MODES_AT + 6] + FILTER[-6:] * (count - 1) if count else b""
    return with_sections(PANEL, matched_filter=patched(FILTER[:MODES_AT], 5, count) + modes)


def points(window):
    return [Section(Kind.POINTS, bytes(2))] * (8192 // window)


def test_a_lone_channels_forecaster_forecasts_that_a_level_stays():
    assert diagnosed(forecaster(horizon=2), [17000] * 8)[0].diagnosis == 0


MONITOR = body_of(lone_monitor(1), Kind.MONITOR)
PAIRS = {
    "corrections": lambda: (profile(8), profile(9)),
    "horizon": lambda: (forecaster(254), forecaster(255)),
    "no target": lambda: (forecaster(), forecaster(targets=0)),
    "targets": lambda: (forecaster(), forecaster(targets=2)),
    "a forecaster's conditions": lambda: (forecaster(), forecaster(conditions=1)),
    "means of no pack": lambda: (
        forecaster(),
        forecaster(0, 1, 0, Section(Kind.PACK_MEANS, means_of_one())),
    ),
    "depth": lambda: (forest(48), forest(49)),
    "a knee": lambda: tuple(
        with_sections(PANEL, matched_filter=patched(FILTER, MODES_AT - 4, bytes([2, 2 + bins])))
        for bins in (BINS // 2, BINS // 2 + 1)
    ),
    "no mode": lambda: (with_modes(1), with_modes(0)),
    "modes": lambda: (with_modes(32), with_modes(33)),
    "a filter's channels": lambda: (with_inputs(PANEL), with_inputs(PANEL, channels=2)),
    "a filter's window": lambda: tuple(with_inputs(PANEL, FILTER[1] + more) for more in (16, 8)),
    "a pack with no group": lambda: (
        lone_monitor(1),
        with_sections(lone_monitor(1), monitor=patched(MONITOR, 0, 1) + MONITOR[2:]),
    ),
    "a monitor's conditions": lambda: tuple(
        with_inputs(lone_monitor(1), conditions=count) for count in (0, 1)
    ),
    "no feature": lambda: (headless(*points(8192), window=8192), headless()),
    "features": lambda: (
        headless(*points(4096), window=4096),
        headless(*points(2048), window=4096),
    ),
}


def means_of_one():
    model = sample("pack-means")
    body, cells = body_of(model, Kind.PACK_MEANS), body_of(model, Kind.FORECASTER)[1]
    return body[: len(body) - (cells - 1) * CELL_BYTES]


@pytest.mark.parametrize("name", PAIRS)
def test_a_model_just_within_a_rule_opens_and_one_just_past_it_does_not(name):
    assert [status_of(each) for each in PAIRS[name]()] == [OK, MALFORMED]


def resealed(data):
    framed = patched(data, 6, struct.pack(">I", len(data)))[:-4]
    return framed + struct.pack(">I", zlib.crc32(framed))


def test_a_section_may_not_run_into_the_crc():
    assert status_of(resealed(bytes(toy())[:-1])) == MALFORMED


def test_a_file_may_be_a_mebibyte():
    def padded(size):
        filler = Section(200, bytes(size - len(bytes(toy())) - 4))
        return modelfile.pack([*modelfile.unpack(bytes(toy())), filler])

    assert [status_of(padded(2**20 + more)) for more in (0, 1)] == [OK, lib.STEFDI_WRONG_SIZE]
