"""Tables that are read a column at a time give what arrays do."""

import errno
import gc
import io
import operator
import tempfile

import numpy as np
import pytest

from stefdi.errors import StefdiError
from stefdi.support import columns
from stefdi.support.columns import Marks, Store, filled, pooled, stored


def in_blocks(values, rng):
    store = Store(values.dtype)
    for block in np.split(values, np.sort(rng.integers(len(values), size=4))):
        store.append(block.T)
    return store.table()


def some_rows(count, rng):
    first, end = np.sort(rng.integers(count + 1, size=2))
    choices = [
        slice(first, end + 5),
        slice(first, None, 2),
        rng.random(count) < 0.8,
        np.ones(count, bool),
        rng.permutation(count),
    ]
    return choices[rng.integers(len(choices))]


@pytest.mark.parametrize("memory", [columns.MEMORY_BYTES, 100])
def test_views_of_views_are_those_of_an_array(memory, monkeypatch):
    monkeypatch.setattr(columns, "MEMORY_BYTES", memory)
    for rng in map(np.random.default_rng, range(40)):
        values, marks = rng.normal(size=(83, 5)), Marks(83)
        is_marked = rng.random(values.shape) < (0, 0.3, 0, 0.01, 1)
        for column in is_marked.T:
            marks.append(column)
        table, values = filled(in_blocks(values, rng), marks), np.where(is_marked, np.nan, values)
        for _ in range(3):
            rows, channels = some_rows(len(values), rng), rng.permutation(values.shape[1])[1:]
            np.testing.assert_array_equal(table[rows, 1], values[rows, 1])
            table, values = table[rows, channels], values[rows][:, channels]
            np.testing.assert_array_equal(np.asarray(table), values, strict=True)


def test_a_write_to_a_column_fails_since_it_would_be_lost():
    with pytest.raises(ValueError, match="read-only"):
        stored([np.zeros(3)], float)[:, 0][:] = 1


def test_a_channel_is_numbered_as_in_an_array_and_never_read_from_another_block():
    values = np.arange(60.0).reshape(20, 3)
    table = in_blocks(values, np.random.default_rng(0))
    for at in range(-3, 3):
        np.testing.assert_array_equal(table[:, at], values[:, at])
    for at in (-4, 3):
        with pytest.raises(IndexError):
            table[:, at]


@pytest.mark.parametrize("compare", [operator.eq, operator.ne])
def test_a_comparison_fails_and_does_not_give_one_truth_for_the_whole_table(compare):
    with pytest.raises(TypeError, match="a column at a time"):
        compare(stored([np.zeros(3)], float), 0)


def test_pooled_values_are_all_taken_until_they_are_too_many(monkeypatch):
    values = np.random.default_rng(0).normal(size=(20_000, 4)) + np.arange(4)
    np.testing.assert_array_equal(pooled(np.abs, values), np.abs(values).T.ravel())
    monkeypatch.setattr(columns, "POOLED_VALUES", 8000)
    sample = pooled(np.abs, values)
    assert len(sample) == 8000 and (sample == pooled(np.abs, values)).all()
    assert np.median(sample) == pytest.approx(np.median(np.abs(values)), rel=0.1)


class FullDisk(io.BytesIO):
    def write(self, _):
        raise OSError(errno.ENOSPC, "No space left on device")


def test_a_full_or_missing_folder_is_named_and_a_small_table_needs_none(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    assert stored([np.ones(50)], float)[:, 0].sum() == 50
    monkeypatch.setattr(columns, "MEMORY_BYTES", 100)
    with pytest.raises(StefdiError, match=r"temporary folder .*No such .*gone.* in TMPDIR"):
        stored([np.ones(50)], float)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: FullDisk())
    with pytest.raises(StefdiError, match=r"No space left on device.* in TMPDIR.* 12 bytes"):
        stored([np.ones(50)], float)


def test_the_file_is_closed_with_its_last_view_and_waits_for_no_collector(monkeypatch):
    file = io.BytesIO()
    monkeypatch.setattr(columns, "MEMORY_BYTES", 100)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: file)
    gc.disable()
    try:
        view = stored([np.ones(50)], float)[5:]
        assert not file.closed
        del view
        assert file.closed
    finally:
        gc.enable()
