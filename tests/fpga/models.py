"""A small model with every stage that has hardware, windows that try it, and the comparison."""

import struct
from pathlib import Path

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier

from stefdi.core import filter_stages as filters
from stefdi.core import modelfile, stages
from stefdi.core import shapelet_stages as shapelets
from stefdi.core.engine import MAX_COUNT, MID_COUNT, MISSING, OVER_RANGE, UNDER_RANGE, Engine, Input
from stefdi.core.sections import Kind, Section
from stefdi.flight.fpga.simulation import Simulation
from stefdi.flight.timing import probe_windows

FORMATS = Path(__file__).parents[1] / "formats"
WINDOW, CHANNELS, CLASSES = 43, 3, 4  # the window leaves a tail after blocks of 2, 4 and 8
DESCRIPTION = modelfile.Description(
    "mtes",
    WINDOW,
    tuple(Input(name) for name in "abc"),
    (Input("irradiance"), Input("temperature")),
    tuple(range(CLASSES)),
)


def walks(engine, cases, rng):
    """Random walks from 1 count to full scale, and conditions on both sides of any bounds."""
    size = 2 ** rng.uniform(0, 14, (cases, engine.channels, 1))
    steps = rng.normal(0, size, (cases, engine.channels, engine.window))
    samples = MID_COUNT + steps.cumsum(axis=2) / np.sqrt(engine.window)
    conditions = MID_COUNT + rng.integers(-300, 2200, (cases, engine.conditions))
    return samples.clip(0, MAX_COUNT).astype(np.int16), conditions.astype(np.int16)


def spoiled(samples, conditions, rng):
    """With one count to a quarter of them missing or out of range, the first and last included."""
    samples, conditions = samples.copy(), conditions.copy()
    codes = [MISSING, MISSING, MISSING, UNDER_RANGE, OVER_RANGE, -4, -32768]
    for window, own in zip(samples, conditions, strict=True):
        kinds = rng.choice(codes, rng.integers(1, 3))
        for channel in rng.integers(len(window), size=rng.integers(3)):
            length = window.shape[1]
            places = [0, length - 1, *rng.integers(length, size=length // 4)]
            for place in rng.permutation(places)[: rng.integers(1, len(places))]:
                window[channel, place] = rng.choice(kinds)
        if len(own) and rng.random() < 0.2:
            own[rng.integers(len(own))] = rng.choice(kinds)
    return samples, conditions


def trying_windows(engine, cases, *others):
    """Extremes, walks and `others`, and some of each spoiled."""
    rng = np.random.default_rng(0)
    parts = [probe_windows(engine), walks(engine, cases, rng), *others]
    parts += [
        spoiled(samples[:cases], conditions[:cases], rng) for samples, conditions in parts[1:]
    ]
    return tuple(np.concatenate(part) for part in zip(*parts, strict=True))


def _feature_stages(rng):
    def shapelet(channel, shift, distance, length):
        part = MID_COUNT + rng.integers(-3000, 3000, length)
        return shapelets.Shapelet.of(channel, shift, shapelets.Distance(distance), part)

    poolings = tuple(filters.Pooling(each, int(each), -40) for each in filters.Statistic)
    rules = stages.ConditionRule(True, 0, 1900, 100), stages.ConditionRule(False, -50, 1950)
    return [
        stages.conditions_section(rules),
        Section(Kind.SCREEN, struct.pack(">7H", 5, 16000, 0, 17000, 300, 0, 9000)),
        stages.ProfileStage(0, 3, 3).section(),
        stages.StePronyStage(1, 4).section(),
        shapelets.PointsStage(2, 4, WINDOW >> 4).section(),
        *filters.filter_sections(
            [
                filters.Filter(1, 0, filters.LEVEL, 3, 9, poolings),
                filters.Filter(1, 0, (7, 0, 2, 2), 1, 13, poolings),
                filters.Filter(1, 2, filters.SLOPE, 0, 4, poolings[:3]),
            ],
            block_shift=1,
        ),
        *shapelets.shapelet_sections(
            [shapelet(0, 0, kind, length) for kind, length in ((0, 9), (1, 8), (2, 1), (1, WINDOW))]
            + [shapelet(2, 2, kind, 5) for kind in range(3)]
        ),
        shapelets.contrast_section([(True, 9, 10), (False, 7, 8), (True, 0, 1)]),
        shapelets.probability_section(
            [[(5, 0, -900, 7), (9, 20, -31, 30000), (10, -20, 5, -32768)], [(3, 9000, 1, 2)] * 3]
        ),
    ]


def every_stage():
    rng = np.random.default_rng(0)
    sections = _feature_stages(rng)
    last = modelfile.headless_engine(DESCRIPTION, sections).features - 1
    sections.append(shapelets.contrast_section([(True, last - 2, last - 3)]))
    headless = modelfile.headless_engine(DESCRIPTION, sections)
    features = headless.run(*walks(headless, 200, rng), with_features=True).features
    inputs = range(headless.features)
    # Shallow trees of random labels have leaves that split their votes.
    forest = ExtraTreesClassifier(40, max_depth=5, random_state=0)
    forest.fit(features, rng.integers(CLASSES, size=len(features)))
    trees = [shapelets.tree_bytes(each.tree_, inputs) for each in forest] + [b"\x81\2\x09", b"\x80"]
    index = rng.integers(headless.features, size=70)
    scaler = stages.Scaler(index, features[0, index], rng.integers(16, size=len(index)))
    weights, bias = rng.integers(-128, 128, (CLASSES, len(index))), rng.integers(-999, 999, CLASSES)
    bounds = [np.quantile(features[:, at : at + 2], [0.02, 0.98], axis=0).T[None] for at in (4, 8)]
    sections += [
        shapelets.forest_section(trees, 3),
        filters.LinearHead(scaler, weights, bias, 4).section(),
        stages.Calibration(21 * stages.OCTAVE + 300).section(),
        *(
            stages.novelty_section(0, [at, at + 1], [0, 0], [own, *[own[:0]] * (CLASSES - 1)], True)
            for at, own in zip((4, 8), bounds, strict=True)
        ),
    ]
    typical = [MID_COUNT + 1000] * 2
    return Engine(modelfile.encode(DESCRIPTION, sections, typical, modelfile.BURST_RULE))


def shifted_sines(cases, seed, window=24):
    rng = np.random.default_rng(seed)
    labels = np.arange(cases) % 3
    phase = rng.uniform(0, 6, (cases, 1, 1)) + np.arange(window) * (
        0.3 + 0.2 * labels[:, None, None]
    )
    return np.sin(phase) + rng.normal(0, 0.3, (cases, 2, window)), labels


def assert_cores_bits(design, found, samples, conditions):
    expected = design.expected(samples, conditions)
    # The features of a window that is void mean nothing.
    is_whole = expected["scores"].any(axis=1)
    for name in expected.dtype.names:
        rows = is_whole if name == "features" else ...
        np.testing.assert_array_equal(found[name][rows], expected[name][rows], name)


def check(design, samples, conditions, **pauses):
    with Simulation(design) as simulation:
        seen = simulation.run(samples, conditions, **pauses)
    assert_cores_bits(design, seen.results, samples, conditions)
    return seen
