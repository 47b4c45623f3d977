"""Groups from arrays that hold a whole number for each cell or node."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...runtime.parallel import Indices
from ..raw import Block, Picker, RawGroup, node_block

_NOT_TAGS = re.compile(
    r"gmsh:(?!physical)|vtk(Original|Ghost)|Global(Node|Element|Point|Cell)Id|GLOBAL_ID|cell_ids$"
)
"""The titles of the arrays that programs store for their own bookkeeping."""
_DECLARED = re.compile(r"gmsh:physical|su2:tag|avsucd:material")
"""The titles under which meshio gives a format's own tags."""
_MOST_TAG_VALUES = 100
"""The most values of any other array of tags. With more, mostly different, it numbers cells."""
_LARGEST_EXACT = 2**53
"""The size from which every float is a whole number."""


def positions_of_values(values: np.ndarray) -> dict[int, Indices]:
    """Where each whole number stands in an array. NaN marks a cell without a tag."""
    values = values.ravel()
    order = np.argsort(values, kind="stable")[: np.count_nonzero(values == values)]
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(map(int, distinct), np.split(order, starts)[1:], strict=True))


@dataclass(frozen=True)
class TagSet:
    """An array of a file, with the cells or nodes that it is given for."""

    title: str
    values: np.ndarray
    blocks: list[Block]
    names: Mapping[tuple[int, int], str] = field(default_factory=dict)
    """The names of groups, by dimension and value."""
    declared: bool = False
    """Whether the format says that these are tags, however many they are."""
    on_nodes: bool = False

    @classmethod
    def of_nodes(cls, title: str, values: Any, count: int) -> "TagSet":
        return cls(title, np.asarray(values), [node_block(np.arange(count))], on_nodes=True)

    @property
    def is_integer(self) -> bool:
        return self.values.dtype.kind in "iub"

    def holds_tags(self) -> bool:
        values, size = self.values, sum(len(block.rows) for block in self.blocks)
        if _NOT_TAGS.match(self.title) or values.size != size or values.dtype.kind not in "iubf":
            return False
        distinct = np.unique(values[values == values])
        whole = self.is_integer or bool(
            ((distinct == np.round(distinct)) & (np.abs(distinct) < _LARGEST_EXACT)).all()
        )
        declared = self.declared or _DECLARED.fullmatch(self.title)
        most = size if declared else max(_MOST_TAG_VALUES, size // 2)
        return whole and self.on_nodes < len(distinct) <= most

    def groups(self) -> list[RawGroup]:
        pick, groups = Picker(self.blocks), []
        for number, positions in positions_of_values(self.values).items():
            blocks = pick(positions)
            for dim in sorted({block.dim for block in blocks}):
                some = [block for block in blocks if block.dim == dim]
                groups.append(RawGroup(self.names.get((dim, number)), number, some, self.title))
        return sorted(groups, key=lambda group: group.blocks[0].dim)


def tag_groups(arrays: Sequence[TagSet]) -> list[RawGroup]:
    """A group for each value of each array that holds tags.

    An array of floats or of node values may just as well be a result. It must not make the number
    of a true tag ambiguous, so its group then goes by `title=value` alone.
    """
    arrays = [array for array in arrays if array.holds_tags()]
    top = max((block.dim for array in arrays for block in array.blocks), default=0)

    def key(group: RawGroup) -> tuple[bool, int | None]:
        return group.blocks[0].dim == top, group.number

    groups = [g for a in arrays if a.is_integer and not a.on_nodes for g in a.groups()]
    for on_nodes in (False, True):
        taken = {key(group) for group in groups}
        for array in arrays:
            if array.on_nodes == on_nodes and (on_nodes or not array.is_integer):
                groups += [_unnumbered(g) if key(g) in taken else g for g in array.groups()]
    return groups


def _unnumbered(group: RawGroup) -> RawGroup:
    return replace(group, name=group.name or f"{group.tag_set}={group.number}", number=None)
