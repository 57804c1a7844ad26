"""Imports run one way. Those inside functions and under TYPE_CHECKING count too."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "fhdpetsc"
# Each part may import only those before it.
ORDER = [
    *("_version", "errors", "progress", "kernel_cache", "compiled", "lanes", "profiling", "sde", "case"),
    *("grid", "noise", "operators", "linalg", "integrators", "analysis", "io", "measured", "theory", "plots"),
    *("fitting", "doctor", "installation", "simulation", "bench", "cli", "__init__", "__main__"),
]
ROOMS = {
    "case": [
        *("wording", "schema", "reading", "planning", "sampling", "consistency", "model", "loading"),
        *("advice", "__init__"),
    ],
    "theory": [
        *("numerics", "marching", "forcing", "material", "coverage", "paper", "guides", "discrete"),
        *("continuous", "judging", "summary", "__init__"),
    ],
}
SOLVER = {"compiled", "lanes", "grid", "noise", "operators", "linalg", "integrators"}


def import_graph(package):
    """The modules of `package` that each of its modules imports, as in "case.schema.__init__"."""
    files = {
        ".".join(file.relative_to(package).with_suffix("").parts): file for file in package.rglob("*.py")
    }
    modules = {f"{package.name}.{module}".removesuffix(".__init__"): module for module in files}
    graph = {module: set() for module in files}
    for module, file in files.items():
        parent = f"{package.name}.{module}".rpartition(".")[0]
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                graph[module] |= {modules.get(alias.name) for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), parent)
                graph[module] |= {
                    modules.get(f"{source}.{alias.name}", modules.get(source)) for alias in node.names
                }
    return {module: used - {None} for module, used in graph.items()}


def cycle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


GRAPH = import_graph(PACKAGE)
IMPORTS = [(module, used) for module in GRAPH for used in GRAPH[module]]


def backward_imports(order, within=""):
    def place(module):
        return order.index(module.removeprefix(within).partition(".")[0])

    return [
        (a, b) for a, b in IMPORTS if a.startswith(within) and b.startswith(within) and place(b) > place(a)
    ]


def test_no_package_imports_a_later_one():
    assert backward_imports(ORDER) == []


@pytest.mark.parametrize("package", ROOMS)
def test_no_room_imports_a_later_one(package):
    assert backward_imports(ROOMS[package], f"{package}.") == []


def test_no_modules_import_each_other_in_a_cycle():
    assert cycle_in(GRAPH) == []


@pytest.mark.parametrize(
    "hidden",
    [
        "if TYPE_CHECKING:\n    from toy.room.a import A",
        "def late():\n    import toy.room.a",
        "from toy.room import a",
        "from .room.a import A",
    ],
)
def test_a_cycle_is_found_however_it_is_written(tmp_path, hidden):
    (tmp_path / "toy/room").mkdir(parents=True)
    (tmp_path / "toy/room/a.py").write_text("from toy.b import B")
    (tmp_path / "toy/b.py").write_text(hidden)
    assert set(cycle_in(import_graph(tmp_path / "toy"))) == {"room.a", "b"}


def test_the_theory_shares_no_code_with_the_solver():
    assert {b.partition(".")[0] for a, b in IMPORTS if a.startswith("theory.")} & SOLVER == set()
