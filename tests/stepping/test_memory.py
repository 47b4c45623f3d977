"""Long runs and many runs leak neither memory nor communicators."""

import os

import pytest
from support import (
    DUCTILE,
    block,
    on_ranks,
    pulled,
)

import phasefield_ip as pf


def resident_megabytes():
    with open("/proc/self/statm") as file:  # noqa: PTH123
        return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def many_steps():
    problem = pulled(block((6, 12), (1.0, 2.0)), DUCTILE | {"hardening_modulus": 1e5})
    steps = pf.steps(problem, pf.Loading([0, 0.004, 0, 0.008], 8e-6))
    memory = [resident_megabytes() for _ in steps]
    assert len(memory) == 2000
    assert memory[-1] - memory[300] < 5


def many_problems():
    memory = []
    for index in range(500):
        problem, loading = pulled(block((2, 2), (1.0, 1.0))), pf.Loading([0, 2e-4], 1e-4)
        if index % 2:
            next(pf.steps(problem, loading))
        else:
            pf.solve(problem, loading, quiet=True)
        memory.append(resident_megabytes())
    assert memory[-1] - memory[100] < 30


@pytest.mark.long
def test_memory_is_flat_over_2000_steps():
    on_ranks(1, many_steps)


@pytest.mark.mpi
@pytest.mark.long
def test_500_problems_in_one_process_on_two_ranks():
    on_ranks(2, many_problems)
