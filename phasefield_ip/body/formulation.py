"""A problem's energy and compiled forms, which serve every mesh of the same cell type."""

from collections.abc import Callable, Hashable, Sequence

import ufl

from ..fem.kernels import Kernel
from ..fem.symbols import Symbols, previous
from ..physics.fields import FIELDS, HistoryVariable, history_variables
from ..physics.potential import Energy
from ..physics.zones import DuctileKinds
from ..problem.problem import Problem

type FormBuilder = Callable[..., ufl.Form]
"""A function that builds a form from the `Energy` and any further arguments. It is also the
form's key in the cache, so it must be a named function and not a new lambda for each call."""


class Formulation:
    """Compiles each form once. `more_history` are the history variables that the scheme adds."""

    def __init__(self, problem: Problem, more_history: Sequence[HistoryVariable] = ()) -> None:
        domain = problem.mesh.domain
        self.problem, self._comm = problem, problem.mesh.comm
        # The user's own terms may hold functions on this domain, so the symbols share it.
        axisymmetric = problem.model.plane == "axisymmetric"
        self.symbols = symbols = Symbols(domain.ufl_domain(), axisymmetric=axisymmetric)
        self.fields = {field.name: field for field in FIELDS if field.is_used(problem)}
        self.widths = {name: field.components(problem) for name, field in self.fields.items()}
        self.history_variables = (*history_variables(problem), *more_history)
        for name, width in self.widths.items():
            symbols.coefficient(name, "nodes", width)
            symbols.coefficient(previous(name), "nodes", width)
        for variable in self.history_variables:
            symbols.coefficient(variable.name, variable.location, variable.components(symbols.dim))
        self.ductile_kinds = DuctileKinds(problem)
        self.energy = Energy(problem, symbols)
        self._kernels: dict[Hashable, Kernel] = {}

    def kernel(self, builder: FormBuilder, *arguments: Hashable) -> Kernel:
        """Derived and compiled on first use."""
        if (key := (builder, *arguments)) not in self._kernels:
            self._kernels[key] = Kernel(builder(self.energy, *arguments), self._comm)
        return self._kernels[key]
