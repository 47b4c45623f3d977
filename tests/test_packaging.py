"""The wheel, and what can be checked of the Docker and conda files without those tools."""

import re
import shutil
import tomllib
import zipfile

from support import ROOT, python

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEEDED = {re.match(r"[\w-]+", line)[0] for line in PROJECT["dependencies"]}


def pins(name):
    return dict(re.findall(r"(?m)^([\w-]+)==(.+)", (ROOT / name).read_text()))


def test_what_docker_may_copy_builds_a_wheel_with_every_file(tmp_path):
    for name in re.findall(r"(?m)^!(.+)", (ROOT / ".dockerignore").read_text()):
        copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
        copy(ROOT / name, tmp_path / name)
    for source in re.findall(r"(?m)^COPY (\S+)", (ROOT / "Dockerfile").read_text()):
        assert (tmp_path / source).exists()
    python("-c", "from setuptools.build_meta import build_wheel; build_wheel('dist')", cwd=tmp_path)
    (wheel,) = (tmp_path / "dist").iterdir()
    files = (path for path in (ROOT / "phasefield_ip").rglob("*.*") if path.suffix != ".pyc")
    wanted = {"phasefield_ip_command.py", *(str(path.relative_to(ROOT)) for path in files)}
    assert wanted <= set(zipfile.ZipFile(wheel).namelist())


def test_the_image_adds_the_locked_versions_of_what_its_base_lacks():
    added, locked = pins("docker/requirements.txt"), pins("requirements.lock")
    assert NEEDED - set(added) == {"matplotlib", "numpy", "pillow", "scipy"}
    assert {name for name in added if added[name] != locked.get(name)} == {"jupyterlab"}


def test_the_lock_and_the_conda_file_list_every_dependency():
    conda = re.findall(r"- ([\w-]+)", (ROOT / "environment.yml").read_text())
    assert {name.removesuffix("-base") for name in conda} >= NEEDED
    assert set(pins("requirements.lock")) >= NEEDED
