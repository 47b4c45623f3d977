"""What a deck says of the mechanics: its plane and thickness, and what cannot be followed."""

import numpy as np

from ....errors import InputError
from ...topology import is_among
from .body import Body
from .cards import Card, real
from .deck import Deck, Label
from .element_types import ElementType
from .keywords import ANALYSIS, KNOWN, MATERIALS, NOT_MODELLED, SECTIONS


def check_keywords(deck: Deck) -> None:
    """Materials and steps have hundreds of options, all of which the case states anew."""
    in_step = in_material = False
    for card in deck.cards:
        in_step = card.keyword == "step" or (in_step and card.keyword != "endstep")
        if card.keyword in NOT_MODELLED:
            deck.object_to(card, NOT_MODELLED[card.keyword])
        elif card.keyword not in KNOWN and not (in_step or in_material):
            deck.object_to(card, "the keyword is not known, and it may change the body")
        in_material = card.keyword == "material" or (
            in_material and (card.keyword in MATERIALS or card.keyword not in KNOWN)
        )


def check_elements(body: Body) -> list[ElementType]:
    """Objects to elements that are no plain cells. Returns the types that carry no load."""
    deck, idle = body.deck, []
    sections = (card for card in deck.cards if card.keyword.endswith("section"))
    with_section = {cell for card in sections for cell in _cells_of(card, deck)}
    for kind, labels in body.labels.items():
        block, count = body.blocks.get(kind), f"{len(labels)} of type {kind.name}"
        if block and block.dim == body.dim:
            if kind.name.startswith("CPEG"):
                deck.objections[kind.name] = (
                    f"the out-of-plane strain of {kind.name} elements is not modelled; for "
                    "plane strain, change their type to CPE"
                )
        elif kind.role == "interface":
            deck.objections[kind.name] = (
                f"the deck has cohesive or gasket elements, {count}, whose law is not "
                "modelled. Delete them and merge the nodes of their faces, or give them a "
                "thickness, a continuum type and a material of their own"
            )
        elif kind.role in ("user", "discrete") or not with_section.isdisjoint(labels):
            deck.objections[kind.name] = (
                f"the deck has elements that carry load and are not cells of the body, "
                f"{count}. Mesh them as cells, or delete them and give their supports and "
                "loads in the case"
            )
        # Mesh generators write edges and faces as elements with no section, only to name them.
        elif not (deck.from_meshio or (block and body.in_cells[block.rows].all())):
            idle.append(kind)
    return idle


def _cells_of(section: Card, deck: Deck) -> list[Label]:
    found = deck.find_set("elset", section.options.get("elset", ""), section.instance)
    return found.members if found else []


def notices_of(body: Body, idle: list[ElementType]) -> list[str]:
    """On the parts of the deck that the case states anew, or that carry no load."""
    notices, keywords = [], {card.keyword for card in body.deck.cards}
    if topics := [topic for topic, members in ANALYSIS.items() if members & keywords]:
        notices.append(f"the deck's {_listed(topics)} are not read; those of the case apply")
    if users := [kind.name for kind in body.blocks if kind.role == "user"]:
        notices.append(
            f"the user elements {_listed(users)} give only their shape, and layers of elements "
            "count once; set plane and thickness in [model] as their subroutine has them"
        )
    if counts := [f"{len(body.labels[kind])} of type {kind.name}" for kind in idle]:
        notices.append(f"elements with no stiffness of their own are left out: {_listed(counts)}")
    return notices


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def plane_and_thickness(body: Body) -> tuple[str | None, float | None]:
    """Each is None if the deck does not state one value."""
    if body.dim != 2:
        return None, None
    deck, cells = body.deck, _load_bearing(body)
    planes = {deck.elements[cell].kind.plane for cell in cells} - {None}
    if len(planes) > 1:
        deck.objections["plane"] = (
            "the deck mixes plane-stress, plane-strain or axisymmetric elements, but one plane "
            "holds for the whole body; give the elements one kind, or use a 3D mesh"
        )
    stated: set[float | None] = set()
    # A ring has no thickness, and Abaqus passes over that of its section.
    for card in deck.cards_of(*SECTIONS) if planes != {"axisymmetric"} else ():
        if not cells.isdisjoint(_cells_of(card, deck)):
            with deck.errors_as_objections(card):
                stated.add(_thickness(card))
    # A section that leaves the thickness blank has 1.
    values = sorted({value or 1.0 for value in stated}) if any(stated) else []
    if len(values) > 1:
        deck.objections["thickness"] = (
            f"the deck's sections have the thicknesses {', '.join(f'{v:g}' for v in values)}, but "
            "one holds for the whole body; give them one (a blank is 1), or use a 3D mesh"
        )
    return planes.pop() if len(planes) == 1 else None, values[0] if len(values) == 1 else None


def _thickness(card: Card) -> float | None:
    if {"composite", "nodalthickness", "shellthickness", "membranethickness"} & set(card.options):
        raise InputError("its thickness must be one number on its data line")
    if (written := card.lines[0][0] if card.text else "").startswith("<"):
        raise InputError(f"the value of its thickness {written} is not known")
    if not 0 <= (thickness := real(written)) < np.inf:
        raise InputError(f"its thickness must be positive, not {written}")
    return thickness or None


def _load_bearing(body: Body) -> set[Label]:
    """The ordinary cells, without those that only show the results of user elements."""
    users = [b for kind, b in body.blocks.items() if kind.role == "user" and kind.has_displacements]
    cells = set()
    for kind, block in body.blocks.items():
        if kind.role == "ordinary" and block.dim == body.dim:
            shown = np.zeros(len(block.rows), dtype=bool)
            for user in users:
                if user.cell_type == block.cell_type:
                    shown |= is_among(block.corners, user.corners)
            cells |= {body.labels[kind][row] for row in np.flatnonzero(~shown)}
    return cells
