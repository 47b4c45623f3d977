"""How near the answer must come to that of the exact shape, fine cells and short steps."""

from dataclasses import dataclass

from ..errors import InputError
from ..user_input.validation import flag, positive, store_checked

LOOSEST_TARGET = 0.2
"""The largest target. Errors are estimated to first order, which says little beyond this."""


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    """The solver chooses cells and steps that keep the forces within `target` of their peak.

    With `as_given`, it solves the textbook's equations on the user's mesh and steps instead.
    """

    target: float = 0.02
    as_given: bool = False

    def __post_init__(self) -> None:
        store_checked(
            self, target=positive("target", self.target), as_given=flag("as_given", self.as_given)
        )
        if self.target > LOOSEST_TARGET:
            raise InputError(
                f"target is a share of the peak force, at most {LOOSEST_TARGET}, not "
                f"{self.target:g}; 0.02 means 2%"
            )

    @property
    def implied(self) -> bool:
        return isinstance(self, ImpliedAsGiven)


@dataclass(frozen=True, kw_only=True)
class ImpliedAsGiven(Accuracy):
    """What a scheme or a stored run puts in place of the user's accuracy, and its warning."""

    as_given: bool = True
    notice: str | None = None
