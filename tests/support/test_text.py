"""Users' text: its encodings, and the hints for a name that is not known."""

import pytest

from hybrid_stokes.support.text import decode, match_name, near_name


def test_a_stray_byte_spoils_no_other_letter():
    assert decode("Entrée ".encode("cp1252") + "вход é".encode()) == "Entrée вход é"


def test_a_name_matches_however_its_letters_are_stored():
    assert match_name("Entre\u0301e\u00a01", ["sortie", "entrée 1"], "boundary") == "entrée 1"


@pytest.mark.parametrize("typed", ["outlte", "outlt", "outllet", "outlat", "out", "Out let"])
def test_a_slip_of_the_finger_gets_a_hint(typed):
    assert near_name(typed, ["inlet", "outlet", "walls"]) == "outlet"


@pytest.mark.parametrize(
    "pair",
    [
        "noslip slip",
        "inflow outflow",
        "indirect direct",
        "asymmetric symmetric",
        "inlet left",
        "upper_wall lower_wall",
        "channel_wall_xmin channel_wall_xmax",
        "x+ x-",
    ],
)
def test_no_hint_is_the_opposite(pair):
    first, second = pair.split()
    assert near_name(first, [second]) is near_name(second, [first]) is None
