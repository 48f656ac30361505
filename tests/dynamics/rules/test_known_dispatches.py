"""A dispatch read from the limits of an earlier one is the solver's own."""

from dataclasses import replace

import numpy as np
import pytest
from linked_markets import linked_case
from markets import TAKERS, only_point, random_case

from dynamics.rules.periodic.known_dispatches import KnownDispatches
from equilibrium import Case, Consumer, NoEquilibrium, Supplier, solve
from equilibrium.clearing.market_clearing import clear, settle_prices

CASES = {
    "firms": lambda seed: random_case(seed, "cournot", blocks=True),
    "flat": lambda seed: random_case(seed, "price-taker", flat=True),
    "links": linked_case,
}


def found_among(case, count=15):
    """How many of some random demands need no solver. Each of those is held against it."""
    rest = only_point(solve(case)).description.clearing
    state, chases, rng = rest.state, rest.state.participants.chases_clearings, np.random.default_rng(0)
    known, hits = KnownDispatches(state, rest.response, chases), 0
    for _ in range(count):
        measured = rest.quantities * rng.uniform(0.8, 1.1, len(chases))
        least, most = (np.where(chases, measured, limit) for limit in (state.minimum, state.upper))
        try:
            solved = clear(replace(state, minimum=least, upper=most), rest.response, rest)
        except NoEquilibrium:
            assert known.find(measured) is None
            continue
        if found := known.find(measured):
            assert found.quantities[~chases] == pytest.approx(solved.quantities[~chases], abs=1e-7)
            assert found.prices == pytest.approx(settle_prices(solved)[0].prices, abs=1e-7)
            assert found.others == pytest.approx(solved.others, abs=1e-7)
            assert found.like.active == solved.active
            hits += 1
        else:
            known.learn(solved)
    return hits


@pytest.mark.parametrize("kind", CASES)
def test_on_random_networks(kind):
    assert sum(found_among(CASES[kind](seed)) for seed in range(6)) > 20  # of 90


def test_tied_units_share_pro_rata():
    units = [Supplier(name=name, intercept=10, slope=0, min=5, max=most) for name, most in (("A", 50), ("B", 200))]
    case = Case(market=TAKERS, suppliers=units, consumers=[Consumer(name="D", intercept=110, slope=-1)])
    assert found_among(case) == 13  # all but the two that it learns from
