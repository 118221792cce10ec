"""`check`: the paper's verdicts, the faults of wrong schemes, and constants by dense algebra."""

import json
from dataclasses import asdict, replace

from mpi4py import MPI

import numpy as np
import pytest
import scipy.linalg
from flows import ALL_SCHEMES

import hybrid_stokes as hs
from hybrid_stokes.cli.main import main
from hybrid_stokes.method import norms, shortcuts
from hybrid_stokes.schemes import BDFM, HHO, RTN, InteriorPenalty, Interpolator, P, ProjectedJump
from hybrid_stokes.verification.samples import Sample, sample_meshes

FAILING = {"polytopal": {"2", "3"}, "rtn-full": {"2"}, "bdfm-full": {"2"}}
CASES = [
    *((name, 2, k) for name in ALL_SCHEMES for k in range(name == "rhebergen-wells", 3)),
    *((name, 3, 0) for name in ("botti-massa", "polytopal", "rtn-composite")),
    *((name, 3, 1) for name in ("rhebergen-wells", "rtn", "bdfm")),
]


def altered(name, **changes):
    return replace(hs.schemes.get(name), **changes)


def failing(found):
    return {number for number, holds in found.assumptions.items() if not holds}


@pytest.mark.parametrize(("name", "dim", "k"), CASES)
def test_built_in_schemes(name, dim, k):
    found = hs.check(name, degree=k, dim=dim)
    assert failing(found) == FAILING.get(name, set())
    assert found.delta == (name == "polytopal")
    assert found.pressure_robust == (name != "polytopal")
    assert bool(found.failures) == (name in FAILING)
    coarser, finest = found.refinements[-2:]
    assert found.inf_sup == finest["inf_sup"] > 0.8 * coarser["inf_sup"] > 0


@pytest.mark.parametrize("name", ["rtn", "rhebergen-wells", "rtn-composite"])
def test_the_other_gradient_space(name):
    assert hs.check(altered(name, gradient="potential"), degree=2).failures == []


@pytest.mark.parametrize(
    ("name", "changes", "numbers", "words"),
    [
        ("rtn", {"cell_pressure": P(1)}, "1", ["π_{∇P_T}", "tr_F P_T ⊂ U_F·n", "inf-sup"]),
        ("rtn", {"cell_pressure": P(-1)}, "2", ["div U_T ⊂ P_T"]),
        ("rtn-composite", {"cell_pressure": P(-1)}, "2", ["div U_T ⊂ P_T"]),
        ("botti-massa", {"face_pressure": P(0)}, "2", ["U_T·n ⊂ P_F", "drives a velocity"]),
        ("botti-massa", {"interpolator": Interpolator()}, "3", ["δ = 1", "delta = 0"]),
        ("polytopal", {"cell_velocity": P(-1), "cell_pressure": P(1)}, "13", ["∇P_T ⊂ U_T"]),
        ("rtn", {"gradient": P(1)}, "4", ["π_{div Σ_T}", "Σ_T n ⊂ U_F"]),
        ("rtn", {"gradient": P(2)}, "4", ["div Σ_T ⊂ U_T"]),
        ("rtn", {"stabilisation": ()}, "5", ["a_h(v, v) = 0", "singular"]),
        ("rtn-full", {"stabilisation": HHO()}, "25", ["a_h(v, v) = 0"]),
        ("rhebergen-wells", {"stabilisation": InteriorPenalty(0.5)}, "5", ["penalty"]),
        ("rtn", {"gradient": P(-1), "stabilisation": ProjectedJump()}, "5", ["falls like h^"]),
        ("rtn", {"face_pressure": P(1)}, "", ["inf-sup", "singular"]),
        ("rtn", {"delta": 1}, "", ["δ = 0", "delta = 1", "drives a velocity"]),
    ],
)
def test_the_fault_of_a_wrong_scheme_is_named(name, changes, numbers, words):
    found = hs.check(altered(name, **changes))
    assert failing(found) == set(numbers)
    assert [word for word in words if word not in str(found)] == []
    json.dumps(asdict(found), allow_nan=False)


def test_the_name_decides_nothing():
    found = hs.check(replace(hs.schemes.get("polytopal"), name="rtn"))
    assert failing(found) == {"2", "3"} and not found.pressure_robust


def dense(blocks, rows, columns):
    """The last row and column take the unknowns numbered -1, and are dropped."""
    total = np.zeros([max(n.max() for n in side) + 2 for side in (rows, columns)])
    for block, i, j in zip(blocks, rows, columns, strict=True):
        np.add.at(total, (i[:, :, None], j[:, None, : block.shape[2]]), block)
    return total[:-1, :-1]


@pytest.mark.parametrize(("name", "shape"), [("botti-massa", "simplex"), ("polytopal", "polytope")])
def test_constants_against_dense_eigenvalues(name, shape):
    sample = Sample.of(hs.StokesProblem(sample_meshes(shape, 2)[0], scheme=name))
    u, p, batches = sample.velocity_numbers(), sample.pressure_numbers(), sample.batches

    def gram(norm, numbers):
        units = [np.tile(np.eye(n.shape[1]), (len(n), 1, 1)) for n in numbers]
        return dense(map(norm, batches, units), numbers, numbers)

    N, B = gram(norms.velocity_h1, u), dense([shortcuts.b_T(local) for local in batches], p, u)
    S = B @ np.linalg.solve(N, B.T) + (name == "polytopal") * gram(norms.pressure_jumps, p)
    one = scipy.linalg.null_space(S, rcond=1e-11)
    Z = scipy.linalg.null_space(one.T @ gram(norms.pressure_l2, p))
    inverse_square = scipy.linalg.eigvalsh(Z.T @ gram(norms.pressure_norm, p) @ Z, Z.T @ S @ Z)[-1]
    bounds = scipy.linalg.eigvalsh(dense([shortcuts.a_T(local) for local in batches], u, u), N)

    row = hs.check(name).refinements[0]
    assert one.shape[1] == 1
    assert [row["lower"], row["upper"], row["inf_sup"]] == pytest.approx(
        [bounds[0], bounds[-1], inverse_square**-0.5], rel=1e-4
    )


@pytest.mark.parallel
def test_the_command_speaks_once_and_ends_well_whatever_it_finds(capfd):
    assert main(["check", "Polytopal", "--degree", "0", "--json"]) == 0
    out = capfd.readouterr().out
    if MPI.COMM_WORLD.rank > 0:
        assert out == ""
        return
    found = json.loads(out)
    assert found["assumptions"] == {"1": True, "2": False, "3": False, "4": True, "5": True}
    assert found["pressure_robust"] is False and found["delta"] == 1 and found["inf_sup"] > 0
    assert found == asdict(hs.check("polytopal", degree=0, comm=MPI.COMM_SELF))


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("scheme", "options", "message"),
    [
        ("rnt", {}, "Did you mean 'rtn'"),
        ("rtn", {"dim": 1}, "dimension"),
        ("rtn", {"degree": 50}, "degree"),
        ("rhebergen-wells", {"degree": 0}, "from 1 to"),
        (altered("bdfm", interpolator=Interpolator(interior=RTN())), {}, "share no shape"),
        (altered("bdfm", cell_velocity=BDFM(2)), {}, "moments for a space"),
    ],
)
def test_bad_input(scheme, options, message):
    with pytest.raises(hs.InputError, match=message):
        hs.check(scheme, **options)
