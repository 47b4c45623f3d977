"""What a check returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, kw_only=True)
class Row:
    """A computed value beside its reference.

    The tolerance is a share of the reference, or a difference if `absolute`. Choose it from the
    physics before the first run, and give the reason where it is defined.
    """

    quantity: str
    reference: float
    source: str
    computed: float
    tolerance: float
    absolute: bool = False

    @property
    def error(self) -> float:
        difference = self.computed - self.reference
        return difference if self.absolute else difference / abs(self.reference)

    @property
    def passed(self) -> bool:
        """False also for a value that is not a number."""
        return bool(abs(self.error) <= self.tolerance)


def worst(
    quantity: str, references: ArrayLike, source: str, computed: ArrayLike, tolerance: float
) -> Row:
    """The row of the pair of values that differ by the largest share."""
    references, computed = np.broadcast_arrays(references, computed)
    index = np.abs(computed / references - 1).argmax()
    return Row(
        quantity=quantity,
        reference=float(references[index]),
        source=source,
        computed=float(computed[index]),
        tolerance=tolerance,
    )
