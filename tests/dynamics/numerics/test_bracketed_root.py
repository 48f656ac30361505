"""The root finder, against SciPy's."""

import math

import pytest
from scipy.optimize import brentq

from dynamics.numerics.bracketed_root import bracketed_root

FUNCTIONS = {
    "smooth": lambda x: math.cos(x) - x,
    "steep": lambda x: math.expm1(40 * (x - 0.3)),
    "flat": lambda x: (x - 0.7) ** 9,
    "jump": lambda x: 1.0 if x > 1.1 else -1e-9,
    "infinite": lambda x: math.inf if x > 1.5 else x - 1.4,
    "kinked": lambda x: max(x - 0.123, -1e-12),
    "at an end": lambda x: x,
}


@pytest.mark.parametrize("ends", [(0, 2), (2, 0)])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_it_finds_scipys_root_in_few_steps(name, ends):
    calls = []
    found = bracketed_root(lambda x: calls.append(x) or FUNCTIONS[name](x), *ends, 1e-13)
    assert found == pytest.approx(brentq(FUNCTIONS[name], *ends, xtol=1e-13, maxiter=500), abs=2e-13)
    assert len(calls) <= (12 if name == "smooth" else 60)


def test_ends_of_one_sign_are_refused():
    with pytest.raises(ValueError, match="differ in sign"):
        bracketed_root(math.exp, 0, 1, 1e-9)
