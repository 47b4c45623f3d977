"""From the cards of a deck to its mesh."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....user_input.paths import FileFinder
from ...annotations import Annotations
from ...raw import Block, RawMesh
from . import generation
from .body import Body, build_body
from .cards import Card, read_cards
from .couplings import Couplings
from .deck import Deck
from .groups import Groups
from .keywords import COUPLINGS, MESH_OPTIONS, REFUSED, SECTIONS
from .links import Link, LinkReader
from .notices import notices_of
from .objections import Objections
from .sections import plane_and_thickness
from .surfaces import Surfaces
from .ties import equated_pairs, tied_pairs

type Placed = list[tuple[Card, str]]
"""Cards with their instances."""

_READERS: dict[str, Callable[[Deck, Card], None]] = {
    "instance": Deck.begin_instance,
    "endinstance": Deck.end_instance,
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
    finder, objections = FileFinder(), Objections()
    cards = _assembled(read_cards(path, finder))
    writer = _writer(cards)
    deck, placed = _read_deck(cards, from_meshio=writer == "meshio")
    body = build_body(deck, has_rigid_bodies=any(card.keyword == "rigidbody" for card in cards))
    if body.dim < 2:
        found = ", ".join(kind.name for kind in body.labels) or "none"
        raise InputError(
            f"the deck has no surface or volume cells of a continuum; its element types: {found}"
        )
    sections = [each for each in placed if each[0].keyword.endswith("section")]
    idle = objections.check_elements(deck, body, sections)
    objections.check_keywords(cards)
    surfaces = Surfaces([each for each in placed if each[0].keyword == "surface"], deck, body)
    body, links = _with_ties(placed, deck, body, surfaces, objections)
    groups = Groups(deck, body, surfaces)
    couplings = Couplings(deck, body, groups, objections).of(links)
    continua = [each for each in sections if each[0].keyword in SECTIONS]
    plane, thickness = plane_and_thickness(continua, deck, body, objections)
    annotations = Annotations(
        # gmsh writes every plane mesh with the types of plane stress.
        None if writer == "gmsh" and plane == "stress" else plane,
        thickness,
        couplings,
        from_abaqus=True,
        objections=objections.texts,
        unread=groups.unread,
        surface_names=groups.surface_names,
    )
    notices = list(dict.fromkeys([*finder.notices, *notices_of(cards, body, idle)]))
    numbers = np.arange(len(body.points))
    return RawMesh(numbers, body.points, _cells(deck, body), groups.all, notices, annotations)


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


def _read_deck(cards: list[Card], *, from_meshio: bool) -> tuple[Deck, Placed]:
    """Sections, surfaces and constraints may name sets that come after them, so they wait."""
    deck, waiting = Deck(from_meshio), []
    # User elements may be declared late too, so they are also read first.
    for card in [*(card for card in cards if card.keyword == "userelement"), *cards]:
        with card.named_in_errors():
            _check_supported(card)
            if card.keyword in _READERS:
                _READERS[card.keyword](deck, card)
            else:
                waiting.append((card, deck.instance))
    for instance, card in deck.named_instances.items():
        with card.named_in_errors():
            if instance and instance not in deck.placements:
                raise InputError(f"there is no instance {card.options['instance']!r}")
    return deck, waiting


def _with_ties(
    placed: Placed, deck: Deck, body: Body, surfaces: Surfaces, objections: Objections
) -> tuple[Body, list[Link]]:
    """The body with tied nodes as one, and the links between its nodes."""
    local_axes = any(card.keyword == "transform" for card, _ in placed)
    reader = LinkReader(deck, body, surfaces, local_axes=local_axes)
    links, pairs = [], []
    for card, instance in placed:
        with objections.collected(card):
            if card.keyword == "tie":
                pairs += tied_pairs(card, instance, surfaces, body)
            elif card.keyword in COUPLINGS:
                links += reader.read(card, instance)
    welded = body.welded(pairs + equated_pairs(links, body))
    now = dict(zip(body.row_of.values(), welded.row_of.values(), strict=True))
    return welded, [replace(link, rows=[now[row] for row in link.rows]) for link in links]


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
