"""A problem on one mesh, with its terms and its bound forms. It holds no state."""

import weakref
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple, cast

import numpy as np

from ..fem.assembler import Assembler, Inputs
from ..fem.derivatives import Derivatives
from ..fem.edge_modes import EDGE_MODES
from ..fem.kernels import FormBuilder
from ..fem.nodes import Nodes
from ..fem.state import STEPS_KEPT, State
from ..fem.variables import Point, initial_values
from ..mesh.mesh import Mesh
from ..physics.deformation import Deformation
from ..physics.fields import DAMAGE, DISPLACEMENT
from ..physics.follower_pressure import FollowerPressure
from ..physics.kinematics import THICKNESS_STRAIN
from ..physics.part import Part
from ..physics.potential import MATERIAL, RESIDUAL_STIFFNESS, TOUGHNESS_FACTOR
from ..physics.regions import cell_constants, term_constant
from ..physics.term import GeneralisedLoad
from ..problem.constants import Constants
from ..problem.places import AXES
from ..problem.problem import Problem
from ..runtime.parallel import Floats, Mask
from .formulation import Formulation, owners_of_fields, terms_of


class CellConstants(NamedTuple):
    """The material constants in each local cell."""

    of_materials: Constants
    of_terms: Mapping[str, Floats]
    inputs: Inputs
    """The constants of the materials and of the terms, as the forms take them."""


class Body(Part):
    """A problem discretised on a `mesh`, by default its own. The `problem` may differ from the
    formulation's in its constants. With `full_matrices`, Hessians are stored whole, as SNES needs
    them; otherwise only the upper triangle is, which is all that MUMPS reads."""

    def __init__(
        self,
        formulation: Formulation,
        mesh: Mesh | None = None,
        *,
        problem: Problem | None = None,
        full_matrices: bool = False,
    ) -> None:
        self.formulation, self.potential = formulation, formulation.potential
        stated = formulation.problem
        problem = replace(problem or stated, mesh=mesh or stated.mesh, model=stated.model)
        nodes = Nodes(problem.mesh, axisymmetric=formulation.symbols.axisymmetric)
        self._initial = {name: initial_values(nodes, f) for name, f in formulation.fields.items()}
        self._initial |= {v.name: initial_values(nodes, v) for v in formulation.history_variables}
        assembler = Assembler(formulation.forms, nodes)
        chosen = formulation.zones, formulation.bearings, formulation.notches
        super().__init__(problem, assembler, *chosen, self._initial)
        self.terms = terms = terms_of(problem, formulation.thickness_use)
        self.deformation = cast(Deformation, terms[-1])
        # A cycle of references would keep every mesh of an adaptive run until Python collects it.
        part = weakref.proxy(self)
        for term in terms[:-1]:
            term.bind(part)
        self.deformation.bind_kinematics(part, formulation.general)
        self.owners = owners_of_fields(terms)
        self.generalised_loads = [term for term in terms if isinstance(term, GeneralisedLoad)]
        self.follower = next((term for term in terms if isinstance(term, FollowerPressure)), None)
        self.derived = [field for term in terms for field in term.derived_fields()]
        self._ties = {name: ties for term in terms for name, ties in term.ties().items()}
        self._initial_constants = self._with_terms(self.constants, self.variables(self._initial, 0))
        self.parameters: Inputs = {
            RESIDUAL_STIFFNESS: problem.model.residual_stiffness,
            TOUGHNESS_FACTOR: 1.0,
            **self._initial_constants.inputs,
            **{name: value for term in terms for name, value in term.fixed_inputs.items()},
        }
        self.has_forces = any(term.applies_forces for term in terms)
        changes_in_time = problem.named_variables or self.potential.rate_dependent
        self.is_proportional = all(term.proportional for term in terms) and not changes_in_time
        """Whether all loads without an amplitude are the load parameter times fixed values."""
        self.is_homogeneous = self.is_proportional and all(term.homogeneous for term in terms)
        """Whether, at fixed damage, the displacement is proportional to the load parameter."""
        self.is_homogeneous &= not problem.amplitudes
        self.is_linear_where_intact = all(term.homogeneous for term in terms) and not (
            changes_in_time or problem.own_terms
        )
        """Whether undamaged cells keep their stiffness. Your own term may have a kink there."""
        self._full_matrices = full_matrices
        self._derivatives: dict[tuple[Hashable, ...], Derivatives] = {}
        self.made_once: dict[Hashable, Any] = {}

    def held_components(self) -> Mask:
        """The displacement components that a Dirichlet condition or a term holds, by owned node."""
        held, axes = self.dirichlet.bounded, AXES[: self.nodes.mesh.dim]
        for term in (term for term in self.terms if term.supports):
            held = held | np.outer(term.own_nodes(), [axis in term.supports for axis in axes])
        return held

    def scaled(self, point: Point, factor: float) -> Point:
        """The fields of a homogeneous body at the same damage, under `factor` times the load."""
        names = (name for name in (DISPLACEMENT, EDGE_MODES, THICKNESS_STRAIN) if name in point)
        return point | {name: factor * point[name] for name in names}

    def constants_at(self, values: Point, time: float) -> CellConstants:
        """The material constants at this time, for these fields and history variables."""
        if not self.problem.named_variables:
            return self._initial_constants
        variables = self.variables(values, time)
        constants = cell_constants(self.nodes, self.problem, self.materials, variables)
        return self._with_terms(self.with_band_shares(constants), variables)

    def _with_terms(self, constants: Constants, variables: Mapping[str, Floats]) -> CellConstants:
        of_terms = {
            term.symbol_name(name): term_constant(
                self.nodes, self.problem, self.materials, variables, term, name, term.cells
            )
            for term in self.terms
            for name in term.constants
        }
        return CellConstants(constants, of_terms, {MATERIAL: np.transpose(constants), **of_terms})

    def initial_state(self) -> State:
        """The unloaded body, with its initial cracks."""
        history = {name: values.copy() for name, values in self._initial.items()}
        fields = {name: history.pop(name) for name in self.formulation.fields}
        fields[DAMAGE][:, 0] = self.initial_damage
        if self.formulation.symbols.modes_of:
            fields[EDGE_MODES] = np.zeros((self.nodes.edges.size, self.nodes.mesh.dim))
        increments = {n: np.zeros((len(v), STEPS_KEPT, v.shape[1])) for n, v in fields.items()}
        zeros = (0.0,) * len(self.problem.amplitudes)
        return State(fields, history, increments, factors=zeros, factor_rates=zeros)

    def derivatives(
        self,
        names: Sequence[str],
        energy: FormBuilder,
        tangent: FormBuilder,
        *,
        tied: bool = True,
        derives: bool = True,
    ) -> Derivatives:
        """Unless `tied`, they are by the nodes' own values. An energy that holds no derived field
        is quicker if it `derives` none."""
        if (key := (tuple(names), energy, tangent)) not in self._derivatives:
            ties, derived = self._ties if tied else {}, self.derived if derives else []
            self._derivatives[key] = Derivatives(
                self.assembler, *key, self._full_matrices, ties, derived
            )
        return self._derivatives[key]

    def free(self, energy: FormBuilder) -> None:
        """Free the PETSc matrices of one energy, on all ranks together."""
        for key in [key for key in self._derivatives if key[1] is energy]:
            self._derivatives.pop(key).close()

    def close(self) -> None:
        """Free the PETSc matrices, on all ranks together."""
        for derivatives in self._derivatives.values():
            derivatives.close()
        self.made_once.clear()


def once_per_body[T](make: Callable[[Body], T]) -> Callable[[Body], T]:
    """Cache `make` on each body. It runs at the first call, which may be collective."""

    @wraps(make)
    def made(body: Body) -> T:
        if make not in body.made_once:
            body.made_once[make] = make(body)
        return cast(T, body.made_once[make])

    return made
