"""The public names, flags and keys. Each is kept for good: add to these lists, and never remove."""

import dataclasses
import inspect
import json
import re
import tomllib
from functools import reduce
from importlib.resources import files
from pathlib import Path

from mpi4py import MPI

import pytest

import hybrid_stokes as hs
from hybrid_stokes.cli.case_keys import KEYS
from hybrid_stokes.cli.main import main

NAMES = """ExactFlow InputError Mesh Scheme Slip Solution SolveError StokesProblem Traction Velocity
    NavierStokesProblem FlowRate Periodic Pressure Region
    check convergence family_mesh load read_mesh schemes"""
SCHEME_PARTS = """BDFM HHO RTN Boxed CompositeRTN Element InteriorPenalty Interpolator Nedelec P
    ProjectedJump get"""
SCHEMES = "botti-massa rhebergen-wells rtn bdfm rtn-full bdfm-full polytopal rtn-composite"

SIGNATURES = {
    "ExactFlow": "(velocity, pressure, *, gradient=None)",
    "FlowRate": "(value, *, where=None)",
    "Mesh": "(dolfinx_mesh, facet_tags=None, names=None, *, cell_tags=None, region_names=None, "
    "curved=True)",
    "Mesh.from_arrays": "(points, cells, *, boundaries=None, regions=None, comm=COMM_WORLD)",
    "Mesh.refine": "(self, *, surfaces=None)",
    "Scheme": "(*, name, cell_velocity, stabilisation, interpolator=<factory>, "
    "face_velocity=<factory>, cell_pressure=<factory>, face_pressure=<factory>, "
    "reconstruction=<factory>, gradient='full', closure='cell', delta=0)",
    "Periodic": "(source, *, pressure_drop=0.0, where=None)",
    "Pressure": "(value=None, *, where=None, backflow=None)",
    "Region": "(*, viscosity=None, drag=None, force=None, where=None)",
    "Slip": "(*, where=None, length=None)",
    "Solution.errors": "(self)",
    "Solution.flux": "(self, boundary)",
    "Solution.force": "(self, boundary)",
    "Solution.plot": "(self)",
    "Solution.probe": "(self, points)",
    "Solution.sample": "(self, start, end, points=101)",
    "Solution.summary": "(self, probes=())",
    "Solution.torque": "(self, boundary)",
    "Solution.wall_shear_stress": "(self, boundary=None)",
    "Solution.write": "(self, directory)",
    "StokesProblem": "(mesh, *, scheme=None, degree=1, viscosity=1.0, density=None, stress=None, "
    "drag=None, force=None, regions=None, terms=(), bcs=None, surfaces=None, "
    "exact=None, gradient=None, conventions='text', force_degree=None, penalty=None, "
    "solver='auto', condensation='cellwise', petsc_options=None)",
    "StokesProblem.solve": "(self, *, force=None, bcs=None, viscosity=None, exact=None, "
    "start=None)",
    "StokesProblem.evolve": "(self, end, *, step=None, initial=None, start=None)",
    "Traction": "(value=None, *, where=None, backflow=None)",
    "Velocity": "(value=None, *, where=None)",
    "check": "(scheme, *, degree=1, dim=2, comm=COMM_WORLD)",
    "convergence": "(meshes, problem=StokesProblem, *, probes=(), **options)",
    "family_mesh": "(family, *, level=None, cells=None, size=None, shape=None, distortion=None, "
    "comm=COMM_WORLD)",
    "load": "(directory, *, comm=COMM_WORLD)",
    "read_mesh": "(path, *, scale=1.0, curved=True, comm=COMM_WORLD)",
    "schemes.BDFM": "(offset=1)",
    "schemes.Boxed": "()",
    "schemes.CompositeRTN": "(offset=1)",
    "schemes.Element": "(element, cells='simplex')",
    "schemes.HHO": "(weight=1.0)",
    "schemes.InteriorPenalty": "(eta=None)",
    "schemes.Interpolator": "(*, normal=None, interior=None, onto=None)",
    "schemes.Nedelec": "(offset=0)",
    "schemes.P": "(offset=0)",
    "schemes.ProjectedJump": "(weight=1.0)",
    "schemes.RTN": "(offset=1)",
    "schemes.get": "(name)",
}

CASE_FLAGS = "--set --scheme --degree --viscosity --mesh --solver --output --json"
FLAGS = {
    "solve": f"{CASE_FLAGS} --resume",
    "convergence": f"{CASE_FLAGS} --levels",
    "check": "--degree --dim --json",
    "reproduce": "--scheme --family --degree --viscosity --levels --output --json",
    "probe": "--at --start --end --points --json",
    "mesh": "--output --json",
    "init": "--mesh --json",
}
CASE_KEYS = {
    "": """equations density viscosity stress drag force parameters mesh method solver boundary
        region time exact output""",
    "[mesh]": "file sha256 curved scale family level cells size shape distortion",
    "[method]": "scheme degree gradient conventions force_degree penalty",
    "[solver]": "kind condensation petsc",
    "[boundary.NAME]": """velocity flow_rate pressure traction noslip slip slip_length periodic
        pressure_drop surface where backflow""",
    "[region.NAME]": "viscosity drag force where",
    "[time]": "start end step initial write_every",
    "[exact]": "velocity pressure",
    "[output]": "probes lines",
    "[[output.lines]]": "name start end points",
}

FIVE_ERRORS = "velocity_h1 reconstruction_h1 velocity_l2 reconstruction_l2 pressure_l2"
SEVEN_ERRORS = f"{FIVE_ERRORS} energy pressure_h1"
SUMMARY = """format_version scheme degree viscosity dim cells h unknowns ranks solver iterations
    solve_seconds divergence normal_jump errors boundaries faces_left_over probes notes versions
    extent max_speed reynolds"""
CHECK = "scheme degree dim assumptions delta pressure_robust inf_sup refinements failures"
# For each command line, the keys at each path in its JSON. A list stands for its last entry.
DOCUMENTS = {
    "solve shear.toml": {
        "": f"{SUMMARY} case command petsc_environment",
        "errors": FIVE_ERRORS,
        "boundaries.left": "condition flux force torque area mean_pressure same_as",
        "probes": "point velocity reconstruction pressure",
        "versions": "hybrid_stokes python dolfinx basix ufl ffcx numpy petsc mpi",
    },
    "convergence shear.toml --levels 2": {
        "": "scheme degree rows orders estimates notes",
        "orders": SEVEN_ERRORS,
        "rows": "cells h unknowns errors orders values",
        "rows.errors": SEVEN_ERRORS,
        "rows.orders": SEVEN_ERRORS,
    },
    "check rtn": {
        "": CHECK,
        "assumptions": "1 2 3 4 5",
        "refinements": "shape cells h inf_sup lower upper",
    },
    "reproduce --scheme rtn --degree 1 --viscosity 1 --levels 1": {
        "": "rows",
        "rows": """scheme family level degree viscosity h cells unknowns errors orders gaps paper
            paper_orders paper_system_size""",
        **{
            f"rows.{key}": FIVE_ERRORS
            for key in ("errors", "orders", "gaps", "paper", "paper_orders")
        },
    },
    "mesh plain.msh": {
        "": """dim cells kinds extent volume h flatness flattest_at boundaries unnamed regions notes
            picture""",
        "boundaries.inlet": "number faces area centre extent normal overlaps",
        "regions.fluid": "number cells volume centre extent",
    },
    "init": {"": "case"},
}
SHEAR = """
mesh = { family = "square", cells = 2 }
exact = { velocity = ["sin(y)", 0], pressure = "x" }
output = { probes = [[0.5, 0.5]] }
"""


def words(text):
    return set(text.split())


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def test_the_names():
    assert set(hs.__all__) == public(hs) == words(NAMES)
    assert set(hs.schemes.__all__) == public(hs.schemes) == words(SCHEME_PARTS)
    assert all(getattr(hs, name) for name in hs.__all__)
    assert {hs.schemes.get(name).name for name in words(SCHEMES)} == words(SCHEMES)
    assert issubclass(hs.InputError, ValueError) and issubclass(hs.SolveError, RuntimeError)


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_signature(name):
    signature = inspect.signature(reduce(getattr, name.split("."), hs))
    bare = [
        parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()
    ]
    text = str(inspect.Signature(bare))
    text = text.replace(repr(MPI.COMM_WORLD), "COMM_WORLD")
    assert text.replace(repr(hs.StokesProblem), "StokesProblem") == SIGNATURES[name]


def test_the_defaults_of_a_scheme():
    P, scheme = hs.schemes.P, hs.Scheme(name="a", cell_velocity=hs.schemes.P(1), stabilisation=())
    assert scheme.interpolator == hs.schemes.Interpolator()
    assert scheme.face_velocity == scheme.cell_pressure == scheme.face_pressure == P(0)
    assert scheme.reconstruction == P(1)
    assert public(scheme) == {field.name for field in dataclasses.fields(scheme)}


def test_the_members():
    mesh, exact = hs.family_mesh("square", cells=2), hs.ExactFlow([1, 0], 0)
    problem = hs.StokesProblem(mesh, exact=exact)
    solution = problem.solve()
    members = [
        (
            mesh,
            """comm dim num_cells h boundary_names region_names dolfinx facet_tags from_arrays
            refine""",
        ),
        (problem, "mesh scheme degree solve evolve"),
        (
            solution,
            """velocity reconstruction pressure face_velocity face_pressure vorticity
            stream_function wall_shear_stress flux force probe sample errors summary plot write
            torque time""",
        ),
        (exact, "velocity pressure gradient"),
        (hs.Velocity(), "value where"),
        (hs.Traction(), "value where backflow"),
        (hs.Slip(), "where length"),
        (
            hs.convergence([mesh], exact=exact),
            "scheme degree rows orders estimates notes write plot",
        ),
        (hs.check("rtn"), CHECK),
    ]
    for thing, names in members:
        assert public(thing) == words(names)

    fields = "velocity reconstruction pressure"
    assert set(solution.probe([[0.5, 0.5]])) == words(fields)
    assert set(solution.sample([0, 0], [1, 1])) == words(f"{fields} point distance")
    estimates = hs.convergence([mesh], probes=[[0.5, 0.5]]).estimates
    assert {"left.flux", "top.force_y", "probe1.velocity_x", "probe1.pressure"} <= set(estimates)
    assert set(estimates["left.flux"]) == words("value error order extrapolated trend")
    assert set(solution.errors()) == words(SEVEN_ERRORS)
    assert set(solution.summary()) == words(SUMMARY)


def test_the_commands_and_their_flags(capfd):
    def help_of(*command):
        assert main([*command, "--help"]) == 0
        return capfd.readouterr().out

    assert set(re.findall(r"^ {4}(\w+)", help_of(), re.MULTILINE)) == set(FLAGS)
    for command, flags in {"": "--version", **FLAGS}.items():
        usage = help_of(*command.split()).split("\n\n")[0]
        assert set(re.findall(r"--[\w-]+", usage)) == words(flags)


def test_the_keys_of_a_case():
    assert {table: set(keys) for table, keys in KEYS.items()} == {
        table: words(keys) for table, keys in CASE_KEYS.items()
    }


@pytest.mark.parametrize("command", DOCUMENTS)
def test_the_keys_of_the_json(command, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("shear.toml").write_text(SHEAR)
    Path("plain.msh").symlink_to(Path(__file__).parents[1] / "data" / "plain.msh")
    assert main([*command.split(), "--json"]) == 0
    document = json.loads(capfd.readouterr().out)
    for path, keys in DOCUMENTS[command].items():
        value = document
        for key in filter(None, path.split(".")):
            value = value[key][-1] if isinstance(value[key], list) else value[key]
        assert set(value) == words(keys), path


def test_the_types_are_shipped():
    assert (files("hybrid_stokes") / "py.typed").is_file()
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    assert "py.typed" in project["tool"]["setuptools"]["package-data"]["*"]
