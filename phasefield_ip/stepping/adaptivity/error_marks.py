"""Refinement for the accuracy of the forces, and so that cracks start as on a fine mesh."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import ufl

from ...body.body import Body
from ...body.load_step import LoadStep
from ...body.solution import Solution
from ...fem.assembler import Inputs
from ...fem.kernels import FormBuilder
from ...fem.variables import Field, HistoryVariable, Point
from ...mesh.mesh import LINEAR
from ...mesh.refinement import too_large
from ...physics.fields import DAMAGE, PLASTIC_STRAIN
from ...physics.kinematics import Rule
from ...physics.potential import Potential
from ...problem.accuracy import Accuracy
from ...problem.constants import Constants, Expr
from ...runtime.parallel import Floats, Mask, anywhere, largest, total
from ...runtime.short_rows import row_maxima
from .force_marks import Estimate, ForceMarks
from .gauge_errors import GaugeErrors
from .overstress import overstress_energies
from .recovery import Recovery, as_vector, mean_squares, owned_volumes
from .request import GRADED, Request
from .sizes import FinestSizes, equidistributed
from .support_errors import SupportErrors
from .thin_layers import in_thin_layers
from .tip_errors import tip_errors

_ENERGY_ERROR = {2: 0.0015, 3: 0.04}
"""With `as_given`, the relative error that coarse cells may add to the elastic energy, by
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

_DAMAGE_ERROR = 0.04
"""The error in the change of α across a cell, where damage spreads before the peak, as AT2's does.
That at a node is about a quarter, and the force goes as (1 − α)², so this is the target's share."""

_FIELD_ERROR = 0.02
"""The allowed error in the change of a term's own field. That at a node is about a quarter."""

_LEAST_FIELD = 1e-3
"""The least size of a field in that test, as a share of its scale: above the solver's error."""

_INTACT = 0.25
"""The damage above which a cell belongs to a crack, whose undegraded energy means nothing."""

_AHEAD = 2.0
"""The factor on all cells' errors once any cell fails a test. That saves a refinement in each of
the next load steps."""

_AHEAD_OF_TIP = 8.0
"""The like factor round a crack, whose tip comes nearer to the cells with each step."""

_MOST_SHRINKING = 4.0
"""The most that a cell shrinks at once. A far coarser mesh does not tell where the error lies."""

_WORTH_SPLITTING = 0.8
"""The share to which a bisection shrinks a cell. One that needs less is left as it is."""

_MARGIN_AHEAD = 1.4
"""The factor on the error of one long step. The same flow in many steps leaves a rougher field."""

_HIDDEN, _HIDDEN_BY_LOCKING = 2.0, 20.0
"""The factors on a mode's estimated error that bound the true one. In linear cells, recovery shows
no more than about half of an energy that is ten times too high."""

_IN_BAND = 0.01
"""The damage from which a fine cell beside a crack belongs to its band."""

_EXTRA_STRAIN = "uniform_extra_strain"


def _stresses(potential: Potential) -> list[tuple[Expr, Rule]]:
    """The stress, in parts that each have a quadrature rule."""
    extra = ufl.variable(potential.symbols.constant(_EXTRA_STRAIN, (3, 3)))
    parts = potential.strain_energy(potential.at(extra_strain=extra))
    return [(ufl.sym(ufl.diff(density, extra)), rule) for density, rule in parts]


def _driving_energy_and_stress(potential: Potential, *left_out: Rule) -> Expr:
    stress = sum(part for part, rule in _stresses(potential) if rule not in left_out)
    driving = potential.relative_driving_energy()
    return ufl.as_vector([driving, *as_vector(stress, potential.symbols.dim)])


def _at_points(potential: Potential) -> Expr:
    return _driving_energy_and_stress(potential, potential.kinematics.at_centre)


def _mean_pressure(potential: Potential) -> ufl.Form:
    """The integral of the mean stress that `_at_points` leaves out."""
    at_centre = potential.kinematics.at_centre
    stress = sum(part for part, rule in _stresses(potential) if rule == at_centre)
    return at_centre(ufl.tr(stress) / 3 * ufl.TestFunction(potential.symbols.space("cells")))


def _at_centres(potential: Potential) -> ufl.Form:
    values = _driving_energy_and_stress(potential)
    test = ufl.TestFunction(potential.symbols.space("cells", len(values)))
    return ufl.dot(values, test) * ufl.dx(potential.symbols.domain, degree=1)


def _strain_deviator(potential: Potential) -> Expr:
    return ufl.as_vector(as_vector(ufl.dev(potential.point.strain), potential.symbols.dim))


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
        accuracy, self._recovery = body.problem.accuracy, Recovery(body)
        self._forces = None if accuracy.as_given else ForceMarks(body, sizes)
        self._thin = False if accuracy.as_given else in_thin_layers(body)
        self._gauges = GaugeErrors(body, self._recovery)
        self._strictness = 1.0 if accuracy.as_given else Accuracy().target / accuracy.target
        """The factor on the indicators, whose limits are those for the default target."""
        self.error = 0.0
        """The relative error of the force at the point that was last judged."""
        self.stress: Floats = np.empty(0)
        """The stress at that point, by local cell and quadrature point."""

    def request(self, step: LoadStep, point: Point, *, is_solved: bool) -> Request | None:
        """The refinement that this point needs, or None if the mesh is good enough."""
        body, sizes, constants = self._body, self._sizes, step.constants.of_materials
        inputs = {**step.inputs(point), _EXTRA_STRAIN: 0.0}
        values = self._values(inputs)
        self.stress = values[..., 1:]
        recovered, means = self._recovery.recovered(values), values.mean(axis=1)
        # The damage is linear in every cell, so a crack's start is judged as in linear cells.
        squares = mean_squares(recovered - means[:, None])
        errors = body.cell_volumes * squares[:, 1:].sum(axis=1) / (2 * constants.young_modulus)
        energies = self._stored_energies(step, values[..., 1:])
        energy = self._reference_energy(step, energies)
        if self._forces and is_solved and body.problem.ductile and body.has_forces:
            # At the limit load one step flows without bound, and no mesh could follow that.
            energy = max(energy, step.energy_parts(point)["plastic_energy"])
        quadratic: Mask | bool = False
        if self._forces:
            gaps = (recovered - values)[..., 1:]
            band = self._band(point) | self._thinnest_layers(step)
            estimate = self._forces.estimate(
                gaps, self._strain_gaps(inputs), constants, energy, band
            )
            estimate = self._forces.plus(estimate, self._supports.at(step, point, energy), band)
            if body.problem.ductile and is_solved:
                excess = overstress_energies(Solution(step, point), values[..., 1:], self._recovery)
                estimate = self._forces.plus(estimate, excess / energy, band)
            self.error, found = estimate.total, self._forces.wanted(estimate)
            if not found:
                gauged = self._of_gauges(step, point, values[..., 1:], gaps, estimate, energies)
                found = next(filter(None, map(self._forces.wanted, gauged)), None)
            (wanted, quadratic), needed = found or (np.full(len(sizes), np.inf), False), bool(found)
        else:
            wanted, needed = self._for_stiffness(errors * body.circumferences, energy)
        share = self._toughness_share(step, point, means[:, 0])
        if self._forces:
            judged = (body.nodes.mesh.orders == LINEAR) & too_large(sizes, GRADED * self._finest)
            excess = tip_errors(body, point, errors, sizes, judged, share) * self._strictness
            needed |= anywhere(body.comm, excess > 1)
            quadratic = quadratic | (_AHEAD_OF_TIP * excess > 1)
        linear_below = np.where(too_large(sizes, wanted) | quadratic, 0, GRADED * self._finest)

        initiation = self._initiation(constants, means[:, 0], np.sqrt(squares[:, 0]), errors, share)
        for excess, finest in [(initiation, self._finest), *self._of_fields(step, point, means)]:
            excess = excess * self._strictness
            needed |= anywhere(body.comm, too_large(sizes, finest) & (excess > 1))
            halved = np.where(_AHEAD * excess > 1, np.maximum(sizes / 2, finest), np.inf)
            wanted = np.minimum(wanted, halved)
        return Request(wanted, quadratic=quadratic, linear_below=linear_below) if needed else None

    def request_ahead(self, step: LoadStep, point: Point) -> Request | None:
        """The refinement that the forces alone need, at the end of one long step from the start."""
        assert self._forces
        inputs = {**step.inputs(point), _EXTRA_STRAIN: 0.0}
        stress, energies = self._values(inputs)[..., 1:], step.energy_parts(point)
        work = max(energies["elastic_energy"] + energies["plastic_energy"], self.energy_floor(step))
        energy, band = work / _MARGIN_AHEAD, self._band(point)
        gaps, constants = self._recovery.recovered(stress) - stress, step.constants.of_materials
        estimate = self._forces.estimate(gaps, self._strain_gaps(inputs), constants, energy, band)
        excess = overstress_energies(Solution(step, point), stress, self._recovery)
        found = self._forces.wanted(self._forces.plus(estimate, excess / energy, band))
        return Request(found[0], quadratic=found[1]) if found else None

    def of_mode(self, point: Point, strain: Floats) -> tuple[float, Request | None]:
        """The most by which a buckling mode's energy may be too high, as a share; and the
        refinement that it needs."""
        assert self._forces
        body, volumes = self._body, owned_volumes(self._body) * self._body.circumferences
        energy = total(body.comm, volumes * mean_squares(strain).sum(axis=1)) or 1.0
        errors = volumes * self._recovery.squared_errors(strain).sum(axis=1) / energy
        found = self._forces.wanted(estimate := self._forces.of_gaps(errors, self._band(point)))
        factors = np.where(body.nodes.mesh.orders == LINEAR, _HIDDEN_BY_LOCKING, _HIDDEN)
        request = Request(found[0], quadratic=found[1]) if found else None
        return total(body.comm, factors * estimate.errors), request

    @cached_property
    def _supports(self) -> SupportErrors:
        return SupportErrors(self._body)

    def _of_gauges(
        self,
        step: LoadStep,
        point: Point,
        stress: Floats,
        gaps: Floats,
        force: Estimate,
        energies: Floats,
    ) -> Iterator[Estimate]:
        """The estimate of each reading."""
        assert self._forces
        comm = self._body.comm
        for errors in self._gauges.of_release_rates(point, force.errors, energies):
            yield Estimate(errors, total(comm, errors))
        loading = (total(comm, energies) / self._reference_energy(step, energies)) ** 0.5
        for errors in self._gauges.of_displacements(step, point, stress, gaps, loading):
            yield self._forces.of_gaps(errors, self._band(point))

    def _values(self, inputs: Inputs) -> Floats:
        """ψ₊ + ψ_p and the stress, by local cell, point and component."""
        if not self._forces:
            return self._cell_means(inputs, _at_centres)[:, None]
        body = self._body
        values = body.assembler.evaluate(_at_points, inputs)
        if body.formulation.general.kinematics.uses_cell_means:
            pressure = self._cell_means(inputs, _mean_pressure)[:, 0] / body.circumferences
            values[..., 1:4] += pressure[:, None, None]
        return values

    def _strain_gaps(self, inputs: Inputs) -> Floats | None:
        if not self._body.problem.ductile:
            return None
        strain = self._body.assembler.evaluate(_strain_deviator, inputs)
        return self._recovery.recovered(strain) - strain

    def _band(self, point: Point) -> Mask:
        """The cells that are fine enough for a crack, and lie in one or beside it."""
        nodes, damage = self._body.nodes, point[DAMAGE][:, 0]
        near = nodes.widened(nodes.widened(damage > _INTACT)) & (damage > _IN_BAND)
        return row_maxima(near[nodes.of_cells]) & ~too_large(self._sizes, self._finest)

    def _thinnest_layers(self, step: LoadStep) -> Mask:
        """The cells of half a crack's, in and beside a boundary layer that is thinner still. After
        a sudden quench there is one on any mesh, and it holds too little energy for a crack."""
        body, nodes = self._body, self._body.nodes
        steep = np.zeros(len(self._sizes), dtype=bool)
        for term in (term for term in body.terms if term.evolves_in_time):
            for each in (variable for variable in term.history if variable.location == "nodes"):
                steep |= self._boundary_layers(each, step.increment.history[each.name]) > 1
        near = row_maxima(nodes.marked(nodes.of_cells[steep])[nodes.of_cells])
        return near & ~too_large(self._sizes, self._finest / 2)

    def _of_fields(
        self, step: LoadStep, point: Point, means: Floats
    ) -> list[tuple[Floats, Floats]]:
        """The indicators for the terms' fields, each with the sizes at which it stops."""
        body, values = self._body, point | step.increment.history
        tests = [
            (self._boundary_layers(each, values[each.name]), self._finest)
            for each in body.formulation.further_results
            if each.name not in self._on_surfaces
        ]
        if self._forces and body.problem.model.damage == "AT2":
            tests.append((self._kinks(DAMAGE, point[DAMAGE]) / _DAMAGE_ERROR, self._finest))
        # The width of a shear band matters only near a crack's onset, or to a plastic length scale.
        if body.problem.ductile:
            constants, matters = body.constants, 1.0
            if self._forces and not any(
                m.plastic_length_scale or m.eta_p for m in body.problem.materials
            ):
                nearness = constants.breakable * means[:, 0] * constants.a1 / constants.w0
                matters = min(largest(body.comm, nearness) / _NEAR_STRENGTH, 1.0)
            if matters:
                tests.append((matters * self._shear_bands(point), self._finest_plastic))
        return tests

    def _stored_energies(self, step: LoadStep, stress: Floats) -> Floats:
        body, constants, squares = self._body, step.constants.of_materials, mean_squares(stress)
        densities = squares.sum(axis=1) / (2 * constants.young_modulus)
        if self._forces:
            pressure = mean_squares(stress[..., :3].mean(axis=2, keepdims=True))[:, 0]
            densities = (squares.sum(axis=1) - 3 * pressure) / (4 * constants.shear_modulus)
            densities += pressure / (2 * constants.bulk_modulus)
        return np.asarray(densities * owned_volumes(body) * body.circumferences)

    def _reference_energy(self, step: LoadStep, energies: Floats) -> float:
        """A body that is unloaded or broken is judged against the energy that it once held."""
        body = self._body
        held = step.start.work / body.problem.model.thickness
        if body.problem.ductile and not self._forces:
            held = 0.0
        return max(total(body.comm, energies), held, self.energy_floor(step))

    def energy_floor(self, step: LoadStep) -> float:
        """The energy at the solver's precision: a body that only moves rigidly has no stress."""
        body, scales = self._body, self._body.scales
        stress = np.minimum(scales.strength, step.applied_stress)
        return 1e-6 * total(body.comm, stress**2 / scales.young_modulus * scales.volume)

    def _cell_means(self, inputs: Inputs, builder: FormBuilder, *arguments: str) -> Floats:
        assembler = self._body.assembler
        integrals = assembler.in_cells(assembler.form(builder, *arguments), inputs)
        return integrals[:, 0] / self._body.cell_volumes[:, None]

    def _for_stiffness(self, errors: Floats, energy: float) -> tuple[Floats, bool]:
        """With `as_given`: the sizes for the stiffness, and whether its error is too large."""
        comm, dim = self._body.comm, self._body.nodes.mesh.dim
        least = np.minimum(self._finest / self._sizes, 1)
        unavoidable = total(comm, errors * least**2)
        allowed = max(_ENERGY_ERROR[dim] * energy, _SHARE_OF_FINE_ERROR * unavoidable)
        if total(comm, errors) <= unavoidable + allowed:
            return np.full(len(errors), np.inf), False
        shares = equidistributed(
            comm, dim, errors, least, unavoidable + allowed * _WORTH_SPLITTING, 2
        )
        # Bisection overshoots a size by half a step on average, which this allows for.
        shares = np.maximum(shares, 1 / _MOST_SHRINKING) / _WORTH_SPLITTING**0.5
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
        # A thin layer needs nodes inside it before its damage counts, which AT2's does at once.
        if body.problem.model.damage == "AT2":
            in_layer = driving / (Accuracy().target * critical)
        else:
            in_layer = near_strength / min(self._strictness, 1)
        at_rim = np.where(self._thin, in_layer, at_rim)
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
        slopes = self._recovery.squared_errors(self._cell_means(inputs, _slope, name)[:, None])
        return np.asarray(self._sizes * np.sqrt(slopes.sum(axis=1)))
