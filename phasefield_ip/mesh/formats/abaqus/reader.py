"""From the cards of a deck to its mesh."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....user_input.paths import FileFinder
from ...annotations import Annotations
from ...raw import Block, RawMesh
from . import generation
from .body import Body, build_body
from .cards import Card, read_cards, require_supported
from .couplings import couplings_of
from .deck import Deck
from .groups import groups_of, read_surfaces
from .keywords import SECTIONS
from .links import with_ties
from .mechanics import check_elements, check_keywords, notices_of, plane_and_thickness

_READERS: dict[str, Callable[[Deck, Card], None]] = {
    "instance": Deck.read_instance,
    "endinstance": Deck.read_system,
    "system": Deck.read_system,
    "node": Deck.read_nodes,
    "userelement": Deck.read_user_element,
    "element": Deck.read_elements,
    "nset": Deck.read_set,
    "elset": Deck.read_set,
    "ngen": generation.generate_nodes,
    "nfill": generation.fill_nodes,
    "ncopy": generation.copy_nodes,
    "elgen": generation.generate_elements,
    "elcopy": generation.copy_elements,
}


def read_abaqus(path: Path) -> RawMesh:
    cards = read_cards(path, finder := FileFinder())
    writer = _writer(cards)
    deck = _read_deck(cards, from_meshio=writer == "meshio")
    body = build_body(deck)
    idle = check_elements(body)
    check_keywords(deck)
    read_surfaces(body)
    body, links = with_ties(body)
    groups, unread, surface_names = groups_of(body)
    couplings = couplings_of(links, body, groups)
    plane, thickness = plane_and_thickness(body)
    annotations = Annotations(
        # gmsh writes every plane mesh with the types of plane stress.
        None if writer == "gmsh" and plane == "stress" else plane,
        thickness,
        couplings,
        from_abaqus=True,
        objections=tuple(deck.objections.values()),
        unread=unread,
        surface_names=surface_names,
    )
    notices = list(dict.fromkeys([*finder.notices, *notices_of(body, idle)]))
    return RawMesh(body.points, _cells(body), groups, notices, annotations)


def _writer(cards: list[Card]) -> str | None:
    """The program that chose the element types. A deck with sections has them on purpose."""
    if any(card.keyword in SECTIONS for card in cards):
        return None
    heading = " ".join(line for card in cards if card.keyword == "heading" for line in card.text)
    if "written by meshio" in heading:
        return "meshio"
    # gmsh's heading is the file's name, and it names the elements after their surfaces.
    sets = (card.options.get("elset", "") for card in cards if card.keyword == "element")
    by_gmsh = heading.endswith(".inp") or any(re.fullmatch(r"Surface\d+", name) for name in sets)
    return "gmsh" if by_gmsh else None


def _read_deck(cards: list[Card], *, from_meshio: bool) -> Deck:
    """Its nodes, elements and sets. Other cards are read later, as they may name later sets."""
    deck = Deck(cards, from_meshio)
    # User elements may be declared late too, so they are also read first.
    for card in deck.cards_of("userelement") + cards:
        with card.named_in_errors():
            require_supported(card)
            if card.keyword in _READERS:
                _READERS[card.keyword](deck, card)
    for card in deck.cards_of("nset", "elset"):
        instance = card.instance or card.options.get("instance")
        if instance and instance.lower() not in deck.placements:
            with card.named_in_errors():
                raise InputError(f"there is no instance {instance!r}")
    return deck


def _cells(body: Body) -> list[Block]:
    """One block for each shape, in the deck's order, which orders instances with equal numbers."""
    position = {label: place for place, label in enumerate(body.deck.elements)}
    numbers = np.array([number for _, number in position])
    blocks = []
    shapes = {kind: (block.cell_type, block.rows.shape[1]) for kind, block in body.blocks.items()}
    for shape in dict.fromkeys(shapes.values()):
        kinds = [kind for kind in shapes if shapes[kind] == shape]
        places = np.array([position[label] for kind in kinds for label in body.labels[kind]])
        rows, order = np.vstack([body.blocks[kind].rows for kind in kinds]), np.argsort(places)
        blocks.append(Block(shape[0], rows[order], numbers[places[order]]))
    return blocks
