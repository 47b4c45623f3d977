"""Compiling a form, apart from any mesh."""

from typing import Any

import ufl
from dolfinx import fem
from mpi4py import MPI

from ..runtime.form_cache import cached

_SKIP_ZEROS = ("-ffinite-math-only", "--param=max-completely-peeled-insns=20000")
"""Half the shape functions' derivatives on the reference tetrahedron are zero. With the loops
unrolled, the compiler drops their products, if it may take 0 x to be 0. That is allowed in matrices
alone: energies and gradients decide the result, and must show a NaN."""


class Kernel:
    """A compiled form whose integrals are all over cells, or all over exterior facets.

    Each quadrature rule gets an integral of its own. In a shared one, FFCx 0.11 takes the values
    at a one-point rule for constants of the cell, and silently reuses them in the other rule.
    """

    def __init__(self, form: ufl.Form, comm: MPI.Comm) -> None:
        rules = [str(sorted(integral.metadata().items())) for integral in form.integrals()]
        self.integral_ids = range(len(set(rules)))
        self.integral_type = getattr(fem.IntegralType, form.integrals()[0].integral_type())
        numbered = (
            integral.reconstruct(subdomain_id=sorted(set(rules)).index(rule))
            for integral, rule in zip(form.integrals(), rules, strict=True)
        )
        self.form = ufl.Form(list(numbered))
        self.compiled = cached(comm, self.form.signature(), self._compile)
        compiled = self.compiled.ufcx_form
        self.coefficients = tuple(
            self.form.coefficients()[compiled.original_coefficient_positions[index]]
            for index in range(compiled.num_coefficients)
        )
        """Those that the compiled form reads, in its order."""

    def _compile(self, options: dict[str, Any]) -> Any:
        is_matrix = len(self.form.arguments()) == 2
        if is_matrix and self.form.ufl_domain().ufl_cell().is_simplex:
            flags = [*options["cffi_extra_compile_args"], *_SKIP_ZEROS]
            options = options | {"cffi_extra_compile_args": flags}
        return fem.compile_form(MPI.COMM_SELF, self.form, jit_options=options)
