"""The whole core on the host, and models edited a section at a time."""

import struct
from dataclasses import replace
from functools import cache

import stefdi
from stefdi.core import modelfile
from stefdi.core.build_extension import declarations
from stefdi.core.engine import Input
from stefdi.core.loaded import loaded_of
from stefdi.core.monitor_stage import WATCH
from stefdi.core.sections import Kind, Section
from stefdi.support.resources import CSRC
from tests.flight.rig import FORMATS, native, shipped

ffi, lib = native()
NULL = ffi.NULL
ffi.cdef(
    declarations(CSRC / "include" / "stefdi" / "features.h")
    + """
    typedef struct { int64_t gain; int64_t bias; int32_t lowest; int32_t highest; } stefdi_adc;
    int16_t stefdi_adc_count(const stefdi_adc *adc, int32_t code);
    int32_t stefdi_median(int32_t *values, uint32_t count);
    uint32_t stefdi_score(uint32_t deviation, uint32_t limit);
    uint32_t stefdi_warnings_step(stefdi_alarm *, const stefdi_model *, int32_t *);
    void stefdi_barrier(void);
    void stefdi_watches_restart(const stefdi_model *, stefdi_watchpoint *, uint32_t);
    void stefdi_watch_drop_counts(stefdi_watchpoint *watch);
    """
)


def sample(name):
    return shipped(FORMATS / f"v1-{name}.stef")


def body_of(model, kind):
    return dict(modelfile.unpack(bytes(model)))[kind]


def patched(data, at, new):
    new = bytes([new]) if isinstance(new, int) else new
    return data[:at] + new + data[at + len(new) :]


def with_sections(model, **bodies):
    """The file, with these sections replaced; None drops one."""
    new = {Kind[name.upper()]: body for name, body in bodies.items()}
    sections = [Section(kind, new.get(kind, body)) for kind, body in modelfile.unpack(bytes(model))]
    return modelfile.pack(each for each in sections if each.body is not None)


def with_inputs(model, window=None, channels=None, conditions=None):
    given = window, channels, conditions
    old = struct.unpack_from(">HBB", body_of(model, Kind.INPUTS))
    counts = [was if new is None else new for was, new in zip(old, given, strict=True)]
    return with_sections(model, inputs=struct.pack(">HBB", *counts) + bytes(7 * sum(counts[1:])))


def rebuilt(model, stages=None, **description):
    """A whole model, with known answers of its own."""
    loaded = loaded_of(model)
    stages = stages or modelfile.stages_of(bytes(model))
    typical = modelfile.typical_conditions(bytes(model))
    description = replace(loaded.description, **description)
    return stefdi.Model(modelfile.encode(description, stages, typical, modelfile.EvidenceRule()))


@cache
def lone_monitor(channels=None):
    """The sample monitor's channels, or that many others, each watched as its lone one is."""
    model = sample("monitor")
    inputs = loaded_of(model).description.channels
    inputs = tuple(Input(f"x{i}") for i in range(channels)) if channels else inputs
    record = body_of(model, Kind.MONITOR)[2 : 2 + WATCH.itemsize]
    return rebuilt(model, [Section(Kind.MONITOR, bytes(2) + record * len(inputs))], channels=inputs)


def status_of(data):
    return lib.stefdi_model_open(ffi.new("stefdi_model *"), bytes(data), len(bytes(data)))


@cache
def _opened(data):
    model = ffi.new("stefdi_model *")
    assert lib.stefdi_model_open(model, data, len(data)) == lib.STEFDI_OK
    return model


def opened(model):
    """The cache keeps the bytes alive."""
    return _opened(bytes(model))


def diagnosed(model, samples, conditions=()):
    """The result, and the features."""
    model, result = opened(model), ffi.new("stefdi_result *")
    work = ffi.new("int32_t[]", model.work_words)
    counts = [[int(each) for each in part] for part in (samples, conditions)]
    assert lib.stefdi_diagnose(model, *counts, work, len(work), result) == lib.STEFDI_OK
    return result, list(work[0 : model.features])
