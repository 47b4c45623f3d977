"""The curve of a folder whose release measured `force` or `displacement` by another rule.

The history holds the load and every reaction, and most rules are linear in those. The present
rule's weights are found by reading the load cell for arbitrary reactions.
"""

import numpy as np

from ..errors import InputError
from ..fem.body import Body
from ..fem.fields import DISPLACEMENT
from ..fem.state import State
from ..problem.amplitudes import Level
from ..runtime.parallel import Floats
from .history import Row

CURVE_RULE = 1
"""Checkpoints record it. Raise it whenever a release changes what the load cell reads."""

_SAME = 1e-6
"""Readings that differ by this share of the largest are equal, as after a spreadsheet."""


def remeasured(body: Body, state: State, rows: list[Row]) -> list[Row]:
    """The rows by the present rule, given the last one's state. Raises `InputError` if they do not
    hold enough for that."""
    if body.load_cell.reads_fluid:
        return rows
    stored = {name: np.array([row[name] for row in rows]) for name in ("force", "displacement")}
    curve = stored | (linear := _from_reactions(body, rows))
    if "displacement" not in linear:
        # It is the one that the force does work on, and that work stays as it is.
        peak = np.abs(curve["force"]).argmax()
        ratio = stored["force"][peak] / curve["force"][peak] if curve["force"][peak] else 1.0
        moved = state.fields[DISPLACEMENT][: body.nodes.owned]
        travel = body.load_cell.read(state.level, np.zeros_like(moved), moved)[1]
        curve["displacement"] = ratio * stored["displacement"]
        if _differ(curve["displacement"], np.append(curve["displacement"][:-1], travel)):
            raise InputError(
                "an earlier release measured its displacement by another rule "
                f"({rows[-1]['displacement']:.5g} at step {len(rows)} is now {travel:.5g}), and "
                "one curve cannot hold both. Run the job in another folder"
            )
    changed = {name: new.tolist() for name, new in curve.items() if _differ(stored[name], new)}
    return [row | {name: new[i] for name, new in changed.items()} for i, row in enumerate(rows)]


def _differ(old: Floats, new: Floats) -> bool:
    return bool(np.abs(new - old).max() > _SAME * np.abs([old, new]).max())


def _from_reactions(body: Body, rows: list[Row]) -> dict[str, Floats]:
    """Those of the curve's columns that are linear in the load and the reactions' columns."""
    shape = body.dirichlet.constrained.shape
    own, shared = np.random.default_rng(1 + body.comm.rank), np.random.default_rng(0)
    names = ["load", *(n for n in body.dirichlet.reactions(np.zeros(shape)) if n in rows[0])]
    samples, readings = [], []
    # At every stored load, and often enough that no other rule fits by chance.
    for load in np.resize([row["load"] for row in rows], len(rows) + 2 * len(names)).tolist():
        reactions, displacement = own.normal(size=(2, *shape))
        level = Level(load, tuple(shared.normal(size=len(body.problem.amplitudes)).tolist()))
        sample = body.dirichlet.reactions(reactions) | {"load": load}
        samples.append([sample[name] for name in names])
        readings.append(body.load_cell.read(level, reactions, displacement))
    scales = np.where((sizes := np.abs(samples).max(axis=0)) > 0, sizes, 1)
    probed, stored = samples / scales, [[row[name] for name in names] for row in rows] / scales
    found = {}
    for name, values in zip(("force", "displacement"), np.transpose(readings), strict=True):
        weights = np.linalg.lstsq(probed, values, rcond=None)[0]
        # Round-off in a weight would count where the stored reactions dwarf the arbitrary ones.
        weights[np.abs(weights) < _SAME * np.abs(weights).max()] = 0
        if not _differ(probed @ weights, values):
            found[name] = stored @ weights
    return dict(body.comm.bcast(found))
