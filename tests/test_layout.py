"""Imports point one way."""

import ast
import re
from graphlib import TopologicalSorter

from support import ROOT

PACKAGE = ROOT / "phasefield_ip"
BELOW = {
    "errors": set(),
    "version": set(),
    "runtime": {"errors", "version"},
    "user_input": {"errors", "version"},
    "mesh": {"runtime", "user_input"},
    "problem": {"mesh"},
    "fem": {"problem"},
    "supports": {"fem"},
    "physics": {"supports"},
    "body": {"physics"},
    "optimize": {"runtime"},
    "measures": {"body", "optimize"},
    "schemes": {"body", "optimize"},
    "diagnostics": {"schemes"},
    "results": {"measures"},
    "plots": {"results"},
    "stepping": {"diagnostics", "plots"},
    "fitting": {"stepping"},
    "cli": {"fitting"},
}
"""Each layer may import from these, and from all that they may import from."""


def allowed(layer):
    return {layer}.union(*(allowed(lower) for lower in BELOW[layer]))


def modules():
    """Each module below the root's `__init__`, as the parts of its name, with its syntax tree."""
    for path in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}):
        yield path.relative_to(PACKAGE).with_suffix("").parts, ast.parse(path.read_text())


def imported(module, nodes):
    """The names that these nodes import from the package, relative or not, as tuples of parts."""
    for node in nodes:
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = [PACKAGE.name, *module][: -node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            names = [[*base, alias.name] for alias in node.names]
        else:
            continue
        yield from (tuple(name[1:]) for name in names if name[0] == PACKAGE.name)


def test_the_root_holds_only_the_layers():
    assert {path.stem for path in PACKAGE.glob("*.py")} == {"__init__", "errors", "version"}
    assert {module[0] for module, _ in modules()} == set(BELOW)


def test_no_module_imports_from_a_layer_above_or_beside_it():
    for module, tree in modules():
        for name in imported(module, ast.walk(tree)):
            assert name and name[0] in allowed(module[0]), (module, name)


def test_no_modules_import_each_other_in_a_cycle():
    """Those within functions and for type checking count too."""
    graph = {
        module: {part for name in imported(module, ast.walk(tree)) for part in (name, name[:-1])}
        for module, tree in modules()
    }
    order = list(TopologicalSorter(graph).static_order())
    assert order.index(("body", "body")) < order.index(("stepping", "stepper"))


def test_the_finite_elements_know_no_physics():
    words = r"damage|crack|fracture|plastic|elastic|fatigue|therm|temperat|stress|\bstrain|displace"
    for path in (PACKAGE / "fem").rglob("*.py"):
        assert not re.search(words, path.read_text(), re.IGNORECASE), path


def test_the_optimiser_knows_nothing_of_fracture():
    for path in (PACKAGE / "optimize").rglob("*.py"):
        assert not re.search("damage|crack|fracture|plastic|dolfinx", path.read_text()), path
