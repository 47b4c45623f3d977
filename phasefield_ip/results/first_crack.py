"""The step at which the first crack forms, from the rows of a history.

There is a crack once `crack_size` is above 0. That leaves out initial cracks, and the diffuse
damage that AT2 has at any load. By then a part may have lost some or all of its force. So if the
force has been falling while the damage grew, the step is the one at the top of that fall: a bar
cracks at its strength in every model.
"""

from collections.abc import Sequence
from math import isnan, nan

from ..problem.peak import LARGEST_FORCE
from .error_estimate import damage_grows
from .history import Row

_FLANKS = 2.0
"""Cells as large as ℓ let an initial crack's flanks into `crack_size` from the first step. New
crack must then raise it by this factor, which the load on those flanks alone does not."""


def first_crack(rows: Sequence[Row], *, has_initial_crack: bool) -> Row:
    """The step's row. It is empty if no crack has formed, or if the rows do not tell when."""
    sizes = [row.get("crack_size", nan) for row in rows]
    least = _FLANKS * sizes[0] if has_initial_crack and sizes else 0
    index = next((index for index, size in enumerate(sizes) if size > least), None)
    if index is None or (index and isnan(sizes[index - 1])):
        return {}
    if not isnan(largest := rows[index].get(LARGEST_FORCE, nan)):
        # The row stands for a whole cycle, and a fall from cycle to cycle is no crack yet.
        return rows[index] | {"force": largest}
    while index and _gives_way(rows[index - 1], rows[index]):
        index -= 1
    return rows[index]


def _gives_way(before: Row, row: Row) -> bool:
    same_sense = before["load"] * row["load"] >= 0
    return damage_grows(before, row) and same_sense and abs(row["force"]) < abs(before["force"])
