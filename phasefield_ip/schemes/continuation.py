"""Continuation: the remedy for stagnation when cracks close. It is not part of the paper.

A sequence of smoother energies leads back to the true one. The bounds stay those of the load step,
and the true energy is minimised last, so the smoother ones only supply a starting point.
"""

from collections.abc import Iterator

from ..body.load_step import LoadStep
from ..fem.assembler import Inputs
from ..fem.kernels import FormBuilder
from ..physics.laws.splits import has_closure_kink
from ..physics.potential import RESIDUAL_STIFFNESS, ROUNDING_WIDTH, Potential

_FIRST_WIDTH = 0.1
"""The first smoothing width δ, as a share of the cracking strain. It changes the driving energy by
about 1%, too little to start cracks."""

_FIRST_STIFFNESS = 1e-4
"""The first residual stiffness k. It keeps broken cells in shape, but carries no noticeable
load."""

_REDUCTION = 4.0
"""The factor by which δ or k falls from stage to stage. Each stage then takes about 5 iterations;
tenfold reductions take more in all."""

_STAGE_TOLERANCE = 0.1
"""A stage's tolerance, as a share of its width. Smoothing shifts the residual by about the width,
so more accuracy would be wasted."""


def easier_energies(
    step: LoadStep, tolerance: float
) -> Iterator[tuple[FormBuilder, Inputs, float]]:
    """Each stage's energy and parameters, with the tolerance to minimise it to.

    The kinks of a split are rounded where they can be. Any other energy gets more residual
    stiffness.
    """
    body, factor = step.body, 1.0
    stress_ratio = min(step.applied_stress / body.scales.least_strength, 1.0)
    while (wanted := _STAGE_TOLERANCE * _FIRST_WIDTH * factor) > tolerance / _REDUCTION:
        goal = max(wanted, tolerance)
        if has_closure_kink(body.problem.model):
            yield Potential.rounded, {ROUNDING_WIDTH: _FIRST_WIDTH * factor * stress_ratio}, goal
        elif _FIRST_STIFFNESS * factor > body.problem.model.residual_stiffness:
            yield Potential.total, {RESIDUAL_STIFFNESS: _FIRST_STIFFNESS * factor}, goal
        factor /= _REDUCTION
