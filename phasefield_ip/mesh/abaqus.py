"""The mesh of an Abaqus input file: parts, instances, sets and surfaces."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..parallel import Floats
from .abaqus_cards import Card, read_cards
from .data import FACES
from .raw import Block, RawGroup, RawMesh

_FAMILIES = {
    r"(?:CPEG?|CPS|DC2D|M3D|S|STRI)([34689])": {3: "triangle", 6: "triangle"},
    r"D?C3D(4|10|8|20|27)": {4: "tetrahedron", 10: "tetrahedron"},
}
_UNREAD_GEOMETRY = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
_UNREAD_CONSTRAINTS = ("tie", "equation", "mpc", "coupling", "rigid body", "contact pair")

type Label = tuple[str, int]
"""An instance's name in lower case, empty outside instances, and a number within it."""


@dataclass
class _Set:
    name: str
    members: list[Label] = field(default_factory=list)
    internal: bool = False


def read_abaqus(path: Path) -> RawMesh:
    model, parts = _Model(), defaultdict[str, list[Card]](list)
    part: str | None = None
    for card in read_cards(path):
        if card.keyword in ("part", "end part"):
            part = card.options.get("name", "").lower() if card.keyword == "part" else None
        elif part is not None:
            parts[part].append(card)
        else:
            model.read(card)
            if card.keyword == "instance":
                if (wanted := card.options.get("part", "").lower()) not in parts:
                    model.missing_parts.append(wanted)
                for inner in parts.get(wanted, ()):
                    model.read(inner)
    if not model.elements and len(parts) == 1:
        for card in next(iter(parts.values())):
            model.read(card)
    return model.raw_mesh()


class _Model:
    """The assembly, built by reading each part's cards anew for each of its instances."""

    def __init__(self) -> None:
        self.nodes: dict[Label, Floats] = {}
        self.elements: dict[Label, tuple[str, list[int]]] = {}
        self.sets: dict[tuple[str, str], _Set] = {}
        self.surfaces: dict[str, list[tuple[Label, str]]] = {}
        self.notices: list[str] = []
        self.missing_parts: list[str] = []
        self._instance, self._placement = "", np.zeros(0)

    def read(self, card: Card) -> None:
        try:
            self._read(card)
        except InputError as error:
            raise InputError(f"*{card.keyword} on {card.where}: {error}") from None
        except (ValueError, KeyError, IndexError) as error:
            raise InputError(f"*{card.keyword} on {card.where} is malformed: {error!r}") from None

    def _read(self, card: Card) -> None:
        match card.keyword:
            case "instance":
                self._instance = card.options["name"]
                rows = [np.resize([*map(_real, row), 0, 0], 7) for row in card.lines]
                self._placement = np.array(rows)
            case "end instance":
                self._instance, self._placement = "", np.zeros(0)
            case "node":
                self._read_nodes(card)
            case "element":
                self._read_elements(card)
            case "nset" | "elset":
                self._read_set(card)
            case "surface":
                self._read_surface(card)
            case keyword if keyword in _UNREAD_GEOMETRY or (keyword == "system" and card.lines):
                raise InputError(
                    "this keyword is not supported; export the nodes and cells in full"
                )
            case keyword if keyword in _UNREAD_CONSTRAINTS:
                self.notices.append(f"*{keyword} on {card.where} is ignored; only the mesh is read")

    def _qualified(self, name: str) -> str:
        return f"{self._instance}.{name}" if self._instance else name

    def _set(self, kind: str, name: str) -> _Set:
        name = self._qualified(name)
        return self.sets.setdefault((kind, name.lower()), _Set(name))

    def _read_nodes(self, card: Card) -> None:
        labels = [(self._instance.lower(), int(line[0])) for line in card.lines]
        points = np.array([[*map(_real, line[1:]), 0, 0][:3] for line in card.lines]).reshape(-1, 3)
        self.nodes.update(zip(labels, _placed(points, self._placement), strict=True))
        if "nset" in card.options:
            self._set("nset", card.options["nset"]).members += labels

    def _read_elements(self, card: Card) -> None:
        cell_type, size = _element_type(card.options["type"])
        rows = np.array([int(item) for line in card.lines for item in line]).reshape(-1, size + 1)
        labels = [(self._instance.lower(), number) for number in rows[:, 0].tolist()]
        self.elements.update(
            zip(labels, ((cell_type, r) for r in rows[:, 1:].tolist()), strict=True)
        )
        if "elset" in card.options:
            self._set("elset", card.options["elset"]).members += labels

    def _resolve(self, kind: str, item: str, instance: str) -> list[Label]:
        """A number or the name of a set, either of which may follow `instance.`."""
        if found := self.sets.get((kind, f"{instance}.{item}".lstrip(".").lower())):
            return found.members
        prefix, _, number = item.rpartition(".")
        if not number.isdigit():
            raise InputError(f"there is no {kind} {item!r}")
        return [((prefix or instance).lower(), int(number))]

    def _read_set(self, card: Card) -> None:
        kind, instance = card.keyword, card.options.get("instance", self._instance)
        target = self._set(kind, card.options[kind])
        target.internal = "internal" in card.options
        if kind == "nset" and "elset" in card.options:
            cells = self._resolve("elset", card.options["elset"], instance)
            target.members += [(c[0], node) for c in cells for node in self.elements[c][1]]
        known = self.nodes if kind == "nset" else self.elements
        for line in card.lines:
            if "generate" in card.options:
                first, last, stride = [*map(int, line), 1][:3]
                numbers = range(first, last + 1, stride)
                if len(numbers) > 1000 + 100 * len(known):
                    raise InputError(f"it generates {len(numbers)} members, far more than exist")
                target.members += [(instance.lower(), number) for number in numbers]
            else:
                target.members += [m for i in line if i for m in self._resolve(kind, i, instance)]

    def _read_surface(self, card: Card) -> None:
        name, kind = card.options["name"], card.options.get("type", "element").lower()
        for line in card.lines:
            if kind == "node":
                self._set("nset", name).members += self._resolve("nset", line[0], self._instance)
            elif kind == "element":
                face = line[1].upper() if len(line) > 1 else ""
                if not re.fullmatch(r"[SE][1-6]", face):
                    self.notices.append(f"surface {name} names no face numbers, and is left out")
                    self.surfaces.pop(self._qualified(name), None)
                    return
                cells = self._resolve("elset", line[0], self._instance)
                faces = self.surfaces.setdefault(self._qualified(name), [])
                faces += [(cell, face) for cell in cells]

    def raw_mesh(self) -> RawMesh:
        if self.missing_parts and not self.elements:
            raise InputError(f"an instance uses the part {self.missing_parts[0]!r}, which is empty")
        index = {label: i for i, label in enumerate(self.nodes)}

        def blocks(rows: list[tuple[Label, str, list[int]]]) -> list[Block]:
            by_shape = defaultdict(list)
            for (instance, number), cell_type, nodes in rows:
                try:
                    row = [number, *(index[instance, node] for node in nodes)]
                except KeyError as error:
                    missing = error.args[0][1]
                    raise InputError(f"cell {number} uses the undefined node {missing}") from None
                by_shape[cell_type, len(row)].append(row)
            tables = ((kind, np.array(table)) for (kind, _), table in by_shape.items())
            return [Block(kind, table[:, 1:], table[:, 0]) for kind, table in tables]

        groups = []
        for (kind, _), found in self.sets.items():
            if kind == "nset":
                rows = [(label, "vertex", [label[1]]) for label in found.members if label in index]
            else:
                rows = [(c, *self.elements[c]) for c in found.members if c in self.elements]
            if not (found.internal and re.search(r"_[SE]\d$", found.name)):
                groups.append(RawGroup(found.name, None, blocks(rows)))
        for name, faces in self.surfaces.items():
            groups.append(RawGroup(name, None, blocks([self._face(*face) for face in faces])))
        cells = blocks([(label, *element) for label, element in self.elements.items()])
        points = np.array(list(self.nodes.values())).reshape(-1, 3)
        return RawMesh(np.arange(len(points)), points, cells, groups, self.notices)

    def _face(self, cell: Label, face: str) -> tuple[Label, str, list[int]]:
        try:
            cell_type, nodes = self.elements[cell]
            corners = FACES[cell_type][int(face[1]) - 1]
        except (KeyError, IndexError):
            raise InputError(
                f"a surface uses face {face} of cell {cell[1]}, which has none"
            ) from None
        kind = ("line", "triangle", "quadrilateral")[len(corners) - 2]
        return cell, kind, [nodes[corner] for corner in corners]


def _element_type(name: str) -> tuple[str, int]:
    """The cell type, and the number of nodes that each element lists."""
    name = name.upper()
    for (pattern, simplices), other in zip(
        _FAMILIES.items(), ("quadrilateral", "hexahedron"), strict=True
    ):
        if match := re.fullmatch(pattern + r"(?:[A-Z][A-Z0-9]*)?", name):
            return simplices.get(int(match[1]), other), int(match[1])
    if match := re.fullmatch(r"T[23]D([23])H?|B[23]([12])H?", name):
        return "line", int(match[1]) if match[1] else int(match[2]) + 1
    raise InputError(f"{name} elements are not supported; use plane or solid continuum elements")


def _real(text: str) -> float:
    return float(text.lower().replace("d", "e") or 0)


def _placed(points: Floats, placement: Floats) -> Floats:
    """An instance is translated, then turned about the axis through two points, in degrees."""
    if len(placement):
        points = points + placement[0, :3]
    if len(placement) > 1:
        from scipy.spatial.transform import Rotation

        origin, axis, angle = (
            placement[1, :3],
            placement[1, 3:6] - placement[1, :3],
            placement[1, 6],
        )
        turn = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis), degrees=True)
        points = turn.apply(points - origin) + origin
    return points
