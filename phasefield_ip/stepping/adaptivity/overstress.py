"""The error of the force from stress beyond the yield surface, which coarse cells let pass.

The yield condition holds in the mean round each node. So a beam of one layer stays elastic up to
1.5 times its first yield, with a smooth stress in which recovery finds no error. With q the von
Mises stress and Y the stress that the nodes can bear, the energy is too high by ∫ (q − Y)₊ q / 6G.
"""

import basix
import numpy as np

from ...body.solution import Solution
from ...physics.fields import PLASTIC_STRAIN
from ...runtime.parallel import Floats
from .recovery import Recovery, owned_volumes

_DEGREE = 6
"""That of the rule for the integral. Its points come within 6% of a triangle's edges."""


def overstress_energies(solution: Solution, stress: Floats, recovery: Recovery) -> Floats:
    """The excess energy of each local cell, from the stress as a vector with its norm.

    Y is the mean of q round a node plus the slope of the energy by κ there. So it includes
    hardening, damage, rates and the gradient of κ.
    """
    body = solution.step.body
    deviator = stress.copy()
    deviator[..., :3] -= stress[..., :3].mean(axis=2, keepdims=True)
    slopes = solution.objective.nodal_residual(solution.gradient, PLASTIC_STRAIN)
    margins = body.at_corners(body.nodes.with_ghosts(slopes / body.scales.volume).clip(min=0))
    borne = recovery.means_round_corners(_von_mises(deviator))[..., 0] + margins

    cell = body.formulation.symbols.cell
    points, weights = basix.make_quadrature(cell, _DEGREE)
    shapes = basix.create_element(basix.ElementFamily.P, cell, 1).tabulate(0, points)[0, :, :, 0]
    corners, densities = recovery.to_corners @ deviator, np.zeros(len(stress))
    for shape, weight in zip(shapes, weights / np.sum(weights), strict=True):
        acting = _von_mises(shape @ corners)[:, 0]
        densities += weight * (acting - borne @ shape).clip(min=0) * acting
    constants = solution.step.constants.of_materials
    volumes = owned_volumes(body) * body.circumferences
    return np.asarray(constants.ductile * densities * volumes / (6 * constants.shear_modulus))


def _von_mises(deviator: Floats) -> Floats:
    return np.asarray(1.5**0.5 * np.linalg.norm(deviator, axis=-1, keepdims=True))
