"""Scripts get as few threads as the command, whatever they import first."""

import os

import pytest
from support import CORES, python
from threadpoolctl import threadpool_info, threadpool_limits

from phasefield_ip.runtime.threads import limit_threads

pytestmark = pytest.mark.skipif(CORES < 2, reason="one core has one thread anyway")
VARIABLES = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS")]


def test_libraries_imported_before_and_after_have_one_thread(monkeypatch):
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)
    script = """
from threadpoolctl import threadpool_info
import numpy
assert max(pool["num_threads"] for pool in threadpool_info()) > 1
import phasefield_ip, scipy.linalg, gmsh
assert {pool["num_threads"] for pool in threadpool_info()} == {1}, threadpool_info()
"""
    python("-c", script)


@pytest.mark.parametrize(
    ("variables", "threads"),
    [
        ({}, 1),
        ({"OMP_NUM_THREADS": ""}, 1),
        ({"OMP_NUM_THREADS": "1"}, 1),  # set by a script after it has imported NumPy
        ({"OMP_NUM_THREADS": "2"}, 2),
        ({"OMP_NUM_THREADS": "2,1"}, 2),
        ({"OMP_NUM_THREADS": "64"}, 2),
    ],
)
def test_the_users_own_count_is_kept(variables, threads, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(variables))
    with threadpool_limits(2):
        limit_threads()
        assert max(pool["num_threads"] for pool in threadpool_info()) == threads


def test_a_librarys_own_variable_comes_first(monkeypatch):
    monkeypatch.setattr(os, "environ", dict.fromkeys(VARIABLES[1:], "2") | {VARIABLES[0]: "1"})
    with threadpool_limits(2):
        limit_threads()
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    if any(pool.get("threading_layer") == "openmp" for pool in pools):
        pytest.skip("this BLAS takes its count from OpenMP")
    assert max(pool["num_threads"] for pool in pools) == 2
