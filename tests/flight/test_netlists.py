"""Yosys's figures count only if the netlists that it passed to ABC were whole."""

import re
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from stefdi import StefdiError
from stefdi.flight import toolchain
from stefdi.flight.fpga import synthesis


@pytest.mark.parametrize(("netlist", "is_whole"), [(".model top\n.end", True), (".mod", False)])
def test_a_netlist_that_yosys_cut_short_is_an_error(tmp_path, monkeypatch, netlist, is_whole):
    yosys = tmp_path / "yosys"
    yosys.write_text(f"#!/bin/sh\nmkdir abc; echo '{netlist}' > abc/output.blif\n")
    yosys.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    with nullcontext() if is_whole else pytest.raises(StefdiError, match="cut short"):
        assert synthesis.run_yosys(SimpleNamespace(top="top", verilog=""), "") == b""


def test_yosys_leaves_its_netlists_where_they_are_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(toolchain, "build_folder", lambda: tmp_path)
    text = "module top(input [3:0] a, output b); assign b = ^a; endmodule"
    script = "techmap; " + re.search("abc [^;]*", synthesis.ULTRASCALE)[0]
    synthesis.run_yosys(SimpleNamespace(top="top", verilog=text), script)
    assert {each.name for each in tmp_path.glob("*/*.blif")} == {"input.blif", "output.blif"}
