"""A term is one file and the line that registers it. Without them, all else still works."""

import re
import shutil

import pytest
from support import CASE, ROOT, python

TERMS = {
    "fatigue": ("fatigue_threshold", "[[material]]\nfatigue_threshold = 1.0"),
    "heat": (
        "thermal_expansion|heat_capacity|SurfaceTemperature|Convection",
        "[[material]]\nthermal_expansion = 1.0",
    ),
    "crack_pressure": (
        "crack_volume|CrackPressure",
        '[[crack]]\non = "top"\npressure = 1.0\n[[material]]',
    ),
}
"""By file: its own names, and the head of a case's material with one of its keys."""

SCRIPT = """
import importlib, pkgutil, phasefield_ip as pf
from phasefield_ip import *
from phasefield_ip.cli import main
assert "without" in pf.__file__
for module in pkgutil.walk_packages(pf.__path__, "phasefield_ip."):
    if "gmsh_child" not in module.name:
        importlib.import_module(module.name)
assert main(["run", "case.toml", "-o", "out", "--set=output.pictures=false"]) == 0
assert main(["run", "refused.toml", "-o", "refused"]) == 2
"""


@pytest.mark.parametrize("term", TERMS)
def test_a_term_is_removed_with_its_file_and_its_line(term, case):
    names, head = TERMS[term]
    package = case.parent / "without" / "phasefield_ip"
    shutil.copytree(ROOT / "phasefield_ip", package)
    (package / "physics" / f"{term}.py").unlink()
    lines = (package / "__init__.py").read_text().splitlines(keepends=True)
    kept = [line for line in lines if not re.match(rf"from \.physics\b.*\b{term}\b", line)]
    assert len(kept) == len(lines) - 1
    (package / "__init__.py").write_text("".join(kept))
    assert not [path for path in package.rglob("*.py") if re.search(names, path.read_text())]

    (case.parent / "refused.toml").write_text(CASE.replace("[[material]]", head))
    done = python("-c", SCRIPT, cwd=case.parent, PYTHONPATH=str(package.parent))
    assert "unknown key" in done.stderr
