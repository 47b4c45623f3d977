"""The unknown fields and the history variables, each declared once.

Symbols, bounds, scales, prediction, checkpoints, output and the transfer to a finer mesh all
follow from these declarations.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..fem.symbols import Location
from ..problem.constants import Expr
from ..problem.problem import Problem
from ..runtime.parallel import Floats, Mask
from .scales import Scales
from .zones import field_count, plastic_field_count

if TYPE_CHECKING:
    from ..body.body import Body
    from .potential import Energy

DISPLACEMENT, DAMAGE, PLASTIC_STRAIN = "displacement", "damage", "plastic_strain"
PLASTIC_TENSOR, DILATATION = "plastic_tensor", "dilatation"
FATIGUE, TEMPERATURE = "fatigue", "temperature"

type Point = dict[str, Floats]
"""Values by name, with one row for each local node or cell. The arrays are never changed."""


@dataclass(frozen=True)
class Field:
    """An unknown at the nodes. On a finer mesh it is the same piecewise linear function."""

    name: str
    label: str | None
    """Its name in the columns that count iterations. A field with none only serves equilibrium: it
    counts as the displacement, and is left out of the results."""
    scales: Callable[[Scales, float], tuple[Floats | float, Floats]]
    """The variable scale and the gradient scale at each node, given the applied stress."""
    components: Callable[[Problem], int] = lambda problem: 1
    """A vector's; or a scalar has one for each of the `ductile_kinds`."""
    is_used: Callable[[Problem], bool] = lambda problem: True
    irreversible: bool = False
    """If so, it lies between its last value and `ceiling`. If not, it has no bounds."""
    ceiling: float = math.inf
    fixed_nodes: "Callable[[Body], Mask | bool]" = lambda body: False
    """The owned nodes, by component, at which a scalar field keeps its last value."""


@dataclass(frozen=True)
class HistoryVariable:
    """A value that one load step leaves to the next, and that is not minimised over.

    On a finer mesh, it is the function that its values define in each coarse cell.
    """

    name: str
    location: Location
    components: Callable[[int], int] = lambda dim: 1
    increment: "Callable[[Energy], Expr] | None" = None
    """What a converged step adds to it. Without this, the scheme or the load step supplies its new
    value."""


def _displacement_scales(scales: Scales, applied_stress: float) -> tuple[Floats, Floats]:
    stress = scales.strength.clip(max=applied_stress)
    return stress / scales.young_modulus * scales.spacing, stress * scales.volume / scales.spacing


def _dilatation_scales(scales: Scales, applied_stress: float) -> tuple[Floats, Floats]:
    stress = scales.strength.clip(max=applied_stress)
    return stress / scales.young_modulus, stress * scales.volume


def _outside_ductile(body: "Body", name: str) -> Mask:
    nodes, ductile = body.nodes, body.constants.ductile > 0
    inside = body.nodes_of_fields(body.formulation.widths[name])
    return ~(inside & nodes.marked(nodes.of_cells[ductile])[:, None])[: nodes.owned]


FIELDS = (
    Field(DISPLACEMENT, "displacement", _displacement_scales, lambda problem: problem.mesh.dim),
    Field(
        DAMAGE,
        "damage",
        lambda scales, _: (1.0, scales.w0 * scales.volume),
        irreversible=True,
        ceiling=1.0,
        fixed_nodes=lambda body: body.fixed_damage[:, None],
    ),
    Field(
        PLASTIC_STRAIN,
        "plastic",
        lambda scales, _: (
            scales.strength / (3 * scales.shear_modulus),
            scales.strength * scales.volume,
        ),
        is_used=lambda problem: problem.ductile,
        components=plastic_field_count,
        irreversible=True,
        fixed_nodes=lambda body: _outside_ductile(body, PLASTIC_STRAIN),
    ),
    Field(
        DILATATION,
        None,
        _dilatation_scales,
        components=field_count,
        is_used=lambda problem: problem.ductile and problem.model.plane == "stress",
        fixed_nodes=lambda body: _outside_ductile(body, DILATATION),
    ),
)
RESULT_FIELDS = tuple(field for field in FIELDS if field.label)

_PLASTIC_TENSOR = HistoryVariable(
    PLASTIC_TENSOR,
    "quadrature",
    components=lambda dim: 2 * dim - 1,
    increment=lambda energy: energy.plastic_increment(),
)

_FATIGUE = HistoryVariable(
    FATIGUE,
    "quadrature",
    components=lambda dim: 4,
    increment=lambda energy: energy.fatigue_increment(),
)
"""ᾱ; the last g(α) ψ₊; and for skipping cycles, the gain of ᾱ in this cycle and in the one
before."""


def history_variables(problem: Problem) -> tuple[HistoryVariable, ...]:
    """Those of the model. A scheme may add its own."""
    used = {
        _PLASTIC_TENSOR: problem.ductile,
        _FATIGUE: problem.fatigues,
        HistoryVariable(TEMPERATURE, "nodes"): problem.thermal,
    }
    return tuple(variable for variable, is_used in used.items() if is_used)
