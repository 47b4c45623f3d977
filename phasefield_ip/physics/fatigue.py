"""The fatigue model of Carrara, Ambati, Alessi and De Lorenzis (2020).

The variable ᾱ adds up the rises of g(α) ψ₊, and lowers the toughness once it passes the threshold
α_T. It is frozen over a load step, which therefore stays a minimisation.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import ufl

from ..fem.variables import HistoryVariable, Point
from ..problem.constants import Expr
from ..problem.terms import Constant, register
from ..runtime.parallel import Floats
from ..user_input.validation import positive
from .increment import Increment
from .laws.elasticity import positive_part
from .material_point import MaterialPoint
from .term import CyclicTerm

FATIGUE = "fatigue"
"""The history: ᾱ, the last g(α) ψ₊, and for cycle jumps ᾱ's gains in this cycle and the last."""

_NEVER = 1e100
"""The threshold of a material that has none."""


@register
class Fatigue(CyclicTerm):
    constants: ClassVar = {"fatigue_threshold": Constant(_NEVER, positive, deforms=False)}
    history = (HistoryVariable(FATIGUE, components=4, stored=False, extrapolated=True),)
    convex = has_schur_bound = proportional = homogeneous = True
    fatigue_threshold: Expr

    @classmethod
    def examples(cls, active: bool) -> dict[str, dict[str, Any]]:
        return {"fatigue": {"material": {"fatigue_threshold": 0.3 if active else _NEVER}}}

    def toughness_factor(self, at: MaterialPoint) -> Expr:
        """The fatigue degradation function: (2 α_T / (ᾱ + α_T))² for ᾱ > α_T, and else 1."""
        threshold = self.fatigue_threshold
        return (2 * threshold / (ufl.max_value(at.fatigue[0], threshold) + threshold)) ** 2

    def update(self, at: MaterialPoint) -> Mapping[str, Expr]:
        change = at.degradation * at.driving_energy - at.fatigue[1]
        rise = positive_part(change)
        return {FATIGUE: at.fatigue + ufl.as_vector([rise, change, rise, 0])}

    def skipped(self, history: Point, cycles: int) -> Point:
        accumulated, energy, gain, _ = np.moveaxis(history[FATIGUE], -1, 0)
        gain = gain.clip(min=0)
        return {FATIGUE: np.stack([accumulated + cycles * gain, energy, 0 * gain, gain], axis=-1)}

    def corrected(self, history: Point, cycles: int) -> Point:
        accumulated, energy, gain, earlier = np.moveaxis(history[FATIGUE], -1, 0)
        accumulated = accumulated + cycles * (gain - earlier) / 2
        return {FATIGUE: np.stack([accumulated, energy, gain, earlier], axis=-1)}

    def correction_shares(self, increment: Increment, history: Point, cycles: int) -> Floats:
        """The correction of ᾱ after a cycle jump, as a fraction of ᾱ + α_T in each cell."""
        accumulated, _, gain, earlier = np.moveaxis(history[FATIGUE], -1, 0)
        thresholds = increment.constants[self.symbol_name("fatigue_threshold")][:, None]
        return np.asarray(cycles * np.abs(gain - earlier) / 2 / (accumulated + thresholds)).max(1)

    def toughness_lost(self, increment: Increment, history: Point) -> Floats:
        thresholds = increment.constants[self.symbol_name("fatigue_threshold")][:, None]
        before, after = (
            np.maximum(each[FATIGUE][..., 0], thresholds) + thresholds
            for each in (increment.start.history, history)
        )
        return np.asarray(2 * np.log(after / before)).max(axis=1)
