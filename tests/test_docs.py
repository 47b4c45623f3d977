"""The manual is true: its snippets run, and it leaves out no key, column or name."""

import ast
import re
import shlex
import shutil

import pytest
from support import ROOT, python, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.cli.case import EXAMPLES, KEYS
from phasefield_ip.cli.commands import _parser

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


@pytest.mark.parametrize(
    "code",
    [
        pytest.param(code, id=f"{path.name}-{number}")
        for path in PAGES
        for number, code in enumerate(snippets(path, "python"), start=1)
    ],
)
def test_each_python_snippet_runs_alone(code, tmp_path):
    python("-c", code, cwd=tmp_path)


@pages_with("toml")
def test_case_files_run(path, tmp_path):
    # The README's is the demo, which is too long to run to its end.
    shorter = ["--set=loading.path=[0, 0.02]"] * (path.name == "README.md")
    shutil.copy(EXAMPLES / "plate.geo", tmp_path)
    for number, text in enumerate(snippets(path, "toml")):
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        folder = str(tmp_path / str(number))
        assert main(["run", str(tmp_path / "case.toml"), "-o", folder, *shorter]) == 0


@pytest.mark.parametrize("language", ["geo", "toml"])
def test_the_readme_shows_the_demo(language):
    _title, text = (EXAMPLES / f"plate.{language}").read_text(encoding="utf-8").split("\n", 1)
    assert snippets(ROOT / "README.md", language) == [text]


@pages_with("geo")
def test_geometries_mesh(path, tmp_path):
    for text in snippets(path, "geo"):
        (tmp_path / "part.geo").write_text(text)
        groups = pf.read_mesh(tmp_path / "part.geo").groups
        assert {group.name for group in groups} == set(re.findall(r'Physical \w+\("(\w+)', text))


@pages_with("sh")
def test_commands_parse_and_their_scripts_exist(path):
    lines = "".join(snippets(path, "sh"))
    for arguments in re.findall(
        r"phasefield-ip ((?:run|check|example|report|fit|doctor)\b.*)", lines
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


def test_every_picture_is_shown():
    text = "".join(path.read_text(encoding="utf-8") for path in PAGES)
    pictures = (ROOT / "docs" / "pictures").iterdir()
    assert [path.name for path in pictures if f"pictures/{path.name})" not in text] == []


def test_the_verification_table_has_every_check_and_no_miss():
    (table,) = re.findall(r"(?s)validate: start -->(.*)<!--", page("verification.md"))
    checks = {path.stem for path in (ROOT / "validation" / "checks").glob("[!_]*.py")}
    assert set(first_column(table)) == checks
    assert "missed" not in table


@pytest.mark.parametrize("table", KEYS)
def test_every_key_is_described_and_no_other(table):
    (section,) = re.findall(rf"(?s)## `\[+{table}\]+`(.*?)\n## ", page("case-file.md"))
    assert sorted(first_column(section)) == sorted(KEYS[table])


def test_every_public_name_is_described():
    assert [name for name in pf.__all__ if f"`{name}" not in page("python.md")] == []


def test_every_column_is_described(case):
    changes = ["--set=output.pictures=false", "--set=adaptivity.cell_size=0.25"]
    assert main(["run", str(case), "-o", str(case.parent / "out"), *changes]) == 0
    written = {name for name in stored_history(case.parent / "out") if "reaction_" not in name}
    assert written <= set(first_column(page("results.md")))


def test_the_messages_in_troubleshooting_are_real():
    trees = [ast.parse(path.read_text()) for path in (ROOT / "phasefield_ip").rglob("*.py")]
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    texts = "\n".join(str(node.value) for node in nodes)
    parts = [
        p.strip() for span in first_column(page("troubleshooting.md")) for p in span.split("…")
    ]
    assert [part for part in parts if part not in texts] == []
