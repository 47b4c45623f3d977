"""The mechanics of a deck that no model here can follow.

They stop a run, but not the reading: a stored run may be under way, or only the sets be wanted.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from ....errors import InputError
from .body import Body
from .cards import Card
from .deck import Deck
from .element_types import ElementType
from .keywords import KNOWN, MATERIALS, NOT_MODELLED


class Objections:
    def __init__(self) -> None:
        self._by_topic: dict[str, str] = {}

    @property
    def texts(self) -> tuple[str, ...]:
        """The first for each keyword."""
        return tuple(self._by_topic.values())

    def state(self, text: str) -> None:
        self._by_topic[text] = text

    def add(self, card: Card, reason: str) -> None:
        self._by_topic.setdefault(
            card.keyword,
            f"{card.title} on {card.where} cannot be followed: {reason}. If the model holds "
            "without it, delete it from the deck",
        )

    @contextmanager
    def collected(self, card: Card) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(card, str(error))
        except (ValueError, IndexError, OverflowError):
            self.add(card, "its data lines are malformed")

    def check_keywords(self, cards: list[Card]) -> None:
        """Materials and steps have hundreds of options, all of which the case states anew."""
        in_step = in_material = False
        for card in cards:
            in_step = card.keyword == "step" or (in_step and card.keyword != "endstep")
            if card.keyword in NOT_MODELLED:
                self.add(card, NOT_MODELLED[card.keyword])
            elif card.keyword not in KNOWN and not (in_step or in_material):
                self.add(card, "the keyword is not known, and it may change the body")
            in_material = card.keyword == "material" or (
                in_material and (card.keyword in MATERIALS or card.keyword not in KNOWN)
            )

    def check_elements(
        self, deck: Deck, body: Body, sections: list[tuple[Card, str]]
    ) -> list[ElementType]:
        """Returns the types that are left out though they carry no load."""
        names = {(card.options.get("elset", ""), instance) for card, instance in sections}
        sets = (deck.find_set("elset", *name) for name in names)
        with_section = {cell for found in sets if found for cell in found.members}
        idle = []
        for kind, labels in body.labels.items():
            block, count = body.blocks.get(kind), f"{len(labels)} of type {kind.name}"
            if block and block.dim == body.dim:
                if kind.name.startswith("CPEG"):
                    self.state(
                        f"the out-of-plane strain of {kind.name} elements is not modelled; for "
                        "plane strain, change their type to CPE"
                    )
            elif kind.role == "interface":
                self.state(
                    f"the deck has cohesive or gasket elements, {count}, whose law is not "
                    "modelled. Delete them and merge the nodes of their faces, or give them a "
                    "thickness, a continuum type and a material of their own"
                )
            elif kind.role in ("user", "discrete") or not with_section.isdisjoint(labels):
                self.state(
                    f"the deck has elements that carry load and are not cells of the body, "
                    f"{count}. Mesh them as cells, or delete them and give their supports and "
                    "loads in the case"
                )
            # Mesh generators write edges and faces as elements with no section, only to name them.
            elif not (deck.from_meshio or (block and body.in_cells[block.rows].all())):
                idle.append(kind)
        return idle
