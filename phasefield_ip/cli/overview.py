"""What `check` says about a case."""

import math
from dataclasses import replace

from ..body.body import Body
from ..mesh.mesh import describe
from ..problem.accuracy import Accuracy
from ..problem.loading import Loading
from ..problem.problem import Problem
from ..problem.solver import Solver
from ..runtime.machine import gigabytes
from ..runtime.parallel import smallest
from ..schemes.sizing import estimate, mixes_solvers, uses_krylov
from ..stepping.adaptivity.sizes import finest_sizes
from ..stepping.checks import CheckedBody
from .case import Case


def overview(case: Case, checked: CheckedBody) -> dict[str, str]:
    first = replace(case.problem, mesh=checked.body.nodes.mesh)
    resolution, accuracy = checked.resolution, first.accuracy
    ratios = f"{resolution.finest:.3g} to {resolution.coarsest:.3g} times the length scale"
    meshes, remark, growing = {"mesh": _counts(first)}, "", ""
    sizes = {"cell size": ratios if resolution.coarsest else "no cell can break"}
    if first.refines:
        meshes = {
            "root mesh": _counts(checked.body.formulation.problem),
            "first mesh": _counts(first),
        }
        remark, growing = " at the start", " at the start, and more as the mesh is refined"
        sizes["cell size"] += remark if resolution.coarsest else ""
        if not accuracy.as_given:
            del sizes["cell size"]
        sizes |= _final_sizes(checked.body) | {
            "curves": _curves(checked.body.formulation.of_root.problem)
        }
    return {
        **meshes,
        "groups": ", ".join(map(describe, case.problem.mesh.groups)) or "none",
        "unknowns": f"{estimate(first).unknowns:,}{growing}",
        "memory": f"about {gigabytes(checked.memory)}{growing}",
        "solver": _linear_solver(case.solver, first) + remark,
        **sizes,
        "load steps": _load_steps(case.loading, accuracy),
        "accuracy": _aim(accuracy),
        **({"chosen": "; ".join(checked.notices.choices)} if checked.notices.choices else {}),
    }


def _aim(accuracy: Accuracy) -> str:
    if accuracy.as_given:
        return "as given: the error is neither controlled nor estimated"
    return (
        f"cells and steps are chosen for an error of {100 * accuracy.target:g}% of the peak force"
    )


def _linear_solver(solver: Solver, problem: Problem) -> str:
    if mixes_solvers(solver, problem):
        return "iterative, with a direct test of stability"
    return "iterative" if uses_krylov(solver, problem) else "direct"


def _load_steps(loading: Loading, accuracy: Accuracy) -> str:
    steps = f"{len(loading.loads):,}"
    if loading.cycles:
        return f"{steps} along the path, for at most {loading.cycles:,} cycles"
    if not accuracy.as_given:
        return f"{steps}, and more where accuracy needs them"
    return steps + (", and more where the crack would run" if loading.crack_step else "")


def _counts(problem: Problem) -> str:
    size, cell = estimate(problem), problem.mesh.domain.topology.cell_name()
    return f"{size.cells:,} {cell} cells, {size.nodes:,} nodes"


def _final_sizes(body: Body) -> dict[str, str]:
    """The smallest in each material."""
    lines, sizes = {}, finest_sizes(body.nodes, body.problem, body.materials)
    for index, material in enumerate(body.problem.materials):
        scale, crack, band = (smallest(body.comm, each[body.materials == index]) for each in sizes)
        if material.breakable:
            text = f"refined to {crack:.3g} ({crack / scale:.2g} ℓ) along a crack"
        else:
            text = f"cannot break; refined to {crack:.3g} at most"
        if material.yield_stress and math.isfinite(band):
            text += f", and down to {band:.3g} in a shear band"
        lines[f"material {index}"] = text
    return lines


def _curves(problem: Problem) -> str:
    edges = problem.mesh.annotations.curved_edges
    if edges is None:
        return "not followed: the mesh has no geometry, so a curved boundary stays a polygon"
    return (
        "followed: new nodes lie on the geometry" if len(edges) else "none: all edges are straight"
    )
