import json
import pickle
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from stefdi.core._native import ffi, lib

import stefdi
from stefdi.core import modelfile
from stefdi.core.engine import Engine
from stefdi.core.sections import Kind, Section

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture(scope="module")
def network():
    return stefdi.load(FORMATS / "v1-panel.stef")


def status_of(data):
    return lib.stefdi_model_open(ffi.new("stefdi_model *"), bytes(data), len(data))


def edited(model, kind, at, value):
    """With a good CRC over one changed field."""
    return modelfile.pack(
        Section(k, body[:at] + value + body[at + len(value) :]) if k == kind else Section(k, body)
        for k, body in modelfile.unpack(bytes(model))
    )


def test_every_single_flipped_bit_is_refused(panel):
    data = bytearray(bytes(panel))
    for bit in range(8 * len(data)):
        data[bit // 8] ^= 1 << bit % 8
        assert status_of(data) != lib.STEFDI_OK, bit
        data[bit // 8] ^= 1 << bit % 8
    assert status_of(data) == lib.STEFDI_OK


def test_a_file_cut_at_any_byte_is_refused(panel):
    data = bytes(panel)
    assert {status_of(data[:size]) for size in range(len(data))} == {lib.STEFDI_WRONG_SIZE}


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda data: bytes(len(data)), "not a stefdi model"),
        (lambda data: data[:-1], "cut short"),
        (lambda data: data + b"\n", "not the size"),
        (lambda data: data[:4] + b"\0\2" + data[6:], "newer stefdi"),
        (lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:], "CRC"),
        (modelfile.flight_copy, "flight copy"),
    ],
)
def test_a_refusal_gives_its_reason(panel, tmp_path, change, reason):
    (tmp_path / "m.stef").write_bytes(change(bytes(panel)))
    with pytest.raises(stefdi.StefdiError, match=reason):
        stefdi.load(tmp_path / "m.stef")


@pytest.mark.parametrize(
    ("kind", "at", "value"),
    [
        (Kind.INPUTS, 0, b"\xff\xff"),  # the window
        (Kind.INPUTS, 0, b"\0\x20"),  # too short for its bins
        (Kind.INPUTS, 2, b"\2"),  # channels
        (Kind.CLASSES, 0, b"\x41"),
        (Kind.CLASSES, 0, b"\x0d"),  # more than the network has outputs
        (Kind.CLASSES, 1, b"\x0b"),  # the healthy class
        (Kind.PROFILE, 0, b"\1"),  # its channel
        (Kind.PROFILE, 2, b"\0"),
        (Kind.NETWORK, 0, b"\xff"),  # inputs
        (Kind.NETWORK, 1, b"\3"),  # layers
        (Kind.NETWORK, 2, b"\x10\0"),  # a feature
        (Kind.CALIBRATION, 0, b"\x10\0"),
        (Kind.NOVELTY, 2, b"\xff"),
        (Kind.NOVELTY, 3, b"\x10\0"),
    ],
)
def test_a_good_crc_over_an_impossible_size_is_refused(network, kind, at, value):
    assert status_of(edited(network, kind, at, value)) == lib.STEFDI_MALFORMED


@pytest.mark.parametrize("kind", [Kind.INPUTS, Kind.CLASSES, Kind.NETWORK, Kind.CALIBRATION])
def test_a_missing_section_is_refused(network, kind):
    sections = [each for each in modelfile.unpack(bytes(network)) if each.kind != kind]
    assert status_of(modelfile.pack(sections)) == lib.STEFDI_MALFORMED


def test_a_new_optional_section_is_skipped_and_a_new_stage_is_refused(panel):
    sections = modelfile.unpack(bytes(panel))
    assert (
        stefdi.Model(modelfile.pack([*sections, Section(200, b"later")])).classes == panel.classes
    )
    newer = modelfile.pack([*sections[:2], Section(99, b"later"), *sections[2:]])
    assert status_of(newer) == lib.STEFDI_MISSING_STAGE


def test_changed_weights_fail_the_known_answers(network):
    with pytest.raises(stefdi.StefdiError, match="known answers"):
        stefdi.Model(edited(network, Kind.PROFILE, 6, b"\xc0"))


@pytest.mark.parametrize("text", [b"{", b"[]", b'{"inputs": 3}', b"[" * 100_000, b"\xff"])
def test_a_malformed_description_is_refused(panel, text):
    sections = [*modelfile.unpack(modelfile.flight_copy(bytes(panel))), Section(128, text)]
    with pytest.raises(stefdi.StefdiError, match="description"):
        stefdi.Model(modelfile.pack(sections))


def test_the_frame_is_as_documented(panel):
    data = bytes(panel)
    assert struct.unpack_from(">4sHI", data) == (b"STEF", 1, len(data))
    assert int.from_bytes(data[-4:], "big") == zlib.crc32(data[:-4])


def test_a_refused_model_cannot_be_run(panel):
    model, data = ffi.new("stefdi_model *"), bytes(panel)
    arguments = [0] * 500, [0, 0], ffi.new("int32_t[999]"), 999, ffi.new("stefdi_result *")
    assert lib.stefdi_model_open(model, data, len(data)) == lib.STEFDI_OK
    assert lib.stefdi_diagnose(model, *arguments) == lib.STEFDI_OK
    assert lib.stefdi_diagnose(model, *arguments[:3], 5, arguments[4]) == lib.STEFDI_BAD_ARGUMENT
    lib.stefdi_model_open(model, data, len(data) - 1)
    assert lib.stefdi_diagnose(model, *arguments) == lib.STEFDI_BAD_ARGUMENT


def test_a_model_survives_pickling(panel):
    assert bytes(pickle.loads(pickle.dumps(panel))) == bytes(panel)


def sample_outputs(model):
    """From windows that no library's random numbers have a part in."""
    engine = Engine(bytes(model))
    place = np.arange(6 * engine.channels * engine.window).reshape(6, engine.channels, -1)
    ramp = place % engine.window * np.arange(6)[:, None, None] * 250 // engine.window
    samples = (16384 + ramp + place**2 * 7919 % 301 - 150).astype(np.int16)
    conditions = np.tile(np.array(modelfile.typical_conditions(bytes(model)), np.int16), (6, 1))
    outputs = engine.run(samples, conditions, np.zeros(6, int))
    return {
        "classes": list(model.classes),
        "verdicts": outputs.verdicts.tolist(),
        "scores": outputs.scores.tolist(),
    }


@pytest.mark.parametrize("path", sorted(FORMATS.glob("*.stef")), ids=lambda path: path.name)
def test_a_model_of_each_released_format_still_gives_its_results(path):
    assert sample_outputs(stefdi.load(path)) == json.loads(path.with_suffix(".json").read_text())
