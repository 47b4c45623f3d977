"""The building blocks of the tension-compression splits."""

from typing import NamedTuple

import ufl

from ...problem.constants import Expr


class Split(NamedTuple):
    """The part ψ₊ of an energy that damage degrades, and the part ψ₋ that it leaves intact."""

    degraded: Expr
    intact: Expr

    def plus(self, other: "Split") -> "Split":
        return Split(self.degraded + other.degraded, self.intact + other.intact)

    def times(self, factor: Expr) -> "Split":
        return Split(factor * self.degraded, factor * self.intact)


def positive_part(value: Expr) -> Expr:
    """The Macaulay bracket ⟨x⟩₊ = max(x, 0).

    Its derivative at 0 is 0, so that of ⟨x⟩₋ = x − ⟨x⟩₊ is 1, and unstrained material keeps its
    stiffness.
    """
    return ufl.conditional(ufl.gt(value, 0), value, 0)


def signed_squares(value: Expr) -> Split:
    """⟨x⟩₊² and ⟨x⟩₋²."""
    return Split(positive_part(value) ** 2, (value - positive_part(value)) ** 2)
