"""Figures that need no display, leave pyplot's state alone, and show themselves in Jupyter."""

import io
import warnings
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

COLOUR_MAP = "viridis"
"""The colours of a field. Their lightness rises steadily, so they survive grey print."""


class Picture(Figure):
    def __init__(self, width: float = 6.0, height: float = 4.0, dpi: float = 130) -> None:
        super().__init__(figsize=(width, height), dpi=dpi, layout="constrained")

    def png(self, dpi: float | None = None) -> bytes:
        data = io.BytesIO()
        with warnings.catch_warnings():
            # A name in a script that the font lacks is drawn as boxes; the tables have it in full.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.savefig(data, format="png", dpi=dpi)
        return data.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png(dpi=90)


class PrintedPicture(Picture):
    """It is saved at its own size, and with text that can be edited and searched."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # Publishers refuse the Type 3 fonts that are matplotlib's default.
        fonts: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "ps.fonttype": 42}
        with rc_context(fonts | {"savefig.bbox": "standard", "savefig.dpi": 600}):
            super().savefig(*arguments, **options)
