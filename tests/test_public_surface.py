"""What a released manual shows keeps working. `data/surface.toml` lists it."""

import dataclasses
import inspect
import operator
import re
import tomllib

import pytest
from support import ROOT, pulled

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.cli.case import case_keys

SHOWN = tomllib.loads((ROOT / "tests/data/surface.toml").read_text(encoding="utf-8"))
CALLS = {
    name: inspect.signature(eval(f"lambda {' '.join(arguments.split())}: None")).parameters
    for name, arguments in (call.removesuffix(")").split("(") for call in SHOWN["calls"])
}
TABLES = [
    "Accuracy",
    "Adaptivity",
    "Crack",
    "Gauge",
    "Loading",
    "Material",
    "Model",
    "Solver",
    "Temperature",
]
PYTHON_ONLY = {"degradation", "dissipation"}


def missing(words, present):
    return [word for word in words.split() if word not in present]


@pytest.mark.parametrize("name", CALLS)
def test_calls(name):
    now = inspect.signature(operator.attrgetter(name)(pf)).parameters
    for position, (key, shown) in enumerate(CALLS[name].items()):
        if shown.kind is not shown.KEYWORD_ONLY:
            assert (list(now).index(key), now[key].kind) == (position, shown.kind), key
        if shown.default is ...:
            assert now[key].default is not shown.empty, key
        elif shown.default is not shown.empty:
            assert now[key].default == shown.default, key
    required = [key for key, argument in now.items() if argument.default is argument.empty]
    assert set(required) <= set(CALLS[name])


def test_classes():
    assert all(issubclass(getattr(pf, name), Exception) for name in SHOWN["exceptions"].split())
    for name, attributes in SHOWN["attributes"].items():
        kind = getattr(pf, name)
        fields = [field.name for field in dataclasses.fields(kind)]
        assert not missing(attributes, [*dir(kind), *fields]), name


@pytest.mark.parametrize("command", SHOWN["flags"])
def test_flags(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert not missing(SHOWN["flags"][command], re.findall(r"-[\w-]+", capsys.readouterr().out))


def test_case_file_keys():
    for table, keys in SHOWN["keys"].items():
        assert not missing(keys, case_keys()[table]), table
    for name in TABLES:
        assert CALLS[name].keys() - PYTHON_ONLY <= set(case_keys()[name.lower()]), name


@pytest.mark.parametrize("name", SHOWN["runs"])
def test_columns_and_summary(name, case):
    run, folder = SHOWN["runs"][name], case.parent / "out"
    changes = ["loading.path=[0, 0.002]", "output={ pictures = false, iteration_log = true }"]
    options = [f"--set={change}" for change in changes + run["set"]]
    assert main(["run", str(case), "-o", str(folder), *options]) == 0
    result = pf.read_result(folder)
    assert not missing(run["columns"], result.history)
    assert not missing(run.get("summary", ""), result.summary)
    assert not missing(SHOWN["iteration_log"], result.iteration_log)


def test_a_step_and_the_material_that_a_split_is_given():
    def split(strain, material):
        given.append(material)
        return material.shear_modulus * sum(strain[i, j] ** 2 for i in (0, 1) for j in (0, 1)), 0

    given, mesh = [], pf.specimen("notched-tension", cell_size=0.2)
    step = next(pf.steps(pulled(mesh, split=split), pf.Loading([0, 1e-4], 1e-4)))
    assert all(hasattr(step, name) for name in SHOWN["step"].split())
    assert all(hasattr(given[0], name) for name in SHOWN["split_material"].split())
