"""Refinement for the accuracy of the stress, so that cracks start as they would on a fine mesh.

A field's error in a cell is estimated as its distance from its nodal averages, after Zienkiewicz
and Zhu (1987). The averages are taken within each material, since the stress jumps between them.
A uniform state has no error, and is never refined.
"""

from functools import cached_property

import numpy as np
import ufl
from scipy.sparse import csr_array

from ...body.body import Body
from ...body.load_step import LoadStep
from ...fem.assembler import Inputs
from ...fem.kernels import FormBuilder
from ...fem.variables import Field, HistoryVariable, Point
from ...mesh.refinement import too_large
from ...physics.fields import DAMAGE, PLASTIC_STRAIN
from ...physics.potential import Potential
from ...problem.constants import Constants
from ...runtime.parallel import Floats, Mask, anywhere, largest, total
from .sizes import FinestSizes

_ENERGY_ERROR = {2: 0.0015, 3: 0.04}
"""The relative error that coarse cells may add to the elastic energy, and so to the stiffness, by
dimension. It falls with the nodes as 1/n in 2D, but only as 1/n^(2/3) in 3D."""

_SHARE_OF_FINE_ERROR = 0.25
"""The share of the uniformly fine mesh's own error that coarse cells may add in any case."""

_NOTCH = 0.02
"""The error in energy, as a share of the cost of a crack through a cell, above which that is
halved. At a notch the ratio is about a tenth of G / Gc, whatever the cell's size."""

_NEAR_STRENGTH, _DRIVING_ERROR = 0.5, 0.1
"""The share of its critical value above which the driving energy must be accurate, and its allowed
error: 5% in the stress of single cells, and far less in the mean over a length ℓ."""

_PLASTIC_ERROR = 0.03
"""The error in the change of κ across a cell, as a share of the largest κ."""

_FIELD_ERROR = 0.02
"""The allowed error in the change of a term's own field. That at a node is about a quarter."""

_LEAST_FIELD = 1e-3
"""The least size of a field in that test, as a share of its scale: above the solver's error."""

_INTACT = 0.25
"""The damage above which a cell belongs to a crack, whose undegraded energy means nothing."""

_AHEAD = 2.0
"""The factor on all cells' errors once any cell fails a test. That saves a refinement in each of
the next load steps."""

_MOST_SHRINKING = 4.0
"""The most that a cell shrinks at once. A far coarser mesh does not tell where the error lies."""

_WORTH_SPLITTING = 0.8
"""The share to which a bisection shrinks a cell. One that needs less is left as it is."""

_BISECTIONS = 20
_EXTRA_STRAIN = "uniform_extra_strain"


def _stress_and_driving_energy(potential: Potential) -> ufl.Form:
    """The integrals over each cell of ψ₊ + ψ_p, and of the stress as a vector with its norm."""
    extra = ufl.variable(potential.symbols.constant(_EXTRA_STRAIN, (3, 3)))
    parts = potential.strain_energy(potential.at(extra_strain=extra))
    stress = ufl.sym(ufl.diff(sum(density for density, _ in parts), extra))
    shears = [(0, 1), (1, 2), (0, 2)][: 2 * potential.symbols.dim - 3]
    values = [potential.driving_energy(), *(stress[i, i] for i in range(3))]
    values += [2**0.5 * stress[pair] for pair in shears]
    test = ufl.TestFunction(potential.symbols.space("cells", len(values)))
    return ufl.dot(ufl.as_vector(values), test) * ufl.dx(potential.symbols.domain, degree=1)


def _slope(potential: Potential, name: str) -> ufl.Form:
    gradient = ufl.grad(getattr(potential.point, name))
    entries = ufl.as_vector([gradient[index] for index in np.ndindex(gradient.ufl_shape)])
    return (
        ufl.dot(entries, ufl.TestFunction(potential.symbols.space("cells", len(entries)))) * ufl.dx
    )


class ErrorMarks:
    """The error estimates on one mesh. `sizes` are those of the local cells."""

    def __init__(self, body: Body, sizes: Floats, finest: FinestSizes) -> None:
        self._body, self._sizes = body, sizes
        self._finest, self._finest_plastic = finest.crack, finest.shear_band
        self._on_surfaces = {
            v.name for term in body.terms if term.on_facets for v in term.variables
        }
        """The variables on surfaces. They drop to 0 off those, which is no error."""

    def wanted_sizes(self, step: LoadStep, point: Point) -> Floats | None:
        """The size that each cell should have, or None if the mesh is good enough."""
        body, sizes, constants = self._body, self._sizes, step.constants.of_materials
        means = self._cell_means(
            {**step.inputs(point), _EXTRA_STRAIN: 0.0}, _stress_and_driving_energy
        )
        squares = self._squared_errors(means)
        errors = body.cell_volumes * squares[:, 1:].sum(axis=1) / (2 * constants.young_modulus)
        energy = body.cell_volumes * (means[:, 1:] ** 2).sum(axis=1) / (2 * constants.young_modulus)
        # A body that has been unloaded or broken is judged against the energy that it once held.
        held = step.start.work / body.problem.model.thickness if not body.problem.ductile else 0.0
        reference = max(
            total(body.comm, energy * body.circumferences), held, self._energy_floor(step)
        )
        wanted, needed = self._for_stiffness(errors * body.circumferences, reference)
        share = self._toughness_share(step, point, means[:, 0])
        initiation = self._initiation(constants, means[:, 0], np.sqrt(squares[:, 0]), errors, share)
        tests = [(initiation, self._finest)]
        values = point | step.increment.history
        for each in body.formulation.further_results:
            if each.name not in self._on_surfaces:
                tests.append((self._boundary_layers(each, values[each.name]), self._finest))
        if body.problem.ductile:
            tests.append((self._shear_bands(point), self._finest_plastic))
        for excess, finest in tests:
            coarse = too_large(sizes, finest)
            needed |= anywhere(body.comm, coarse & (excess > 1))
            halved = np.where(_AHEAD * excess > 1, np.maximum(sizes / 2, finest), np.inf)
            wanted = np.minimum(wanted, halved)
        return wanted if needed else None

    def _energy_floor(self, step: LoadStep) -> float:
        """The energy at the solver's precision: a body that only moves rigidly has no stress."""
        body, scales = self._body, self._body.scales
        stress = np.minimum(scales.strength, step.applied_stress)
        return 1e-6 * total(body.comm, stress**2 / scales.young_modulus * scales.volume)

    def _cell_means(self, inputs: Inputs, builder: FormBuilder, *arguments: str) -> Floats:
        assembler = self._body.assembler
        integrals = assembler.in_cells(assembler.form(builder, *arguments), inputs)
        return integrals[:, 0] / self._body.cell_volumes[:, None]

    @cached_property
    def _materials(self) -> list[tuple[Mask, csr_array, Floats]]:
        """For each material: its cells, their volumes by node, and the sums of those."""
        body, cells = self._body, self._body.nodes.of_cells
        parts = []
        for index in range(len(body.problem.materials)):
            inside = body.materials == index
            starts = np.arange(inside.sum() + 1) * cells.shape[1]
            volumes = np.repeat(body.cell_volumes[inside], cells.shape[1])
            shape = (inside.sum(), body.nodes.size)
            matrix = csr_array((volumes, cells[inside].ravel(), starts), shape=shape).T
            sums = body.nodes.summed(np.asarray(matrix.sum(axis=1)))
            parts.append((inside, matrix, np.where(sums > 0, sums, 1)[:, None]))
        return parts

    def _squared_errors(self, means: Floats) -> Floats:
        """The mean over each cell of (v* − v)², with v* the linear field of the nodal averages."""
        nodes, squares = self._body.nodes, np.empty_like(means)
        for inside, matrix, sums in self._materials:
            own = means[inside]
            averages = nodes.summed(matrix @ own) / sums
            gaps = [averages[corner] - own for corner in nodes.of_cells[inside].T]
            count = len(gaps)
            squares[inside] = (sum(gap**2 for gap in gaps) + sum(gaps) ** 2) / (count * (count + 1))
        return squares

    def _for_stiffness(self, errors: Floats, energy: float) -> tuple[Floats, bool]:
        """Sizes that spread the allowed error evenly over the cells, and whether it is exceeded.

        A cell that shrinks to the share ρ keeps ρ² of its error, and each piece has ρ^(d+2) of it.
        """
        comm, dim = self._body.comm, self._body.nodes.mesh.dim
        least = np.minimum(self._finest / self._sizes, 1)
        unavoidable = total(comm, errors * least**2)
        allowed = max(_ENERGY_ERROR[dim] * energy, _SHARE_OF_FINE_ERROR * unavoidable)
        if total(comm, errors) <= unavoidable + allowed:
            return np.full(len(errors), np.inf), False
        roots = np.maximum(errors, np.finfo(float).tiny) ** (1 / (dim + 2))
        low, high = 0.0, largest(comm, roots)
        for _ in range(_BISECTIONS):
            level = (low + high) / 2
            shares = np.clip(level / roots, least, 1)
            if total(comm, errors * shares**2) > unavoidable + allowed * _WORTH_SPLITTING:
                high = level
            else:
                low = level
        # Bisection overshoots a size by half a step on average, which this allows for.
        shares = np.maximum(level / roots, 1 / _MOST_SHRINKING) / _WORTH_SPLITTING**0.5
        return np.maximum(shares * self._sizes, self._finest), True

    def _toughness_share(self, step: LoadStep, point: Point, driving: Floats) -> float:
        """The share of the toughness that may be left when the most stressed cell breaks. A term's
        weakening adds up from the first step, so the mesh must be fit for that from the start."""
        body, constants = self._body, self._body.constants
        if not body.potential.weakens:
            return 1.0
        intact = body.breakable & (point[DAMAGE][body.nodes.of_cells, 0].max(axis=1) < _INTACT)
        highest = largest(body.comm, (driving * constants.a1 / constants.w0)[intact])
        return min(max(highest, (step.applied_stress / body.scales.least_strength) ** 2), 1.0)

    def _initiation(
        self,
        constants: Constants,
        driving: Floats,
        driving_errors: Floats,
        errors: Floats,
        toughness_share: float,
    ) -> Floats:
        """An indicator, above 1 where a cell is too coarse for nucleation at a notch or rim."""
        body, dim = self._body, self._body.nodes.mesh.dim
        critical = toughness_share * constants.w0 / constants.a1
        # A trial state may lie far above the strength; the relative error is what counts there.
        scale = np.maximum(driving, critical)
        toughness = toughness_share * body.toughness * constants.w0 / body.constants.w0
        cost = np.where(body.breakable, toughness, np.inf) * self._sizes ** (dim - 1)
        at_notch = errors * critical / scale / (_NOTCH * cost)
        near_strength = (driving + 2 * driving_errors) / (_NEAR_STRENGTH * critical)
        at_rim = np.minimum(near_strength, driving_errors / (_DRIVING_ERROR * scale))
        return np.asarray(np.maximum(at_notch, at_rim * body.breakable))

    def _boundary_layers(self, variable: Field | HistoryVariable, values: Floats) -> Floats:
        """An indicator that is above 1 where a term's own field is too curved for a cell."""
        noise = _LEAST_FIELD * variable.scale if isinstance(variable, Field) else 0.0
        scale = max(largest(self._body.comm, np.abs(values)), noise) or np.inf
        return self._kinks(variable.name, values) / (_FIELD_ERROR * scale)

    def _shear_bands(self, point: Point) -> Floats:
        """An indicator, above 1 where κ is too curved for a cell, ignoring strains below yield."""
        body, constants = self._body, self._body.constants
        yield_strain = constants.yield_stress / (3 * constants.shear_modulus)
        scale = largest(body.comm, point[PLASTIC_STRAIN]) + yield_strain + 1 - constants.ductile
        return self._kinks(PLASTIC_STRAIN, point[PLASTIC_STRAIN]) / (_PLASTIC_ERROR * scale)

    def _kinks(self, name: str, values: Floats) -> Floats:
        """The error in the change of a nodal field across each cell."""
        inputs = {**self._body.parameters, name: values}
        slopes = self._squared_errors(self._cell_means(inputs, _slope, name))
        return np.asarray(self._sizes * np.sqrt(slopes.sum(axis=1)))
