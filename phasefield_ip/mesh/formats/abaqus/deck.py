"""The nodes, elements, sets and surfaces of a deck, as its keywords define them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....runtime.parallel import Floats
from .cards import Card, reals
from .coordinates import cartesian, local_system, rigid_motion
from .element_types import ElementType, element_type

type Label = tuple[str, int]
"""An instance's name in lower case, empty outside instances, and a number within it."""
type Face = tuple[Label, int]
"""An element and the number of its face. 0 is the element itself, as for a side of a shell."""
_RANGE_ALLOWANCE, _RANGE_PER_MEMBER = 1000, 100
"""The longest generated range: it may span gaps in the numbering, but must not fill the memory."""


class Element(NamedTuple):
    kind: ElementType
    nodes: list[int]
    """Numbers within the element's own instance."""


@dataclass
class Named:
    """A set of nodes or elements, or a surface, which has either nodes as members or faces."""

    name: str
    members: list[Label] = field(default_factory=list)
    faces: list[Face] = field(default_factory=list)
    internal: bool = False
    unsorted: bool = False
    unread: str = ""
    """Why a surface is empty."""


@dataclass
class Deck:
    """The assembly, built by reading each part's cards anew for each of its instances."""

    cards: list[Card]
    from_meshio: bool
    nodes: dict[Label, Floats] = field(default_factory=dict)
    """In the coordinates of their part."""
    elements: dict[Label, Element] = field(default_factory=dict)
    discrete_nodes: dict[Label, list[Label]] = field(default_factory=dict)
    """The nodes of springs, connectors and the like, which may join several instances."""
    sets: dict[tuple[str, str], Named] = field(default_factory=dict)
    """By kind (nset, elset or surface) and full name in lower case."""
    user_types: dict[str, ElementType] = field(default_factory=dict)
    placements: dict[str, Callable[[Floats], Floats]] = field(default_factory=dict)
    system: tuple[Floats, Floats] | None = None
    """The origin and the axes of the `*System` that is in effect."""
    objections: dict[str, str] = field(default_factory=dict)
    """The mechanics that no model here can follow, by topic. They stop a run, but not the reading:
    a stored run may be under way, or only the sets be wanted."""

    def cards_of(self, *keywords: str) -> list[Card]:
        return [card for card in self.cards if card.keyword in keywords]

    def object_to(self, card: Card, reason: str) -> None:
        """Only the first objection to each keyword is kept."""
        self.objections.setdefault(
            card.keyword,
            f"{card.title} on {card.where} cannot be followed: {reason}. If the model holds "
            "without it, delete it from the deck",
        )

    @contextmanager
    def errors_as_objections(self, card: Card) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.object_to(card, str(error))
        except (ValueError, IndexError, OverflowError):
            self.object_to(card, "its data lines are malformed")

    def named_set(self, kind: str, name: str, instance: str) -> Named:
        """The set of this name, which is made if it is new."""
        name = f"{instance}.{name}" if instance else name
        return self.sets.setdefault((kind, name.lower()), Named(name))

    def add_to_set(self, card: Card, kind: str, labels: Iterable[Label], option: str = "") -> None:
        """Add to the set that the card names in an option, by default the one called `kind`."""
        if (name := card.options.get(option or kind)) is not None:
            self.named_set(kind, name, card.instance).members += labels

    def add_element(self, label: Label, element: Element) -> None:
        if self.elements.setdefault(label, element) != element:
            raise InputError(f"two elements have the number {label[1]}; number them apart")

    def find_set(self, kind: str, name: str, instance: str) -> Named | None:
        return self.sets.get((kind, f"{instance}.{name}".lstrip(".").lower()))

    def required_set(self, kind: str, name: str, instance: str) -> Named:
        if not (found := self.find_set(kind, name, instance)):
            raise InputError(f"there is no {kind} {name!r}")
        return found

    def resolve(self, kind: str, item: str, instance: str) -> Named:
        """The set of a name, or of a single number. Either may follow `instance.`."""
        prefix, _, number = item.rpartition(".")
        if number.isdecimal() and not self.find_set(kind, item, instance):
            return Named("", [((prefix or instance).lower(), int(number))])
        return self.required_set(kind, item, instance)

    def in_order(self, kind: str, found: Named) -> list[Label]:
        """The members that exist, in Abaqus's order: by number, unless the set says `unsorted`."""
        known = self.nodes if kind == "nset" else self.elements
        members = [member for member in found.members if member in known]
        return members if found.unsorted else sorted(set(members))

    def nodes_of(self, cells: Named) -> list[Label]:
        return [
            node
            for cell in cells.members
            if cell in self.elements
            for node in self.discrete_nodes.get(cell)
            or [(cell[0], number) for number in self.elements[cell].nodes]
        ]

    def points(self) -> Floats:
        """Every node, where its instance puts it."""
        points = np.array(list(self.nodes.values())).reshape(-1, 3)
        rows = defaultdict[str, list[int]](list)
        for row, (instance, _) in enumerate(self.nodes):
            rows[instance].append(row)
        for instance in rows.keys() & self.placements.keys():
            points[rows[instance]] = self.placements[instance](points[rows[instance]])
        return points

    def read_instance(self, card: Card) -> None:
        if card.instance.lower() in self.placements:
            raise InputError(f"there is already an instance {card.instance!r}")
        self.placements[card.instance.lower()], self.system = rigid_motion(card.lines), None

    def read_system(self, card: Card) -> None:
        """The end of an instance ends a system too."""
        self.system = local_system(card.lines) if card.keyword == "system" and card.text else None

    def read_nodes(self, card: Card) -> None:
        """As in Abaqus, the last definition of a node holds."""
        lines = card.filled_lines
        labels = [card.label(line[0]) for line in lines]
        points = np.array([reals(line[1:], 3) for line in lines]).reshape(-1, 3)
        points = cartesian(points, card.choice("system", "r"))
        points = self.system[0] + points @ self.system[1] if self.system else points
        self.nodes.update(zip(labels, points, strict=True))
        self.add_to_set(card, "nset", labels)

    def read_user_element(self, card: Card) -> None:
        name, size = card.choice("type").upper(), int(card.required("nodes"))
        if size < 1:
            raise InputError("nodes must be at least 1")
        dofs = {item for line in card.lines for item in line}
        self.user_types[name] = ElementType(name, "user", None, size, None, {"1", "2"} <= dofs)

    def read_elements(self, card: Card) -> None:
        name = "".join(card.required("type").upper().split())
        kind = self.user_types.get(name) or element_type(name, from_meshio=self.from_meshio)
        labels = []
        if kind.size is None:
            for number, *nodes in card.filled_lines:
                labels.append(label := card.label(number))
                self.add_element(label, Element(kind, []))
                self.discrete_nodes[label] = self._listed("nset", nodes, card.instance)
        elif unread := {"offset", "solidelementnumbering"} & set(card.options):
            raise InputError(f"the option {min(unread)} is not supported for {name} elements")
        else:
            for first, *numbers in _rows(card, kind, kind.size + 1):
                labels.append(label := card.label(first))
                self.add_element(label, Element(kind, numbers))
        self.add_to_set(card, "elset", labels)

    def read_set(self, card: Card) -> None:
        # Within a part, a set can only be the part's own, whatever `instance=` says.
        kind, instance = card.keyword, card.instance or card.options.get("instance", "")
        target = self.named_set(kind, card.required(kind), card.instance)
        target.internal = "internal" in card.options
        target.unsorted = "unsorted" in card.options
        if kind == "nset" and "elset" in card.options:
            target.members += self.nodes_of(self.resolve("elset", card.options["elset"], instance))
        known = self.nodes if kind == "nset" else self.elements
        for line in card.filled_lines:
            if "generate" in card.options:
                first, last, stride = [*map(int, line), 1][:3]
                numbers = range(first, last + 1, stride or 1)
                if len(numbers) > _RANGE_ALLOWANCE + _RANGE_PER_MEMBER * len(known):
                    raise InputError(f"it generates {len(numbers)} members, far more than exist")
                target.members += [(instance.lower(), number) for number in numbers]
            else:
                target.members += self._listed(kind, line, instance)

    def _listed(self, kind: str, items: list[str], instance: str) -> list[Label]:
        return [m for item in items if item for m in self.resolve(kind, item, instance).members]


def _rows(card: Card, kind: ElementType, width: int) -> list[list[int]]:
    """Each element's number and nodes, which may run over several lines."""
    rows: list[list[int]] = []
    row: list[int] = []
    for line in card.filled_lines:
        row += map(int, line)
        if kind.name.startswith("B") and len(row) == width + 1:
            row.pop()  # A beam may add a node that orients its section.
        if len(row) % width == 0:
            rows += (row[start : start + width] for start in range(0, len(row), width))
            row = []
        elif len(row) > width:
            break
    if row:
        raise InputError(f"element {row[0]} does not list the {width - 1} nodes of a {kind.name}")
    return rows
