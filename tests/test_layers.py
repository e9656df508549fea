"""Imports point down the layers of docs/development.md, in Python and in C, with no circle."""

import ast
import re
import shutil
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# From the top. A layer may import those after it, and not its neighbours in the same row.
PYTHON_LAYERS = [
    ["__main__"],
    ["cli"],
    ["fleet"],
    ["report"],
    ["methods"],
    ["model"],
    ["inference"],
    ["flight"],
    ["link", "plants"],
    ["telemetry"],
    ["core"],
    ["support"],
    ["errors"],
]
C_LAYERS = [
    ["task"],
    ["link", "evidence"],
    ["model"],
    ["sweep", "monitor", "forecast"],
    ["features", "heads", "health"],
    ["stage"],
    ["numeric"],
]


def module_name(path, root):
    return ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")


def import_graph(root):
    """Imports inside functions and under TYPE_CHECKING count too."""
    paths = {module_name(path, root): path for path in root.glob("stefdi/**/*.py")}
    graph = {}
    for name, path in paths.items():
        found = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{name} has a relative import"
                for alias in node.names:
                    whole = f"{node.module}.{alias.name}"
                    if whole != "stefdi.__version__":
                        found.add(whole if whole in paths else node.module)
        graph[name] = found & set(paths) - {name}
    return graph


def depths(layers):
    return {name: depth for depth, row in enumerate(layers) for name in row}


def upward_imports(graph):
    depth = depths(PYTHON_LAYERS) | {"stefdi": -1}  # the package's own face is above all
    layer = {name: name.split(".")[:2][-1] for name in graph}
    return [
        (name, other)
        for name, imported in graph.items()
        for other in imported
        if layer[name] != layer[other] and depth[layer[other]] <= depth[layer[name]]
    ]


def circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_python_imports_point_down():
    graph = import_graph(ROOT)
    assert upward_imports(graph) == []
    assert circle(graph) == []


def imports_between_folders(package):
    """The pairs of the package's own folders or modules in which the first imports the second."""
    return {
        (name.split(".")[2], other.split(".")[2])
        for name, imported in import_graph(ROOT).items()
        for other in imported
        if name.startswith(f"{package}.") and other.startswith(f"{package}.")
        if name.split(".")[2] != other.split(".")[2]
    }


def test_only_auto_imports_another_method():
    pairs = imports_between_folders("stefdi.methods")
    assert {name for name, other in pairs if other != "common"} == {"auto"}


def test_the_readers_folders_import_in_one_direction():
    depth = depths([["reshaping"], ["columns"], ["time"], ["tables"]])
    pairs = [
        pair for pair in imports_between_folders("stefdi.telemetry") if depth.keys() >= {*pair}
    ]
    assert pairs and [(a, b) for a, b in pairs if depth[b] < depth[a]] == []


@pytest.mark.parametrize(
    ("files", "check"),
    [
        ({"core/a": "def f():\n from stefdi.link import b", "link/b": ""}, upward_imports),
        ({"link/a": "import stefdi.plants.b", "plants/b": ""}, upward_imports),
        ({"core/a": "import stefdi.core.b", "core/b": "from stefdi.core.a import x"}, circle),
    ],
)
def test_the_checks_see_a_breach(files, check, tmp_path):
    for name, text in files.items():
        path = tmp_path / "stefdi" / f"{name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert check(import_graph(tmp_path))


def c_graph(csrc):
    """Which units include or call which. A unit is a C file and the header of the same name."""
    texts = {
        path: re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.DOTALL)
        for path in csrc.glob("*/*.[ch]")
    }

    def unit(path):
        return path.resolve().relative_to(csrc.resolve()).with_suffix("")

    definition = re.compile(r"^(?!static|STEFDI_INLINE)\w[\w *]*\b(stefdi_\w+)\([^;{]*\{", re.M)
    homes = {name: unit(path) for path, text in texts.items() for name in definition.findall(text)}
    assert homes["stefdi_diagnose"] == Path("model/diagnose")
    stages = re.findall(r"DO\(SECTION_\w+, (\w+)\)", texts[csrc / "stage/stage.h"])
    graph = {unit(path): set() for path in texts}
    for path, text in texts.items():
        bodies = " ".join(re.findall(r"^\{.*?^\}", text, re.DOTALL | re.MULTILINE))
        called = re.findall(r"stefdi_\w+", bodies)
        for half in re.findall(r"stefdi_##name##_(\w+)", bodies):
            called += [f"stefdi_{stage}_{half}" for stage in stages]
        included = re.findall(r'#include "(?!stefdi/)(.+?)"', text)
        graph[unit(path)] |= {homes[name] for name in called if name in homes}
        graph[unit(path)] |= {unit(path.parent / name) for name in included}
    return {name: used - {name} for name, used in graph.items()}


def upward_uses(graph):
    depth = depths(C_LAYERS)
    return [
        (unit, other)
        for unit, used in graph.items()
        for other in used
        if unit.parent != other.parent and depth[other.parent.name] <= depth[unit.parent.name]
    ]


def test_c_includes_and_calls_point_down():
    graph = c_graph(ROOT / "csrc")
    assert Path("monitor/monitor_stage") in graph[Path("model/open")]
    assert upward_uses(graph) == []
    assert circle(graph) == []


@pytest.mark.parametrize(
    ("name", "addition", "check"),
    [
        ("monitor/measures.h", '#include "watchpoint.h"', circle),
        ("sweep/sweep_scan.c", "void f(void)\n{\n    stefdi_sweep_measure(0, 0, 0);\n}", circle),
        ("monitor/monitor.c", '#include "../sweep/trend.h"', upward_uses),
        ("heads/linear.c", "void f(void)\n{\n    stefdi_evidence_reset(0);\n}", upward_uses),
    ],
)
def test_the_checks_see_a_breach_in_c(name, addition, check, tmp_path):
    csrc = shutil.copytree(ROOT / "csrc", tmp_path / "csrc")
    (csrc / name).write_text(f"{(csrc / name).read_text()}\n{addition}\n")
    assert check(c_graph(csrc))


def test_the_library_and_its_example_can_be_built_into_one_folder_of_objects():
    sources = [*ROOT.glob("csrc/*/*.c"), *ROOT.glob("target/export/*.c*")]
    names = Counter(path.name.split(".")[0].lower() for path in sources)
    assert [name for name, count in names.items() if count > 1] == []


def test_only_these_c_files_know_the_kinds_of_model():
    asking = re.compile(
        r"KIND_(MONITOR|FORECASTER|CLASSIFIER)|[=!]= \S*SECTION_(MONITOR|FORECASTER)"
    )
    knowing = [path for path in ROOT.glob("csrc/*/*.[ch]") if asking.search(path.read_text())]
    assert sorted(path.name for path in knowing) == ["buffers.h", "judging.c", "kind.h"]
