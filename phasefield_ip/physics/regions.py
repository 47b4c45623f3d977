"""Which material each cell is made of, and its constants there."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..fem.nodes import Nodes
from ..fem.places import cells_at
from ..fem.sampling import at_cell_centres
from ..problem.constants import Constants, constants_of
from ..problem.problem import Problem, check_material
from ..problem.terms import StatedTerm
from ..runtime.parallel import Floats, Indices, Mask, anywhere, largest, smallest, total


def cell_materials(nodes: Nodes, problem: Problem) -> Indices:
    """The index of each local cell's material in `problem.materials`."""
    owner = np.full(len(nodes.of_cells), -1)
    defaults = [i for i, material in enumerate(problem.materials) if material.region is None]
    if len(defaults) > 1:
        raise InputError(f"materials {defaults[0]} and {defaults[1]} both have no region")
    for index, material in enumerate(problem.materials):
        if material.region is not None:
            inside = cells_at(nodes, material.region)
            if anywhere(nodes.comm, clash := inside & (owner >= 0)):
                raise InputError(
                    f"the region of material {index} overlaps an earlier one in "
                    f"{_some_cells(nodes, clash)}; a material with no region fills what is left"
                )
            owner[inside] = index
    if defaults:
        owner[owner < 0] = defaults[0]
    elif anywhere(nodes.comm, owner < 0):
        raise InputError(f"there is no material in {_some_cells(nodes, owner < 0)}")
    return owner


def _some_cells(nodes: Nodes, cells: Mask) -> str:
    position = nodes.position_of(nodes.points[nodes.of_cells[cells]].mean(axis=1))
    return f"{total(nodes.comm, cells[: nodes.owned_cells]):.0f} cell(s), as at {position}"


def cell_constants(
    nodes: Nodes, problem: Problem, materials: Indices, variables: Mapping[str, Floats]
) -> Constants:
    """The constants of the energy, each as an array over the local cells."""
    table = np.empty((len(Constants._fields), len(materials)))
    for index, material in enumerate(problem.materials):
        cells = np.flatnonzero(materials == index)
        fields = {
            name: at_cell_centres(nodes, value, cells, f"the {name} of material {index}", variables)
            for name, value in material.varying.items()
        }
        with np.errstate(all="ignore"):
            constants = constants_of(
                material, problem.model, fields, as_given=problem.accuracy.as_given
            )
        if fields:
            _check_extremes(nodes, problem, index, nodes.cell_centres[cells], fields, constants)
        for row, values in zip(table, constants, strict=True):
            row[cells] = values
    return Constants(*table)


def term_constant(
    nodes: Nodes,
    problem: Problem,
    materials: Indices,
    variables: Mapping[str, Floats],
    term: StatedTerm,
    name: str,
    acts: Mask,
) -> Floats:
    """One of a term's constants in each local cell: the material's, or else the term's own. It is
    1, and never used, in the cells where the term does not act."""
    declared, values = term.declared_constants()[name], np.ones(len(materials))
    for index, material in enumerate(problem.materials):
        cells = np.flatnonzero(acts & (materials == index))
        giver = f"material {index}" if name in material.added else f"the term {term.name}"
        what = f"the {name} of {giver}"
        value = material.added.get(name, term.constant_values.get(name))
        if value is None and anywhere(nodes.comm, len(cells)):
            raise InputError(
                f"the term {term.name} needs {name}: give it there, or in material {index}"
            )
        if value is None:
            continue
        values[cells] = found = at_cell_centres(nodes, value, cells, what, variables)
        if not isinstance(value, float | int) and anywhere(nodes.comm, len(cells)):
            for extreme in (smallest(nodes.comm, found), largest(nodes.comm, found, -np.inf)):
                declared.check(what, extreme)
    return values


def _check_extremes(
    nodes: Nodes,
    problem: Problem,
    index: int,
    points: Floats,
    fields: dict[str, Floats],
    constants: Constants,
) -> None:
    """Check the cells in which a given or a derived constant is least or greatest, as if each were
    a uniform material."""
    lame_share = constants.lame_lambda / constants.bulk_modulus
    derived: tuple[Floats, ...] = (constants.a1, constants.star_convex_gamma, lame_share)
    derived += (constants.strength_ratio, constants.strength_ratio * constants.friction_ratio)
    columns = [values + np.zeros(len(points)) for values in (*fields.values(), *derived)]
    cells = [find(c) for c in columns for find in (np.argmin, np.argmax)] if len(points) else []
    own = [(points[cell], {name: float(v[cell]) for name, v in fields.items()}) for cell in cells]
    for point, values in (case for cases in nodes.comm.allgather(own) for case in cases):
        try:
            uniform = replace(problem.materials[index], **values)
            check_material("it", uniform, problem.model)
        except InputError as error:
            position = ", ".join(f"{coordinate:.4g}" for coordinate in point)
            raise InputError(f"material {index}, at ({position}): {error}") from None
