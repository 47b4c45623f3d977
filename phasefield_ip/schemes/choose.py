"""Choosing the scheme, and the discretisation that it needs, from the solver settings."""

from ..body.body import Body
from ..body.formulation import Formulation
from ..mesh.mesh import Mesh
from ..problem.problem import Problem
from ..problem.solver import Solver
from .active_set import ActiveSet
from .base import Scheme
from .effort import Recorder
from .irreversibility import treatment_of
from .monolithic import Monolithic
from .published import PublishedMonolithic, PublishedStaggered
from .staggered import Staggered


def formulate(problem: Problem, settings: Solver) -> Formulation:
    return Formulation(problem, treatment_of(settings).history_variables)


def discretize(formulation: Formulation, settings: Solver, mesh: Mesh) -> Body:
    """The body, with its Hessians stored as the scheme's solvers need them."""
    active_set = settings.irreversibility == "active-set"
    return Body(formulation, mesh, full_matrices=active_set)


def choose_scheme(body: Body, settings: Solver, recorder: Recorder) -> Scheme:
    kind: type[Scheme]
    if settings.scheme == "monolithic":
        kind = PublishedMonolithic if settings.published else Monolithic
    elif settings.irreversibility == "active-set":
        kind = ActiveSet
    else:
        kind = PublishedStaggered if settings.published else Staggered
    return kind(body, settings, recorder)
