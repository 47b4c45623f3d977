"""The plane state and the thickness that a deck gives to a 2D body."""

import numpy as np

from ...raw import row_keys
from .body import Body
from .cards import Card, real
from .deck import Deck, Label


def plane_and_thickness(
    sections: list[tuple[Card, str]], deck: Deck, body: Body, notices: list[str]
) -> tuple[str | None, float | None]:
    """Each is None if the deck does not state one value. `sections` come with their instances."""
    if body.dim != 2:
        return None, None
    cells = _load_bearing(body)
    planes = {deck.elements[cell].kind.plane for cell in cells} - {None}
    if len(planes) > 1:
        notices.append(
            "the deck mixes plane-stress, plane-strain or axisymmetric elements, but plane in "
            "[model] holds for the whole body"
        )
    stated: set[float | None] = set()
    for card, instance in sections:
        found = deck.find_set("elset", card.options.get("elset", ""), instance)
        if found and not cells.isdisjoint(found.members):
            try:
                stated.add(_thickness(card))
            except ValueError:
                notices.append(
                    f"the thickness of {card.title} on {card.where} is not read; set thickness in "
                    "[model]"
                )
    # A section that leaves the thickness blank has 1.
    values = sorted({value or 1.0 for value in stated}) if any(stated) else []
    if len(values) > 1:
        notices.append(
            f"the deck's sections have the thicknesses {', '.join(f'{v:g}' for v in values)}, but "
            "thickness in [model] holds for the whole body"
        )
    return planes.pop() if len(planes) == 1 else None, values[0] if len(values) == 1 else None


def _thickness(card: Card) -> float | None:
    if {"composite", "nodalthickness", "shellthickness", "membranethickness"} & set(card.options):
        raise ValueError("the thickness is given elsewhere")
    return (real(card.lines[0][0]) or None) if card.text else None


def _load_bearing(body: Body) -> set[Label]:
    """The ordinary cells, without those that only show the results of user elements."""
    users = [b for kind, b in body.blocks.items() if kind.role == "user" and kind.has_displacements]
    cells = set()
    for kind, block in body.blocks.items():
        if kind.role == "ordinary" and block.dim == body.dim:
            shown = np.zeros(len(block.rows), dtype=bool)
            for user in users:
                if user.cell_type == block.cell_type:
                    shown |= np.isin(row_keys(block.corners), row_keys(user.corners))
            cells |= {body.labels[kind][row] for row in np.flatnonzero(~shown)}
    return cells
