"""Opening someone's geometry runs no program, changes no file and leaves nothing behind."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import phasefield_ip as pf
from phasefield_ip.mesh.formats import geo, gmsh_process
from phasefield_ip.mesh.formats.gmsh_child.forecast import cells_beyond
from phasefield_ip.mesh.readers import read_data

SQUARE = """
Point(1) = {0, 0, 0}; Point(2) = {100, 0, 0}; Point(3) = {100, 100, 0}; Point(4) = {0, 100, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Mesh.MeshSizeMax = 50;
"""
TOUCH = 'SystemCall "touch HERE/marker";\n'
NEEDS_LANDLOCK = pytest.mark.skipif(not gmsh_process.can_confine(), reason="there is no Landlock")


@pytest.fixture(params=[pytest.param(True, marks=NEEDS_LANDLOCK), False], ids=["kernel", "text"])
def confined(request, monkeypatch):
    for module in (geo, gmsh_process):
        monkeypatch.setattr(module, "can_confine", lambda: request.param)
    return request.param


def write(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text.replace("HERE", str(folder)))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("ending", "others"),
    [
        (TOUCH, {}),
        ("General.AbortOnError = 0; NonBlocking" + TOUCH, {}),
        ('OnelabRun("a", "touch HERE/marker");', {}),
        ('Field[1] = ExternalProcess; Field[1].CommandLine = "touch HERE/marker";', {}),
        ('S2N[StrCat("System", "Call")] "touch HERE/marker";', {}),
        ('Include "a.txt";', {"a.txt": TOUCH}),
        ('Merge "a.msh";', {"a.msh": TOUCH}),
        ('Merge "a.BREP";', {"a.BREP": TOUCH}),
        ('Merge StrCat("HERE/a", ".x");', {"a.x": TOUCH}),
        ("", {"m.geo.opt": TOUCH}),
        ('Merge "a.geo";', {"a.geo": "\n", "a.geo.opt": TOUCH}),
        ('Printf("SystemCall \'touch HERE/marker\';") > "a.geo"; Include "a.geo";', {}),
    ],
)
def test_a_script_that_runs_a_program_is_refused(tmp_path, confined, ending, others):
    write(tmp_path, {"m.geo": SQUARE + ending} | others)
    before = contents(tmp_path)
    cause = "runs another program" + ("" if confined else "|needs Linux with Landlock")
    with pytest.raises(pf.InputError, match=cause):
        read_data(tmp_path / "m.geo")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "ending",
    [
        'Mesh 2; S2N["Save"] "HERE/mine.msh";',
        'Mesh 2; S2N["Save"] "mine.msh";',
        'If (0) \'EndIf Mesh 2; Save "HERE/mine.msh"; a = Str(\' "\');"',
        'S2N["CreateDir"] "HERE/new";',
        'General.LogFileName = "HERE/mine.msh"; Printf("a");',
        'Mesh 2; Save "") , "/../../../../../../../..HERE/mine.msh", StrCat("";',
        'Include StrCat("a", ".x");',
        'Mesh 2; Plugin(NewView).Run; Save View[0] "HERE/mine.msh";',
    ],
)
def test_no_script_changes_a_file(tmp_path, confined, ending):
    files = {"m.geo": SQUARE + ending, "mine.msh": "mine", "a.x": 'Printf("a") > "mine.msh";\n'}
    write(tmp_path, files)
    before = contents(tmp_path)
    try:
        assert read_data(tmp_path / "m.geo").points.max() == 100
    except pf.InputError as error:
        assert "gmsh" in str(error)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("suffix", [".msh", ".step", ".brep", ".BREP", ".iges", ".unv"])
def test_a_script_under_another_suffix_is_not_run(tmp_path, confined, suffix):
    write(tmp_path, {f"m{suffix}": TOUCH + SQUARE, f"m{suffix}.opt": TOUCH})
    with pytest.raises(pf.InputError):
        read_data(tmp_path / f"m{suffix}")
    assert not (tmp_path / "marker").exists()


def test_an_ordinary_script_works(tmp_path, confined):
    script = """// No SystemCall "here"; and no Plugin.
    Include "square.txt"; System = 2; Save = System + 1;
    If (0) SystemCall "touch HERE/marker"; EndIf
    Physical Surface("SystemCall 'a'; Solver") = {1}; Mesh.MshFileVersion = 2.2;
    Mesh 2; CreateDir "out"; Save "out/m.msh"; Printf("%g", Save) >> "log.txt";
    """
    write(tmp_path, {"m.geo": script, "square.txt": SQUARE, "m.geo.opt": "Mesh.ScalingFactor = 2;"})
    before = contents(tmp_path)
    data = read_data(tmp_path / "m.geo")
    assert (data.points.max(), data.groups[0].name) == (200, "SystemCall 'a'; Solver")
    assert contents(tmp_path) == before


BOX = "Field[1] = Box; Field[1].XMin = 40; Field[1].XMax = 50; Field[1].YMax = 20;"
TOO_FINE = {
    "option": "Mesh.MeshSizeMax = 0.001;",
    "own mesh": 'Mesh.MeshSizeFactor = 1e-5; Mesh 2; Save "m.msh"; Delete All;',
    "points": "MeshSize{:} = 0.001; Exit;",
    "field": BOX + "Field[1].VIn = 1e-4; Field[1].VOut = 5; Background Field = 1;",
    "transfinite": "Transfinite Curve{:} = 100000; Transfinite Surface{1};",
    "layers": "Extrude {0, 0, 1} {Surface{1}; Layers{1e8};}",
    "refinements": "Mesh 2; For i In {1:15}\nRefineMesh;\nEndFor",
    "solid": "Extrude {0, 0, 100} {Surface{1};} Mesh.MeshSizeMax = 0.02;",
}


@pytest.mark.parametrize("ending", TOO_FINE.values(), ids=TOO_FINE)
def test_a_mesh_that_cannot_fit_is_refused(tmp_path, ending):
    write(tmp_path, {"m.geo": SQUARE + ending})
    with pytest.raises(pf.InputError, match=r"it asks for some \de\+\d\d cells"):
        read_data(tmp_path / "m.geo")


@pytest.mark.parametrize(
    ("ending", "cells"),
    [
        ("Transfinite Curve{:} = 3; Transfinite Surface{1}; Mesh 2;" + "RefineMesh;" * 3, 512),
        (
            "MeshSize{:} = 100; Mesh.MeshSizeMax = 100; Extrude {0,0,9} {Surface{1}; Layers{40};}",
            480,
        ),
    ],
    ids=["refined", "layered"],
)
def test_a_slow_script_whose_mesh_just_fits_is_not_refused(tmp_path, monkeypatch, ending, cells):
    """The trials are given more cells than this mesh starts from. The script waits for them."""
    monkeypatch.setattr(gmsh_process, "_most_cells", lambda: cells + 1)
    last = 'GetNumber("trial coarsening", 0) == 1 || GetNumber("trial layering", 0) == 4'
    waiting = f"""If ({last}) Printf("") > "last trial"; EndIf
    For i In {{1:1200}}
      done = FileExists(StrCat(CurrentDirectory, "UP/trial/last trial"));
      If (!GetNumber("trial coarsening", 0) && !done) Sleep 0.1; EndIf
    EndFor
    If (!GetNumber("trial coarsening", 0)) Sleep 0.5; EndIf
    """
    up = "/".join([".."] * len(tmp_path.resolve().parts))
    write(tmp_path, {"m.geo": waiting.replace("UP", up) + SQUARE + ending})
    assert len(read_data(tmp_path / "m.geo").cells) == cells


@pytest.mark.parametrize(
    "count",
    [
        lambda f: max(1000, 2e6 / f**2),
        lambda f: 10 if f > 300 else max(1000, 2e6 / f**2),
        lambda f: 1000 + (f < 70) * 2e6 / f,
    ],
    ids=["even", "few at first", "a band found late"],
)
def test_the_forecast_is_close_to_the_count_and_not_above_it(count):
    def run_trial(coarsening):
        return round(count(coarsening)), 2, 0

    assert cells_beyond(1.05 * count(1), run_trial) is None
    assert 0.5 * count(1) < cells_beyond(0.5 * count(1), run_trial) < 1.05 * count(1)


def started_with(variable):
    def has_it(process):
        try:
            return variable.encode() in (process / "environ").read_bytes().split(b"\0")
        except OSError:
            return False

    return list(filter(has_it, Path("/proc").glob("[0-9]*")))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.skipif(sys.platform != "linux", reason="it looks for processes in /proc")
def test_nothing_outlives_a_terminated_command(tmp_path):
    case = '[mesh]\nfile = "m.geo"\n[[material]]\nyoung_modulus = 1\npoisson_ratio = 0\n'
    case += 'toughness = 1\nlength_scale = 1\n[[boundary]]\non = 1\nfix = ["x"]\n'
    case += "[loading]\npath = [0, 1]\nstep = 1\n"
    write(tmp_path, {"m.geo": 'Printf("a") > "begun"; Sleep 300;', "case.toml": case})
    (scratch := tmp_path / "scratch").mkdir()
    command = subprocess.Popen(
        [sys.executable, "-m", "phasefield_ip_command", "check", str(tmp_path / "case.toml")],
        env=os.environ | {"TMPDIR": str(scratch)},
        stderr=subprocess.PIPE,
    )
    wait_for(lambda: command.poll() is not None or list(scratch.glob("*/writable/saved/begun")))
    assert len(started_with(f"TMPDIR={scratch}")) >= 3
    command.terminate()
    assert (command.communicate()[1], command.returncode) == (b"", -signal.SIGTERM)
    wait_for(lambda: not started_with(f"TMPDIR={scratch}"))
    assert not list(scratch.iterdir())
