"""The wheel, and the Docker and conda files. `make image` and `make lowest` install for real."""

import re
import runpy
import tomllib
import zipfile

import pytest
from support import ROOT, python

from phasefield_ip.mesh.gmsh_model import SYSTEM_PACKAGES
from phasefield_ip.version import __version__

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEEDED = {re.match(r"[\w-]+", line)[0] for line in PROJECT["dependencies"]}
BUILDER = runpy.run_path(str(ROOT / "docker/without_engine.py"))


def pins(name):
    return dict(re.findall(r"(?m)^([\w-]+)==(.+)", (ROOT / name).read_text()))


def test_what_docker_may_copy_builds_a_wheel_with_every_file(tmp_path):
    BUILDER["copy"](ROOT, BUILDER["context_files"](ROOT), ["."], tmp_path)
    for source in re.findall(r"/tmp/source/(\S+)", (ROOT / "Dockerfile").read_text()):
        assert (tmp_path / source).exists()
    python("-c", "from setuptools.build_meta import build_wheel; build_wheel('dist')", cwd=tmp_path)
    (wheel,) = (tmp_path / "dist").iterdir()
    files = (path for path in (ROOT / "phasefield_ip").rglob("*.*") if path.suffix != ".pyc")
    wanted = {"phasefield_ip_command.py", *(str(path.relative_to(ROOT)) for path in files)}
    assert wanted <= set(zipfile.ZipFile(wheel).namelist())


def test_the_last_line_of_dockerignore_that_matches_decides(tmp_path):
    for name in ["a.py", "b.py", "kept/c.py", "kept/deep/output/d.py", "other/e.py"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / ".dockerignore").write_text("*\n!a.py\n!kept\n**/output\n")
    assert list(map(str, BUILDER["context_files"](tmp_path))) == ["a.py", "kept/c.py"]


def test_an_image_is_not_built_among_other_files(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(SystemExit, match="not empty"):
        BUILDER["build"](tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_the_image_has_the_locked_versions_and_the_libraries_of_gmsh():
    image, locked = pins("docker/requirements.txt"), pins("requirements.lock")
    assert set(image) >= NEEDED | {"dolfinx-solver-real", "gmsh", "jupyterlab"}
    assert not {name for name in image if locked.get(name, image[name]) != image[name]}
    assert set(SYSTEM_PACKAGES.split()) <= set((ROOT / "Dockerfile").read_text().split())


def test_the_lock_and_the_conda_file_list_every_dependency():
    conda = re.findall(r"- ([\w-]+)", (ROOT / "environment.yml").read_text())
    assert {name.removesuffix("-base") for name in conda} >= NEEDED
    assert set(pins("requirements.lock")) >= NEEDED


def test_the_citation_names_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()
