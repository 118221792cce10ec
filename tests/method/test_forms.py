"""Each shortcut equals its UFL form, for every scheme."""

from dataclasses import replace

import meshes
import numpy as np
import pytest
from flows import ALL_SCHEMES

import hybrid_stokes as hs
from hybrid_stokes.method import shortcuts


def mesh_for(scheme, dim, height):
    general = scheme in ("polytopal", "rtn-composite")
    make = (
        meshes.boxes if scheme.startswith("bdfm") else meshes.mixed if general else meshes.simplices
    )
    points, cells = make(dim, 2)
    return hs.Mesh.from_arrays(points * [1, height, 1][:dim], cells)


def blocks(mesh, **options):
    bcs = {"end": hs.Traction(where=lambda x: x[0] > 1 - 1e-9)}
    regions = {"thick": hs.Region(viscosity=30, where=lambda x: x[0] < 0.5)}
    problem = hs.StokesProblem(mesh, bcs=bcs, regions=regions, stress="gradient", **options)
    equations = problem._model.equations()
    if equations.by_forms:
        return equations.blocks()
    pairs = zip(equations.blocks(), equations.h.operators(), strict=True)
    return [replace(blocks, B=shortcuts.b_T(local)) for blocks, local in pairs]


@pytest.mark.parametrize(("dim", "height"), [(2, 1), (3, 1), (2, 1 / 80), (2, 1e-3)])
@pytest.mark.parametrize("scheme", ALL_SCHEMES)
def test_the_shortcuts_equal_the_forms(scheme, dim, height, monkeypatch):
    mesh, options = mesh_for(scheme, dim, height), {"scheme": scheme, "degree": 4 - dim}
    by_hand = blocks(mesh, **options)
    for name in ("a_T", "b_T"):
        monkeypatch.delattr(shortcuts, name)  # so PETSc's route can only use the forms
    for ours, theirs in zip(by_hand, blocks(mesh, condensation="petsc", **options), strict=True):
        scale = np.einsum("cii->ci", ours.A)[..., None] ** 0.5
        assert np.abs((ours.A - theirs.A) / scale / scale.mT).max() < 1e-10
        np.testing.assert_allclose(theirs.B, ours.B, rtol=0, atol=1e-10 * np.abs(ours.B).max())


def test_the_terms_of_a_scheme_of_ones_own():
    from hybrid_stokes.schemes import HHO, P, ProjectedJump

    terms = (HHO(0.5), ProjectedJump(3))
    scheme = hs.Scheme(name="own", cell_velocity=P(1), stabilisation=terms, delta=1)
    mesh = mesh_for("polytopal", 2, 1)
    both = (blocks(mesh, scheme=scheme, condensation=route) for route in ("cellwise", "petsc"))
    for ours, theirs in zip(*both, strict=True):
        np.testing.assert_allclose(theirs.A, ours.A, rtol=0, atol=1e-11 * np.abs(ours.A).max())
