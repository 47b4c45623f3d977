"""Solves a case of `peer_case.py` with PhaseFieldX's history-field solver, at its defaults."""

import importlib.util
import os
import sys
import types

os.environ.setdefault("OMP_NUM_THREADS", "1")

from mpi4py import MPI

# isort: split
import dolfinx
import numpy as np
from peer_case import folder, loads, material, mesh_file, save

if importlib.util.find_spec("scifem") is None:
    # PhaseFieldX imports it for solvers that this case never calls.
    sys.modules["scifem"] = types.ModuleType("scifem")

from phasefieldx.Boundary.boundary_conditions import bc_xy, bc_y, get_ds_bound_from_marker
from phasefieldx.Element.Phase_Field_Fracture.Input import Input
from phasefieldx.Element.Phase_Field_Fracture.solver.solver_history import solve

read = dolfinx.io.gmsh.read_from_msh(mesh_file, MPI.COMM_WORLD, gdim=2)
top, bottom = (read.facet_tags.find(read.physical_groups[name].tag) for name in ("top", "bottom"))
vectors = dolfinx.fem.functionspace(read.mesh, ("Lagrange", 1, (2,)))
scalars = dolfinx.fem.functionspace(read.mesh, ("Lagrange", 1))


def pull(supports, index):
    supports[0].g.value[...] = load = loads[int(index)]
    return 0, load, 0


os.chdir(folder)
# Its tolerances are absolute, and meant for kN and mm.
settings = Input(
    E=material["young_modulus"] / 1000,
    nu=material["poisson_ratio"],
    Gc=material["toughness"] / 1000,
    l=material["length_scale"],
    irreversibility="miehe",
    fatigue="fatigue_threshold" in material,
    fatigue_degradation_function="asymptotic",
    fatigue_val=material.get("fatigue_threshold", 0) / 1000,
    save_solution_vtu=False,
    results_folder_name="raw",
)
solve(
    settings,
    read.mesh,
    len(loads),
    vectors,
    scalars,
    bc_list_u=[bc_y(top, vectors, 1), bc_xy(bottom, vectors, 1)],
    update_boundary_conditions=pull,
    ds_bound=np.array([[get_ds_bound_from_marker(top, read.mesh, 1), "top"]]),
    bcs_list_u_names=["top", "bottom"],
)
save(1000 * np.loadtxt("raw/bottom.reaction", ndmin=2)[:, 2])
