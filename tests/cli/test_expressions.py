"""Expressions against NumPy, their derivatives against differences, and what they refuse."""

import contextlib
import inspect
import random
import tracemalloc

import numpy as np
import pytest

from hybrid_stokes import InputError
from hybrid_stokes.cli.expression_graph import FUNCTIONS, derivatives, evaluator, number, parts
from hybrid_stokes.cli.expressions import MAX_DEPTH, MAX_LENGTH, parse

NU = 0.25
NAMES = {"nu": number(NU)}
POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (3, 50))
x, y, z = POINTS


def values(text, points=POINTS):
    return evaluator([parse(text, NAMES)], ())(points)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.2*y*(0.41 - y)/0.41^2", 1.2 * y * (0.41 - y) / 0.41**2),
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("2**-x*y", 2**-x * y),
        ("x - y - z + x/y/z", x - y - z + x / y / z),
        ("x*-y + +z", -x * y + z),
        ("x^-3 + y^7 + z^0 + x^2.5 + x^y", x**-3.0 + y**7 + 1 + x**2.5 + x**y),
        ("(-x)^3", -(x**3)),
        (".5 + 5. + 1e-1 + 1E+1", 15.6),
        ("nu*pi", NU * np.pi),
        ("atan2(y, -x) + min(x, y) - max(x, z)", np.arctan2(y, -x) + np.fmin(x, y) - np.fmax(x, z)),
        ("sign(x - 0.5)*abs(y - 0.5)", np.sign(x - 0.5) * abs(y - 0.5)),
        ("Sin(PI*X) + ln(y) + arctan(z)", np.sin(np.pi * x) + np.log(y) + np.arctan(z)),
        ("1 − 2·π·x²\n + ν", 1 - 2 * np.pi * x**2 + NU),
        ("x < 0.5 or y > 0.5 and not z <= 0.5", (x < 0.5) | ((y > 0.5) & (z > 0.5))),
        ("x >= 0.5 & y < 0.5 | z > 0.8", ((x >= 0.5) & (y < 0.5)) | (z > 0.8)),
        ("0.3 < x < y", (x > 0.3) & (x < y)),
        ("(x > 0.5) + (y > 0.5)", 1.0 * (x > 0.5) + (y > 0.5)),
        ("(x + 0.1) + 0.2 == x + 0.3 and x != x + 1e-9", 1),
    ],
)
def test_values(text, expected):
    assert values(text).shape == x.shape
    np.testing.assert_allclose(values(text), expected * np.ones_like(x), rtol=1e-14, atol=1e-15)


def test_a_function_takes_just_the_arguments_that_it_uses():
    normal, rate = POINTS[::-1], 2 * z
    for text, arguments, expected in [
        ("1", {}, 1),
        ("y*t", {"t": 3.0}, 3 * y),
        ("t", {"t": 3.0}, 3),
        ("nx*x + nz", {"normal": normal}, z * x + x),
        ("shear_rate^ny + t", {"t": 1, "normal": normal, "shear_rate": rate}, rate**y + 1),
    ]:
        f = evaluator([parse(text, NAMES)], ())
        assert str(inspect.signature(f)) == f"({', '.join(['x', *arguments])})"
        np.testing.assert_allclose(f(POINTS, **arguments), expected + 0 * x, strict=True)
        np.testing.assert_allclose(f(POINTS, *arguments.values()), expected)


def assert_derivatives(text):
    """Each derivative agrees with a fourth-order difference of the one below it."""
    roots = [parse(text, NAMES)]
    for axis in (0, 1):
        f, step = evaluator(roots, ()), 1e-4 * np.eye(3)[axis, :, None]
        near, far = (f(POINTS + k * step) - f(POINTS - k * step) for k in (1, 2))
        roots = derivatives(roots, axis)
        exact = evaluator(roots, ())(POINTS)
        np.testing.assert_allclose(exact, (8 * near - far) / 12e-4, 1e-6, 1e-6, err_msg=text)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives_of_every_function(name):
    special = dict.fromkeys(("atan2", "min", "max"), "x*y, y - x^2")
    special |= {"acosh": "1.5 + x*y", "abs": "x*y - 0.3"}
    assert_derivatives(f"{name}({special.get(name, 'x*y')})")


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "z", "nu", "1", "0", "2.5"])
    a, b = (random_formula(rng, rng.randrange(depth)) for _ in range(2))
    forms = ["{} + {}", "{} - ({})", "({})*({})", "({})/(2 + cos({}))", "-{}*{}", "({})**3 - {}"]
    return rng.choice([*forms, "(2 + sin({}))**sin({})", "tanh({}*{})"]).format(a, b)


def test_random_formulas_agree_with_python_and_with_differences():
    rng = random.Random(1)
    names = {"x": x, "y": y, "z": z, "nu": NU, "sin": np.sin, "cos": np.cos, "tanh": np.tanh}
    for _ in range(200):
        text = random_formula(rng, 4)
        np.testing.assert_allclose(values(text), eval(text, names), 1e-11, 1e-12, err_msg=text)
        assert_derivatives(text)


def test_equal_parts_are_computed_once_and_constants_folded():
    roots = [parse(text, NAMES) for text in ("sin(2*pi*x)*y^4", "z + sin(x*(pi*2))*exp(nu)")]
    operations = [node.op for node in parts(roots)]
    assert operations.count("sin") == 1
    assert not {"^", "exp"} & set(operations)


def test_a_long_sum_needs_neither_recursion_nor_memory():
    node = parse(" + ".join(f"sin({k}*x)" for k in range(1, 1201)), NAMES)
    slope = evaluator(derivatives([node], 0), ())
    points = np.zeros((3, 2000))
    tracemalloc.start()
    result = slope(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.all(result == 1200 * 1201 / 2)
    assert peak < 100 * points[0].nbytes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends where a number"),
        ("(x + 1", r"ends where '\)'"),
        ("x + 1)", "expected an operator at character 6"),
        ("0,5*x", "decimal comma.*0.5"),
        ("sin(1,5*x)", "decimal comma"),
        ("sin(x, y)", "one argument"),
        ("atan2(x)", "two arguments"),
        ("sin x", "needs brackets"),
        ("2x", r"operator is missing.*with \*"),
        ("y(1 - y)", r"operator is missing.*with \*"),
        ("xy", r"x\*y"),
        ("e^x", r"exp\(x\)"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("x = 0", "Compare with =="),
        ("x and y", "condition is needed"),
        ("1e999", "overflows"),
        ("9^9^9^9", "overflows"),
        ("x + exp(1000)", r"exp\(1000\) overflows"),
        ("1/0", "not a finite"),
        ("sqrt(-1)", "not a finite"),
        ("(-8)^(1/3)", "not a finite"),
        ("__import__('os').getcwd()", "unknown name '__import__'"),
        ("x.real", "Only arithmetic"),
        ("[x]", "Only arithmetic"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, "nested more than", id="brackets"),
        pytest.param("-" * 5000 + "x", "nested more than", id="signs"),
        pytest.param("x^" * 5000 + "x", "nested more than", id="powers"),
        pytest.param("x+" * MAX_LENGTH + "x", "the limit is", id="length"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, NAMES)


def test_the_stated_depth_is_allowed():
    np.testing.assert_array_equal(values("abs(" * MAX_DEPTH + "x" + ")" * MAX_DEPTH), x)


def test_damaged_expressions_give_a_result_or_a_refusal():
    rng = random.Random(2)
    pieces = [*"()^*/+-,.<>=!&|e0 9xé\0'\"\\٣²", "**", "1e308", " not ", "max(", "sqrt(", ""]
    results = 0
    for _ in range(3000):
        text = random_formula(rng, 3)
        for _ in range(rng.randint(1, 3)):
            at = rng.randint(0, len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.randint(0, 2) :]
        with contextlib.suppress(InputError):
            roots = derivatives(derivatives([parse(text, NAMES)], 0), 1)
            assert evaluator(roots, ())(POINTS).shape == values(text).shape == x.shape
            results += 1
    assert 100 < results < 2900
