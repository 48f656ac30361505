"""Futures, against the paper's objectives, the forward model and the accounts."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from contract_markets import PaperRound, changed, random_market
from pytest import approx

from dynamics import analyse
from equilibrium import CaseError, Market, NoEquilibrium, Scenario, load_case, solve
from equilibrium.models.contracts import futures


@pytest.fixture(scope="module")
def tree():
    return solve(load_case("futures-three-area", ["market.path=none"]))


def test_reference(check_reference):
    check_reference("futures-three-area")


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(("history", "interest"), [("u", 0.04), ("uud", 0.5), ("uudu", 0.04), ("dddd", -0.2)])
def test_no_player_gains_by_equations_7_and_14(history, interest):
    """Over every path below the node, without recombining them."""
    market = solve(load_case("futures-three-area", {"market.path": history.ljust(5, "u"), "market.interest": interest}))
    case, contracts, day = market.case, market.contracts, market.case.market.trading_days[len(history)]
    scenarios, weights = [], []
    for moves in map("".join, product("ud", repeat=5 - len(history))):
        rise = 2 * (history + moves).count("u") - 5
        scenarios.append(Scenario(name=moves, intercept={c.name: c.intercept + rise * c.step for c in case.consumers}))
        row = []
        for player in case.participants:
            bad, count = 0.25 + 0.5 / (1 + np.exp(-5 * player.concern)), moves.count("du"[player in case.consumers])
            row.append(bad**count * (1 - bad) ** (len(moves) - count))
        weights.append(row)
    earlier = contracts[contracts["day"] < day]
    held = np.concatenate([earlier.groupby(side)["quantity"].sum() for side in ("supplier", "consumer")])
    last = market.trading_days["settlement_price"][len(history) - 1]
    growth = (1 + interest) ** ((365 - day) / 365)
    paper = PaperRound(case, contracts[contracts["day"] == day], scenarios, np.array(weights), held, last, growth)
    assert paper.interior
    assert [paper.gain(k) for k in range(6)] == approx([0] * 6, abs=1e-9)


def test_mark_to_market_sums_to_zero_on_every_day(tree):
    flows = tree.mark_to_market.groupby("history")
    assert len(flows) == 31
    assert flows[["cash", "interest"]].sum().abs().max(axis=None) < 1e-8
    assert flows["cash"].max().min() > 100


def test_marking_to_market_leaves_each_contract_at_its_own_price():
    market = solve(load_case("futures-three-area"))
    contracts, last = market.contracts, market.trading_days["settlement_price"].iloc[-1]
    flows = market.mark_to_market.groupby("player")[["cash", "interest"]].sum()
    point = market.points["uuduu"]
    for player in market.case.participants:
        side, sign = ("supplier", 1) if player in market.case.suppliers else ("consumer", -1)
        own, x = contracts[contracts[side] == player.name], point.quantities[player.name]
        value = sign * own["quantity"] @ own["price"]
        assert flows["cash"][player.name] + sign * last * own["quantity"].sum() == approx(value)
        intercept = player.intercept + (3 * player.step if sign < 0 else 0)
        spot = point.prices[player.bus] * (x - own["quantity"].sum()) - intercept * x - player.slope * x**2 / 2
        assert market.profits[player.name].item() == approx(value + flows["interest"][player.name] + sign * spot)
    first = market.mark_to_market.iloc[0]
    assert first.interest == approx(0.04 * first.cash)


def test_the_tree_holds_each_path(tree):
    path = solve(load_case("futures-three-area"))
    assert len(tree.points) == 32
    assert list(tree.points)[27] == "uuduu"  # the paper's trajectory 28
    assert sum(point.probability for point in tree.points.values()) == approx(1)
    assert tree.prices.loc["uuduu"].to_numpy() == approx(path.prices.iloc[0].to_numpy())
    assert tree.profits.loc["uuduu"].to_numpy() == approx(path.profits.iloc[0].to_numpy())
    nodes = tree.trading_days.set_index("history").loc[path.trading_days["history"]]
    assert nodes["volume"].to_numpy() == approx(path.trading_days["volume"].to_numpy())


def test_each_node_is_solved_once(monkeypatch):
    sizes, bargain = [], futures.bargain
    monkeypatch.setattr(futures, "bargain", lambda round_: sizes.append(len(round_.scenarios)) or bargain(round_))
    solve(load_case("futures-three-area", ["market.path=none", "market.trading_days=[0,100,200]"]))
    assert sizes == [4, 3, 3, 2, 2, 2, 2]


def test_one_day_without_interest_or_steps_is_the_forward_model():
    case = load_case("forward-five-bus", ["supplier.*.concern=0", "consumer.*.concern=0"])
    forward, once = solve(case), solve(changed(case, market=Market(model="futures", trading_days=[0], path="u")))
    assert list(once.points)[:2] == ["u/s1", "u/s2"]
    assert once.contracts[["quantity", "price"]].to_numpy() == approx(
        forward.contracts[["quantity", "price"]].to_numpy()
    )
    assert once.profits.to_numpy() == approx(forward.profits.to_numpy())
    assert "No consumer has a step" in once.warnings[0]


@pytest.mark.thorough
def test_reports(tree):
    stability = analyse(tree)
    data = json.loads(json.dumps(stability.to_dict(), allow_nan=False))
    assert "trading_days" not in data
    assert (len(data["tree"]), len(data["contracts"]), len(data["mark_to_market"])) == (31, 31 * 9, 31 * 6)
    assert (
        data["contracts"][9] | {"day": 80, "history": "d", "supplier": "P1", "consumer": "C1"} == data["contracts"][9]
    )
    assert "Means over the tree's 31 nodes" in str(stability)
    assert "Mark to market" in str(analyse(solve(load_case("futures-three-area", ["market.real_time=true"]))))


@pytest.mark.thorough
def test_exports(tree, tmp_path):
    analyse(tree).to_xlsx(tmp_path / "tree.xlsx")
    sheets = pd.read_excel(tmp_path / "tree.xlsx", sheet_name=None)
    assert sheets["mark_to_market"]["cash"].to_numpy() == approx(tree.mark_to_market["cash"].to_numpy())
    assert sheets["profits"]["profit"].to_numpy() == approx(tree.profits.to_numpy().ravel())
    assert {"contracts", "players", "limit_changes", "trading_days"} <= sheets.keys()


def test_a_failure_says_how_far_it_got(monkeypatch):
    bargain = futures.bargain

    def failing(round_):
        if len(round_.scenarios) < 5:
            raise NoEquilibrium("stuck")
        return bargain(round_)

    monkeypatch.setattr(futures, "bargain", failing)
    with pytest.raises(NoEquilibrium, match=r"day 160, after the moves 'uu' \(2 of 5 rounds solved\): stuck"):
        solve(load_case("futures-three-area"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["market.trading_days=[]"], "needs from 1 to 100 days"),
        (["market.trading_days=[0,80,80,250,330]"], "rising order"),
        (["market.delivery_day=300"], "day 330 is after the delivery_day"),
        (["market.path=uud"], "should be 5 letters"),
        (["market.path=uuxuu"], "should be 5 letters"),
        (["market.interest=40"], "it is a yearly share"),
        (["market.path=none", f"market.trading_days={list(range(40))}"], "the limit is 4,096"),
        (["consumer.C1.blocks=[[100,60]]"], "consumer 'C1', step: it has blocks"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(CaseError, match=message):
        solve(load_case("futures-three-area", settings))


@pytest.mark.thorough
@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 200), marks=pytest.mark.slow)], ids=["few", "200"])
def test_random_markets(seeds):
    bought_back = 0
    for seed in seeds:
        case = random_market(seed, "futures", awkward=bool(seed % 2))
        market = solve(case)
        assert market.contract_residual <= 1e-8, seed
        assert market.mark_to_market.groupby("history")["cash"].sum().abs().max() < 1e-7, seed
        for supplier in case.suppliers:
            assert (market.quantities[supplier.name] >= market.forward[supplier.name] - 1e-6).all(), seed
        bought_back += (market.contracts["quantity"] < -1e-3).any()
    assert bought_back
