"""Cutting quadrilaterals and hexahedra into simplices."""

from dataclasses import replace

import numpy as np
import pytest
from adaptive import volumes
from support import block_data

import phasefield_ip as pf
from phasefield_ip.mesh.cutting import cut_as_numbered, cut_evenly
from phasefield_ip.mesh.data import EDGES, Group
from phasefield_ip.mesh.edges import find_curves, only_curved
from phasefield_ip.mesh.topology import distinct, is_among, simplex_sides


def distorted(jitter=0.42):
    return block_data((6, 6, 6), (1.0, 1.0, 1.0), jitter=jitter)


@pytest.mark.parametrize("counts", [(4, 6), (2, 4, 2)])
def test_a_cut_grid_is_its_own_mirror_image(counts):
    mesh = cut_evenly(block_data(counts, (1.0,) * len(counts))).simplices
    centres = mesh.points[mesh.cells].mean(axis=1)
    assert len(centres) == np.prod(counts) * (2 if mesh.dim == 2 else 6)
    for flipped in np.eye(mesh.dim, dtype=bool):
        both = (centres, np.where(flipped, 1 - centres, centres))
        assert np.array_equal(*(np.unique(each.round(9), axis=0) for each in both))


def test_distorted_hexahedra_get_centres_and_still_fill_the_body():
    data = distorted()
    with pytest.raises(pf.InputError, match="too distorted"):
        cut_as_numbered(data)
    everything = Group("all", None, 0, np.arange(len(data.points))[:, None])
    cut = cut_evenly(replace(data, groups=(*data.groups, everything)))
    mesh, corners = cut.simplices, cut.simplices.points[cut.simplices.cells]
    assert (cut.nodes[:, 8:14] >= 0).any()
    assert 0 < (cut.nodes[:, 14] >= 0).mean() < 0.5
    signed = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
    assert signed.min() > 0
    assert signed.sum() == pytest.approx(1)
    faces = simplex_sides(mesh.cells, 3).reshape(-1, 3)
    first, counts = distinct(faces)
    outer, named = faces[first[counts == 1]], [g.members for g in mesh.groups if g.dim == 2]
    assert volumes(mesh.points[outer]).sum() == pytest.approx(6)
    assert is_among(outer, np.vstack(named)).all()
    assert len(mesh.groups[-1].members) == len(mesh.points)
    assert cut.interpolated(data.points) == pytest.approx(mesh.points)


def test_the_centres_of_curved_cells_lie_on_the_curved_body():
    def bent(x):
        angle = np.pi / 2 * x[..., 1]
        return np.stack(
            [(2 + x[..., 0]) * np.cos(angle), (2 + x[..., 0]) * np.sin(angle), x[..., 2]], -1
        )

    data = distorted(0.36)
    ends = data.points[data.cells[:, EDGES["hexahedron"]].reshape(-1, 2)]
    edges = only_curved(bent(np.concatenate([ends, ends.mean(axis=1, keepdims=True)], axis=1)))
    annotations = replace(data.annotations, curved_edges=edges)
    cut = cut_evenly(replace(data, points=bent(data.points), annotations=annotations))
    mesh = cut.simplices
    (rim,) = (group.members for group in mesh.groups if group.name == "right")
    assert rim.max() >= len(data.points)
    pairs = simplex_sides(rim, 2).reshape(-1, 2)
    found, curves = find_curves(mesh.annotations.curved_edges, mesh.points, pairs)
    # The chords lie up to 0.026 inside.
    on_rim = np.vstack([curves.reshape(-1, 3), mesh.points[pairs[~found]].mean(axis=1)])
    assert np.hypot(*on_rim.T[:2]) == pytest.approx(3, abs=1e-3)
