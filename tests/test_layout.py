"""The package's layers, read from its import statements, those inside functions too."""

import ast
import sys
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mrlreg

ROOT = Path(mrlreg.__file__).parent
# A part may import itself and those of earlier rows.
LAYERS = [
    ["exceptions"],
    ["_caller", "_attributes"],
    ["_core", "_parallel", "_tables"],
    ["_input", "_files", "reference"],
    ["_results"],
    ["_models"],
    ["_storage", "simulation", "datasets", "sklearn"],
    ["plots"],
]
CORE_LAYERS = [
    ["arrays", "tuning"],
    ["newton", "penalties", "data"],
    ["survival", "variance"],
    ["kernels"],
    ["index"],
    ["curves"],
    ["classical", "smooth_index", "regularized", "restricted", "tails"],
    ["effects", "dimension", "questions", "validation"],
    ["assumptions"],
]


def imports_of(root):
    """Map each module under ``root`` to the modules that it imports."""
    paths = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts): path
        for path in root.rglob("*.py")
    }
    modules = {name.removesuffix(".__init__") for name in paths}
    graph = {}
    for name, path in paths.items():
        found = graph[name.removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                members = (f"{base}.{alias.name}" for alias in node.names)
                found |= {member if member in modules else base for member in members}
    return graph


GRAPH = imports_of(ROOT)


def test_no_import_circle():
    assert "mrlreg._core.index.solver" in GRAPH["mrlreg._core.index.fit"]
    TopologicalSorter(GRAPH).prepare()


def test_a_circle_inside_a_function_would_be_found(tmp_path):
    (tmp_path / "first.py").write_text("from .second import f")
    (tmp_path / "second.py").write_text("def f():\n    from . import first")
    with pytest.raises(CycleError):
        TopologicalSorter(imports_of(tmp_path)).prepare()


@pytest.mark.parametrize(
    ("prefix", "layers"), [("mrlreg.", LAYERS), ("mrlreg._core.", CORE_LAYERS)]
)
def test_imports_go_one_way(prefix, layers):
    row = {part: k for k, parts in enumerate(layers) for part in parts} | {"__main__": len(layers)}
    for module, imported in GRAPH.items():
        for other in imported:
            if module.startswith(prefix) and other.startswith(prefix):
                own, used = (name.removeprefix(prefix).split(".")[0] for name in (module, other))
                assert own == used or row[used] < row[own], f"{module} imports {other}"


def imported_by(part):
    return set().union(*(found for name, found in GRAPH.items() if name.startswith(part)))


def test_the_core_needs_only_numpy_and_scipy():
    packages = {name.split(".")[0] for name in imported_by("mrlreg._core")}
    assert packages - sys.stdlib_module_names == {"mrlreg", "numpy", "scipy"}


def test_input_knows_no_estimator():
    used = {name for name in imported_by("mrlreg._input") if name.startswith("mrlreg._core")}
    assert {name.split(".")[2] for name in used} <= {
        "arrays",
        "data",
        "survival",
        "variance",
        "kernels",
    }


def test_no_folder_has_over_18_files():
    assert max(Counter(path.parent for path in ROOT.rglob("*.py")).values()) <= 18
