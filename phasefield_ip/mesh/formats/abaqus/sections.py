"""The plane state and the thickness that a deck gives to a 2D body."""

import numpy as np

from ....errors import InputError
from ...raw import row_keys
from .body import Body
from .cards import Card, real
from .deck import Deck, Label
from .objections import Objections


def plane_and_thickness(
    sections: list[tuple[Card, str]], deck: Deck, body: Body, objections: Objections
) -> tuple[str | None, float | None]:
    """Each is None if the deck does not state one value. `sections` come with their instances."""
    if body.dim != 2:
        return None, None
    cells = _load_bearing(body)
    planes = {deck.elements[cell].kind.plane for cell in cells} - {None}
    if len(planes) > 1:
        objections.state(
            "the deck mixes plane-stress, plane-strain or axisymmetric elements, but one plane "
            "holds for the whole body; give the elements one kind, or use a 3D mesh"
        )
    stated: set[float | None] = set()
    # A ring has no thickness, and Abaqus passes over that of its section.
    for card, instance in sections if planes != {"axisymmetric"} else ():
        found = deck.find_set("elset", card.options.get("elset", ""), instance)
        if found and not cells.isdisjoint(found.members):
            with objections.collected(card):
                stated.add(_thickness(card))
    # A section that leaves the thickness blank has 1.
    values = sorted({value or 1.0 for value in stated}) if any(stated) else []
    if len(values) > 1:
        objections.state(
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
                    shown |= np.isin(row_keys(block.corners), row_keys(user.corners))
            cells |= {body.labels[kind][row] for row in np.flatnonzero(~shown)}
    return cells
