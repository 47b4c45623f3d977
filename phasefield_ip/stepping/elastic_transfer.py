"""Moving a plastic state to a finer mesh at finite strain, so that it keeps its stress.

The plastic strain is then hundreds of times the elastic one, and is not linear in a cell. So to
interpolate it would leave stresses far beyond yield. The elastic strain ½ ln Fe Feᵀ is interpolated
instead, and the plastic strain follows from that.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl

from ..body.body import Body
from ..body.load_step import LoadStep
from ..fem.state import State
from ..fem.transfer import Transfer
from ..fem.variables import Point
from ..physics.kinematics import BROKEN_FRAMES, in_3d
from ..physics.plastic_tensor import PLASTIC_TENSOR, strain_of, stretch_of
from ..physics.potential import Potential
from ..problem.constants import Expr
from ..runtime.parallel import Floats


def moved_state(transfer: Transfer, coarse: Body, fine: Body, state: State) -> State:
    if not (coarse.problem.model.is_finite and coarse.problem.ductile):
        return transfer.state(state)
    return _converted(fine, transfer.state(_converted(coarse, state, _elastic)), _plastic)


def _elastic(gradients: Floats, plastic: Floats) -> Floats:
    return strain_of(stretch_of(-plastic) @ gradients.swapaxes(-1, -2), plastic.shape[-1])


def _plastic(gradients: Floats, elastic: Floats) -> Floats:
    return strain_of(stretch_of(-elastic) @ gradients, elastic.shape[-1])


def _converted(body: Body, state: State, convert: Callable[[Floats, Floats], Floats]) -> State:
    """The state with one strain in place of the other. Broken cells keep theirs."""
    step = LoadStep(body, state)

    def changed(history: Point, fields: Point) -> Point:
        if PLASTIC_TENSOR not in history:
            return history
        inputs, strains = step.inputs(fields), history[PLASTIC_TENSOR].copy()
        gradients = body.assembler.evaluate(_gradient, inputs).reshape(*strains.shape[:2], 3, 3)
        cells = (body.constants.ductile > 0) & (np.asarray(inputs[BROKEN_FRAMES])[:, 0] == 0)
        cells &= np.isfinite(gradients).all(axis=(1, 2, 3))
        strains[cells] = convert(gradients[cells], strains[cells])
        return history | {PLASTIC_TENSOR: strains}

    earlier = {name: state.cycle_start.get(name, now) for name, now in state.fields.items()}
    return replace(
        state,
        history=changed(state.history, state.fields),
        cycle_start=changed(state.cycle_start, earlier),
        perturbed=tuple(_converted(body, each, convert) for each in state.perturbed),
    )


def _gradient(potential: Potential) -> Expr:
    """F without the eigenstrain, up to a factor."""
    strain = potential.point.before_flow
    gradient, across = strain.gradient, strain.tensor[2, 2]
    if gradient.ufl_shape == (2, 2):
        thickness = ufl.exp(across - (strain.dilatation - across) / 2) * ufl.sqrt(ufl.det(gradient))
        gradient = in_3d(gradient, thickness)
    return ufl.as_vector([gradient[index] for index in np.ndindex(3, 3)])
