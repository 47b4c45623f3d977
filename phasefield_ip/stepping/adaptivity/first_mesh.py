"""The mesh that an adaptive run starts on: fine along initial cracks, and where a formula has
detail."""

from itertools import combinations

import numpy as np

from ...body.formulation import Formulation
from ...fem.nodes import Nodes
from ...fem.places import TOLERANCE, facets_at, nodes_at
from ...mesh.mesh import Mesh
from ...mesh.nested import NestedMesh
from ...mesh.nested_cells import NestedCells
from ...mesh.notch_roots import Roots
from ...mesh.refinement import TooManyCells, simplex_measures
from ...mesh.root import root_mesh
from ...mesh.true_shape import true_root
from ...mesh.writer import collect
from ...physics.crack_fronts import cracks_with_tips
from ...physics.initial_cracks import crack_pieces
from ...physics.regions import cell_materials
from ...problem.constants import constants_of
from ...problem.cracks import Crack
from ...problem.problem import Problem
from ...runtime.parallel import Floats, Indices, Mask, largest, smallest, together
from .crack_marks import band_radius
from .formula_marks import for_fixed_formulas
from .notches import Notches
from .request import Balls, Request, most_cells, refine
from .sections import with_true_sections
from .shapes import boxes_in, places_of, with_places
from .sizes import finest_sizes, least_size

_CELLS_ACROSS_A_REGION = 4
"""The cells across a region, enough for its stress. Its border is refined further near a crack."""

_ROUND_TIP = {2: 2.0, 3: 0.7}
"""The distance from a tip, in ℓ, within which its damage changes before the crack runs. In 3D, the
graded cells take the outer part."""

_FINER_AT_TIP = {2: 2.0, 3: 1.5}
"""How much smaller the cells are there than along the crack."""


def root_of(
    mesh: Mesh, problem: Problem | None = None, notches: Notches | None = None
) -> tuple[NestedMesh, list[str]]:
    """The mesh in simplices, with its `notches` shortened, and cut for the problem's places; and
    its notices."""
    comm, root, whole, notices = mesh.comm, collect(mesh), None, []
    with together(comm):
        if root is not None:
            root = true_root(root) if problem and not problem.accuracy.as_given else root_mesh(root)
    root = notches.shortened(root) if notches else root
    with together(comm):
        if root is not None:
            root = with_places(root, problem) if problem else root
            whole = NestedCells.of_root(root)
            notices = [*root.notices, *whole.geometry.notices]
    return NestedMesh.distributed(comm, whole), comm.bcast(notices)


def first_mesh(formulation: Formulation) -> Mesh:
    """The mesh that a run starts on, refined from the problem's own, which must be a root."""
    problem = formulation.problem
    nodes = Nodes(problem.mesh)
    if problem.accuracy.as_given and (finer := refine(nodes, _for_boxes(nodes, problem))):
        nodes = Nodes(finer[0])
    while (request := for_fixed_formulas(nodes, formulation)) and (finer := refine(nodes, request)):
        nodes = Nodes(finer[0])
    # Where the user's cells on a crack are fine, its damage shows how far they must be so.
    needs_band = problem.cracks and (
        problem.accuracy.as_given or refine(nodes, _for_cracks(nodes, problem, width=0.0))
    )
    # A box region may give new cells another material, and so another size.
    while needs_band and (finer := refine(nodes, _for_cracks(nodes, problem))):
        nodes = Nodes(finer[0])
    if problem.accuracy.as_given:
        return nodes.mesh
    roots = formulation.notches
    while len(roots.points) and (finer := refine(nodes, _for_notches(nodes, problem, roots))):
        nodes = Nodes(finer[0])
    if needs_band or len(roots.points):
        while finer := refine(nodes, _for_tips(nodes, problem, roots)):
            nodes = Nodes(finer[0])
    mesh, formulation.section_error = with_true_sections(nodes, problem)
    return mesh


def _for_boxes(nodes: Nodes, problem: Problem) -> Request:
    """The refinement on the borders of boxes, which as given are only as sharp as the cells."""
    dim, finest = nodes.mesh.dim, least_size(nodes, problem)
    borders = [(box, finest) for box in boxes_in(places_of(problem), dim)]
    for material in problem.materials:
        for box in boxes_in(material.region, dim):
            widths = np.minimum(box[1], nodes.box[1]) - np.maximum(box[0], nodes.box[0])
            # No crack starts in a region that cannot break, so it need only hold some cells.
            across = _CELLS_ACROSS_A_REGION if material.breakable else 1
            coarser = widths.min() / across if _deform_alike(problem) else 0.0
            borders.append((box, max(finest, coarser)))
    cracks = [box for crack in problem.cracks for box in boxes_in(crack.on, dim)]
    margin = TOLERANCE * nodes.extent

    def size_field(corners: Floats, parents: Indices) -> Floats:
        low, high = corners.min(axis=1), corners.max(axis=1)

        def meets(box: Floats) -> Mask:
            return np.asarray(((low <= box[1] + margin) & (high >= box[0] - margin)).all(axis=1))

        sizes = np.full(len(corners), np.inf)
        for box, size in borders:
            across = [(low < end - margin) & (high > end + margin) for end in box]
            cut = (np.logical_or(*across) & (box[0] < box[1])).any(axis=1) & meets(box)
            sizes[cut] = np.minimum(sizes[cut], size)
        for box in cracks:
            sizes[meets(box)] = finest
        return sizes

    return Request(size_field=size_field)


def _deform_alike(problem: Problem) -> bool:
    """Whether the materials differ only in how they break."""
    if any(material.varying for material in problem.materials):
        return False
    constants = [constants_of(material, problem.model) for material in problem.materials]
    table = [
        (c.bulk_modulus, c.shear_modulus, c.yield_stress, c.hardening_modulus) for c in constants
    ]
    deforming = [name for name, each in problem.declared_constants.items() if each.deforms]
    laws = [(m.hardening, *map(m.added.get, deforming)) for m in problem.materials]
    return bool(np.allclose(table, table[0], atol=0)) and laws.count(laws[0]) == len(laws)


def _for_cracks(nodes: Nodes, problem: Problem, width: float = 1.0) -> Request:
    """The refinement along initial cracks, in this share of a crack's band."""
    comm, dim = nodes.comm, nodes.mesh.dim
    scales, finest, _ = finest_sizes(nodes, problem, cell_materials(nodes, problem))
    # The solver widens the band where the length scale is larger.
    radius = width * band_radius(problem, np.nan_to_num(smallest(comm, scales), posinf=0))
    spacing = max(radius / 2, smallest(comm, finest))
    # Each point stands for a block of the band that holds at least this many cells.
    cells_per_point = max((spacing / largest(comm, finest)) ** dim, 1)
    most_points = most_cells(comm) / cells_per_point
    points = [
        _sampled(simplices, spacing, nodes.box, most_points)
        for crack in problem.cracks
        for simplices in _simplices(nodes, crack)
    ]
    balls = Balls(np.concatenate(points), max(radius, 2 * spacing))
    return Request(finest=finest, balls=[balls])


def _for_notches(nodes: Nodes, problem: Problem, roots: Roots) -> Request:
    """The refinement round the faces that start with damage."""
    finest = finest_sizes(nodes, problem, cell_materials(nodes, problem)).crack
    behind = np.linspace(0, 0.5, 3)[:, None, None] * roots.radii[:, None] * roots.advances
    radius = band_radius(problem, roots.length_scales.min())
    return Request(finest=finest, balls=[Balls(np.concatenate(roots.points - behind), radius)])


def _for_tips(nodes: Nodes, problem: Problem, roots: Roots) -> Request:
    """Finer cells where a crack starts to grow, since those few decide the peak force."""
    scales, finest, _ = finest_sizes(nodes, problem, cell_materials(nodes, problem))
    no_nodes = np.zeros(nodes.size, dtype=bool)
    tips = (tips for _, tips in cracks_with_tips(nodes, problem.cracks, ~no_nodes, no_nodes))
    dim, scale = nodes.mesh.dim, smallest(nodes.comm, scales)
    balls = Balls(np.vstack([roots.points, *tips]), _ROUND_TIP[dim] * scale)
    return Request(finest=finest / _FINER_AT_TIP[dim], balls=[balls])


def _simplices(nodes: Nodes, crack: Crack) -> list[Floats]:
    """Simplices that cover the crack, indexed by simplex, corner and axis."""
    if crack.on is None:
        pieces = crack_pieces(np.array(crack.points), nodes)
        if nodes.mesh.dim == 2:
            return [np.array(pieces)]
        return [pieces[0][[[0, i, i + 1] for i in range(1, len(pieces[0]) - 1)]]]
    given = nodes_at(nodes, crack.on)
    facets = nodes.of_entities(nodes.mesh.dim - 1)[facets_at(nodes, crack.on)]
    cells = nodes.of_cells[given[nodes.of_cells].all(axis=1)]
    own = [nodes.points[rows] for rows in (np.flatnonzero(given)[:, None], facets, cells)]
    return [np.concatenate(nodes.comm.allgather(part)) for part in own]


def _sampled(simplices: Floats, spacing: float, box: Floats, most: float) -> Floats:
    """Points at most `spacing` apart on the parts of the simplices that lie in the box.

    Raises `TooManyCells` as soon as it is clear that there would be more than the `most`.
    """
    pairs = np.array(list(combinations(range(simplices.shape[1]), 2)) or [(0, 0)])
    points = [np.empty((0, simplices.shape[2]))]
    while len(simplices):
        low, high = simplices.min(axis=1), simplices.max(axis=1)
        within = ((low >= box[0] - spacing) & (high <= box[1] + spacing)).all(axis=1)
        if simplex_measures(simplices[within]).sum() > most * spacing ** (simplices.shape[1] - 1):
            raise TooManyCells
        simplices = simplices[((low <= box[1] + spacing) & (high >= box[0] - spacing)).all(axis=1)]
        lengths = np.linalg.norm(np.diff(simplices[:, pairs], axis=2)[:, :, 0], axis=2)
        small = lengths.max(axis=1) <= spacing
        points.append(simplices[small].reshape(-1, simplices.shape[2]))
        simplices, ends = simplices[~small], pairs[lengths[~small].argmax(axis=1)]
        rows, halves = np.arange(len(simplices)), [simplices.copy(), simplices.copy()]
        middles = simplices[rows[:, None], ends].mean(axis=1)
        for half, end in zip(halves, ends.T, strict=True):
            half[rows, end] = middles
        simplices = np.concatenate(halves)
    return np.unique(np.concatenate(points), axis=0)
