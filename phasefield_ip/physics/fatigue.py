"""The fatigue model of Carrara, Ambati, Alessi and De Lorenzis (2020).

The variable ᾱ adds up the rises of g(α) ψ₊, and lowers the toughness once it passes a threshold. It
is frozen over a load step, which so stays a minimisation.
"""

import ufl

from ..problem.constants import Expr


def toughness_left(accumulated: Expr, threshold: Expr) -> Expr:
    """f = (2 α_T / (ᾱ + α_T))² for ᾱ > α_T, and else 1."""
    return (2 * threshold / (ufl.max_value(accumulated, threshold) + threshold)) ** 2
