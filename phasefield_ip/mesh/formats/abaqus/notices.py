"""Notices about the parts of a deck that the case states anew, or that carry no load."""

from .body import Body
from .cards import Card
from .element_types import ElementType
from .keywords import ANALYSIS


def notices_of(cards: list[Card], body: Body, idle: list[ElementType]) -> list[str]:
    notices, keywords = [], {card.keyword for card in cards}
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
