"""Imports point down the layers of docs/development.md, in Python and in C, with no circle."""

import ast
import re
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
C_LAYERS = [["task"], ["link"], ["monitor"], ["model"], ["features", "heads"], ["numeric"]]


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


def call_graph():
    """Which C files use a function that another defines."""
    texts = {
        path.relative_to(ROOT / "csrc"): re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.DOTALL)
        for path in ROOT.glob("csrc/*/*.c")
    }
    definition = re.compile(r"^(?!static|STEFDI_INLINE)\w[\w *]*\b(stefdi_\w+)\(", re.MULTILINE)
    homes = {name: path for path, text in texts.items() for name in definition.findall(text)}
    assert homes["stefdi_diagnose"] == Path("model/diagnose.c")
    return {
        path: {homes[name] for name in re.findall(r"stefdi_\w+", text) if name in homes} - {path}
        for path, text in texts.items()
    }


def test_c_calls_point_down():
    graph, depth = call_graph(), depths(C_LAYERS)
    assert [
        (path, other)
        for path, called in graph.items()
        for other in called
        if path.parent != other.parent and depth[other.parent.name] <= depth[path.parent.name]
    ] == []
    assert circle(graph) == []
