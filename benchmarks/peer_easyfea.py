"""Solves a case of `peer_case.py` with EasyFEA: a history field and PARDISO, with sweeps until the
damage changes by under 0.001."""

import numpy as np
from EasyFEA import Mesher, Models, Simulations
from peer_case import loads, material, mesh_file, save

mesh = Mesher().Mesh_Import_mesh(mesh_file, setPhysicalGroupsFromEntities=False)
solid = Models.Elastic.Isotropic(
    2, E=material["young_modulus"], v=material["poisson_ratio"], planeStress=False
)
model = Models.PhaseField(solid, "Bourdin", "AT2", material["toughness"], material["length_scale"])
simulation, forces = Simulations.PhaseField(mesh, model), []
heights = mesh.coord[:, 1]
top, bottom = (np.flatnonzero(np.isclose(heights, y)) for y in (heights.max(), heights.min()))
elastic = simulation.ProblemTypes.elastic
for load in loads:
    simulation.Bc_Init()
    simulation.add_dirichlet(bottom, [0, 0], ["x", "y"])
    simulation.add_dirichlet(top, [load], ["y"])
    simulation.Solve(tolConv=1e-3, maxIter=2000, convOption=0)
    simulation.Save_Iter()
    forces.append(simulation.Calc_Reaction(simulation.Bc_dofs_nodes(top, ["y"]), elastic).sum())
save(forces)
