"""Which files of a folder this program wrote, so that it replaces and removes no others."""

import hashlib
import os
from pathlib import Path

from .files import force_to_disk, replacing

LEDGER = ".written"


class Ledger:
    """A list of checksums and names of written files. One that has changed since is the user's.

    A line is added before its file is written, so a kill in between leaves no file unlisted.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self.path = folder, folder / LEDGER

    def _lines(self) -> list[bytes]:
        return self.path.read_bytes().splitlines() if self.path.exists() else []

    def names(self) -> set[str]:
        return {os.fsdecode(line.partition(b"  ")[2]) for line in self._lines()} - {""}

    def lists(self, name: str, data: bytes) -> bool:
        return _line(name, data) in self._lines()

    def is_own(self, name: str) -> bool:
        path = self._folder / name
        return path.is_file() and self.lists(name, path.read_bytes())

    def is_foreign(self, name: str) -> bool:
        return os.path.lexists(self._folder / name) and not self.is_own(name)

    def note(self, name: str, data: bytes) -> None:
        if not self.lists(name, data):
            with self.path.open("ab") as file:
                # The line before may have been cut short.
                file.write(b"\n" + _line(name, data))
            force_to_disk([self.path])

    def write(self, name: str, data: bytes) -> None:
        """List a file and write it. The caller has made sure that no foreign file is in the way."""
        self.note(name, data)
        with replacing(self._folder / name, sync=True) as draft:
            draft.write_bytes(data)

    def remove(self, name: str) -> None:
        if self.is_own(name):
            (self._folder / name).unlink()


def _line(name: str, data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest().encode() + b"  " + os.fsencode(name)
