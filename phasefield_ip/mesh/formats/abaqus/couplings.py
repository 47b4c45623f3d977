"""Which part of the body each reference point drives."""

from collections import defaultdict

from ...annotations import Coupling
from ...raw import RawGroup, node_block
from .body import Body
from .links import Link

_AXES = {1: "x", 2: "y", 3: "z"}


def couplings_of(links: list[Link], body: Body, groups: list[RawGroup]) -> tuple[Coupling, ...]:
    """Adds a group for the coupled nodes where the deck has none."""
    by_leader = defaultdict[int, list[Link]](list)
    for link in links:
        if link.kind == "other" or set(link.rows) - {body.row_of[link.leader]}:
            by_leader[body.row_of[link.leader]].append(link)
    if not by_leader:
        return ()
    point_sets, places, couplings = _point_sets(body, set(by_leader)), _Places(body, groups), []
    for leader, own in by_leader.items():
        rows = {row for link in own for row in link.rows} - {leader}
        outside = {row for row in rows if not body.in_cells[row]}
        rigid = all(link.kind == "rigid" for link in own)
        if outside and (not rigid or not outside.isdisjoint(by_leader)):
            body.deck.object_to(own[0].card, "it ties nodes that are not of the body")
        elif rows == outside:
            continue  # A rigid tool.
        elif rigid or point_sets[leader]:
            couplings.append(_coupling(body, own, point_sets[leader], places))
        elif any(link.kind != "distributing" for link in own):
            body.deck.object_to(
                own[0].card,
                "it ties nodes to one that has no set of its own, and is neither rigid nor "
                "a tie of nodes that coincide",
            )
    return tuple(couplings)


def _point_sets(body: Body, leaders: set[int]) -> dict[int, dict[str, int]]:
    """For each leader, the sets that hold it alone, then those of several reference points.

    Each name comes with the size of its set.
    """
    nsets = (found for (kind, _), found in body.deck.sets.items() if kind == "nset")
    sets = [(found.name, set(body.rows_of(found.members))) for found in nsets]
    names: dict[int, dict[str, int]] = {leader: {} for leader in leaders}
    # Abaqus/CAE makes internal sets of its own for the points that the user has named.
    for name, rows in sorted(sets, key=lambda each: (len(each[1]), each[0].startswith("_"))):
        if rows <= leaders and (len(rows) == 1 or not body.in_cells[list(rows)].any()):
            for row in rows:
                names[row][name] = len(rows)
    return names


class _Places:
    """The corners that each name gives as a place: those of cells only if it names no others."""

    def __init__(self, body: Body, groups: list[RawGroup]) -> None:
        borders, regions = defaultdict[str, set[int]](set), defaultdict[str, set[int]](set)
        for group in groups:
            for block in group.blocks:
                rows = block.rows[body.is_corner[block.rows]].tolist()
                (regions if block.dim == body.dim else borders)[group.name or ""].update(rows)
        self.groups = groups
        self.corners = {name: frozenset(rows) for name, rows in (regions | borders).items()}
        self.names = defaultdict[frozenset[int], list[str]](list)
        for name, corners in self.corners.items():
            self.names[corners].append(name)


def _coupling(body: Body, links: list[Link], sets: dict[str, int], places: _Places) -> Coupling:
    def corners(rows: list[int]) -> frozenset[int]:
        return frozenset(row for row in rows if body.is_corner[row])

    leader, kinds = body.row_of[links[0].leader], {link.kind for link in links}
    number = ".".join(filter(None, map(str, links[0].leader)))
    reference = next((name for name, size in sets.items() if size == 1), f"node {number}")
    rows = corners([leader, *(row for link in links for row in link.rows)])
    named = (link for link in links if link.name)
    names = sorted({k.name for k in named if places.corners.get(k.name) == corners(k.rows)})
    if frozenset().union(*(places.corners[name] for name in names)) != rows:
        names = places.names[rows][:1]
    if rows and not names:
        names = [f"{reference} (coupled nodes)"]
        places.groups.append(RawGroup(names[0], None, [node_block(sorted(rows))]))
    by_dof = defaultdict[int, set[int]](set)
    for link in links:
        by_dof[link.dof] |= corners([leader, *link.rows])
    equal = kinds == {"equal"} and all(d in _AXES and r == rows for d, r in by_dof.items())
    return Coupling(
        reference,
        tuple(body.points[leader].tolist()),
        f"{links[0].card.title} on {links[0].card.where}",
        tuple(names),
        tuple(sets),
        tuple(places.names[rows]),
        rigid=kinds == {"rigid"},
        axes=frozenset(_AXES[dof] for dof in by_dof if equal),
        distributing=kinds == {"distributing"},
    )
