"""What a run returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..parallel import Floats
from .frames import Frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result:
    """`history` holds the columns of `history.csv`, and `summary` what `summary.json` does."""

    history: dict[str, Floats]
    summary: dict[str, Any]
    folder: Path | None = None
    _last_frame: Frame | None = field(default=None, repr=False)

    @property
    def peak_force(self) -> float:
        return float(self.summary["peak_force"])

    def plot_force(self) -> "Figure":
        from .curves import force_figure

        return force_figure(self.history)

    def plot_damage(self) -> "Figure":
        from .pictures import damage_figure

        assert self._last_frame is not None
        return damage_figure(self._last_frame)
