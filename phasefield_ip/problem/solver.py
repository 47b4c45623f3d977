"""The choice of solver."""

from dataclasses import dataclass

from ..errors import InputError
from ..user_input.validation import choice, count, flag, positive, store_checked
from .problem import Problem

_IRREVERSIBILITY = ("interior-point", "history-field", "augmented-lagrangian", "active-set")
_MOST_HALVINGS = 30
"""The limit on `max_halvings`. It leaves a billionth of the step, so more cannot help."""
_PAPER_BRITTLE, _PAPER_DUCTILE = 1e-5, 1e-3
"""The tolerances of the examples in Wambacq et al. (2021). They are absolute, in N and mm."""
_DEFAULT_TOLERANCE = 1e-6
"""The limit on the dimensionless KKT residual: far below the mesh's error, above round-off."""


@dataclass(frozen=True, kw_only=True)
class Solver:
    """How each load step is solved. The fields are the keys of a case file's `[solver]`."""

    scheme: str = "monolithic"
    irreversibility: str = "interior-point"
    variant: str = "tuned"
    linear: str = "auto"
    tolerance: float | None = None
    max_iterations: int = 5000
    max_halvings: int = 6
    penalty: float | None = None
    stabilization: bool = True
    clip_damage: bool = False

    def __post_init__(self) -> None:
        store_checked(
            self,
            scheme=choice("scheme", self.scheme, ("monolithic", "staggered")),
            irreversibility=choice("irreversibility", self.irreversibility, _IRREVERSIBILITY),
            variant=choice("variant", self.variant, ("tuned", "paper")),
            linear=choice("linear", self.linear, ("auto", "direct", "iterative")),
            max_iterations=count("max_iterations", self.max_iterations, 1),
            max_halvings=count("max_halvings", self.max_halvings, 0),
            stabilization=flag("stabilization", self.stabilization),
            clip_damage=flag("clip_damage", self.clip_damage),
        )
        for name in ("tolerance", "penalty"):
            if getattr(self, name) is not None:
                store_checked(self, **{name: positive(name, getattr(self, name))})
        if self.scheme == "monolithic" and self.irreversibility != "interior-point":
            raise InputError(f'irreversibility "{self.irreversibility}" needs scheme = "staggered"')
        if self.published and self.irreversibility == "active-set":
            raise InputError('the paper has no "active-set" scheme; leave variant out')
        if self.linear == "iterative" and self.published and self.scheme == "monolithic":
            raise InputError(
                'the monolithic variant "paper" needs a direct solver: its Newton matrix may be '
                "indefinite, and its shift needs the inertia, which only a factorisation gives"
            )
        if self.max_halvings > _MOST_HALVINGS:
            raise InputError(
                f"max_halvings must be at most {_MOST_HALVINGS}, not {self.max_halvings}"
            )
        if not self.stabilization and not (self.published and self.scheme == "monolithic"):
            raise InputError('stabilization = false needs scheme "monolithic" and variant "paper"')
        if self.clip_damage and self.irreversibility != "history-field":
            raise InputError('clip_damage = true needs irreversibility "history-field"')
        if not self.published and (self.tolerance or 0) >= 1:
            raise InputError(f"tolerance must be below 1, not {self.tolerance}")

    @property
    def published(self) -> bool:
        return self.variant == "paper"

    @property
    def prefers_direct(self) -> bool:
        """Whether `auto` always factorises, as the scheme's authors did."""
        return self.published or self.irreversibility == "active-set"

    @property
    def is_exact(self) -> bool:
        """Whether its solutions lie exactly on their active bounds, and meet the KKT conditions."""
        return not self.published and self.irreversibility in ("interior-point", "active-set")


def tolerance_for(solver: Solver, problem: Problem) -> float:
    """The user's tolerance, or else the default of the solver's variant."""
    if solver.published:
        return solver.tolerance or (_PAPER_DUCTILE if problem.ductile else _PAPER_BRITTLE)
    return solver.tolerance or _DEFAULT_TOLERANCE
