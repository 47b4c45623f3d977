"""A converged state: all that one load step leaves to the next."""

from dataclasses import dataclass

import numpy as np

from ..body.body import Body
from ..physics.fields import DAMAGE, TEMPERATURE, Point
from ..problem.amplitudes import LoadLevel

_STEPS_KEPT = 4
"""The number of past increments kept, and so the highest degree of the predictor's polynomial.
Checkpoints store this many, so changing it changes their format."""


@dataclass(frozen=True)
class State:
    fields: Point
    history: Point
    """The history variables."""
    increments: Point
    """What the last steps added to each field, indexed by node, step (latest first), component."""
    load_increments: tuple[float, ...] = (0.0,) * _STEPS_KEPT
    load: float = 0.0
    largest_load: float = 0.0
    work: float = 0.0
    """The external work so far."""
    conjugate_force: float = 0.0
    """The force that is work-conjugate to the load parameter, R · dū/d(load)."""
    factors: tuple[float, ...] = ()
    """Of the problem's amplitudes."""
    factor_rates: tuple[float, ...] = ()
    """Their changes for each unit of load, in the steps that `load_increments` lists."""
    perturbed: "tuple[State, ...]" = ()
    """The states of runs with slightly other constants, which carry the sensitivities."""

    @property
    def level(self) -> LoadLevel:
        return LoadLevel(self.load, self.factors)


def initial_state(body: Body) -> State:
    """The unloaded body, with its initial cracks."""
    nodes, formulation = body.nodes, body.formulation
    symbols, widths = formulation.symbols, formulation.widths
    fields = {name: np.zeros((nodes.size, width)) for name, width in widths.items()}
    fields[DAMAGE][body.initially_cracked] = 1
    history: Point = {}
    for variable in formulation.history_variables:
        width = variable.components(symbols.dim)
        if variable.location == "nodes":
            history[variable.name] = np.zeros((nodes.size, width))
        else:
            points = len(symbols.quadrature_points) if variable.location == "quadrature" else 1
            history[variable.name] = np.zeros((len(nodes.of_cells), points, width))
    if body.heat:
        history[TEMPERATURE] = body.heat.initial()
    increments = {name: np.zeros((nodes.size, _STEPS_KEPT, n)) for name, n in widths.items()}
    zeros = (0.0,) * len(body.problem.amplitudes)
    return State(fields, history, increments, factors=zeros, factor_rates=zeros)
