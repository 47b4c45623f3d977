"""Compiling forms."""

from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from ..parallel import Floats, Indices
from .form_cache import cached


class Kernel:
    """A compiled form of cell integrals, to be assembled over any set of cells.

    Each quadrature rule gets a kernel of its own. In a shared one, FFCx 0.11 takes the values at
    a one-point rule for constants of the cell, and silently reuses them in the other rule.
    """

    def __init__(self, form: ufl.Form, domain: dolfinx.mesh.Mesh) -> None:
        rules = [str(sorted(integral.metadata().items())) for integral in form.integrals()]
        self._ids = range(len(set(rules)))
        numbered = (
            integral.reconstruct(subdomain_id=sorted(set(rules)).index(rule))
            for integral, rule in zip(form.integrals(), rules, strict=True)
        )
        self._form, self._domain = ufl.Form(list(numbered)), domain
        self._compiled = cached(
            domain.comm, lambda jit: fem.compile_form(MPI.COMM_SELF, self._form, jit_options=jit)
        )

    def over(self, cells: Indices | None = None) -> fem.Form:
        """The form on these owned cells, or on all of them."""
        topology = self._domain.topology
        if cells is None:
            cells = np.arange(topology.index_map(topology.dim).size_local)
        return fem.create_form(
            self._compiled,
            [argument.ufl_function_space() for argument in self._form.arguments()],
            self._domain,
            {fem.IntegralType.cell: [(i, cells.astype(np.int32)) for i in self._ids]},
            {coefficient: coefficient for coefficient in self._form.coefficients()},
            {constant: constant for constant in self._form.constants()},
        )


def compile_marked(form: ufl.Form, comm: MPI.Comm) -> fem.Form:
    """A form with one quadrature rule, on the entities that its own measure marks."""
    return cached(comm, lambda jit: fem.form(form, jit_options=jit, jit_comm=MPI.COMM_SELF))


def compile_expression(expression: Any, points: Floats, comm: MPI.Comm) -> fem.Expression:
    return cached(
        comm, lambda jit: fem.Expression(expression, points, comm=MPI.COMM_SELF, jit_options=jit)
    )
