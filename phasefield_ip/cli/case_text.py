"""From the bytes of a case file, and `--set` overrides, to TOML tables."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..user_input.text import decode

MOST_BYTES = 10_000_000
"""The size of a case file at most. A larger file is something else, such as a mesh."""

_PATH_VALUE = re.compile(
    r"""((?:^|[{,.\s])"?(?:file|tags|hardening)"?\s*=\s*")([^"\n]*)""", re.MULTILINE
)
_BACKSLASHES = re.compile(r"\\+(?!u[0-9a-fA-F]{4})")
_STRING_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*""")
_DECIMAL_COMMA = "write numbers with a decimal point and no commas, and a space after each comma"


@dataclass(frozen=True)
class CaseText:
    tables: dict[str, Any]
    lines: dict[tuple[str, str], int]
    """The line of each (table, key), with tables named as in `material.0`; no key for its head."""


def read_case_text(path: Path, overrides: Sequence[str] = ()) -> CaseText:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
        if len(data) > MOST_BYTES:
            raise InputError(f"it is larger than the limit of {MOST_BYTES // 10**6} MB")
        case = _parse(decode(data))
    except FileNotFoundError:
        raise InputError(f"the case file {path} does not exist") from None
    except (OSError, InputError) as error:
        raise InputError(f"{path}: {error}") from None
    for override in overrides:
        _apply_override(case, override)
    return case


def _parse(text: str) -> CaseText:
    # In a Windows path, TOML would read \t or \n as an escape.
    text = _PATH_VALUE.sub(lambda m: m[1] + _BACKSLASHES.sub("/", m[2]), text.replace("\xa0", " "))
    lines = text.split("\n")
    code = [_STRING_OR_COMMENT.sub("", line) for line in lines]
    for number, line in enumerate(code, start=1):
        for items in re.findall(r"\[([-+\d\s,eE]*)\]", line):
            if re.search(r"\d,\d", items) and re.search(r",\s+\S", items):
                raise InputError(
                    f"line {number}: [{items}] may hold a decimal comma; {_DECIMAL_COMMA}"
                )
    try:
        return CaseText(tomllib.loads(text), _key_lines(code))
    except RecursionError:
        raise InputError("its brackets are nested too deeply") from None
    except ValueError as error:
        found = re.search(r"\(at line (\d+)", str(error))
        number = int(found[1]) if found else len(text.rstrip().split("\n"))
        cause = _likely_cause(code[number - 1]) or str(error).split(" (at ")[0]
        raise InputError(f"line {number}: {lines[number - 1].strip()[:80]}: {cause}") from None


def _likely_cause(code: str) -> str | None:
    if re.search(r"\d,\d", code):
        return f"this looks like a decimal comma; {_DECIMAL_COMMA}"
    if re.search("[“”‘’„]", code):
        return 'these are typographic quotes; use straight ones (")'
    if re.search("[−–]", code):
        return "this is a typographic minus; use a hyphen (-)"
    if re.search(r"(?<![\w.])\.\d|\d\.(?!\d)", code):
        return "a decimal point needs a digit on both sides, as in 0.5 or 1.0"
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", code):
        return "write true and false in lower case"
    if re.search(r"=\s*(?!true|false|inf|nan)[^\W\d]", code):
        return "text needs quotes round it"
    return None


def _key_lines(code: list[str]) -> dict[tuple[str, str], int]:
    lines: dict[tuple[str, str], int] = {}
    table, seen = "", list[str]()
    for number, line in enumerate(code, start=1):
        if head := re.fullmatch(r"\s*(\[\[?)\s*([^\W\d]\w*)\s*\]\]?\s*", line):
            table = f"{head[2]}.{seen.count(head[2])}" if head[1] == "[[" else head[2]
            seen.append(head[2])
            lines[table, ""] = number
        elif key := re.match(r"\s*([\w-]+)\s*[=.]", line):
            lines.setdefault((table, key[1]), number)
    return lines


def _apply_override(case: CaseText, override: str) -> None:
    """Apply `dotted.key=value`. The value is TOML, or else a bare string."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not (key and equals):
        raise InputError(f"--set takes key=value, as in solver.tolerance=1e-8, not {override!r}")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = text
    *parents, last = key.split(".")
    holder: Any = case.tables
    for part in parents:
        position = _position(holder, part, key)
        holder = holder[position] if isinstance(holder, list) else holder.setdefault(position, {})
    holder[_position(holder, last, key)] = value
    case.lines[".".join(parents), last] = 0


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
