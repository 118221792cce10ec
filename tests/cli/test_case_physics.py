"""The keys for materials and boundaries give flows that are known in closed form."""

import json
from pathlib import Path

import pytest

from hybrid_stokes.cli.main import main

DATA = Path(__file__).parents[1] / "data"
SQUARE = 'mesh = {family = "square", cells = 2}\n'
DISC = f"mesh = {{file = '{DATA / 'curved' / 'disc.msh'}', curved = false}}\n"


@pytest.fixture
def run(tmp_path, capfd):
    def run(text, *flags, command="solve"):
        (tmp_path / "a.toml").write_text(text)
        arguments = [command, str(tmp_path / "a.toml"), "--output", str(tmp_path / "out")]
        status = main([*arguments, *flags, "--json"])
        out, err = capfd.readouterr()
        return json.loads(out) if status == 0 else err

    return run


@pytest.mark.parametrize("stress", ["gradient", "symmetric"])
def test_two_pressures_drive_poiseuille_flow(run, stress):
    text = f"stress = {stress}\nviscosity = 2\n{SQUARE}"
    found = run(text + "boundary = {left.pressure = 100, right.pressure = 4}")["boundaries"]
    assert found["right"]["flux"] == pytest.approx(96 / 24, rel=1e-10)
    assert found["left"]["mean_pressure"] == pytest.approx(100, rel=1e-10)


@pytest.mark.parametrize("source", ["", '[boundary.a]\nwhere = "x == 0"\n'])
def test_a_periodic_channel_with_a_slip_length(run, source):
    text = f"{SQUARE}{source}[boundary.right]\nperiodic = {'a' if source else 'left'}\n"
    text += "pressure-drop = 12\n"
    text += "[boundary.top]\nslip_length = 0.1\n[boundary.bottom]\nslip = true\nslip_length = 0.1"
    assert run(text)["boundaries"]["right"]["flux"] == pytest.approx(1 + 6 * 0.1, rel=1e-10)


def test_a_region_gives_two_layer_couette_flow(run):
    text = f'{SQUARE}[region.oil]\nwhere = "y > 0.5"\nviscosity = 3\n[boundary.top]\n'
    text += 'velocity = ["ny", 0]\n[boundary.right]\nperiodic = "left"'
    assert run(text)["boundaries"]["bottom"]["force"][0] == pytest.approx(1.5, rel=1e-10)


def test_the_derived_force_has_every_term(run):
    text = f'viscosity = "1 + x + y"\ndrag = "3*x"\n{SQUARE}method.degree = 3\n'
    text += 'exact = {velocity = ["y^2 + x*y", "x^2 - y^2/2"], pressure = "x - nu"}'
    assert max(run(text)["errors"].values()) < 1e-10


def test_refinement_follows_a_surface(run):
    """A disc that turns has the same flow on every mesh, and the true rim's length."""
    rim = '[boundary.rim]\nvelocity = ["-ny", "nx"]\n'
    study = run(f'{DISC}{rim}surface = "x^2 + y^2 = 1"', "--levels", "2", command="convergence")
    assert all(abs(row["values"]["rim.torque"]) < 1e-9 for row in study["rows"])
    assert not any("flat faces" in note for note in study["notes"])
    faceted = run(f"{DISC}force = [0, 'x']", "--levels", "2", command="convergence")
    assert any("give that boundary its `surface`" in note for note in faceted["notes"])
    text = f'{DISC}[boundary.a]\nwhere = "x < 2"\nsurface = "x^2 + y^2 - 1"'
    assert run(text)["boundaries"]["a"]["area"] == pytest.approx(6.283185307)
    assert "only the surface of a group" in run(text, command="convergence")


def test_the_note_on_periodic_links_goes_once_they_are_used(run):
    text = f"mesh.file = '{DATA / 'periodic.msh'}'\n"
    assert any("periodic links" in note for note in run(text)["notes"])
    text += 'boundary.outlet = {periodic = "inlet", pressure_drop = 1}'
    assert not any("periodic links" in note for note in run(text)["notes"])


def test_a_flow_rate_in_si_units(run):
    text = (
        "viscosity = 1e-3\nmesh = {family = square, cells = [6, 2], size = [3, 1], scale = 1e-4}\n"
    )
    found = run(text + "boundary = {left.flow_rate = 1e-7, right.pressure = 0}")["boundaries"]
    assert found["left"]["mean_pressure"] == pytest.approx(12e-10 * 3e-4 / 1e-12, rel=1e-10)
