"""Nodes and elements made from others: *Ngen, *Nfill, *Ncopy, *Elgen and *Elcopy."""

import math
from itertools import product

import numpy as np

from ....errors import InputError
from ....runtime.parallel import Floats
from ...raw import require_memory
from .cards import Card, real, reals
from .coordinates import rigid_motion, unit
from .deck import Deck, Element, Label

_ARC_TOLERANCE = 1e-3
"""The share by which the radii of an arc's ends may differ: they are typed with a few digits."""


def generate_nodes(deck: Deck, card: Card) -> None:
    """Evenly along a straight line or a circular arc between two nodes."""
    curve = card.choice("line", "l")
    if curve not in ("l", "c"):
        raise InputError(f"line={curve.upper()} is not supported; list these nodes in full")
    if card.choice("system", "rc") not in ("r", "rc"):
        raise InputError(f"system={card.options['system']} is not supported on this keyword")
    for line in card.lines:
        first, last, stride = int(line[0]), int(line[1]), _whole(line, 2, 1)
        intervals, rest = divmod(last - first, stride)
        if intervals < 1 or rest:
            raise InputError(f"steps of {stride} do not lead from node {first} to node {last}")
        _check_count(intervals)
        start, end = ends = _points(deck, [card.label(first), card.label(last)])
        shares = np.linspace(0, 1, intervals + 1)[1:-1, None]
        straight = start + shares * (end - start)
        points = _arc(deck, card, line, ends, shares) if curve == "c" else straight
        labels = [card.label(first + stride * k) for k in range(intervals + 1)]
        deck.nodes.update(zip(labels[1:-1], points, strict=True))
        deck.add_to_set(card, "nset", labels)


def _arc(deck: Deck, card: Card, line: list[str], ends: Floats, shares: Floats) -> Floats:
    centre, normal = np.reshape(reals(line[4:], 6), (2, 3))
    if deck.system:
        centre, normal = deck.system[0] + centre @ deck.system[1], normal @ deck.system[1]
    if number := _whole(line, 3, 0):
        centre = _points(deck, [card.label(number)])[0]
    a, b = ends - centre
    radii = np.linalg.norm([a, b], axis=1)
    if np.ptp(radii) > _ARC_TOLERANCE * radii.max():
        raise InputError(f"nodes {line[0]} and {line[1]} are not equally far from the arc's centre")
    if not normal.any():
        normal = np.cross(a, b)
        if np.linalg.norm(normal) < _ARC_TOLERANCE * radii.prod() and a @ b < 0:
            raise InputError("an arc of 180 degrees needs its normal")
    x, y = unit(a), unit(np.cross(normal, a))
    angles = shares * (np.arctan2(b @ y, b @ x) % (2 * np.pi) or 2 * np.pi)
    radius = radii[0] + shares * (radii[1] - radii[0])
    return np.asarray(centre + radius * (np.cos(angles) * x + np.sin(angles) * y))


def fill_nodes(deck: Deck, card: Card) -> None:
    """Between two node sets. Each interval is the one before it divided by the bias."""
    bias = real(card.options.get("bias", "1"))
    for line in card.lines:
        starts, ends = (_members(deck, card, "nset", name) for name in line[:2])
        intervals, stride = int(line[2]), _whole(line, 3, 1)
        if len(starts) != len(ends):
            raise InputError(f"the sets {line[0]} and {line[1]} differ in size")
        if intervals < 1 or not bias > 0:
            raise InputError("the number of intervals and the bias must be positive")
        _check_count(intervals * len(starts))
        lengths = np.cumsum(bias ** -np.arange(intervals, dtype=float))
        first, last = _points(deck, starts), _points(deck, ends)
        filled = [*starts]
        for k, share in enumerate(lengths[:-1] / lengths[-1], start=1):
            labels = [(instance, number + k * stride) for instance, number in starts]
            deck.nodes.update(zip(labels, first + share * (last - first), strict=True))
            filled += labels
        deck.add_to_set(card, "nset", filled + ends)


def copy_nodes(deck: Deck, card: Card) -> None:
    """Shifted and turned, perhaps several times, or reflected."""
    if deck.system:
        raise InputError("this keyword is not supported while a *system is in effect")
    source = deck.required_set("nset", card.required("oldset"), card.instance)
    old = deck.in_order("nset", source)
    change, count = int(card.required("changenumber")), int(card.options.get("multiple") or 1)
    _check_count(count * len(old))
    points = _points(deck, old)
    if "reflect" in card.options:
        copies = [_reflected(points, card.choice("reflect"), card.lines)]
    else:
        copies = [rigid_motion(card.lines, turns)(points) for turns in range(1, count + 1)]
    for k, copy in enumerate(copies, start=1):
        labels = [(instance, number + k * change) for instance, number in old]
        deck.nodes.update(zip(labels, copy, strict=True))
        deck.add_to_set(card, "nset", labels, "newset")
    if "newset" in card.options:
        deck.named_set("nset", card.options["newset"], card.instance).unsorted = source.unsorted


def _reflected(points: Floats, mirror: str, lines: list[list[str]]) -> Floats:
    a, b = np.reshape(reals(lines[0], 6), (2, 3))
    if mirror == "point":
        feet = a
    elif mirror == "line":
        along = unit(b - a)
        feet = a + np.outer((points - a) @ along, along)
    elif mirror == "mirror":
        normal = unit(np.cross(b - a, reals(lines[1], 3) - a))
        feet = points - np.outer((points - a) @ normal, normal)
    else:
        raise InputError(f"reflect={mirror} is not supported; use line, mirror or point")
    return np.asarray(2 * feet - points)


def generate_elements(deck: Deck, card: Card) -> None:
    """A row, a layer or a block of copies of a master element."""
    for line in card.lines:
        master = card.label(line[0])
        counts, node_strides, strides = (
            [_whole(line, start + 3 * axis, 1) for axis in range(3)] for start in (1, 2, 3)
        )
        _check_count(math.prod(counts))
        labels = [
            _copy(deck, master, math.sumprod(steps, strides), math.sumprod(steps, node_strides))
            for steps in product(*map(range, counts))
        ]
        if len(set(labels)) < len(labels):
            raise InputError("its increments give two elements the same number")
        deck.add_to_set(card, "elset", labels)


def copy_elements(deck: Deck, card: Card) -> None:
    shift, node_shift = int(card.required("elementshift")), int(card.required("shiftnodes"))
    old = _members(deck, card, "elset", card.required("oldset"))
    labels = [_copy(deck, cell, shift, node_shift) for cell in old]
    deck.add_to_set(card, "elset", labels, "newset")


def _copy(deck: Deck, cell: Label, shift: float, node_shift: float) -> Label:
    if cell not in deck.elements:
        raise InputError(f"element {cell[1]} is not defined before it")
    kind, nodes = deck.elements[cell]
    label = (cell[0], cell[1] + int(shift))
    deck.add_element(label, Element(kind, [node + int(node_shift) for node in nodes]))
    return label


def _members(deck: Deck, card: Card, kind: str, name: str) -> list[Label]:
    return deck.in_order(kind, deck.required_set(kind, name, card.instance))


def _points(deck: Deck, labels: list[Label]) -> Floats:
    for label in labels:
        if label not in deck.nodes:
            raise InputError(f"node {label[1]} is not defined before it")
    return np.array([deck.nodes[label] for label in labels]).reshape(-1, 3)


def _whole(line: list[str], column: int, default: int) -> int:
    """As in Abaqus, a blank or a zero stands for the default."""
    return int("".join(line[column : column + 1]) or 0) or default


def _check_count(count: int) -> None:
    require_memory(count, what=f"it generates {count} nodes or elements, more than memory holds")
