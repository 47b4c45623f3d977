"""Whether the functions that a user wrote in Python are those that a checkpoint was solved with.

Terms are compared by their values, which take in every closure, constant and field that they use,
and depend neither on their names nor on the version of UFL.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..body.body import Body
from ..body.formulation import Formulation
from ..body.load_step import LoadStep
from ..errors import InputError
from ..fem.assembler import Inputs
from ..fem.nodes import Nodes
from ..fem.sampling import at_cell_centres
from ..fem.state import State
from ..physics.potential import Potential
from ..problem.constants import Expr
from ..problem.elasticity import StoredEnergy, stored_energy
from ..problem.problem import Problem
from ..problem.terms import given_keys
from ..runtime.parallel import Floats, together
from ..user_input.formulas import values_at
from .history import Row
from .record import TERM
from .term_samples import sample_code

_OF_THE_MODEL = ("degradation", "dissipation", "split")
_DAMAGE, _STRAIN = "sample_damage", "sample_strain"

type Samples = dict[str, list[list[float]]]
"""The values that each term returns for each sample, by the term's name."""

_SAMPLES = 101
"""The number of samples: the damage in steps of 0.01, and 17 strains a decade. Stored checkpoints
are compared sample by sample, so it must not change."""

_LOADS = (3.7e-7, 3.7e-4, 0.37, 370.0)
"""The loads at which a function is sampled. They span any units, and avoid round numbers."""

_TOLERANCE = 1e-9
"""The relative tolerance: well above the round-off of a reordered sum, far below the solver's."""
_SMALL_TERM = 1e-3
"""The value below which g(α) and w(α), of order 1 but reaching 0, are compared absolutely."""


def sample_terms(body: Body) -> Samples:
    """Each term's mean over the cells, at damage from 0 to 1 and strains from 1e-6 to 1."""
    model, nodes = body.problem.model, body.nodes
    names = [name for name in _OF_THE_MODEL if callable(getattr(model, name))]
    # Uneven weights detect a coefficient field whose values have moved to other cells.
    cells = np.asarray(nodes.mesh.domain.topology.original_cell_index)[: nodes.owned_cells]
    weights = 2 + np.sin(cells)
    weights /= body.comm.allreduce(weights.sum())
    means = []
    for index in range(_SAMPLES if names else 0):
        sample: Inputs = {_DAMAGE: index / (_SAMPLES - 1), _STRAIN: _strain(index, nodes.mesh.dim)}
        values = body.assembler.evaluate(_own_terms, {**body.parameters, **sample})
        means.append(weights @ values[: nodes.owned_cells].mean(axis=1))
    table = body.comm.bcast(body.comm.allreduce(np.array(means)))
    # The split comes last, and returns two values.
    terms = {n: table[:, i : i + 1 + (n == "split")].tolist() for i, n in enumerate(names)}
    return terms | sample_on_stored_mesh(body.formulation.of_root)


def sample_on_stored_mesh(formulation: Formulation) -> Samples:
    """Samples of the user's own terms, and of the functions among the constants and the loads."""
    return sample_code(formulation) | _sample_functions(formulation.problem)


def _sample_functions(problem: Problem) -> Samples:
    """Weighted means of each function for a material constant or a load, on the stored mesh."""
    entries: dict[str, Any] = {"material": problem.materials, "boundary": problem.boundaries}
    entries |= {name: [table] for name, table in problem.added.items()}
    tables = {name: list(map(given_keys, some)) for name, some in entries.items()}
    functions = dict(_functions(tables | {TERM: [each.settings() for each in problem.own_terms]}))
    # Each variable has a value of its own, so that a function cannot take one for another.
    shares = {name: 1 / (2 + index) for index, name in enumerate(sorted(problem.named_variables))}
    if not functions:
        return {}
    nodes, samples = Nodes(problem.mesh), {}
    cells, weights = np.arange(len(nodes.of_cells)), 2 + np.sin(nodes.cell_numbers)
    for key, function in functions.items():
        if key.endswith(".elasticity"):
            samples[key] = _sample_stored_energy(function)
            continue
        if isinstance(function, fem.Function):
            values = [at_cell_centres(nodes, function, cells, key)]
        else:
            # The corners lie on the boundary too, where a load's function may alone be defined.
            corners = nodes.points[nodes.of_cells].swapaxes(0, 1)
            with together(nodes.comm):
                values = []
                for load in _LOADS:
                    variables = {name: share * load for name, share in shares.items()}
                    values.append(
                        np.sum([values_at(function, at, load, variables) for at in corners], axis=0)
                    )
        finite = np.nan_to_num(values, posinf=0, neginf=0)
        sums = nodes.comm.allreduce(np.column_stack([finite @ weights, np.abs(finite) @ weights]))
        samples[key] = nodes.comm.bcast(sums.tolist())
    return samples


def _sample_stored_energy(function: StoredEnergy) -> list[list[float]]:
    """Each value and its size, at stretches that shear the body and change its volume."""
    shape = np.array([[1.0, 0.3, 0.0], [0.1, -0.4, 0.2], [0.0, 0.1, -0.3]])
    energies = (stored_energy(function, np.eye(3) + size * shape) for size in (-0.3, 0.1, 0.5, 1))
    return [[energy, abs(energy)] for energy in energies]


def _functions(value: Any, *path: object) -> Iterator[tuple[str, Any]]:
    """The functions in nested tables and lists, each with its key."""
    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _functions(item, *path, key)
    elif callable(value):
        yield ".".join(map(str, path)), value


def _own_terms(potential: Potential) -> Expr:
    model, symbols = potential.model, potential.symbols
    damage, strain = symbols.constant(_DAMAGE), symbols.constant(_STRAIN, (3, 3))
    values = [term(ufl.variable(damage)) for term in (model.degradation, model.dissipation) if term]
    if callable(model.split):
        values += model.split(ufl.variable(strain), potential.constants)
    return ufl.as_vector(values) if len(values) > 1 else values[0]


def _strain(index: int, dim: int) -> Floats:
    """A sample strain. Its direction is pseudo-random, and independent of NumPy's generator."""
    entries = np.sin((9 * index + np.arange(dim * dim)) ** 2).reshape(dim, dim)
    size = 10 ** (6 * (index / (_SAMPLES - 1) - 1))
    return np.pad(size * (entries + entries.T) / 2, (0, 3 - dim))


def check_same_terms(stored: Samples, given: Samples) -> None:
    for name in sorted(stored.keys() & given.keys()):
        old, new = np.array(stored[name]), np.array(given[name])
        scale = (
            np.abs(np.nan_to_num(old)).sum(axis=1, keepdims=True)
            if name not in ("degradation", "dissipation")
            else _SMALL_TERM
        )
        if old.shape != new.shape or not np.allclose(
            new, old, _TOLERANCE, _TOLERANCE * scale, equal_nan=True
        ):
            key = f"model.{name}" if name in _OF_THE_MODEL else name
            raise InputError(
                f"the job has changed: the Python function for {key} gives other values"
            )


def check_same_energies(body: Body, state: State, row: Row) -> None:
    """Check that a restored state has its row's energies, for a checkpoint with no samples."""
    parts = LoadStep(body, state).energy_parts(state.fields)
    found = {name: body.problem.model.thickness * value for name, value in parts.items()}
    if row["max_plastic_strain"]:
        # The row's elastic energy was measured before the plastic strain was updated.
        del found["elastic_energy"]
    for name, value in found.items():
        if not abs(value - row[name]) <= _TOLERANCE * sum(abs(row[other]) for other in found):
            raise InputError(
                f"the job has changed: with these Python functions, the {name} of step "
                f"{row['step']} is {value:.10g}, and it was {row[name]:.10g}"
            )
