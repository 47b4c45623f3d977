"""Tecplot's text files. meshio reads one zone at a time; VTK hangs on a file that is cut short."""

import re
from pathlib import Path

from ...errors import InputError
from ...user_input.text import decode
from ..raw import RawMesh
from .meshio_files import piece_of, read_text
from .pieces import assembled

_VALUE = r"""\s*=\s*("[^"]*"|\([^)]*\)|[^\s,]+)"""
# meshio fails on these, which say nothing of the cells.
_REMARKS = rf"(?i)\b(T|C|DT|STRANDID|SOLUTIONTIME|PARENTZONE|AUXDATA\s+\S+?){_VALUE}"
_REPEATED = r"(?<![^\s,])(\d+)\*([-+.\dE]+)"  # 3*1.5 is 1.5 1.5 1.5


def read_tecplot(path: Path) -> RawMesh:
    """All zones are joined, and each is a group. A time series gives its start."""
    head, *zones = re.split(r"(?im)^[ \t]*ZONE\b", decode(path.read_bytes()))
    if not zones:
        raise ValueError("no ZONE")
    times = [_entry("SOLUTIONTIME", zone) for zone in zones]
    start = next(filter(None, times), None)
    pieces = []
    for zone in (zone for zone, time in zip(zones, times, strict=True) if time in (None, start)):
        if _entry("VARSHARELIST|CONNECTIVITYSHAREZONE|D", zone):
            raise InputError("its zones share their data; save it without sharing")
        text = f"{head}ZONE {re.sub(_REMARKS, '', zone).upper()}"
        text = re.sub(r"(?m)^[\s,]*\n", "", text)
        text = re.sub(_REPEATED, lambda found: f"{found[2]} " * int(found[1]), text)
        pieces.append(piece_of(read_text(text, "tecplot"), _entry("T", zone)))
    return assembled(pieces)


def _entry(key: str, zone: str) -> str | None:
    found = re.search(rf"(?i)\b(?:{key}){_VALUE}", zone)
    return found[1].strip('" ') if found else None
