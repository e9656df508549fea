"""The help leads a newcomer to the right command and method."""

import re

import typer

from stefdi.cli.app import app
from stefdi.cli.train import METHOD_HELP
from stefdi.methods import METHODS

COMMANDS = typer.main.get_command(app).commands


def test_every_command_is_in_a_panel_and_the_monitor_comes_first(cli):
    assert all(isinstance(each.rich_help_panel, str) for each in COMMANDS.values())
    shown = cli("--help").stdout
    assert shown.index("healthy telemetry ") < shown.index("swept panel") < shown.index("papers")


def test_the_help_names_every_method_and_each_is_taken(cli):
    assert set(METHODS) <= set(re.findall(r"[\w-]+", METHOD_HELP))
    assert "|mtes" not in cli("train", "--help").stdout
    for method in METHODS:
        said = cli("train", "in.csv", "-o", "/", "--method", method, status=1).stderr
        assert "it is a folder" in said


def test_an_option_of_one_kind_of_method_is_in_its_panel():
    panels = {each.name: each.rich_help_panel for each in COMMANDS["train"].params}
    for name, method in METHODS.items():
        expected = f"For {name if name in ('monitor', 'men-td') else 'classifiers'}"
        assert {panels[each] for each in method.options if each != "persistence"} <= {expected}
