"""The core against MISRA C:2012, by cppcheck's addon. misra_deviations.toml lists what is accepted.

`python -m tools.verify.misra [--places]`
"""

import argparse
import re
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from stefdi.flight import toolchain
from stefdi.support.resources import CSRC

DEVIATIONS = Path(__file__).with_name("misra_deviations.toml")
# These show cppcheck the code as the flight build sees it: GCC, 32 bits and big-endian.
OPTIONS = (
    "--quiet",
    "--std=c99",
    "--platform=mips32",
    "--addon=misra",
    "--enable=style",
    "-D__GNUC__",
    "-D__BYTE_ORDER__=4321",
    "-D__ORDER_BIG_ENDIAN__=4321",
    "--template={file}:{line}:{id}",
)


class Finding(NamedTuple):
    rule: str
    file: str
    line: int


def findings(sources: Path = CSRC) -> list[Finding]:
    copy = toolchain.build_folder() / "csrc"  # the addon writes beside each file
    shutil.copytree(sources, copy)
    command = ["cppcheck", *OPTIONS, "-Iinclude", "."]
    done = subprocess.run(command, cwd=copy, capture_output=True, text=True, check=True)
    if re.search("Bailing out|internalError|syntaxError|misra-config", done.stdout + done.stderr):
        raise RuntimeError(f"cppcheck did not check every file: {done.stdout}{done.stderr[-2000:]}")
    found = re.findall(r"^(.+):(\d+):misra-c2012-(\S+)$", done.stderr, re.MULTILINE)
    return sorted({Finding(rule, file, int(line)) for file, line, rule in found})


def read_deviations() -> dict[str, dict[str, Any]]:
    return tomllib.loads(DEVIATIONS.read_text())


def complaints(found: list[Finding], deviations: dict[str, dict[str, Any]]) -> list[str]:
    """Each finding that no deviation covers, and each deviation that covers none."""

    def is_covered(finding: Finding) -> bool:
        deviation = deviations.get(finding.rule)
        return deviation is not None and finding.file in deviation.get("files", [finding.file])

    unneeded = deviations.keys() - {each.rule for each in found}
    return [
        *(f"rule {each.rule}: {each.file}:{each.line}" for each in found if not is_covered(each)),
        *(f"stale deviation: rule {rule}" for rule in sorted(unneeded)),
    ]


def table(found: list[Finding], deviations: dict[str, dict[str, Any]]) -> str:
    lines = Counter(each.rule for each in found)
    rows = [
        f"| {rule} | {each['category']} | {lines[rule]} | {each['what']} | {each['why']} |"
        for rule, each in deviations.items()
    ]
    return "\n".join(["| Rule | Category | Lines | What | Why |", "|---|---|---|---|---|", *rows])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--places", action="store_true", help="also list every finding")
    has_places = parser.parse_args().places
    reported, accepted = findings(), read_deviations()
    unexplained = complaints(reported, accepted)
    places = [f"{each.rule} {each.file}:{each.line}" for each in reported if has_places]
    print(table(reported, accepted), *places, *unexplained, sep="\n")
    sys.exit(bool(unexplained))
