"""What a load step cost."""

from dataclasses import dataclass

from ..optimize.linear import LinearWork


@dataclass
class Effort(LinearWork):
    iterations: int = 0

    def reset(self) -> None:
        vars(self).update(vars(Effort()))
