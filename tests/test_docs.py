"""The manual is true: its examples do what it says, and it leaves out no key, column or name."""

import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import ROOT, python, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.cli.case import EXAMPLES, case_keys
from phasefield_ip.cli.commands import _parser
from phasefield_ip.problem.solver import tolerance_for

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def snippets(path, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", path.read_text(encoding="utf-8"))


def pages_with(language):
    found = [path for path in PAGES if snippets(path, language)]
    return pytest.mark.parametrize("path", found, ids=lambda path: path.name)


def first_column(text):
    cells = re.findall(r"(?m)^\| (.*?) \|", text)
    return [span for cell in cells for span in re.findall(r"`(.+?)`", cell)]


def examples(language):
    return {
        f"{path.stem}-{number}": text
        for path in PAGES
        for number, text in enumerate(snippets(path, language), start=1)
    }


def numbers(text):
    return [float(found) for found in re.findall(r"\d+\.?\d*(?:e[-+]\d+)?", text)]


def forces_in(progress):
    """At the loads that were asked for."""
    return [float(force) for force in re.findall(r"(?m)^step .* force (\S+) ", progress)]


def solved(problem, end):
    return pf.solve(problem, pf.Loading([0, end], 0.001), quiet=True).history


def asked_for(rows):
    return {name: column[rows["added"] == 0] for name, column in rows.items()}


def assert_complete(folder, *optional):
    """It holds what the manual lists."""
    (section,) = re.findall(r"(?s)## The results folder(.*?)\n#", page("results.md"))
    listed = {name.rstrip("/") for name in first_column(section)}
    absent = {name for name in listed if not (folder / name).exists()}
    assert absent == {"superseded-1", "iterations.csv"} - {*optional}
    assert pf.read_result(folder).summary["status"] == "completed"


def prints_the_peaks_of_a_slit_and_a_crack(printed, names):
    stated = re.search(r"in a whole square: (\d+) and (\d+)", page("modelling.md"))
    assert numbers(printed) == pytest.approx([float(peak) for peak in stated.groups()], abs=0.5)


def prints_the_forces_and_their_derivatives(printed, names):
    forces, derivatives = np.reshape(numbers(printed), (2, -1))
    lower, higher = (
        solved(replace(names["problem"], materials=[replace(names["steel"], toughness=Gc)]), 0.004)
        for Gc in (2.699, 2.701)
    )
    assert forces == pytest.approx((lower["force"] + higher["force"]) / 2, rel=1e-4)
    assert derivatives == pytest.approx((higher["force"] - lower["force"]) / 0.002, rel=0.01)


def prints_and_stores_a_break(printed, names):
    assert_complete(Path("out"), "iterations.csv")
    forces = stored_history(Path("out"))["force"]
    assert numbers(printed)[-1 - len(forces) :] == pytest.approx([forces.max(), *forces])
    assert forces[-1] < 0.02 * forces.max()


def prints_residuals_and_saves_pictures(printed, names):
    assert (
        numbers(printed)[-1]
        <= tolerance_for(pf.Solver(), names["problem"])
        < numbers(printed.rpartition("[")[2])[0]
    )
    assert Path("force.pdf").read_bytes().startswith(b"%PDF")
    with Image.open("crack.gif") as animation:
        assert animation.n_frames > 1
    assert names["distance"][names["damage"].argmax()] == pytest.approx(0.2, abs=0.04)
    assert (names["x"].min(), names["x"].max()) == pytest.approx((0.5, 1), abs=0.08)
    assert np.median(names["crack"].opening) == pytest.approx(0.008, rel=0.02)
    assert ">measured</text>" in Path("curves.svg").read_text(encoding="utf-8")


def prints_where_the_crack_has_grown(printed, names):
    rows = pf.solve(names["problem"], names["loading"], quiet=True).history
    load = rows["load"][rows["crack_size"] > 0][0]
    assert load > 0.004 and printed == f"the crack has grown at a load of {load:.4f}\n"


def carries_its_traction_and_writes_nothing(printed, names):
    assert forces_in(printed) == [100, 200]
    assert [path.name for path in Path().iterdir()] == ["out"]


def softens_sooner_than_the_default(printed, names):
    default = asked_for(solved(replace(names["problem"], model=pf.Model()), 0.004))["force"]
    assert len(forces_in(printed)) == 8 and (forces_in(printed)[:4] < 0.995 * default).all()


def prints_the_force_of_mooney_and_rivlin(printed, names):
    assert numbers(printed) == pytest.approx([2 * (2 - 1 / 4) * (0.2 + 0.05 / 2)], rel=1e-3)


def shares_the_work_with_its_foundation(printed, names):
    rows = names["rows"]
    assert numbers(printed) == pytest.approx([*rows["force"], *rows["foundation_energy"]], rel=1e-5)
    stored = rows["elastic_energy"] + rows["foundation_energy"]
    assert stored == pytest.approx(rows["force"] * rows["displacement"] / 2, rel=1e-5)
    assert (rows["foundation_energy"] > 0.3 * stored).all()


def dissipates_what_is_not_stored(printed, names):
    """The first step is left out, as the trapezoidal rule misses the force's jump at its start."""
    work, stored = (np.diff(names["rows"][name]) for name in ("external_work", "elastic_energy"))
    assert np.diff(numbers(printed)) == pytest.approx(work - stored, rel=0.05)


def breaks_at_half_the_force(printed, names):
    """A quarter of the toughness halves all forces and displacements."""
    assert numbers(printed) == pytest.approx([names["result"].peak_force / 2], rel=0.01)


SCRIPTS = {
    "modelling-1": prints_the_peaks_of_a_slit_and_a_crack,
    "python-1": prints_and_stores_a_break,
    "python-2": prints_residuals_and_saves_pictures,
    "python-3": prints_where_the_crack_has_grown,
    "python-4": carries_its_traction_and_writes_nothing,
    "python-5": softens_sooner_than_the_default,
    "python-6": prints_the_force_of_mooney_and_rivlin,
    "python-7": shares_the_work_with_its_foundation,
    "python-8": dissipates_what_is_not_stored,
    "python-9": breaks_at_half_the_force,
    "python-10": prints_the_forces_and_their_derivatives,
}
"""What each does, by its page and its number there. A new example needs an entry."""


@pytest.mark.parametrize("name", examples("python"))
def test_each_script_does_what_the_manual_says(name, tmp_path, monkeypatch, capsys):
    """A page's later examples continue its first."""
    monkeypatch.chdir(tmp_path)
    first, names = re.sub(r"\d+$", "1", name), {}
    if name != first:
        exec(examples("python")[first], names)
        capsys.readouterr()
    exec(examples("python")[name], names)
    SCRIPTS[name](capsys.readouterr().out, names)


@pytest.mark.parametrize("first", ["from mpi4py import MPI", "import phasefield_ip"])
def test_dolfinx_loads_in_a_fresh_process_after(first):
    python("-c", f"{first}; import dolfinx, phasefield_ip")


def starts_elastic(rows):
    assert rows["reaction_top_y"] == pytest.approx(rows["force"][0] * np.array([1, 2]), rel=0.02)
    assert rows["force"][0] > 0 and not rows["crack_size"].any()


def holds_its_pressure_and_then_shears(rows):
    assert rows["load"] == pytest.approx(0.002 * np.arange(6))
    assert rows["reaction_bottom_y"] == pytest.approx(20, rel=1e-3)
    assert rows["force"] == pytest.approx(rows["reaction_top_x"])


CASES = {
    "README-1": starts_elastic,
    "case-file-1": holds_its_pressure_and_then_shears,
}


@pytest.mark.parametrize("name", examples("toml"))
def test_each_case_file_does_what_the_manual_says(name, tmp_path):
    # The README's is the demo, which is too long to run to its end.
    shorter = ["--set=loading.path=[0, 0.01, 0.02]"] * (name == "README-1")
    shutil.copy(EXAMPLES / "plate.geo", tmp_path)
    (tmp_path / "case.toml").write_text(examples("toml")[name], encoding="utf-8")
    assert main(["run", str(tmp_path / "case.toml"), "-o", str(tmp_path / "out"), *shorter]) == 0
    assert_complete(tmp_path / "out")
    CASES[name](asked_for(stored_history(tmp_path / "out")))


@pytest.mark.parametrize("language", ["geo", "toml"])
def test_the_readme_shows_the_demo(language):
    _title, text = (EXAMPLES / f"plate.{language}").read_text(encoding="utf-8").split("\n", 1)
    assert snippets(ROOT / "README.md", language) == [text]


@pages_with("sh")
def test_commands_parse_and_their_scripts_exist(path):
    lines = "".join(snippets(path, "sh"))
    for arguments in re.findall(
        r"phasefield-ip ((?:run|check|converge|example|report|plot|fit|doctor)\b.*)", lines
    ):
        _parser().parse_args(shlex.split(arguments, comments=True))
    for file in re.findall(r"\b(?:demos|benchmarks|tests)/\S+", lines):
        assert (ROOT / file).exists()


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    text = path.read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        target = path.parent / file if file else path
        assert target.exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_pages_that_the_code_names_exist():
    folders = ["phasefield_ip", "benchmarks", "demos", "scripts", "validation"]
    files = [ROOT / "Dockerfile", *(path for name in folders for path in (ROOT / name).rglob("*"))]
    for path in files:
        if path.is_file() and path.suffix in ("", ".py", ".sh", ".toml", ".ipynb"):
            for name in re.findall(r"docs/[\w-]+\.md", path.read_text(encoding="utf-8")):
                assert (ROOT / name).exists(), path


def test_the_files_and_functions_that_the_contributors_page_names_exist():
    text = page("contributing.md")
    for file in re.findall(r"`(\w+/[\w/]+\.py)`", text):
        assert (ROOT / file).exists() or (ROOT / "phasefield_ip" / file).exists(), file
    (table,) = re.findall(r"(?s)## The paper and the code(.*?)\n## ", text)
    for file, names in re.findall(r"(?m)`(\S+\.py)` \| (.*) \|$", table):
        source = (ROOT / "phasefield_ip" / file).read_text(encoding="utf-8")
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b", source), (file, name)


def test_every_picture_is_shown():
    text = "".join(path.read_text(encoding="utf-8") for path in PAGES)
    pictures = (ROOT / "docs" / "pictures").iterdir()
    assert [path.name for path in pictures if f"pictures/{path.name})" not in text] == []


def test_the_verification_table_has_every_check_and_the_page_explains_each_miss():
    (table,) = re.findall(r"(?s)validate: start -->(.*)<!--", page("verification.md"))
    checks = {path.stem for path in (ROOT / "validation" / "checks").glob("[!_]*.py")}
    assert set(first_column(table)) == checks
    (section,) = re.findall(r"(?s)## Misses(.*?)\n## ", page("verification.md"))
    assert first_column(section) == re.findall(r"(?m)^\| `(\w+)`.*\*\*missed", table)


def test_the_readme_quotes_the_verification_page():
    claims = re.findall(r"(?m)^\| `make validate CHECKS=(\w+)` \|(.*)", PAGES[0].read_text("utf-8"))
    assert claims
    for check, claim in claims:
        rows = "".join(re.findall(rf"(?m)^\| `{check}` .*", page("verification.md")))
        errors = re.findall(r"[-+][\d.]+%", rows)
        for figure, side in re.findall(r"([\d.]+%)(?: (above|below))?", claim):
            signs = {"above": "+", "below": "-", "": "+-"}[side]
            assert any(sign + figure in errors for sign in signs), claim


@pytest.mark.parametrize("table", case_keys())
def test_every_key_is_described_and_no_other(table):
    (section,) = re.findall(rf"(?s)## `\[+{table}\]+`(.*?)\n## ", page("case-file.md"))
    assert sorted(first_column(section)) == sorted(case_keys()[table])


def test_every_public_name_is_described():
    assert [name for name in pf.__all__ if f"`{name}" not in page("python.md")] == []


def test_every_column_is_described(case):
    changes = ["--set=output.pictures=false", "--set=accuracy.as_given=false"]
    assert main(["run", str(case), "-o", str(case.parent / "out"), *changes]) == 0
    written = {name for name in stored_history(case.parent / "out") if "reaction_" not in name}
    assert written <= set(first_column(page("results.md")))
