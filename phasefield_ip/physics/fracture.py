"""The fracture energy, w(α) + ½ η_d² |∇α|², and the damage α that it governs."""

from ufl.checks import is_cellwise_constant

from ..fem.constraints import Prescribed
from ..fem.variables import Field
from ..problem.problem import Problem
from ..problem.terms import register
from ..runtime.parallel import Floats
from .fields import DAMAGE
from .increment import Increment
from .laws.damage import fracture_density
from .material_point import MaterialPoint
from .term import Integrands, Term


@register
class Fracture(Term):
    fields = (Field(DAMAGE, upper=1.0, irreversible=True),)
    convex = has_schur_bound = proportional = homogeneous = True

    @classmethod
    def applies_to(cls, problem: Problem) -> bool:
        return True

    def integrands(self, at: MaterialPoint) -> Integrands:
        points, rule = [], at.kinematics.full
        if at.one_point and is_cellwise_constant(at.toughness_factor):
            points, rule = at.symbols.at_quadrature_points(at.damage), at.kinematics.at_centre
        density = fracture_density(self.problem.model, at.damage, at.material, points)
        return [(at.toughness_factor * density, rule)]

    def prescribed(self, field: Field, increment: Increment) -> Prescribed:
        last = increment.start.fields[DAMAGE][: self.part.nodes.owned]
        return Prescribed(self.part.fixed_damage[:, None], last)

    def scales(self, field: Field, stress: Floats) -> tuple[float, Floats]:
        return 1.0, self.part.scales.w0 * self.part.scales.volume
