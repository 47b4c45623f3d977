"""Boundary conditions, regions and cracks that do not fit the mesh."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from support import (
    STEEL,
    block,
    block_data,
    history,
    on_ranks,
    pulled,
)

import phasefield_ip as pf
from phasefield_ip.mesh.mesh import distribute

TWO_PIECES = block_data((2, 2), (1.0, 1.0))


TWO_PIECES = replace(
    TWO_PIECES,
    points=np.vstack([TWO_PIECES.points, TWO_PIECES.points + np.array([2, 0])]),
    cells=np.vstack([TWO_PIECES.cells, TWO_PIECES.cells + 9]),
)


ORIGIN, PULL = {"x": 0, "y": 0}, pf.Displacement("top", y=1.0)


FAULTS = [
    (2, {"boundaries": [pf.Fix("bottom", ["y"]), PULL]}, "free to move in x"),
    (2, {"boundaries": [pf.Fix(ORIGIN), pf.Traction("top", y=1)]}, "free to rotate about z"),
    (3, {"boundaries": [pf.Fix("bottom", ["y"]), pf.Fix(ORIGIN | {"z": 0})]}, "rotate about y"),
    (2, {"boundaries": [pf.Fix("left"), PULL]}, r"'left' and 'top' contradict.* y .*\(0, 1\)"),
    (2, {"boundaries": [pf.Fix({"y": 3})]}, "no node lies at .* y from 0 to 1"),
    (2, {"boundaries": [pf.Fix("bottom"), pf.Traction(ORIGIN, x=1)]}, "no whole edge"),
    (2, {"boundaries": [pf.Fix(7)]}, "no group 7 of points or curves"),
    (2, {"materials": [pf.Material(region="lower", **STEEL)]}, r"no material in 2 cell\(s\)"),
    (2, {"materials": [pf.Material(region=7, **STEEL)] * 2}, "overlaps"),
    (2, {"cracks": [pf.Crack([(5, 5), (6, 6)])]}, "cuts no cell"),
    (3, {"cracks": [pf.Crack([(0, 0.5, 0), (1, 0.5, 0)])]}, "flat polygon"),
]


@pytest.mark.parametrize(("dim", "change", "message"), FAULTS)
def test_faults_are_named(dim, change, message):
    with pytest.raises(pf.InputError, match=message):
        history(replace(pulled(block((2,) * dim, (1.0,) * dim)), **change), [0, 1e-3], 1e-3)


def test_a_piece_that_nothing_holds_is_found():
    with pytest.raises(pf.InputError, match=r"2 unconnected pieces, and the one at \(2, 0\)"):
        history(pulled(distribute(MPI.COMM_WORLD, lambda: TWO_PIECES)), [0, 1e-3], 1e-3)


def everything_parallel():
    test_a_piece_that_nothing_holds_is_found()
    for fault in FAULTS:
        test_faults_are_named(*fault)


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, everything_parallel)
