"""Abaqus's coordinate systems and rigid motions. Angles are in degrees."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from ....errors import InputError
from ....runtime.parallel import Floats
from .cards import reals


def cartesian(points: Floats, system: str) -> Floats:
    """From (x, y, z), (r, θ, z) or (r, θ, φ), where φ is measured from the xy plane."""
    if system == "r":
        return points
    if system not in ("c", "s"):
        raise InputError(f"system={system.upper()} is not supported; use R, C or S")
    radius, theta, height = points[:, 0], np.radians(points[:, 1]), points[:, 2]
    if system == "s":
        phi = np.radians(points[:, 2])
        radius, height = radius * np.cos(phi), radius * np.sin(phi)
    return np.column_stack([radius * np.cos(theta), radius * np.sin(theta), height])


def unit(vector: Floats) -> Floats:
    if not (length := np.linalg.norm(vector)) > 0:
        raise InputError("its points define no direction")
    return np.asarray(vector / length)


def local_system(lines: list[list[str]]) -> tuple[Floats, Floats]:
    """The origin of a `*System`, and its axes as rows.

    The lines give the origin, then perhaps a point on the x axis, then perhaps one in the xy plane.
    """
    origin, on_x = np.reshape(reals(lines[0], 6), (2, 3))
    if len(lines) > 1:
        x = unit(on_x - origin)
        z = unit(np.cross(x, reals(lines[1], 3) - origin))
    elif len(lines[0]) > 3:
        x, z = unit((on_x - origin) * [1, 1, 0]), np.array([0.0, 0, 1])
    else:
        return origin, np.eye(3)
    return origin, np.array([x, np.cross(z, x), z])


def rigid_motion(lines: list[list[str]], turns: int = 1) -> Callable[[Floats], Floats]:
    """A translation, then a number of turns about the axis through two points."""
    # A blank line stands for no translation, and blank lines were dropped.
    lines = [[], *lines] if len(lines) == 1 and len(lines[0]) == 7 else lines
    shift, turn = [*lines, [], []][:2]
    if len(lines) > 2 or any(reals(shift[3:], 4)):
        raise InputError("its data must be a line of translation, then one of rotation")
    translation, values = np.array(reals(shift, 3)), np.array(reals(turn, 7))
    origin, axis, angle = values[:3], values[3:6] - values[:3], values[6]
    if not angle:
        return lambda points: points + translation
    if not axis.any():
        raise InputError("its points define no direction")
    rotation = Rotation.from_rotvec(turns * (angle * axis / np.linalg.norm(axis)), degrees=True)
    return lambda points: rotation.apply(points + translation - origin) + origin
