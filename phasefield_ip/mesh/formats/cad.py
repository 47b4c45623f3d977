"""CAD parts in STEP, BREP and IGES files, meshed by gmsh in the file's own unit of length."""

import re
from functools import lru_cache
from pathlib import Path

from ...errors import InputError
from ..raw import RawMesh
from .gmsh_child.meshing import FINENESSES
from .gmsh_process import meshed_copy

CAD_SUFFIXES = {
    **dict.fromkeys((".step", ".stp"), "step"),
    **dict.fromkeys((".iges", ".igs"), "iges"),
    ".brep": "brep",
}

_UNITS = {"nm": 1e-6, "µm": 1e-3, "mm": 1.0, "cm": 10.0, "dm": 100.0, "m": 1e3, "km": 1e6}
_UNITS |= {"microinches": 2.54e-5, "mils": 0.0254, "inches": 25.4, "feet": 304.8, "miles": 1609344}
"""Each unit in millimetres, to which OpenCASCADE converts."""
_SI_PREFIXES = {"$": "m", "MILLI": "mm", "CENTI": "cm", "DECI": "dm", "KILO": "km"}
_SI_PREFIXES |= {"MICRO": "µm", "NANO": "nm"}
_IGES_FLAGS = {1: "inches", 2: "mm", 4: "feet", 5: "miles", 6: "m", 7: "km", 8: "mils", 9: "µm"}
_IGES_FLAGS |= {10: "cm", 11: "microinches"}
_IGES_NAMES = {"IN": 1, "INCH": 1, "MM": 2, "FT": 4, "MI": 5, "M": 6, "KM": 7, "MIL": 8, "UM": 9}
_IGES_NAMES |= {"CM": 10, "UIN": 11}


def is_part(path: Path) -> bool:
    return path.suffix.lower() in CAD_SUFFIXES


def read_part(path: Path, fineness: int = 0) -> RawMesh:
    return _meshed(path.read_bytes(), CAD_SUFFIXES[path.suffix.lower()], fineness)


def length_unit(path: Path) -> str | None:
    """The name of the part's unit. A BREP file has none."""
    size = _unit_size(path.read_bytes(), CAD_SUFFIXES[path.suffix.lower()])
    names = (name for name, known in _UNITS.items() if size and abs(known / size - 1) < 1e-9)
    return next(names, f"units of {size:g} mm") if size else None


@lru_cache(maxsize=1 + len(FINENESSES))  # `check` draws the part before it reads the case.
def _meshed(data: bytes, form: str, fineness: int) -> RawMesh:
    scale = 1 / (_unit_size(data, form) or 1)
    return meshed_copy(
        "part", data.removeprefix(b"\xef\xbb\xbf"), f".{form}", scale=scale, fineness=fineness
    )


def _unit_size(data: bytes, form: str) -> float | None:
    if form == "brep":
        return None
    text = data.decode("latin-1")
    return _step_unit(text) if form == "step" else _iges_unit(text)


def _step_unit(text: str) -> float | None:
    """The unit, in mm, of the contexts in which the shapes are given. gmsh does not tell it."""
    code = re.sub(r"'[^']*'|/\*.*?\*/|\s+", "", text, flags=re.DOTALL)
    entities = dict(re.findall(r"(#\d+)=([^;]*);", code))

    def named_in(entity: str) -> list[str]:
        return [entities.get(number, "") for number in re.findall(r"#\d+", entity)]

    def size(unit: str, depth: int = 0) -> float:
        if si := re.search(r"SI_UNIT\(\.?([$\w]+)\.?,\.METRE\.", unit):
            if si[1] in _SI_PREFIXES:
                return _UNITS[_SI_PREFIXES[si[1]]]
        elif depth < len(_UNITS):
            for measure in named_in(unit):
                if found := re.search(r"MEASURE_WITH_UNIT\(\w*\(?([-+.\dEe]+)\)?,(#\d+)", measure):
                    return float(found[1]) * size(entities.get(found[2], ""), depth + 1)
        raise InputError("its unit of length is unknown; export the part in millimetres")

    shapes = [entity for entity in entities.values() if "SHAPE_REPRESENTATION(" in entity]
    contexts = {named_in(shape)[-1] for shape in shapes if "#" in shape}
    units = {unit for context in contexts for unit in named_in(context) if "LENGTH_UNIT(" in unit}
    sizes = {float(f"{size(unit):.12g}") for unit in units}
    if len(sizes) > 1:
        raise InputError(
            "its parts have different units of length; export it in one, or Merge it in a .geo "
            'script after Geometry.OCCTargetUnit = "MM";'
        )
    return sizes.pop() if sizes else None


def _iges_unit(text: str) -> float | None:
    """Fields 14 and 15 of the global section give the unit's flag and name."""
    section = "".join(line[:72] for line in text.splitlines() if line[72:73] == "G")
    separator = section[2] if section.startswith("1H") else ","
    fields: list[str] = []
    while section and len(fields) < 15:
        # A string is given as its length, H, and that many characters.
        string = re.match(r"\s*(\d+)H", section)
        start, end = (string.end(), string.end() + int(string[1])) if string else (0, 0)
        rest, _, following = section[end:].partition(separator)
        fields.append((section[start:end] + rest).strip())
        section = following
    if len(fields) < 15:
        return None
    flag = int(fields[13]) if fields[13].isdigit() else 1
    name = _IGES_FLAGS.get(flag) or _IGES_FLAGS.get(_IGES_NAMES.get(fields[14].upper(), 0))
    return _UNITS[name] if name else None
