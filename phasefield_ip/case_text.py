"""From the bytes of a case file, and `--set` overrides, to TOML tables."""

import tomllib
from pathlib import Path
from typing import Any

from .errors import InputError


def read_tables(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8"))
    except FileNotFoundError:
        raise InputError(f"the case file {path} does not exist") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None


def apply_override(tables: dict[str, Any], override: str) -> None:
    """Apply `dotted.key=value`. The value is TOML, or else a bare string."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not (key and equals):
        raise InputError(f"--set takes key=value, as in solver.tolerance=1e-8, not {override!r}")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text
    *parents, last = key.split(".")
    holder: Any = tables
    for part in parents:
        position = _position(holder, part, key)
        holder = holder[position] if isinstance(holder, list) else holder.setdefault(position, {})
    holder[_position(holder, last, key)] = value


def _position(holder: Any, part: str, key: str) -> Any:
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise InputError(f"--set {key}: the value before {part!r} is not a table")
    if not part.isdecimal() or int(part) >= len(holder):
        raise InputError(
            f"--set {key}: {part!r} must be a position in the list, from 0 to {len(holder) - 1}, "
            "as in material.0.toughness"
        )
    return int(part)
