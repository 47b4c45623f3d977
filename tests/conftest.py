import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from support import CASE, block_data

from phasefield_ip.mesh.writer import write_msh


@pytest.fixture
def case(tmp_path):
    """A small case file beside its mesh, which cracks within its six steps."""
    write_msh(tmp_path / "block.msh", block_data((4, 8), (1.0, 2.0), jitter=0.2))
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"
