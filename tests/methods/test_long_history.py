"""A monitor learns from a history that it never holds in memory, and every row of it counts."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from stefdi.core.monitor_engine import NOT_JUDGED
from stefdi.core.monitor_stage import DWELL, LEVEL, STUCK, TESTS, ZONES, Role, blank_watches
from stefdi.inference import monitoring
from stefdi.inference.monitoring import Monitor
from stefdi.methods.common.command import Request
from stefdi.methods.monitor import survey
from stefdi.methods.monitor.command import train_requested
from stefdi.methods.monitor.relations import history, least_squares
from stefdi.methods.monitor.settings import Settings
from stefdi.methods.monitor.training import fit
from stefdi.support import columns
from stefdi.telemetry.rows import AnyRateReader
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.stored_rows import StoringReader, holding
from stefdi.telemetry.tables.headers import Header
from stefdi.telemetry.tables.table import Notes, ReadOptions
from tools.data.histories import untimed


def untidy(count=3000):
    """Runs that take turns, gaps, words, a pack, a slow channel, a glitch and an outage."""
    rng, row = np.random.default_rng(0), np.arange(count)
    sun, is_on = np.sin(row / 25).clip(0), row // 70 % 2 == 1
    bus = 28 + sun + rng.normal(0, 0.02, count)
    table = pd.DataFrame(
        {
            "run": np.array(["b", "a"])[row // 400 % 2],
            "time": np.cumsum(np.where(row % 900 == 899, 500, 10)),
            "bus_voltage [V]": np.where(row == 1234, 655.35, bus),
            "cmd_heater": np.where(is_on, "ON", "OFF"),
            "mode": np.array(["SAFE", "SCIENCE", "IDLE"])[row // 130 % 3],
            "heater_current [A]": is_on * bus / 20 + rng.normal(0, 0.003, count),
            "rail [V]": np.where(abs(row - 2000) < 9, 0, rng.normal(5, 0.01, count)),
            "box [degC]": np.where(row % 4 == 0, 20 + np.sin(row / 90), np.nan),
        }
    )
    for cell in range(9):
        table[f"cell_{cell} [V]"] = 3.7 + sun * (0.2 + cell / 500) + rng.normal(0, 0.001, count)
    return table


def shrink(monkeypatch, block_values):
    """Make a small table take the paths of a large one."""
    monkeypatch.setattr(columns, "MEMORY_BYTES", 1000)
    monkeypatch.setattr(columns, "BLOCK_VALUES", block_values)
    monkeypatch.setattr(history, "REMEMBERED_BYTES", 8 * block_values)
    monkeypatch.setattr(survey, "STRETCHES_READ", 1)


def test_stored_rows_are_those_that_are_loaded(monkeypatch):
    shrink(monkeypatch, 5000)
    options = ReadOptions()
    plain, storing = (
        kind(open_sources(untidy(), options, Notes()), options, Notes())
        for kind in (AnyRateReader, StoringReader)
    )
    wanted, (found, states) = plain.load(), storing.with_settled_states(storing.load())
    for name, values in vars(wanted).items():
        np.testing.assert_array_equal(np.asarray(getattr(found, name)), values, strict=True)
    assert states == {"cmd_heater": ("OFF", "ON"), "mode": ("IDLE", "SAFE", "SCIENCE")}


def test_a_history_in_a_file_gives_the_same_model_and_is_never_read_whole(monkeypatch, tmp_path):
    table, events = untidy(), tmp_path / "events.csv"
    events.write_text("run,first_row,last_row,channel\na,5,30,\nb,100,140,cell*\n")
    request, limits = Request(table, ReadOptions(explain=True)), {"cell_1": (1, 900)}
    wanted = train_requested(request, events, red=limits)
    said, facts = " ".join(wanted.warnings), Monitor(wanted.model).facts
    assert facts["relations"] and facts["siblings"] and "outages" in said and "glitches" in said

    shrink(monkeypatch, 5000)
    monkeypatch.setattr(monitoring, "BATCH_FINDINGS", 5000)
    read, sizes = columns.Columns.__array__, []

    def counted(self, *given, **named):
        sizes.append(len(self))
        return read(self, *given, **named)

    monkeypatch.setattr(columns.Columns, "__array__", counted)
    found = train_requested(request, events, red=limits)
    assert bytes(found.model) == bytes(wanted.model) and found.warnings == wanted.warnings
    assert max(sizes) < len(table) / 4


@pytest.mark.slow
def test_memory_follows_the_rows_and_not_the_whole_table(monkeypatch):
    count, cells, rails = 30_000, 104, 16
    shrink(monkeypatch, count)
    monkeypatch.setattr(columns, "POOLED_VALUES", 4 * count)
    rng, wave = np.random.default_rng(0), np.sin(np.arange(count) / 40)
    headers = [Header(f"cell_{at}", "V") for at in range(cells)]
    headers += [Header(f"volt_{'q' * at}x", "V") for at in range(1, rails + 1)]
    levels = [3.7] * cells + list(range(5, 5 + rails))
    own = (level * (1 + wave / 20) + rng.normal(0, 0.002, count) for level in levels)
    rows = holding(untimed(wave).rows, columns.stored(own, float))
    tracemalloc.start()
    try:
        model = fit(rows, headers, None, Settings())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    facts = Monitor(model).facts
    assert facts["siblings"][0]["count"] == cells and len(facts["relations"]) > rails / 2
    assert peak < 8 * count * len(headers) / 2


@pytest.mark.parametrize("seed", range(4))
def test_a_fit_by_blocks_is_that_of_all_rows_even_for_a_term_that_three_rows_show(seed):
    rng, count = np.random.default_rng(seed), 3 * least_squares.BLOCK_ROWS + 17
    level, rare = rng.normal(9000, 30, count).round(), np.zeros(count)
    rare[rng.choice(count, 3)] = 500
    terms = np.array([level, level**2, rare, np.full(count, 1e8 + 1)])
    wanted = 2 * level + 1e-3 * level**2 + 0.7 * rare + rng.normal(0, 1, count)
    halves = np.array_split(np.arange(count), 2)
    first, second = (least_squares.squares_of(np.vstack([wanted, terms]), own) for own in halves)
    weights, constant = (first + second).solve()
    moving = (terms[:3] - terms[:3].mean(axis=1, keepdims=True)).T
    expected = np.linalg.lstsq(moving, wanted - wanted.mean())[0]
    assert weights == pytest.approx([*expected, 0], rel=1e-6, abs=1e-12)
    assert (wanted - weights @ terms - constant).mean() == pytest.approx(0, abs=1e-6)


class Replay:
    """Stands in for the core, with measures that are given."""

    def __init__(self, measures, is_read):
        self.given, self.scores = measures, np.where(is_read, 0, NOT_JUDGED)

    def fresh(self, _):
        return None

    def measures(self, counts, *_):
        return {"row_score": self.scores[counts[:, 0]]}, self.given[counts[:, 0]]


def test_the_survey_takes_every_reading_and_nothing_that_was_not_read():
    rng, count = np.random.default_rng(0), 4000
    watches = blank_watches(4)
    watches["role"][3], watches["cuts"][0], watches["cuts"][1, 0] = Role.CELL, (5, 9, 9, 700), 400
    measures = rng.integers(1000, size=(count, 4, TESTS)).astype(np.int16)
    is_read = rng.random((count, 4)) < (1, 0.5, 0.01, 0.9)
    measures[~is_read] += rng.choice([-5000, 5000], size=(~is_read).sum())[:, None].astype(np.int16)
    rows, numbers = untimed(np.zeros(count)).rows, columns.stored([np.arange(count)], int)
    found = survey.survey(Replay(measures, is_read), watches, numbers, rows, rows.step)
    for watch in range(4):
        own = measures[is_read[:, watch], watch].astype(float)
        extremes = np.column_stack([-own.min(axis=0), own.max(axis=0)])
        np.testing.assert_array_equal(found.peaks[watch].max(axis=-1), extremes)
        if watch == 3:
            assert found.longest[watch].sum() == found.longest[watch, 0, 0] == own[:, STUCK].max()
            continue
        zones = np.searchsorted(watches["cuts"][watch], own[:, LEVEL], side="right")
        for zone in range(ZONES):
            lengths = own[zones == zone][:, [STUCK, DWELL]] + (1, 0)
            assert (found.longest[watch, zone] == lengths.max(axis=0, initial=0)).all()
            assert (found.rows[watch, zone] == len(lengths)).all()
            assert (found.squares[watch, zone] == (2 * lengths - 1).sum(axis=0)).all()
