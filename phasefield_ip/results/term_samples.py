"""The values that the code of a user's term gives for made-up states, on the stored mesh.

Stored checkpoints are compared sample by sample, so these states must not change.
"""

import hashlib
from dataclasses import replace

import numpy as np
import ufl

from ..body.formulation import Formulation
from ..fem.assembler import Assembler, Inputs
from ..fem.nodes import Nodes
from ..fem.symbols import previous
from ..physics.fields import DAMAGE, DISPLACEMENT
from ..physics.potential import Potential
from ..problem.constants import Constants, Expr
from ..runtime.parallel import Floats
from .record import TERM

_SAMPLES = 32
_DECADES = (-9, 9)
"""The range of each symbol's magnitude. It takes in a threshold in any units."""


def sample_code(formulation: Formulation) -> dict[str, list[list[float]]]:
    """A weighted sum and its scale, by term, for each state and each value that it returns."""
    problem, samples = formulation.problem, {}
    if not problem.own_terms:
        return {}
    nodes = Nodes(problem.mesh)
    assembler = Assembler(formulation.forms, nodes)
    # Uneven weights detect values that have moved to other cells.
    weights = 2 + np.sin(nodes.cell_numbers[: nodes.owned_cells])
    for index, name in enumerate(term.name for term in problem.own_terms):
        surface = name if formulation.potential.term(name).on_facets else None
        assembler.add_surface(name, nodes.outer_facets)
        # This declares the symbols that need values.
        _returned(formulation.potential, name)
        sums = []
        for state in range(_SAMPLES):
            inputs = _made_up(assembler, state)
            values = assembler.evaluate(_returned, inputs, name, location="cells", surface=surface)
            finite = np.nan_to_num(values[: nodes.owned_cells, 0], posinf=0, neginf=0)
            sums.append(np.column_stack([weights @ finite, weights @ np.abs(finite)]))
        samples[f"{TERM}.{index}"] = nodes.comm.bcast(
            nodes.comm.allreduce(np.vstack(sums)).tolist()
        )
    return samples


def _returned(potential: Potential, name: str) -> Expr:
    """All that a term returns, at a point free of the built-in laws, which may be refined."""
    term, at, symbols = potential.term(name), potential.point, potential.symbols
    strain, degradation = at.kinematics.geometric_strain(at.displacement), (1 - at.damage) ** 2
    at = replace(
        at,
        material=Constants(*(symbols.constant(f"sample.{key}") for key in Constants._fields)),
        strain=strain,
        degradation=degradation,
        driving_energy=symbols.constant("sample.driving_energy"),
        toughness_factor=1,
    )
    methods = (term.energy, term.degraded_energy, term.eigenstrain, term.toughness_factor)
    values = [method(at) for method in methods]
    for by_name in (term.update(at), term.columns(at)):
        # A column under another name is another column.
        values += [(1 + _random(key)) * by_name[key] for key in sorted(by_name)]
    tensors = map(ufl.as_ufl, values)
    return ufl.as_vector([each[i] for each in tensors for i in np.ndindex(each.ufl_shape)])


def _made_up(assembler: Assembler, state: int) -> Inputs:
    symbols, nodes = assembler.symbols, assembler.nodes
    inputs: dict[str, Floats | float] = {}
    for symbol, name in symbols.names.items():
        # In every other state all are of order 1, so that none hides another.
        size = 10 ** np.interp(_random(name, state), (0, 1), _DECADES if state % 2 else (-1, 0))
        if symbol not in symbols.layouts:
            inputs[name] = np.full(symbol.ufl_shape, size)
            continue
        location, components = symbols.layouts[symbol]
        if location == "edges":
            inputs[name] = 0.0
            continue
        points = nodes.points if location == "nodes" else nodes.cell_centres
        waves = np.column_stack([_wave(nodes, points, name, state, i) for i in range(components)])
        if name in (DISPLACEMENT, previous(DISPLACEMENT)):
            values = min(size, 1 / size) * nodes.extent * waves
        else:
            values = (1 if name in (DAMAGE, previous(DAMAGE)) else size) * (1 + waves) / 2
        count = len(symbols.quadrature_points) if location == "quadrature" else 1
        inputs[name] = values[:, None].repeat(count, axis=1)
    return inputs


def _wave(nodes: Nodes, points: Floats, *seed: object) -> Floats:
    direction = [12 * _random(*seed, axis) - 6 for axis in range(points.shape[1])]
    return np.asarray(
        np.sin(6 * _random(*seed) + (points - nodes.box[0]) @ direction / nodes.extent)
    )


def _random(*seed: object) -> float:
    """A pseudo-random number between 0 and 1, independent of NumPy's generator."""
    return int(hashlib.sha256(repr(seed).encode()).hexdigest()[:8], 16) / 16**8
