"""Starting the servers for these tests and for the benchmarks."""

import pytest

from tools.bench import loopback


def test_a_server_that_never_listens_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(loopback, "START_SECONDS", 0)
    with (
        pytest.raises(TimeoutError, match=r"`sleep 600` did not listen on port \d+ within 0 s"),
        loopback.listening(lambda _: ["sleep", 600], tmp_path / "log"),
    ):
        pass
