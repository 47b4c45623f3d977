"""Which part of the body each reference point drives."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from ....errors import InputError
from ...annotations import Coupling
from .body import Body
from .cards import Card, real
from .deck import Deck, Label


@dataclass(frozen=True)
class _Term:
    """One of the things that a constraint joins. A bare node has no name."""

    name: str | None
    nodes: list[Label]


def couplings_of(
    cards: list[tuple[Card, str]], rigid: list[Card], deck: Deck, body: Body
) -> tuple[Coupling, ...]:
    """A reference point is a constrained node in no cell. `cards` come with their instances."""
    driven = defaultdict[Label, list[tuple[Card, _Term]]](list)
    for card, instance in cards:
        # A constraint that cannot be followed does not refuse the mesh, as it may not be needed.
        with suppress(InputError, ValueError, IndexError):
            for terms in _constraints(card, instance, deck):
                inside = [term for term in terms if any(map(body.holds, term.nodes))]
                for node in (n for term in terms if term not in inside for n in term.nodes):
                    driven[node] += [(card, term) for term in inside]
    node_sets = [found for (kind, _), found in deck.sets.items() if kind == "nset"]
    couplings = []
    for reference in node_sets:
        links = [link for node in set(reference.members) for link in driven.get(node, ())]
        if not links or any(map(body.holds, reference.members)):
            continue
        places = {term.name for _, term in links if term.name}
        bare = {term.nodes[0] for _, term in links if not term.name}
        if name := next((s.name for s in node_sets if bare and set(s.members) == bare), None):
            places, bare = places | {name}, set()
        if own := _points(body, reference.members):
            ties = [card for card, _ in links]
            coupling = Coupling(
                reference.name,
                own[0],
                tuple(sorted({card.title for card in ties})),
                tuple(sorted(places)),
                _points(body, sorted(bare)),
                rigid=len(own) == 1 and all(card in rigid for card in ties),
                axes=_equal_axes(ties),
            )
            couplings.append(coupling)
    return tuple(couplings)


def rigid_constraints(cards: list[Card]) -> list[Card]:
    """Those that tie every degree of freedom to a rigid motion."""

    def ties_all(lines: list[list[str]]) -> bool:
        return all([item for item in line if item] in ([], ["1", "6"]) for line in lines)

    def is_rigid(card: Card, following: Card) -> bool:
        if card.keyword == "coupling":
            return following.keyword == "kinematic" and ties_all(following.lines)
        if card.keyword == "kinematiccoupling":
            return ties_all([line[1:] for line in card.lines])
        if card.keyword == "mpc":
            return all(line[0].lower() == "beam" for line in card.lines if any(line))
        return card.keyword == "rigidbody"

    pairs = zip(cards, [*cards[1:], *cards[-1:]], strict=True)
    return [card for card, following in pairs if is_rigid(card, following)]


def _equal_axes(cards: list[Card]) -> frozenset[str]:
    """The axis, if every constraint equates two displacements along that same one."""
    axes = set()
    for card in cards:
        if card.keyword != "equation":
            return frozenset()
        items = [item for line in card.lines for item in line if item]
        for start in range(0, len(items), 7):
            try:
                count, _, first, factor, _, second, other = items[start : start + 7]
                equal = count == "2" and first == second and real(factor) == -real(other)
            except ValueError:
                equal = False
            axes.add({"1": "x", "2": "y", "3": "z"}.get(first, "") if equal else "")
    return frozenset(axes - {""} if len(axes) == 1 else ())


def _points(body: Body, nodes: list[Label]) -> tuple[tuple[float, ...], ...]:
    rows = [body.row_of[node] for node in nodes if node in body.row_of]
    return tuple(map(tuple, body.points[rows].tolist()))


def _constraints(card: Card, instance: str, deck: Deck) -> Iterator[list[_Term]]:
    def nodes(item: str) -> _Term:
        found = deck.find_set("nset", item, instance)
        return _Term(found.name if found else None, deck.resolve("nset", item, instance))

    def elements(item: str) -> _Term:
        found = deck.find_set("elset", item, instance)
        return _Term(found.name, deck.nodes_of(found.members)) if found else _Term(None, [])

    def surface(item: str) -> _Term:
        if found := deck.find_surface(item, instance):
            return _Term(found.name, deck.nodes_of(cell for cell, _ in found.members))
        return nodes(item)

    lines = [line for line in card.lines if any(line)]
    if card.keyword == "equation":
        # The number of terms, then a node, a degree of freedom and a factor for each.
        terms: list[_Term] = []
        for line in lines:
            if len(line) == 1:
                yield terms
                terms = []
            else:
                terms += map(nodes, line[::3])
        yield terms
    elif card.keyword == "mpc":
        yield from ([nodes(item) for item in line[1:] if item] for line in lines)
    else:
        options = dict.fromkeys(("refnode", "pinnset", "tienset"), nodes)
        options |= {"elset": elements, "surface": surface}
        named = [read(card.options[key]) for key, read in options.items() if key in card.options]
        listed = lines if card.keyword in ("kinematiccoupling", "distributingcoupling") else []
        yield named + [nodes(line[0]) for line in listed]
