"""The files of a report: its page, and the folder of plots beside it."""

import base64
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from .files import replace_text
from .ledger import Ledger

REPORT = "report.html"

LAST_IMAGE_MS = 1500
"""The pause on an animation's final crack, in ms. It also marks a GIF as this program's."""

_SIGNATURE = b'<meta name="generator" content="phasefield-ip">'
_SLIDER = b'<div class="slider">'


def is_animation(path: Path) -> bool:
    """Whether this program wrote the GIF."""
    from PIL import Image, ImageSequence  # It would slow the start of every run.

    with suppress(OSError), Image.open(path, formats=["GIF"]) as film:
        pauses = [image.info.get("duration") for image in ImageSequence.Iterator(film)]
        return bool(pauses[-1] == LAST_IMAGE_MS)
    return False


class ReportFiles:
    """A report's page and plots. The ledger in the plots' folder lists the page too."""

    def __init__(self, page: Path) -> None:
        self._page, self.plots = page, page.with_name(f"{page.stem}-plots")
        self._ledger, self._page_name = Ledger(self.plots), page.name

    def check_page(self) -> None:
        if self._page.exists() and not self._owns_page():
            raise InputError(
                f"{self._page} exists and is not a report as this program wrote it; move it, or "
                "name another page with -o"
            )

    def write(self, text: str, plots: Mapping[str, bytes]) -> None:
        """Replace the whole of an earlier report, or raise `InputError` and change nothing."""
        self.check_page()
        own = self._own_plots()
        for path in (self.plots / name for name in plots):
            if path not in own and (path.exists() or path.is_symlink()):
                raise InputError(
                    f"{path} exists and is not a plot as this program wrote it; move it, or name "
                    "another page with -o"
                )
        self.plots.mkdir(parents=True, exist_ok=True)
        for path in own:
            path.unlink()
        for name, data in plots.items():
            self._ledger.write(name, data)
        self._ledger.note(self._page_name, text.encode())
        replace_text(self._page, text)

    def remove(self) -> None:
        """Delete the report, but for what the user has added or changed."""
        for path in (plots := self._own_plots()):
            path.unlink()
        if self._owns_page():
            self._page.unlink()
        if plots and not self._page.exists():
            self._ledger.path.unlink(missing_ok=True)
            with suppress(OSError):
                self.plots.rmdir()

    def _owns_page(self) -> bool:
        if not self._page.is_file():
            return False
        if self._page_name in self._ledger.names():
            return self._ledger.lists(self._page_name, self._page.read_bytes())
        return _SIGNATURE in self._page.read_bytes()

    def _own_plots(self) -> set[Path]:
        files = [path for path in self.plots.glob("*") if path.suffix in (".png", ".gif")]
        if self._ledger.path.exists():
            return {path for path in files if self._ledger.is_own(path.name)}
        # With no ledger, the page tells: it embeds each plot, and has a slider for each animation.
        page = self._page.read_bytes() if self._owns_page() else b""
        return {
            path
            for path in files
            if path.is_file()
            and (
                b";base64," + base64.b64encode(path.read_bytes()) + b'"' in page
                or (_SLIDER in page and path.match("*animation.gif") and is_animation(path))
            )
        }
