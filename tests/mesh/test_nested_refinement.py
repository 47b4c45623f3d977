"""Refinement is conforming and nested, and keeps the groups."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from adaptive import volumes
from support import block_data

from phasefield_ip.mesh.data import Group
from phasefield_ip.mesh.nested_cells import NestedCells
from phasefield_ip.mesh.refinement import TooManyCells, interpolated, too_large


def entities(cells, corners):
    rows = cells[:, list(combinations(range(cells.shape[1]), corners))].reshape(-1, corners)
    return np.unique(np.sort(rows, axis=1), axis=0, return_counts=True)


def surface(mesh):
    """The area of the facets with one cell, which a hanging node would add to."""
    facets, counts = entities(mesh.cells, mesh.dim)
    assert counts.max() == 2
    return volumes(mesh.points[facets[counts == 1]]).sum()


def slit_block(dim):
    """It has a slit along y = 0.5 up to x = 0.5, and groups of every dimension."""
    counts = (4, 4, 2)[:dim]
    mesh = block_data(counts, np.ones(dim), simplex=True)
    points, cells = mesh.points, mesh.cells.copy()
    doubled = np.flatnonzero((points[:, 1] == 0.5) & (points[:, 0] < 0.5))
    twins = np.arange(len(points))
    twins[doubled] = len(points) + np.arange(len(doubled))
    above = points[cells, 1].mean(axis=1) > 0.5
    cells[above] = twins[cells[above]]
    points = np.vstack([points, points[doubled]])
    edges, facets = entities(cells, 2)[0], entities(cells, dim)[0]
    on_face = (points[facets, 1] == 0.5).all(axis=1) & np.isin(facets, doubled).any(axis=1)
    groups = [group for group in mesh.groups if group.name in ("top", "lower")]
    groups += [
        Group("corner", 11, 0, np.array([[0]])),
        Group("edge", 12, 1, edges[(points[edges, 1:] == 0).all(axis=(1, 2))]),
        Group("lower face", 13, dim - 1, facets[on_face]),
        Group("inner", 14, dim - 1, facets[(points[facets, 0] == 0.75).all(axis=1)]),
    ]
    inner = ((points > 0) & (points < 1)).all(axis=1) & (points[:, 1] != 0.5)
    points[inner] += np.random.default_rng(0).uniform(-0.04, 0.04, (inner.sum(), dim))
    return replace(mesh, points=points, cells=cells, groups=tuple(groups))


def measure(mesh, group):
    rows = mesh.cells[group.members] if group.dim == mesh.dim else group.members
    sizes, centres = volumes(mesh.points[rows]), mesh.points[rows].mean(axis=1)
    return [sizes.sum(), *sizes @ centres]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dim", [2, 3])
def test_random_refinements(dim, seed):
    rng, root = np.random.default_rng(seed), slit_block(dim)
    whole = NestedCells.of_root(root)
    for size in {2: (0.1, 0.05, 0.02, 0.01, 0.03), 3: (0.2, 0.1, 0.07)}[dim]:
        centre = root.points[rng.choice(np.flatnonzero(root.points[:, 1] <= 0.5))]

        def wanted(corners, parents, centre=centre, size=size):
            distances = np.linalg.norm(corners - centre, axis=2).min(axis=1)
            return np.where(distances < 2 * size, size, np.inf)

        result = whole.refined(np.ones(len(whole.sizes), dtype=bool), wanted, np.inf)
        if result is None:
            continue
        coarse, (whole, ancestry) = whole.straight, result
        fine = whole.straight
        corners = fine.points[fine.cells]
        at_centre = (corners == centre).all(axis=2).any(axis=1)
        assert not too_large(whole.sizes[at_centre], size).any()
        assert surface(fine) == pytest.approx(surface(root))
        filled = np.bincount(ancestry.parents, volumes(corners))
        assert filled == pytest.approx(volumes(coarse.points[coarse.cells]))

        # A rough function, which jumps across the slit, is the same in every fine cell.
        values, parents = rng.random(len(coarse.points)), coarse.cells[ancestry.parents]
        origins = coarse.points[parents[:, :1]]
        local = (corners - origins) @ np.linalg.inv(coarse.points[parents[:, 1:]] - origins)
        weights = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
        assert weights.min() > -1e-9
        expected = np.einsum("cij,cj->ci", weights, values[parents])
        assert np.abs(interpolated(values, ancestry)[fine.cells] - expected).max() < 1e-9

        for group, original in zip(fine.groups, root.groups, strict=True):
            assert measure(fine, group) == pytest.approx(measure(root, original)), group.name
            if group.dim < dim:
                present = set(map(tuple, entities(fine.cells, group.dim + 1)[0]))
                assert set(map(tuple, np.sort(group.members, axis=1))) <= present
    assert len(whole.sizes) > 2 * len(root.cells)


def test_refinement_stops_before_it_outgrows_its_limit():
    whole = NestedCells.of_root(slit_block(2))
    with pytest.raises(TooManyCells):
        whole.refined(whole.sizes > 0, lambda corners, parents: np.full(len(corners), 1e-9), 1000)
