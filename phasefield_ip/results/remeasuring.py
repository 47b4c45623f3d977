"""The curve of a folder whose release measured `force` or `displacement` by another rule.

The history holds the load and every reaction, and most rules need no more. The present
rule's weights are found by reading the load cell for arbitrary reactions.
"""

import numpy as np

from ..body.body import Body
from ..body.solution import owned_rows
from ..fem.state import State
from ..measures.load_cell import load_cell
from ..problem.amplitudes import LoadLevel
from ..runtime.parallel import Floats
from .curve_choice import DEFAULT_CURVE
from .history import Row

CURVE_RULE = 1
"""The version of the load cell's rule, which checkpoints record. Raise it when that changes."""

_TOLERANCE = 1e-6
"""The relative difference up to which readings are equal, as after a spreadsheet."""


def remeasured(body: Body, state: State, rows: list[Row]) -> list[Row] | None:
    """The rows by the present rule, given the last one's state. None if they do not hold enough."""
    if load_cell(body).generalised_load:
        return rows
    stored = {name: np.array([row[name] for row in rows]) for name in DEFAULT_CURVE}
    curve = stored | (known := _from_columns(body, rows))
    if "displacement" not in known:
        # It is the one that the force does work on, and that work stays as it is.
        peak = np.abs(curve["force"]).argmax()
        ratio = stored["force"][peak] / curve["force"][peak] if curve["force"][peak] else 1.0
        moved = owned_rows(body.nodes, state.fields)
        travel = load_cell(body).read(state.level, np.zeros_like(moved), moved)[1]
        curve["displacement"] = ratio * stored["displacement"]
        if _differ(curve["displacement"], np.append(curve["displacement"][:-1], travel)):
            return None
    changed = {name: new.tolist() for name, new in curve.items() if _differ(stored[name], new)}
    if changed and "force" not in known:
        return None
    return [row | {name: new[i] for name, new in changed.items()} for i, row in enumerate(rows)]


def _differ(old: Floats, new: Floats) -> bool:
    return bool(np.abs(new - old).max() > _TOLERANCE * np.abs([old, new]).max())


def _from_columns(body: Body, rows: list[Row]) -> dict[str, Floats]:
    """The curve's columns that follow from the load alone, or from the reactions."""
    shape = body.nodes.owned + body.nodes.edges.owned, body.nodes.mesh.dim
    own, shared = np.random.default_rng(1 + body.comm.rank), np.random.default_rng(0)
    names = [name for name in body.dirichlet.reactions(np.zeros(shape)) if name in rows[0]]
    samples, readings, cell = [], [], load_cell(body)
    # Twice at every stored load, and often enough that no other rule fits by chance.
    for load in [row["load"] for row in rows] * (2 + 2 * len(names) // len(rows)):
        reactions, displacement = own.normal(size=(2, *shape))
        level = LoadLevel(load, tuple(shared.normal(size=len(body.problem.amplitudes)).tolist()))
        sample = body.dirichlet.reactions(reactions)
        samples.append([sample[name] for name in names])
        readings.append(cell.read(level, reactions * (not cell.reads_applied_force), displacement))
    scales = np.where((sizes := np.abs(samples).max(axis=0)) > 0, sizes, 1)
    probed, stored = samples / scales, [[row[name] for name in names] for row in rows] / scales
    found = {}
    for name, values in zip(("force", "displacement"), np.transpose(readings), strict=True):
        if not _differ(values[: len(rows)], values[len(rows) : 2 * len(rows)]):
            found[name] = values[: len(rows)]
            continue
        weights = np.linalg.lstsq(probed, values, rcond=None)[0]
        # Round-off in a weight would count where the stored reactions dwarf the arbitrary ones.
        weights[np.abs(weights) < _TOLERANCE * np.abs(weights).max()] = 0
        if not _differ(probed @ weights, values):
            found[name] = stored @ weights
    return dict(body.comm.bcast(found))
