"""The nodes, elements, sets and surfaces of a deck, as its keywords define them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....runtime.parallel import Floats
from .cards import Card, reals
from .coordinates import Frame, Placement, cartesian
from .element_types import ElementType, element_type

type Label = tuple[str, int]
"""An instance's name in lower case, empty outside instances, and a number within it."""
_RANGE_ALLOWANCE, _RANGE_PER_MEMBER = 1000, 100
"""A generated range may span gaps in the numbering, but a far longer one would fill the memory."""


class Element(NamedTuple):
    kind: ElementType
    nodes: list[int]
    """Numbers within the element's own instance."""


@dataclass
class Named[Member]:
    name: str
    members: list[Member] = field(default_factory=list)
    internal: bool = False
    unsorted: bool = False


@dataclass
class Deck:
    """The assembly, built by reading each part's cards anew for each of its instances."""

    from_meshio: bool = False
    nodes: dict[Label, Floats] = field(default_factory=dict)
    """In the coordinates of their part."""
    elements: dict[Label, Element] = field(default_factory=dict)
    discrete_nodes: dict[Label, list[Label]] = field(default_factory=dict)
    """Of springs, connectors and the like, which may join several instances."""
    sets: dict[tuple[str, str], Named[Label]] = field(default_factory=dict)
    user_types: dict[str, ElementType] = field(default_factory=dict)
    placements: dict[str, Placement] = field(default_factory=dict)
    named_instances: dict[str, Card] = field(default_factory=dict)
    """The first set on each instance, which may be placed later."""
    instance: str = ""
    frame: Frame | None = None

    def label(self, number: int) -> Label:
        return self.instance.lower(), number

    def qualified(self, name: str) -> str:
        return f"{self.instance}.{name}" if self.instance else name

    def named_set(self, kind: str, name: str) -> Named[Label]:
        name = self.qualified(name)
        return self.sets.setdefault((kind, name.lower()), Named(name))

    def add_to_set(self, kind: str, name: str | None, labels: Iterable[Label]) -> None:
        if name is not None:
            self.named_set(kind, name).members += labels

    def add_element(self, label: Label, element: Element) -> None:
        if self.elements.setdefault(label, element) != element:
            raise InputError(f"two elements have the number {label[1]}; number them apart")

    def find_set(self, kind: str, name: str, instance: str) -> Named[Label] | None:
        return self.sets.get((kind, f"{instance}.{name}".lstrip(".").lower()))

    def resolve(self, kind: str, item: str, instance: str) -> list[Label]:
        """A number or the name of a set, either of which may follow `instance.`."""
        if found := self.find_set(kind, item, instance):
            return found.members
        prefix, _, number = item.rpartition(".")
        if not number.isdecimal():
            raise InputError(f"there is no {kind} {item!r}")
        return [((prefix or instance).lower(), int(number))]

    def nodes_of(self, cells: Iterable[Label]) -> list[Label]:
        return [
            node
            for cell in cells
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
            points[rows[instance]] = self.placements[instance].apply(points[rows[instance]])
        return points

    def begin_instance(self, card: Card) -> None:
        self.instance, self.frame = card.required("name"), None
        if self.instance.lower() in self.placements:
            raise InputError(f"there is already an instance {self.instance!r}")
        self.placements[self.instance.lower()] = Placement.from_lines(card.lines)

    def end_instance(self, _: Card) -> None:
        self.instance, self.frame = "", None

    def read_system(self, card: Card) -> None:
        self.frame = Frame.from_lines(card.lines) if card.text else None

    def read_nodes(self, card: Card) -> None:
        """As in Abaqus, the last definition of a node holds."""
        lines = [line for line in card.lines if any(line)]
        labels = [self.label(int(line[0])) for line in lines]
        points = np.array([reals(line[1:], 3) for line in lines]).reshape(-1, 3)
        points = cartesian(points, card.choice("system", "r"))
        points = self.frame.to_global(points) if self.frame else points
        self.nodes.update(zip(labels, points, strict=True))
        self.add_to_set("nset", card.options.get("nset"), labels)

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
            for number, *nodes in filter(any, card.lines):
                labels.append(label := self.label(int(number)))
                self.add_element(label, Element(kind, []))
                self.discrete_nodes[label] = [
                    node for n in nodes if n for node in self.resolve("nset", n, self.instance)
                ]
        elif unread := {"offset", "solidelementnumbering"} & set(card.options):
            raise InputError(f"the option {min(unread)} is not supported for {name} elements")
        else:
            for first, *numbers in _rows(card, kind, kind.size + 1):
                labels.append(label := self.label(first))
                self.add_element(label, Element(kind, numbers))
        self.add_to_set("elset", card.options.get("elset"), labels)

    def read_set(self, card: Card) -> None:
        # Within a part, a set can only be the part's own, whatever `instance=` says.
        kind, instance = card.keyword, self.instance or card.options.get("instance", "")
        self.named_instances.setdefault(instance.lower(), card)
        target = self.named_set(kind, card.required(kind))
        target.internal = "internal" in card.options
        target.unsorted = "unsorted" in card.options
        if kind == "nset" and "elset" in card.options:
            target.members += self.nodes_of(self.resolve("elset", card.options["elset"], instance))
        known = self.nodes if kind == "nset" else self.elements
        for line in filter(any, card.lines):
            if "generate" in card.options:
                first, last, stride = [*map(int, line), 1][:3]
                numbers = range(first, last + 1, stride or 1)
                if len(numbers) > _RANGE_ALLOWANCE + _RANGE_PER_MEMBER * len(known):
                    raise InputError(f"it generates {len(numbers)} members, far more than exist")
                target.members += [(instance.lower(), number) for number in numbers]
            else:
                target.members += [m for i in line if i for m in self.resolve(kind, i, instance)]


def _rows(card: Card, kind: ElementType, width: int) -> list[list[int]]:
    """Each element's number and nodes, which may run over several lines."""
    rows: list[list[int]] = []
    row: list[int] = []
    for line in filter(any, card.lines):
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
