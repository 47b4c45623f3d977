"""The choice of solver."""

from dataclasses import dataclass

from ..errors import InputError
from ..validation import choice, count, positive, settle


@dataclass(frozen=True, kw_only=True)
class Solver:
    """How each load step is solved. The fields are the keys of a case file's `[solver]`."""

    scheme: str = "monolithic"
    irreversibility: str = "interior-point"
    variant: str = "tuned"
    linear: str = "auto"
    tolerance: float = 1e-6
    max_iterations: int = 5000

    def __post_init__(self) -> None:
        settle(
            self,
            scheme=choice("scheme", self.scheme, ("monolithic",)),
            irreversibility=choice("irreversibility", self.irreversibility, ("interior-point",)),
            variant=choice("variant", self.variant, ("tuned",)),
            linear=choice("linear", self.linear, ("auto", "direct")),
            tolerance=positive("tolerance", self.tolerance),
            max_iterations=count("max_iterations", self.max_iterations, 1),
        )
        if self.tolerance >= 1:
            raise InputError(f"tolerance must be below 1, not {self.tolerance}")
