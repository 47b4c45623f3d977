"""Compiling forms, apart from any mesh."""

from collections.abc import Callable, Hashable
from typing import Any, Protocol

import ufl
from dolfinx import fem
from mpi4py import MPI

from ..runtime.form_cache import cached
from .symbols import Symbols
from .user_functions import StandIns

_SKIP_ZEROS = ("-ffinite-math-only", "--param=max-completely-peeled-insns=20000")
"""Compiler flags that unroll loops and take 0 x to be 0, which drops the products with the shape
functions' zero derivatives: half of them on the reference tetrahedron. They are for matrices alone:
energies and gradients decide the result, and must show a NaN. Quadratic
tetrahedra gain nothing, and would take twenty times as long to compile."""

_FEW_REGISTERS = "--param=ira-max-conflict-table-size=50"
"""It gives a kernel of tens of thousands of lines, as the logarithm's Hessian in 3D is, GCC's quick
allocation of registers. That halves its time to compile."""


class WithSymbols(Protocol):
    @property
    def symbols(self) -> Symbols: ...


type FormBuilder = Callable[..., ufl.Form]
"""A function that builds a form from the source of the `Forms` and any further arguments. It is
also the form's key in the cache, so it must be a named function and not a new lambda each time."""


class Forms:
    """Derives and compiles each form once, for all meshes of one cell type."""

    def __init__(self, source: WithSymbols, general: WithSymbols, comm: MPI.Comm) -> None:
        """The `source` builds forms for linear cells, and the `general` one for any cell."""
        self._source, self._general, self._comm = source, general, comm
        self._kernels: dict[Hashable, Kernel] = {}
        self.symbols, self.stand_ins = source.symbols, StandIns(source.symbols.domain)

    def kernel(self, builder: FormBuilder, *arguments: Hashable, linear: bool = False) -> "Kernel":
        """A form for any cell, or a faster one for those that are `linear`."""
        linear = linear or not self.symbols.modes_of
        if (key := (builder, *arguments, linear)) not in self._kernels:
            form = builder(self._source if linear else self._general, *arguments)
            form = form if linear else self.symbols.with_modes(form)
            self._kernels[key] = Kernel(self.stand_ins.substituted(form), self._comm)
        return self._kernels[key]


class Kernel:
    """A compiled form, with integrals over cells and over surfaces.

    Each quadrature rule gets an integral of its own. In a shared one, FFCx 0.11 takes the values
    at a one-point rule for constants of the cell, and silently reuses them in the other rule.
    """

    def __init__(self, form: ufl.Form, comm: MPI.Comm) -> None:
        keys = [
            (_surface_of(integral), str(sorted(integral.metadata().items())))
            for integral in form.integrals()
        ]
        distinct = sorted(set(keys))
        numbered = (
            integral.reconstruct(subdomain_id=distinct.index(key))
            for integral, key in zip(form.integrals(), keys, strict=True)
        )
        self.form = ufl.Form(list(numbered))
        self.compiled = cached(comm, self.form.signature(), self._compile)
        # DOLFINx searches the form for its symbols whenever it binds it to some cells.
        symbols = (*self.form.coefficients(), *self.form.constants())
        self.compiled.ufl_form = ufl.as_ufl(sum(ufl.inner(each, each) for each in symbols))
        compiled = self.compiled.ufcx_form
        self.coefficients = tuple(
            self.form.coefficients()[compiled.original_coefficient_positions[index]]
            for index in range(compiled.num_coefficients)
        )
        """The coefficients that the compiled form reads, in its order."""
        offsets = compiled.form_integral_offsets
        self.cell_integrals, surface_integrals = (
            [compiled.form_integral_ids[i] for i in range(offsets[kind], offsets[kind + 1])]
            for kind in range(2)
        )
        """The numbers of the integrals that do not vanish."""
        self.surface_integrals = {number: distinct[number][0] for number in surface_integrals}
        """The number of the surface of each surface integral."""

    def _compile(self, options: dict[str, Any]) -> Any:
        arguments, cell = self.form.arguments(), self.form.ufl_domain().ufl_cell()
        if len(arguments) == 2:
            is_solid = cell.topological_dimension == 3
            is_quadratic = arguments[0].ufl_element().embedded_superdegree > 1
            flags = [*options["cffi_extra_compile_args"], *[_FEW_REGISTERS] * is_solid]
            flags += _SKIP_ZEROS if cell.is_simplex and not (is_solid and is_quadratic) else ()
            options = options | {"cffi_extra_compile_args": flags}
        return fem.compile_form(MPI.COMM_SELF, self.form, jit_options=options)


def _surface_of(integral: ufl.Integral) -> int:
    """The number that `Symbols.ds` gave the integral's surface, or −1 for a cell integral."""
    return -1 if integral.integral_type() == "cell" else int(integral.subdomain_id())
