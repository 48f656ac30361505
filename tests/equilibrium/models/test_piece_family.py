"""Pieces that are found by sharing a tie afresh, against the spot solver."""

import numpy as np
import pytest
from markets import grid_file

from equilibrium import load_case
from equilibrium.models.two_settlement.market import forward_game
from equilibrium.models.two_settlement.piece_family import Tie


@pytest.mark.parametrize(("cap", "limit"), [(64, 60), (55, 45)])
def test_a_tie_shared_afresh_is_the_cleared_market(cap, limit, monkeypatch):
    grid = {"grid.elasticity": 0.5, "grid.firms": 4, "line.*.limit": limit}
    case = load_case(grid_file("case118"), grid | {"market.model": "two-settlement", "market.spot_cap": cap})
    game, made, piece = forward_game(case), [], Tie.piece
    monkeypatch.setattr(Tie, "piece", lambda *args: made.append(piece(*args)) or made[-1])
    (spot,), checked, cleared = game.spots, 0, None
    for share in np.linspace(0, 1, 25):
        positions = game.bounds * [share, 0.5, 1 - share, 0.2]
        found, jet = spot.at(positions)
        if found in made:
            guards, step = jet[spot.first_guard :], np.array([1.0, -2, 0.5, 1])
            step *= min(0.01, 0.3 * (guards[:, 0] / np.maximum(-guards[:, 1:] @ step, 1e-9)).min())
            for move in (0 * step, step):
                cleared = spot.offers.clear(spot.hedges @ (positions + move), cleared)
                assert jet[:54] @ [1, *move] == pytest.approx(cleared.quantities[:54], abs=1e-6)
            checked += 1
    assert checked >= 5
