"""From the cards of a deck to its mesh."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ....errors import InputError
from ...annotations import Annotations
from ...raw import Block, RawMesh
from . import generation
from .body import Body, build_body
from .cards import Card, read_cards
from .couplings import couplings_of, rigid_constraints
from .deck import Deck
from .groups import groups_of
from .keywords import COUPLINGS, MESH_OPTIONS, REFUSED, SECTIONS
from .notices import ignored_elements, ignored_keywords
from .sections import plane_and_thickness

_READERS: dict[str, Callable[[Deck, Card], None]] = {
    "instance": Deck.begin_instance,
    "endinstance": Deck.end_instance,
    "system": Deck.read_system,
    "node": Deck.read_nodes,
    "userelement": Deck.read_user_element,
    "element": Deck.read_elements,
    "nset": Deck.read_set,
    "elset": Deck.read_set,
    "surface": Deck.read_surface,
    "ngen": generation.generate_nodes,
    "nfill": generation.fill_nodes,
    "ncopy": generation.copy_nodes,
    "elgen": generation.generate_elements,
    "elcopy": generation.copy_elements,
}


def read_abaqus(path: Path) -> RawMesh:
    notices: list[str] = []
    cards = _assembled(read_cards(path, notices))
    heading = " ".join(line for card in cards if card.keyword == "heading" for line in card.text)
    deck = Deck(from_meshio="written by meshio" in heading and not _has_sections(cards))
    # Sections and constraints may name sets that are defined after them, so they wait.
    # User elements may be declared late too, so they are also read first.
    sections, constraints = [], []
    for card in [*(card for card in cards if card.keyword == "userelement"), *cards]:
        with card.named_in_errors():
            _check_supported(card)
            if card.keyword in _READERS:
                _READERS[card.keyword](deck, card)
        if card.keyword.endswith("section"):
            sections.append((card, deck.instance))
        elif card.keyword in COUPLINGS:
            constraints.append((card, deck.instance))

    body = build_body(deck, has_rigid_bodies=any(card.keyword == "rigidbody" for card in cards))
    if body.dim < 2:
        found = ", ".join(kind.name for kind in body.labels) or "none"
        raise InputError(
            f"the deck has no surface or volume cells of a continuum; its element types: {found}"
        )
    couplings = couplings_of(constraints, rigid_constraints(cards), deck, body)
    notices += ignored_keywords(cards, couplings) + ignored_elements(deck, body, sections)
    continua = [(card, instance) for card, instance in sections if card.keyword in SECTIONS]
    plane, thickness = plane_and_thickness(continua, deck, body, notices)
    return RawMesh(
        np.arange(len(body.points)),
        body.points,
        _cells(deck, body),
        groups_of(deck, body),
        list(dict.fromkeys(notices)),
        Annotations(plane, thickness, couplings, from_abaqus=True),
    )


def _has_sections(cards: list[Card]) -> bool:
    """Whether sections are assigned, in which case the element types were chosen on purpose."""
    return any(card.keyword in SECTIONS for card in cards)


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
    if not any(card.keyword in ("instance", "element") for card in outside):
        meshed = [part for part in parts.values() if any(c.keyword == "element" for c in part)]
        if len(meshed) > 1:
            raise InputError("the deck has several parts, but no *instance that places them")
        return [*outside, *(card for part in meshed for card in part)]
    assembled = []
    for card in outside:
        assembled.append(card)
        if card.keyword == "instance":
            with card.named_in_errors():
                _check_supported(card)
                if (name := card.required("part")).lower() not in parts:
                    raise InputError(f"there is no part {name!r}")
            assembled += parts[name.lower()]
    return assembled


def _check_supported(card: Card) -> None:
    remedy = "export the nodes and cells in full"
    if card.keyword in REFUSED:
        raise InputError(f"this keyword is not supported, and it changes the mesh; {remedy}")
    for option in card.options:
        if option not in MESH_OPTIONS.get(card.keyword, card.options):
            raise InputError(f"the option {option} is not supported; {remedy}")


def _cells(deck: Deck, body: Body) -> list[Block]:
    """One block for each shape, in the deck's order, which settles ties between instances."""
    position = {label: place for place, label in enumerate(deck.elements)}
    by_shape: dict[tuple[str, int], list[tuple[Block, list[int]]]] = {}
    for kind, block in body.blocks.items():
        places = [position[label] for label in body.labels[kind]]
        by_shape.setdefault((block.cell_type, block.rows.shape[1]), []).append((block, places))
    numbers = np.array([number for _, number in deck.elements])
    blocks = []
    for (cell_type, _), members in by_shape.items():
        all_places = np.concatenate([places for _, places in members])
        order = np.argsort(all_places)
        rows = np.vstack([block.rows for block, _ in members])[order]
        blocks.append(Block(cell_type, rows, numbers[all_places[order]]))
    return blocks
