"""Errors that separate, literal implementations of the paper's schemes gave."""

import csv
from functools import cache
from pathlib import Path

import pytest
from flows import PAPER, TRIG, TRIG_3D

import hybrid_stokes as hs

COLUMNS = ("velocity_h1", "reconstruction_h1", "velocity_l2", "reconstruction_l2", "pressure_l2")
family_mesh = cache(hs.family_mesh)


def rows(name):
    with (Path(__file__).parents[1] / "data" / name).open() as file:
        table = list(csv.DictReader(file))
    return [
        pytest.param(row, id="-".join(v for k, v in row.items() if k not in COLUMNS))
        for row in table
    ]


@pytest.mark.parametrize("row", rows("independent.csv"))
def test_independent_values_2d(row):
    solution = {"paper": PAPER, "trig": TRIG}[row["flow"]].solve(
        family_mesh(row["family"], level=int(row["level"])),
        float(row["viscosity"]),
        scheme=row["scheme"],
        degree=int(row["degree"]),
        gradient=row["gradient"],
        penalty=80 if row["scheme"] == "rhebergen-wells" else None,
    )
    found = solution.summary()["errors"]
    assert found == pytest.approx({name: float(row[name]) for name in COLUMNS}, rel=1e-5, abs=0)


@pytest.mark.parametrize("row", rows("independent_3d.csv"))
def test_independent_values_3d(row):
    mesh = family_mesh(
        "cube", cells=int(row["cells"]), shape=row["shape"], distortion=float(row["distortion"])
    )
    errors = TRIG_3D.solve(mesh, scheme=row["scheme"], degree=int(row["degree"])).errors()
    assert errors["reconstruction_h1"] == pytest.approx(float(row["reconstruction_h1"]), rel=1e-5)
