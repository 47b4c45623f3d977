"""The notebooks, executed on coarse meshes."""

import re

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT, environment, long

NOTEBOOKS = sorted((ROOT / "demos").glob("*.ipynb"))


@pytest.mark.parametrize("path", [NOTEBOOKS[0], *long(*NOTEBOOKS[1:])], ids=lambda path: path.stem)
def test_a_notebook_is_stored_bare_and_shows_its_pictures(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in code)
    code[0].source, changed = re.subn(r"(?m)^cell_size = ", "cell_size = 4 * ", code[0].source)
    assert changed == 1
    NotebookClient(notebook, timeout=600).execute(cwd=tmp_path, env=environment())
    shown = [output.get("data", {}) for cell in code for output in cell.outputs]
    assert sum("image/png" in data for data in shown) >= 2
