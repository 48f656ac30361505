"""Ties shared from a start on the sparse form, against those shared with dense rows alone."""

import numpy as np
import pytest
from linked_markets import edited
from markets import grid_file, only_point

from equilibrium import load_case, solve
from equilibrium.clearing import tie_starts
from equilibrium.solvers import degeneracy

LINKS = [{"name": f"K{i}", "from_bus": str(i), "to_bus": str(119 - i), "max": 40} for i in (3, 20, 45)]


@pytest.mark.parametrize("links", [[], LINKS])
@pytest.mark.parametrize(("conjecture", "costs"), [("price-taker", 1), ("price-taker", 2), ("cournot", 1)])
def test_a_tie_is_shared_alike_from_either_start(conjecture, costs, links, monkeypatch):
    settings = ["line.*.limit=70", "grid.firms=3", "grid.elasticity=0.2", "grid.reference_price=30"]
    case = load_case(grid_file("case118"), [*settings, f"market.conjecture={conjecture}"])
    units = [dict(unit) | {"slope": 0, "intercept": 10 + i % costs} for i, unit in enumerate(case.suppliers)]
    case = edited(case, suppliers=units, links=links)
    dense, guesses, guess = only_point(solve(case)), [], tie_starts.TieStarts._guess
    monkeypatch.setattr(degeneracy, "MANY", 0)
    monkeypatch.setattr(degeneracy, "interior_guess", None)
    monkeypatch.setattr(tie_starts, "WORK_PER_BUS", 0)
    monkeypatch.setattr(tie_starts.TieStarts, "_guess", lambda *a: guesses.append(guess(*a)) or guesses[-1])
    guided = only_point(solve(case))
    assert guesses
    for table in ("quantities", "prices", "flows"):
        np.testing.assert_allclose(getattr(guided, table), getattr(dense, table), atol=1e-6)
    if not links:
        assert np.abs(guided.description.clearing.fills[:, None] - guesses[-1].x).min(axis=0).max() < 1e-3
