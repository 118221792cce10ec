"""The local operators commute with the interpolators, against fields differentiated by hand."""

from dataclasses import replace
from functools import cache
from itertools import product
from types import SimpleNamespace

import basix
import meshes
import numpy as np
import pytest
from flows import ALL_SCHEMES

import hybrid_stokes as hs
from hybrid_stokes.method.elements import bdfm
from hybrid_stokes.method.operators import LocalOperators
from hybrid_stokes.method.shortcuts import G_T
from hybrid_stokes.physics.data import as_field
from hybrid_stokes.physics.quadrature import all_pieces, project
from hybrid_stokes.physics.surface import FaceSet

POWER = 5  # beyond every local space here
CASES = [
    (name, dim, k)
    for name, dim in product(ALL_SCHEMES, (2, 3))
    for k in range(name == "rhebergen-wells", 3)
]


def fields(d):
    """v_a = (w_a·x + c_a)^5 and q = (w_d·x + c_d)^5, with their gradients; div v is not zero."""
    rng = np.random.default_rng(0)
    w, c = rng.uniform(-1, 1, (d + 1, d)), rng.uniform(-1, 1, (d + 1, 1))

    def values(x):
        return (w @ x[:d] + c) ** POWER

    def slopes(x):
        return POWER * w[:, :, None] * ((w @ x[:d] + c) ** (POWER - 1))[:, None]

    return {
        "v": as_field(lambda x: values(x)[:d], (d,), "v"),
        "q": as_field(lambda x: values(x)[d], (), "q"),
        "grad_v": as_field(lambda x: slopes(x)[:d], (d, d), "grad v"),
        "grad_q": as_field(lambda x: slopes(x)[d], (d,), "grad q"),
    }


@cache
def mesh_for(shape, dim):
    make = {"simplex": meshes.simplices, "box": meshes.boxes, "polytope": meshes.voronoi}[shape]
    return hs.Mesh.from_arrays(*make(dim, 4 if shape == "polytope" else 2))


def interpolates(name, dim, k):
    """For each batch: its operators, I v (c, N, 1), I q (c, M, 1), and gradients on the pieces."""
    mesh = mesh_for(hs.schemes.get(name)._shapes[-1], dim)
    problem = hs.StokesProblem(mesh, scheme=name, degree=k)
    integrator, spaces, given = problem._model.h.integrator, problem._model.h.spaces, fields(dim)
    pieces, exact_to = all_pieces(integrator.mesh), POWER + spaces.degree
    inside = {key: project(f, pieces, spaces.degree, exact_to) for key, f in given.items()}
    skeleton = FaceSet(integrator, np.arange(integrator.faces.count))
    v_F, q_F = (skeleton.project(given[key], exact_to) for key in "vq")
    for cells in integrator.groups():
        local = LocalOperators(integrator.tensors(cells), spaces)
        batch, c = local.T.batch, local.c
        here = SimpleNamespace(**{key: f[batch.pieces, ..., None] for key, f in inside.items()})
        v_T = local.I(here.v, (local.T.normal[:, :, None] @ v_F[batch.faces]).mT)[..., 0]
        v_T = np.pad(v_T, [(0, 0), (0, local.U.size - v_T.shape[1])])
        q_T = batch.patches.project(here.q)[:, 0, : spaces.n_PT, 0]
        Iv = np.hstack([v_T, v_F[batch.faces, :, : spaces.n_UF].reshape(c, -1)])
        Iq = np.hstack([q_T, q_F[batch.faces, 0, : spaces.n_PF].reshape(c, -1)])
        grad_v = batch.patches.project(here.grad_v).reshape(c, dim, dim, -1)
        yield local, Iv[..., None], Iq[..., None], grad_v, here.grad_q[..., 0]


def velocity_gradient(local, Iv):
    """E_T I v: (c, component, direction, modes)."""
    rows = [local.each_component(local.E_T[:, b]) @ Iv[:, None] for b in range(local.d)]
    return np.stack(rows, axis=2)[..., 0]


@pytest.mark.parametrize(("name", "dim", "k"), CASES)
def test_commutativity(name, dim, k):
    worst_G = 0
    for local, Iv, Iq, grad_v, grad_q in interpolates(name, dim, k):
        close = {"rtol": 0, "atol": 1e-9 * np.abs(grad_v).max()}
        divergence = np.einsum("caan->cn", grad_v)[:, : local.spaces.n_PT]
        np.testing.assert_allclose((local.D_T @ Iv)[..., 0], divergence, **close)

        E = velocity_gradient(local, Iv)
        np.testing.assert_allclose(E, grad_v[..., : E.shape[3]], **close)

        scheme = replace(local.spaces.scheme, gradient="potential")
        potential = LocalOperators(local.T, replace(local.spaces, scheme=scheme), local.U)
        n_W = local.spaces.on_cell(scheme.reconstruction)
        grad_W = local.T.derivative[:, :, : E.shape[3], 1:n_W].reshape(local.c, -1, n_W - 1)
        Q = np.linalg.qr(grad_W).Q
        expected = (grad_v[..., : E.shape[3]].reshape(local.c, dim, -1) @ Q @ Q.mT).reshape(E.shape)
        np.testing.assert_allclose(velocity_gradient(potential, Iv), expected, **close)

        batch = local.T.batch
        expected = np.linalg.solve(local.U.mass(batch), local.U.test(batch, grad_q)[..., None])
        gap = G_T(local) @ Iq - expected
        squares = [(x.mT @ local.U.mass(batch) @ x).sum() for x in (gap, expected)]
        worst_G = max(worst_G, np.sqrt(squares[0] / squares[1]))
    if name == "polytopal" or name.endswith("-full"):
        assert worst_G > 1e-3
    else:
        assert worst_G < 1e-9


@pytest.mark.parametrize(
    ("cell", "degree", "size"),
    [
        *(("quadrilateral", degree, size) for degree, size in ((1, 4), (2, 10), (3, 18))),
        *(("hexahedron", degree, size) for degree, size in ((1, 6), (2, 21), (3, 48))),
    ],
)
def test_bdfm_lacks_the_top_monomials_that_lack_the_components_own_variable(cell, degree, size):
    element, d = bdfm(basix.CellType[cell], degree), 2 if cell == "quadrilateral" else 3
    x = np.random.default_rng(0).uniform(size=(60, d))
    monomials = [
        np.outer(np.prod((x - 0.5) ** alpha, axis=1), np.eye(d)[a]).ravel()
        for a, alpha in product(range(d), product(range(degree + 1), repeat=d))
        if sum(alpha) < degree or (sum(alpha) == degree and alpha[a] > 0)
    ]
    basis = element.tabulate(0, x)[0].reshape(len(x) * d, -1).T
    ranks = [np.linalg.matrix_rank(rows, 1e-9) for rows in (basis, [*basis, *monomials])]
    assert [element.dim, len(monomials), *ranks] == [size] * 4
