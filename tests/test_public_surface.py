"""What a release offered stays: names, arguments, attributes, keys, flags and columns.

`data/surface-1.json` is what `surface` returned for release 82169e0. Add a file for each new
release, and never change an old one.
"""

import dataclasses
import inspect
import io
import json
import re
from contextlib import redirect_stdout

import pytest
from support import ROOT, command, pulled, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main

RELEASES = [json.loads(p.read_text()) for p in sorted((ROOT / "tests/data").glob("surface-*.json"))]


def arguments(function):
    """Each argument's position, or None if it is a keyword, and its default."""
    found = {}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = parameter.default
        plain = default is None or isinstance(default, str | float | int | tuple)
        found[parameter.name] = [
            None if parameter.kind is parameter.KEYWORD_ONLY else position,
            "required" if default is parameter.empty else repr(default) if plain else "optional",
        ]
    return {name: value for name, value in found.items() if not name.startswith("_")}


def surface():
    calls, attributes = {}, {}
    for name in pf.__all__:
        thing = getattr(pf, name)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            attributes[name] = [base.__name__ for base in thing.__mro__]
            continue
        calls[name] = arguments(thing)
        if inspect.isclass(thing):
            members = {*dir(thing), *(field.name for field in dataclasses.fields(thing))}
            attributes[name] = sorted(member for member in members if not member.startswith("_"))
            for member in attributes[name]:
                if inspect.isfunction(method := getattr(thing, member, None)):
                    calls[f"{name}.{member}"] = arguments(method)
    return {"calls": calls, "attributes": attributes}


def flags(name):
    with redirect_stdout(io.StringIO()) as printed, pytest.raises(SystemExit):
        main([name, "--help"])
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z]+", printed.getvalue())))


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


def test_calls_and_attributes(release):
    now = surface()
    for name, released in release["calls"].items():
        assert released.items() <= now["calls"][name].items(), name
        added = [value for key, value in now["calls"][name].items() if key not in released]
        assert all(default != "required" for _, default in added), name
    for name, released in release["attributes"].items():
        assert set(released) <= set(now["attributes"][name]), name


def test_flags(release):
    for name, released in release["flags"].items():
        assert set(released) <= set(flags(name))


def test_case_file_keys(release):
    from phasefield_ip.cli.case import KEYS

    for table, released in release["keys"].items():
        assert set(released) <= set(KEYS[table])


def test_columns_and_summary(release, case):
    from phasefield_ip.results.history import columns, read_rows

    folder = case.parent / "out"
    command("run", case, "-o", folder, "--set=output.iteration_log=true")
    assert list(stored_history(folder))[: len(release["history"])] == release["history"]
    assert set(release["log"]) <= set(columns(read_rows(folder / "iterations.csv")))
    assert set(release["summary"]) <= set(pf.read_result(folder).summary)


def test_groups_and_the_material_that_a_split_is_given(release):
    def split(strain, material):
        given.append(material)
        return material.shear_modulus * sum(strain[i, j] ** 2 for i in (0, 1) for j in (0, 1)), 0

    given, mesh = [], pf.specimen("notched-tension", cell_size=0.2)
    next(pf.steps(pulled(mesh, split=split), pf.Loading([0, 1e-4], 1e-4)))
    assert all(hasattr(given[0], name) for name in release["material"])
    assert all(hasattr(mesh.groups[0], name) for name in release["group"])
