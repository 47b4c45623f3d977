"""The lines of an Abaqus input file, grouped by keyword."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError
from ..text import decode

_DEEPEST_INCLUDE = 10


@dataclass
class Card:
    """A keyword, in lower case, with its options and its data lines split at the commas."""

    keyword: str
    options: dict[str, str]
    where: str
    lines: list[list[str]] = field(default_factory=list)


def read_cards(path: Path) -> list[Card]:
    cards: list[Card] = []
    for item in _items(path, 0):
        if isinstance(item, Card):
            cards.append(item)
        elif cards:
            cards[-1].lines.append(item)
    return cards


def _items(path: Path, depth: int) -> Iterator[Card | list[str]]:
    if not path.is_file():
        raise InputError(f"the included file {path} does not exist")
    if depth > _DEEPEST_INCLUDE:
        raise InputError(f"{path.name} includes itself")
    lines = [line.strip() for line in decode(path.read_bytes()).split("\n")]
    for number, line in enumerate(lines, start=1):
        if not line or line.startswith("**"):
            continue
        if not line.startswith("*"):
            yield [part.strip().strip('"') for part in line.rstrip(", \t").split(",")]
            continue
        following = number
        while line.endswith(",") and following < len(lines) and "=" in lines[following]:
            line, lines[following] = line + lines[following], ""
            following += 1
        card = _card(line, f"line {number} of {path.name}")
        if card.keyword != "include":
            yield card
        if "input" in card.options and card.keyword in ("include", "node", "element"):
            yield from _items(path.parent / card.options["input"].replace("\\", "/"), depth + 1)


def _card(line: str, where: str) -> Card:
    # Quotes protect commas, but the csv module sees them only at the start of a field.
    keyword, *parts = next(csv.reader([line[1:].replace("=", ",=,")], skipinitialspace=True))
    parts = [part.strip() for part in parts]
    options = {}
    for i, part in enumerate(parts):
        if part != "=" and (i == 0 or parts[i - 1] != "="):
            has_value = parts[i + 1 : i + 2] == ["="]
            options[part.lower()] = parts[i + 2] if has_value else ""
    return Card(" ".join(keyword.lower().split()), options, where)
