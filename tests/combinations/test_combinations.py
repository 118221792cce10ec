"""A fixed set of seeds. `python -m tests.combinations FIRST LAST` runs any others."""

from dataclasses import asdict

import pytest

from . import posing
from .checks import draw, verdict
from .features import Features, candidates

#: These run on several ranks too. They were picked to hold many pairs of features.
COVERING = [838, 874, 936, 974, 1082, 1167, 1374, 1430, 1574, 1652, 1775, 1787, 1816, 1818, 1819]
COVERING += [1838, 1877]
#: Each of these has shown a fault.
TELLING = [60, 321, 373, 481, 603, 830, 1034, 1115, 1186, 1198, 3184, 20166]
#: The last is resumed.
OTHERS = [*TELLING, *range(3, 21), *range(23, 41), 2053, 2061, 2279, 99]


@pytest.mark.parallel
@pytest.mark.parametrize("seed", COVERING)
def test_a_combination_on_any_ranks(seed):
    assert verdict(seed, draw(seed)) == ("right", ""), draw(seed)


@pytest.mark.parametrize("seed", OTHERS)
def test_a_combination(seed):
    assert verdict(seed, draw(seed)) == ("right", ""), draw(seed)


def test_the_seeds_have_every_value_of_every_feature():
    """So a new feature must bring seeds that draw it."""
    possible = {item for seed in range(3000) for item in asdict(next(candidates(seed))).items()}
    drawn = {item for seed in [*COVERING, *OTHERS] for item in asdict(draw(seed)).items()}
    assert possible <= drawn


def test_a_slightly_wrong_problem_is_found_wrong(monkeypatch):
    f = Features(time="long", k=2)
    assert verdict(0, f)[0] == "right"
    monkeypatch.setattr(posing, "DENSITY", 1.001 * posing.DENSITY)
    assert verdict(0, f)[0] == "WRONG"
