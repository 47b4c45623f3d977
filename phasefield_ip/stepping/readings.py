"""The readings of a solution that the steps must follow, and how far they leave their trend."""

from collections.abc import Mapping

import numpy as np

from ..body.solution import Solution
from ..measures.columns import curve_point
from ..measures.load_cell import load_cell
from ..physics.fields import DAMAGE
from ..runtime.parallel import largest, total
from .intact_response import degraded_energy

type Readings = dict[str, float]

STRESS, WORST_STRESS, DIFFUSED = "stress", "worst stress", "diffused"

_INTACT = 0.1
"""The damage up to which the worst stress is followed. At a tip, it only shows the cells."""

_LESSER_SENSE = 0.05
"""The least size of a reading in one sense, as a share of its size in the other. A brittle solid
carries about this share of its compressive strength in tension."""

_NO_FORCE, _NO_STRESS = 1e-5, 1e-2
"""The shares of a typical force, and of a restrained bar's stress, that count as the size of a
reading which is smaller. Such a reading may be nothing but the solver's error."""


def readings(solution: Solution) -> Readings:
    """The curve and the reactions; if an eigenstrain may drive the part, the root mean square of
    its stress, and the worst; and the mean change of each diffusing field."""
    step, body = solution.step, solution.step.body
    found, volumes = curve_point(solution) | solution.reaction_columns, body.scales.volume
    if body.potential.straining_terms or load_cell(body).reads_nothing:
        energy = max(step.energy_parts(solution.point)["elastic_energy"], 0)
        found[STRESS] = (2 * energy / total(body.comm, volumes / body.scales.young_modulus)) ** 0.5
        if largest(body.comm, step.start.fields[DAMAGE]) < _INTACT:
            driving = body.assembler.evaluate(degraded_energy, step.inputs(solution.point))
            squares = 2 * body.constants.young_modulus * driving[..., 0].mean(axis=1)
            found[WORST_STRESS] = largest(body.comm, squares[: body.nodes.owned_cells]) ** 0.5
    for term in (term for term in body.terms if term.evolves_in_time):
        for name in (variable.name for variable in term.history if variable.location == "nodes"):
            change = step.increment.history[name] - body.initial_state().history[name]
            found[f"{DIFFUSED} {name}"] = total(body.comm, volumes * np.abs(change[: len(volumes)]))
    return found


def _kind(name: str) -> str:
    """Reactions share their size, so that a slight one asks for no steps. Moments do so too."""
    return name.split("_")[0] if name.startswith(("reaction_", "moment_")) else name


def _key(name: str, value: float) -> str:
    return _kind(name) + ("+" if value >= 0 else "-")


def widened(extremes: Mapping[str, float], found: Readings) -> dict[str, float]:
    """The largest magnitude so far of each kind of reading, in each sense."""
    wider = dict(extremes)
    for name, value in found.items():
        wider[_key(name, value)] = max(wider.get(_key(name, value), 0.0), abs(value))
    return wider


def deviations(
    solution: Solution, found: Readings, expected: Readings, extremes: Mapping[str, float]
) -> tuple[float, float]:
    """How far the readings are from those expected, as a share of their extremes; and how far one
    may have passed its extreme on the way.

    A curve that bends over stays below its tangent, so the expected value bounds a hidden peak.
    """
    extremes, off, hidden = widened(extremes, found), 0.0, 0.0
    for name, value in found.items():
        guess = expected[name]
        own, other = (extremes.get(_key(name, sense * (guess + value)), 0.0) for sense in (1, -1))
        if size := max(own, _LESSER_SENSE * other, _least_size(solution, name, extremes)):
            off = max(off, abs(value - guess) / size)
            if name in ("force", STRESS, WORST_STRESS):
                hidden = max(hidden, (abs(guess) - max(own, abs(value))) / size)
    return off, hidden


def _least_size(solution: Solution, name: str, extremes: Mapping[str, float]) -> float:
    body, stress = solution.step.body, solution.step.applied_stress
    if stress == np.inf or name.startswith(DIFFUSED):
        return 0.0
    if name in (STRESS, WORST_STRESS):
        return _NO_STRESS * stress
    moment = (
        _NO_FORCE * stress * body.problem.model.thickness * total(body.comm, body.scales.volume)
    )
    if _kind(name) in ("reaction", "moment"):
        # Pure bending has no reaction to speak of, and pure tension no moment.
        levers = {"reaction": body.nodes.extent, "moment": 1.0}
        others = (kind for kind in levers if kind != _kind(name))
        sizes = (
            levers[kind] * extremes.get(kind + sense, 0.0) for kind in others for sense in "+-"
        )
        moment = max(moment, *sizes)
    if _kind(name) == "reaction" or (name == "force" and load_cell(body).reads_nothing):
        return moment / body.nodes.extent
    return moment if _kind(name) == "moment" else 0.0
