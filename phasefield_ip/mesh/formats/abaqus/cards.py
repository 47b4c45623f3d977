"""The lines of an Abaqus input file, grouped by keyword."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from ....errors import InputError
from ....user_input.paths import FileFinder
from ....user_input.text import decode
from .keywords import CONSTRAINTS, KNOWN, MESH_OPTIONS, READ, REFUSED, SECTIONS
from .parameters import Parameters

_FREE_TEXT = ("heading", "parameter")
_FLAGS = ("generate", "internal", "unsorted", "unsymm", "linear", "shift", "singular", "twostep")
"""Options that take no value, and so look like data on a continuation line."""
_OTHER_OPTIONS = (
    *("input", "name", "type", "nodes", "elset", "refnode", "surface", "coordinates", "combine"),
    *("influenceradius", "tienset", "pinnset", "positiontolerance", "adjust"),
)
_ABBREVIATED = READ | REFUSED | {"include", "parameter", "endpart", "endinstance"}
"""The keywords that must be recognised when cut short, since the mesh depends on them."""
_SHORTEST_ABBREVIATION = 3
"""The fewest letters of a name. Abaqus takes any unambiguous beginning, but fewer are a slip."""


@dataclass
class Card:
    """A keyword with its options, both in lower case without blanks, and its data lines."""

    keyword: str
    title: str
    """The keyword for messages, with its star and its blanks."""
    options: dict[str, str]
    where: str
    text: list[str] = field(default_factory=list)
    detail: "Card | None" = None
    """The `*Kinematic` or `*Distributing` that completes a `*Coupling`."""
    instance: str = ""
    """The name of the instance that it is in, if any."""

    @property
    def lines(self) -> list[list[str]]:
        """The data lines, split at the commas."""
        return [_fields(line.rstrip(", \t")) for line in self.text]

    @property
    def filled_lines(self) -> list[list[str]]:
        """The data lines that are more than commas."""
        return list(filter(any, self.lines))

    def label(self, number: int | str) -> tuple[str, int]:
        """The label of a node or an element of the card's instance."""
        return self.instance.lower(), int(number)

    def required(self, option: str) -> str:
        if not self.options.get(option):
            raise InputError(f"it needs the option {option}=")
        return self.options[option]

    def choice(self, option: str, default: str = "") -> str:
        """The value of an option that names one of Abaqus's own choices."""
        return _squeezed(self.options.get(option, default))

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.title} on {self.where}: {error}") from None
        except (ValueError, IndexError, OverflowError) as error:
            raise InputError(f"{self.title} on {self.where} is malformed: {error}") from None


def real(text: str) -> float:
    """A number as Fortran writes it; a blank is zero."""
    return float(text.lower().replace("d", "e") or 0)


def reals(fields: list[str], count: int) -> list[float]:
    return [*map(real, fields[:count]), *[0.0] * (count - len(fields))]


def read_cards(path: Path, finder: FileFinder) -> list[Card]:
    """With included files read in, parameters substituted, and parts put into their instances."""
    cards: list[Card] = []
    for item in _items((path,), finder):
        if isinstance(item, Card):
            if cards and item.keyword in ("kinematic", "distributing"):
                cards[-1].detail = item
            cards.append(item)
        elif cards:
            cards[-1].text.append(item)
    parameters = Parameters(line for c in cards if c.keyword == "parameter" for line in c.text)
    for card in cards:
        if card.keyword in SECTIONS | CONSTRAINTS:
            # An unknown value is objected to where it is needed.
            with suppress(InputError):
                _substitute(card, parameters)
        elif card.keyword in READ:
            with card.named_in_errors():
                _substitute(card, parameters)
    return _assembled(cards)


def _assembled(cards: list[Card]) -> list[Card]:
    """With the cards of each part inside each of its instances."""
    parts: dict[str, list[Card]] = {}
    outside: list[Card] = []
    current = outside
    for card in cards:
        if card.keyword == "part":
            current = parts.setdefault(card.options.get("name", "").lower(), [])
        elif card.keyword in ("endpart", "assembly"):
            current = outside
        else:
            current.append(card)
    if not any(card.keyword == "instance" for card in outside):
        meshed = [
            part for part in (outside, *parts.values()) if any(c.keyword == "element" for c in part)
        ]
        if len(meshed) > 1:
            raise InputError("the deck has several parts, but no *instance that places them")
        cards = [*outside, *(card for part in meshed if part is not outside for card in part)]
        for card in cards:
            card.options.pop("instance", None)  # It can only mean the one part.
        return cards
    assembled, instance = [], ""
    for card in outside:
        part = []
        if card.keyword == "instance":
            with card.named_in_errors():
                require_supported(card)
                if (name := card.required("part")).lower() not in parts:
                    raise InputError(f"there is no part {name!r}")
                instance, part = card.required("name"), parts[name.lower()]
        elif card.keyword == "endinstance":
            instance = ""
        assembled += [replace(each, instance=instance) for each in (card, *part)]
    return assembled


def require_supported(card: Card) -> None:
    remedy = "export the nodes and cells in full"
    if card.keyword in REFUSED:
        raise InputError(f"this keyword is not supported, and it changes the mesh; {remedy}")
    for option in card.options:
        if option not in MESH_OPTIONS.get(card.keyword, card.options):
            raise InputError(f"the option {option} is not supported; {remedy}")


def _substitute(card: Card, parameters: Parameters) -> None:
    card.options = {name: parameters.substituted(value) for name, value in card.options.items()}
    card.text = list(map(parameters.substituted, card.text))


def _items(files: tuple[Path, ...], finder: FileFinder) -> Iterator[Card | str]:
    """The cards and data lines of the last file. Each of the others includes the next."""
    path = files[-1]
    stripped = enumerate(map(str.strip, decode(path.read_bytes()).split("\n")), start=1)
    lines = [(number, line) for number, line in stripped if line and not line.startswith("**")]
    lines.reverse()
    while lines:
        number, line = lines.pop()
        if not line.startswith("*"):
            yield line
            continue
        while lines and _continues(line, lines[-1][1]):
            line += lines.pop()[1]
        card = _card(line, f"line {number} of {path.name}")
        if card.keyword != "include":
            yield card
        if card.keyword == "include" or (card.keyword in READ and "input" in card.options):
            folders = list(dict.fromkeys((files[0].parent, path.parent)))
            with card.named_in_errors():
                # Abaqus looks in the job's folder.
                if not (included := finder.find(name := card.required("input"), folders)):
                    places = " or ".join(str(folder.resolve()) for folder in folders)
                    raise InputError(f"the included file {name} does not exist in {places}")
            if any(included.samefile(file) for file in files):
                raise InputError(f"{included.name} includes itself")
            yield from _items((*files, included), finder)


def _continues(line: str, following: str) -> bool:
    """Many programs end a keyword line with a comma though data follows, so look at what does."""
    if not line.endswith(",") or following.startswith("*") or _squeezed(line[1:-1]) in _FREE_TEXT:
        return False
    return "=" in following or _spelled_out(_fields(following)[0], _FLAGS) in _FLAGS


def _card(line: str, where: str) -> Card:
    written, *parts = _fields(line[1:])
    keyword = _squeezed(written)
    if keyword not in KNOWN and (full := _spelled_out(keyword, _ABBREVIATED)) in _ABBREVIATED:
        keyword = full
    options = {}
    for part in filter(None, parts):
        name, _, value = part.partition("=")
        options[_spelled_out(name, MESH_OPTIONS.get(keyword, _OTHER_OPTIONS))] = value.strip()
    return Card(keyword, "*" + " ".join(written.lower().split()), options, where)


def _spelled_out(written: str, names: Iterable[str]) -> str:
    """The name that an abbreviation stands for: the one that begins all those it could be."""
    word = _squeezed(written)
    longer = sorted(name for name in names if name.startswith(word))
    if len(word) < _SHORTEST_ABBREVIATION or not longer:
        return word
    return longer[0] if all(name.startswith(longer[0]) for name in longer) else word


def _squeezed(text: str) -> str:
    return "".join(text.lower().split())


def _fields(line: str) -> list[str]:
    if '"' not in line:
        return [part.strip() for part in line.split(",")]
    outside_quotes = r',(?=(?:[^"]*"[^"]*")*[^"]*$)'
    return [part.replace('"', "").strip() for part in re.split(outside_quotes, line)]
