"""Modified condition/decision coverage (MC/DC) of the core, measured with clang 19.

A condition is covered once it has been both true and false and, in a decision of several, has been
shown to change the outcome on its own. mcdc_reasons.toml explains each one that is not.

`python -m tools.verify.mcdc`
"""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from stefdi.core.build_extension import builder
from stefdi.flight import toolchain
from stefdi.support.resources import CSRC
from tools.verify import mutations, seeds
from tools.verify.sanitized import PROGRAMS, library

ROOT = Path(__file__).parents[2]
REASONS = Path(__file__).with_name("mcdc_reasons.toml")
# A decision that clang cannot instrument is a warning, and so an error here.
COMPILER = (
    "clang-19",
    "-O1",
    "-fPIC",
    "-Werror",
    "-fprofile-instr-generate",
    "-fcoverage-mapping",
    "-fcoverage-mcdc",
)
# The tests that reach the core on the host and train little, less the slow and the emulated.
TESTS = (
    "tests/core",
    "tests/link/test_packets.py",
    *(
        f"tests/flight/test_{name}.py"
        for name in (
            "alarms",
            "hooks",
            "sampler",
            "saved",
            "saved_faults",
            "stateful",
            "task",
            "task_siblings",
            "upload",
            "upsets",
        )
    ),
)
# The rules of health, with the brief run of the plant's stories, which is marked slow.
HEALTH_TESTS = ("tests/health", "-m", "not verify")
DRIVERS = ("tests/proofs/conditions",)
# What the settings come to in the usual build, which has every stage and every kind of model.
PLAIN = {
    r"\bSELDOM\(": "(",
    r"(!STEFDI_MONITOR_SIBLINGS|\bSPARES_FLASH|\(BUILT\(\w+\) == 0u\)) \|\|": "",
    r"\|\|(\s*)\(!STEFDI_MONITOR_SIBLINGS &&[^)]*\)": r"\1",
    r"(?<!!)\bONLY_MONITORS &&.*\n.*\{": "0)\n{",
    r"\(BUILT\(\w+\) \| BUILT\(\w+\)\) != 0 &&": "",
    r"\b(BUILT\(\w+\)|STEFDI_MONITOR_SIBLINGS|HAS_OPERATOR|TAKES_LONG_TURNS) &&": "",
    r"!HAS_OPERATOR \|\||!ONLY_MONITORS &&": "",
}
# The parts of a measurement. Each has its own profiles, so that it can be left out of the count.
MAIN, SEPARATE = "main", "separate"
# Before anything imports the extension, put the instrumented one in its place.
PYTEST = """
import importlib.util, sys, pytest
spec = importlib.util.spec_from_file_location("stefdi.core._native", sys.argv[1])
sys.modules[spec.name] = importlib.util.module_from_spec(spec)
sys.exit(pytest.main(sys.argv[2:]))
"""


BOTH = {True, False}
PART_OF_A_DECISION = 6  # llvm-cov's kind of region


class Condition(NamedTuple):
    """Named by its text, so that it survives moved lines."""

    file: str
    function: str
    text: str


Place = tuple[Condition, int, int]  # with its line and column


def plain_sources(folder: Path) -> Path:
    """The core, without the macros that would hide a decision's parts from clang."""
    shutil.copytree(CSRC, folder / "csrc")
    for path in (folder / "csrc").rglob("*.[ch]"):
        text = path.read_text()
        for pattern, plain in PLAIN.items():
            text = re.sub(rf"(?<!#define ){pattern}", plain, text)
        path.write_text(text)
    return folder / "csrc"


class Measurement:
    """An instrumented core in `folder`, and the profiles of what has run on it."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.extension = folder, folder / "_native.so"
        self.environment = dict(os.environ)

    def build(self) -> None:
        sources, glue = plain_sources(self.folder), self.folder / "glue.c"
        compiler = (*COMPILER, "-Wno-parentheses-equality")
        objects = library(compiler, sources)
        with redirect_stdout(None):
            builder.emit_c_code(str(glue))
        paths = [f"-I{path}" for path in (ROOT, CSRC / "include", sysconfig.get_path("include"))]
        bare = ["clang-19", "-fPIC", "-fprofile-instr-generate", *paths]
        host_sources = sorted((ROOT / "stefdi" / "core").glob("*.c"))
        toolchain.run([*bare, "-shared", glue, *host_sources, *objects, "-o", self.extension])
        for target in mutations.INPUTS:
            program = PROGRAMS / f"fuzz_{target}.c", PROGRAMS / "replay.c"
            toolchain.run([*bare, "-O1", *program, *objects, "-o", self.folder / target])

    def _run(self, command: Sequence[str | Path], stdin: bytes = b"", part: str = MAIN) -> None:
        environment = {**self.environment, "LLVM_PROFILE_FILE": f"{self.folder}/{part}-%p.profraw"}
        done = subprocess.run(
            command, input=stdin, cwd=ROOT, env=environment, capture_output=True, check=False
        )
        if done.returncode != 0:
            said = (done.stdout + done.stderr).decode(errors="replace")[-4000:]
            raise RuntimeError(f"Coverage counts only from runs that pass:\n{said}")

    def run_tests(self, *arguments: str, part: str = MAIN) -> None:
        options = "-q", "-p", "no:cacheprovider", "-p", "no:xdist", "--tb=short"
        self._run([sys.executable, "-c", PYTEST, self.extension, *options, *arguments], part=part)

    def run_mutations(self) -> None:
        self.environment.update(seeds.boot_environment())
        for target, inputs in mutations.INPUTS.items():
            stream = b"".join(len(each).to_bytes(4) + each for each in inputs())
            self._run([self.folder / target], stream)

    def coverage(self, parts: Sequence[str] = (MAIN, SEPARATE)) -> dict[Place, bool]:
        merged = self.folder / "merged.profdata"
        profiles = [path for part in parts for path in self.folder.glob(f"{part}-*.profraw")]
        toolchain.run(["llvm-profdata-19", "merge", *profiles, "-o", merged])
        command: list[str | Path] = ["llvm-cov-19", "export", "-skip-expansions", self.extension]
        report = json.loads(toolchain.run([*command, f"-instr-profile={merged}"]))
        # A header's function has a copy in each file, and a macro one for each use. All count.
        seen: dict[Place, set[bool]] = {}
        for function in report["data"][0]["functions"]:
            for place, outcomes in _conditions(function):
                seen.setdefault(place, set()).update(outcomes)
        return {place: outcomes == BOTH for place, outcomes in seen.items()}


@cache
def _lines(path: str) -> list[str]:
    return Path(path).read_text().splitlines()


def _place(function: dict[str, Any], branch: list[int]) -> Place:
    first, start, last, end, _, _, file, *_ = branch
    path = function["filenames"][file]
    lines = _lines(path)[first - 1 : last]
    text = " ".join([*lines[:-1], lines[-1][: end - 1]])[start - 1 :]
    name = function["name"].rpartition(":")[2]
    words = " ".join(text.replace("\\", " ").split())
    return Condition(path.rpartition("/csrc/")[2], name, words), first, start


def _conditions(function: dict[str, Any]) -> Iterator[tuple[Place, set[bool]]]:
    """Its entry and each of its conditions, with the outcomes that count as shown."""
    entry, line, _ = _place(function, [*function["regions"][0][:4], 0, 0, 0])
    yield (entry._replace(text="its entry"), line, 0), BOTH if function["count"] else set()
    compound = {}
    for branch in function["branches"]:
        if branch[-1] == PART_OF_A_DECISION:
            compound[tuple(branch[:2])] = _place(function, branch)
        else:
            yield _place(function, branch), {way for way in BOTH if branch[4 if way else 5]}
    for first, start, last, end, *_, shown in function["mcdc_records"]:
        parts = [at for at in sorted(compound) if (first, start) <= at < (last, end)]
        for at, is_independent in zip(parts, shown, strict=True):
            yield compound[at], BOTH if is_independent else set()


def measure(*separate: str) -> Measurement:
    """`separate` names tests among the drivers that are to make up the part `SEPARATE`."""
    measurement = Measurement(toolchain.build_folder())
    measurement.build()
    measurement.run_tests(*TESTS, "-m", "not slow and not verify", "-k", "not each_processor")
    measurement.run_tests(*HEALTH_TESTS)
    measurement.run_tests(*DRIVERS, *(f"--deselect={test}" for test in separate))
    if separate:
        measurement.run_tests(*separate, part=SEPARATE)
    measurement.run_mutations()
    return measurement


def read_reasons() -> dict[Condition, str]:
    return {
        Condition(file, function, text): reason
        for file, functions in tomllib.loads(REASONS.read_text()).items()
        for function, reasons in functions.items()
        for text, reason in reasons.items()
    }


def complaints(covered: dict[Place, bool], reasons: dict[Condition, str]) -> list[str]:
    """Each condition that is neither covered nor explained, and each reason that is not needed."""
    left = sorted(place for place, is_covered in covered.items() if not is_covered)
    stale = reasons.keys() - {condition for condition, _, _ in left}
    return [
        *(
            f"not covered: {each.file}:{line} in {each.function}: {each.text}"
            for each, line, _ in left
            if each not in reasons
        ),
        *(f"stale reason: {each.file} in {each.function}: {each.text}" for each in sorted(stale)),
    ]


def table(covered: dict[Place, bool]) -> str:
    rows = ["| Folder | Conditions and entries | Covered | Left |", "|---|---|---|---|"]
    for folder in [*sorted({each.file.split("/")[0] for each, _, _ in covered}), ""]:
        own = [shown for (each, _, _), shown in covered.items() if each.file.startswith(folder)]
        rows.append(f"| {folder or 'all'} | {len(own)} | {sum(own)} | {len(own) - sum(own)} |")
    return "\n".join(rows)


if __name__ == "__main__":
    measured = measure().coverage()
    found = complaints(measured, read_reasons())
    print(table(measured), *found, sep="\n")
    sys.exit(bool(found))
