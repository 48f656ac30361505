"""Finite games, and the meta-game over offer parameters."""

import json
import warnings
from itertools import product

import nashpy
import numpy as np
import pytest
from block_markets import cournot

from dynamics.report.models.meta_game import meta_game_sections
from equilibrium import load_case, solve
from equilibrium.models.long_term.meta_game import MetaGame
from equilibrium.runtime.progress import listening
from equilibrium.solvers import games
from equilibrium.solvers.games import FiniteGame


def solved(payoffs):
    game = FiniteGame(np.array(payoffs, float))
    firms, grid = list("ABCD"[: len(payoffs)]), np.linspace(0, 1, game.payoffs.shape[1]).tolist()
    return MetaGame(firms, grid, game, np.ones(game.payoffs[0].size), game.pure(), *game.mixed())


def mixes(meta):
    return sorted(np.hstack(nash.mix).round(6).tolist() for nash in [*meta.pure, *meta.mixed])


def test_matching_pennies_has_no_pure_equilibrium():
    meta = solved([[[1, -1], [-1, 1]], [[-1, 1], [1, -1]]])
    assert (meta.pure_status, meta.mixed_status, mixes(meta)) == ("none exists", "found", [[0.5] * 4])


def test_the_prisoners_dilemma_has_no_mixed_one():
    meta = solved([[[3, 0], [5, 1]], [[3, 5], [0, 1]]])
    assert (meta.pure_status, meta.mixed_status, mixes(meta)) == ("found", "none exists", [[0, 1, 0, 1]])


@pytest.mark.thorough
@pytest.mark.parametrize(("players", "choices"), [(1, 3), (2, 3), (3, 3), (2, 11)])
def test_equal_payoffs_are_one_continuum(players, choices):
    meta = solved(np.ones((players, *[choices] * players)))
    assert (len(meta.pure), len(meta.mixed), meta.mixed_status) == (choices**players, 1, "continuum")


def test_a_continuum_with_an_end():
    """Against the top row the column player is indifferent, and the top row is best while left has 2/3 or more."""
    meta = solved([[[1, 0], [0, 2]], [[1, 1], [1, 0]]])
    (nash,) = meta.mixed
    assert nash.continuum and meta.exhaustive
    assert nash.mix[0].tolist() == [1, 0] and 2 / 3 - 1e-9 <= nash.mix[1][0] < 1


def test_a_tie_alone_is_no_continuum():
    meta = solved([[[1, 1], [1, 0]], [[0, 1], [0, 1]]])
    assert meta.mixed_status == "none exists"


def three_pennies():
    """Each of three players would match the next, but the last would differ from the first."""
    a, b, c = np.indices((2, 2, 2))
    return [a == b, b == c, c != a]


def test_three_players_who_all_mix():
    meta = solved(three_pennies())
    assert (meta.pure_status, meta.mixed_status, mixes(meta)) == ("none exists", "found", [[0.5] * 6])


def test_a_search_cut_short_claims_nothing(monkeypatch):
    monkeypatch.setattr(games, "MOST_SEARCHES", 0)
    meta = solved(three_pennies())
    assert (meta.mixed_status, meta.exhaustive) == ("none found", False)
    assert "none found" in " ".join(next(meta_game_sections(meta)).text)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", range(20))
def test_two_players_agree_with_nashpy(seed):
    payoffs = np.random.default_rng(seed).normal(size=(2, 4, 4))
    with warnings.catch_warnings(action="ignore"):
        expected = sorted(np.hstack(mix).round(6).tolist() for mix in nashpy.Game(*payoffs).vertex_enumeration())
    meta = solved(payoffs)
    assert meta.exhaustive
    assert np.array(mixes(meta)) == pytest.approx(np.array(expected), abs=2e-6)


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(12))
def test_three_players_have_no_regret_and_an_odd_number_of_equilibria(seed):
    """Almost every game has an odd number (Wilson), so missing one would show. Rounded games have ties."""
    payoffs = np.random.default_rng(seed).normal(size=(3, 3, 3, 3))
    tied = seed % 3 == 0
    payoffs = payoffs.round() if tied else payoffs
    meta = solved(payoffs)
    assert len(mixes(meta)) if tied else len(mixes(meta)) % 2
    for nash in [*meta.pure, *meta.mixed]:
        for player, deviation in product(range(3), np.eye(3)):
            other = [deviation if i == player else mix for i, mix in enumerate(nash.mix)]
            before, after = (np.einsum("ijk,i,j,k", payoffs[player], *mix) for mix in (nash.mix, other))
            assert after <= before + 1e-7


def test_the_duopolys_table_follows_the_closed_form():
    """Firm i sells m/θ_i at a margin of m/10, with m = 900/(1 + Σ 1/θ). The best reply to θ is θ/(1 + θ)."""
    meta = solve(cournot(2, steps=2000, offer_grid=[0.5, 0.75, 1])).meta_game
    for thetas, payoffs in meta.payoffs.iterrows():
        m = 900 / (1 + (1 / np.array(thetas)).sum())
        assert payoffs.tolist() == pytest.approx(m * m / 10 / np.array(thetas), rel=2e-3)
    assert (meta.pure_status, meta.mixed_status) == ("found", "none exists")
    assert meta.equilibria[[0.5, "regret"]].to_numpy().tolist() == [[1, 0], [1, 0]]


def test_payoffs_are_profits_weighted_by_hours():
    case = load_case("long-term-year", ["market.offer_grid=[0.6, 1]", "market.offer={North = 0.6}"])
    market = solve(case.model_copy(update={"scenarios": case.scenarios[:6]}))
    expected = np.array([8, 16, 32, 64, 24, 24]) @ market.profits
    assert market.meta_game.payoffs.loc[0.6, 1, 1].tolist() == pytest.approx(expected.tolist())


def test_firms_at_capacity_tie(run):
    settings = ["supplier.*.max=50", "supplier.G[45].strategic=false", "market.offer_grid=[0.5, 1]"]
    result = run("analyse", "long-term-cournot", "--json", "-", *(f"--set={setting}" for setting in settings))
    meta = json.loads(result.stdout)["meta_game"]
    assert (len(meta["table"]), len(meta["pure"]), meta["mixed_status"]) == (8, 8, "continuum")
    assert meta["mixed"][0]["regret"] == 0
    assert meta["mixed"][0]["payoffs"] == pytest.approx(dict.fromkeys(["G1", "G2", "G3"], 50 * 65))


@pytest.mark.slow
def test_the_bundled_year():
    heard = []
    with listening(lambda task, done, total: heard.append((task, done))):
        meta = solve(load_case("long-term-year")).meta_game
    assert meta.payoffs.shape == (27, 3) and (meta.settled == 1).all()
    assert (meta.pure_status, meta.mixed_status) == ("none exists", "found")
    assert meta.equilibria["regret"].max() <= 1e-6 * meta.payoffs.max().max()
    assert len({done for task, done in heard if task == "meta-game"}) > 5
