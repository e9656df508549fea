"""The relay between the task and a Yamcs that is slow to answer."""

import socket
from unittest.mock import Mock

import pytest

from stefdi.flight import yamcs_bridge
from stefdi.link import yamcs


def test_a_yamcs_that_never_answers_has_not_released_the_command(monkeypatch, tmp_path):
    monkeypatch.setattr(yamcs, "ANSWER_SECONDS", 0.01)
    with socket.create_server((yamcs.LOOPBACK, 0)) as silent:
        server = yamcs.Yamcs(Mock(), tmp_path / "log", silent.getsockname()[1])
        assert server.wait_until_released("stefdi") is False


@pytest.mark.parametrize("is_released", [True, False])
def test_a_command_is_passed_on_with_a_warning_unless_it_was_released(is_released, monkeypatch):
    monkeypatch.setattr(yamcs_bridge, "_periods", lambda *_: [b"period"])
    task, plan, link, server, warnings = Mock(), Mock(), Mock(), Mock(), []
    plan.sizes.period_ms = 1
    link.receive.side_effect = [b"command", None]
    server.wait_until_released.return_value = is_released
    task.command.side_effect = lambda _, command: b"report of " + command
    # With a backlog, the relay does not wait for the period to end.
    yamcs_bridge._relay(task, plan, link, server, 10_000, warnings.append)
    link.send.assert_called_with(b"report of command")
    assert warnings == ([] if is_released else [yamcs_bridge.NOT_RELEASED])
