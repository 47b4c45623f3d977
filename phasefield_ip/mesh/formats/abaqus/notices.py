"""Notices about the parts of a deck that are not read."""

from collections import defaultdict

from ...annotations import Coupling
from .body import Body
from .cards import Card
from .deck import Deck
from .keywords import ANALYSIS, COUPLINGS, KNOWN


def ignored_keywords(cards: list[Card], couplings: tuple[Coupling, ...]) -> list[str]:
    notices, keywords = [], {card.keyword for card in cards}
    if topics := [topic for topic, members in ANALYSIS.items() if members & keywords]:
        notices.append(f"the deck's {_listed(topics)} are not read; those of the case apply")
    ignored = defaultdict(list)
    for card in cards:
        if card.keyword in COUPLINGS or card.keyword not in KNOWN:
            ignored[card.keyword].append(card)
    named = [
        f"{first.title} on {first.where}" + (f" (and {len(others)} more)" if others else "")
        for first, *others in ignored.values()
    ]
    if named:
        each = "each of " if len(named) > 1 else ""
        notices.append(f"{each}{_listed(named)} is ignored; only the mesh is read")
    if followed := [repr(each.reference) for each in couplings if each.rigid or each.axes]:
        notices[-1] += f", but a condition on {_listed(followed)} acts on the nodes coupled to it"
    return notices


def ignored_elements(deck: Deck, body: Body, sections: list[tuple[Card, str]]) -> list[str]:
    sets = (deck.find_set("elset", card.options.get("elset", ""), at) for card, at in sections)
    with_section = {cell for found in sets if found for cell in found.members}
    left_out, users = [], []
    for kind, labels in body.labels.items():
        block = body.blocks.get(kind)
        if block and block.dim == body.dim:
            users += [kind.name] if kind.role == "user" else []
            continue
        # Mesh generators write edges and faces as elements with no section, only to name them.
        on_the_body = block and kind.role == "ordinary" and body.in_cells[block.rows].all()
        if not (deck.from_meshio or (on_the_body and with_section.isdisjoint(labels))):
            free = " (the faces that they join are free)" if kind.role == "interface" else ""
            left_out.append(f"{len(labels)} of type {kind.name}{free}")
    notices = []
    if users:
        notices.append(
            f"the user elements {_listed(users)} give only their shape, and layers of elements "
            "count once; set plane and thickness in [model] as their subroutine has them"
        )
    if generalised := [kind.name for kind in body.blocks if kind.name.startswith("CPEG")]:
        notices.append(
            f"the out-of-plane strain of {_listed(generalised)} elements is not modelled"
        )
    if left_out:
        notices.append(f"elements that are not cells of the body are left out: {_listed(left_out)}")
    if deck.unread_surfaces:
        reasons = (f"surface {name} {why}" for name, why in deck.unread_surfaces.items())
        notices.append("; ".join(f"{reason}, and is left out" for reason in reasons))
    return notices


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
