"""The elastic energy, g(α) ψ₊ + ψ₋."""

from typing import Self

from ..problem.problem import Problem
from ..problem.terms import register
from .crack_faces import CRACK_FACES, faces_by_cell, has_faces, with_faces
from .laws.splits import NoSplit, law_of
from .material_point import MaterialPoint
from .term import Integrands, Term


@register
class Elasticity(Term):
    """Isotropic elasticity, with the split that the model chooses from `laws/splits.py`."""

    proportional = True
    energy_column = "elastic_energy"

    @classmethod
    def applies_to(cls, problem: Problem) -> bool:
        return True

    def of_problem(self, problem: Problem) -> Self:
        term, model, law = super().of_problem(problem), problem.model, law_of(problem.model)
        # The cure for locking takes the volumetric part out of the law, which may leave it concave.
        is_divided = problem.ductile or problem.unlocks
        term.homogeneous = not callable(model.split)
        term.convex = law.convex and (law.separable or not is_divided)
        term.has_schur_bound = term.convex and law.convex_driving and model.residual_stiffness > 0
        return term

    def prepare(self) -> None:
        if has_faces(self.problem):
            self.fixed_inputs[CRACK_FACES] = faces_by_cell(
                self.part.nodes, self.problem.cracks, self.part.initial_damage
            )

    def integrands(self, at: MaterialPoint) -> Integrands:
        model, law, parts = self.problem.model, law_of(self.problem.model), at.elastic_energy
        if parts and has_faces(self.problem):
            parts = with_faces(at, linear_in_g=law.linear_in_g, is_sheet=model.plane == "stress")
        # In plane stress with a split, ε_zz depends on g.
        linear_in_g = law is NoSplit if model.plane == "stress" else law.linear_in_g
        if at.one_point and linear_in_g:
            # The same sum as the full rule gives, with the strain's terms evaluated only once.
            points = at.symbols.at_quadrature_points(at.damage)
            mean = sum(map(at.degradation_of, points)) / len(points)
            ((split, _),) = parts
            return [(mean * split.degraded + split.intact, at.kinematics.at_centre)]
        return [(at.driving_weight * s.degraded + s.intact, rule) for s, rule in parts]
