"""Which part may import which, and what it may touch there."""

import ast
import graphlib
import sys
from importlib.util import resolve_name

import pytest
from support import ROOT

FOLDERS = {
    "isaacs_runtime": "isaacs_runtime",
    "isaacs_train": "isaacs_train",
    "isaacs_export": "export",
    "isaacs_tools": "isaacs_tools",
}
# From the bottom up. A part may import those before it.
LAYERS = {
    "isaacs_runtime": "validate layout cache world model options results policy kernels engine system "
    "storage conditions filter batch",
    "isaacs_train": "settings modelling systems learning certifying run training oracle evaluation",
}
NAMED_TUPLE = {"_asdict", "_fields", "_make", "_replace"}

MODULES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]): ast.parse(
        path.read_text("utf-8")
    )
    for package, folder in FOLDERS.items()
    for path in (ROOT / folder).rglob("*.py")
}


def imports(name):
    """All that a module imports, also inside functions and for type checking alone."""
    for node in ast.walk(MODULES[name]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
            yield from (f"{source}.{alias.name}" for alias in node.names)


def home(imported):
    """The module of ours that holds a dotted name, if any does."""
    while imported and imported not in MODULES and f"{imported}.__init__" not in MODULES:
        imported = imported.rpartition(".")[0]
    return imported if imported in MODULES or not imported else f"{imported}.__init__"


def floor(name):
    package, part = name.split(".")[:2]
    if part == "systems" and not name.endswith("__init__"):
        part = "__init__"  # a built-in robot is written as a user's would be
    order = [*LAYERS[package].split(), "__init__"] if package in LAYERS else [part]
    return list(FOLDERS).index(package), order.index(part)


def test_no_part_imports_one_above_it():
    upward = [
        (name, other)
        for name in MODULES
        for other in filter(None, map(home, imports(name)))
        if floor(other) > floor(name)
    ]
    assert not upward


def test_there_is_no_import_circle():
    graph = {name: set(filter(None, map(home, imports(name)))) - {name} for name in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_robots_install_stays_light():
    for name in filter(lambda name: name.startswith("isaacs_runtime"), MODULES):
        allowed = {"isaacs_runtime", "numpy", "numba", "llvmlite", "onnx", "google", "onnxruntime"}
        if ".readers." in name:
            allowed = {"isaacs_runtime", "numpy", "scipy", "PIL", "yaml", "tomli", "tomllib"}
        assert {item.split(".")[0] for item in imports(name)} - sys.stdlib_module_names <= allowed


@pytest.mark.parametrize("folder", [*FOLDERS.values(), "benchmarks", "examples"])
def test_no_underscored_member_is_used_across_packages(folder):
    trees = [ast.parse(path.read_text("utf-8")) for path in (ROOT / folder).rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.attr for node in attributes if getattr(node.value, "id", "") in ("self", "cls")}
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    used = {node.attr for node in attributes} - own - NAMED_TUPLE
    used |= {
        alias.name
        for node in nodes
        if isinstance(node, ast.ImportFrom) and not node.level
        for alias in node.names
    }
    assert not {name for name in used if name.startswith("_") and not name.endswith("__")}
