"""Values that people give, and that a stricter reading would refuse."""

import pandas as pd
import pytest

from dynamics import analyse
from equilibrium import Case, CaseError, Consumer, Scenario, Supplier, load_case, solve
from equilibrium.case.speeds import inertia

SUPPLY = [Supplier(name="G", intercept=10, slope=0.1, tau=1, strategic=False)]
DEMAND = [Consumer(name="D", intercept=90, slope=-0.1)]


@pytest.mark.parametrize("values", ["5,15,30", "30, 5, 15, 5", "[5, 15, 3e1]"])
def test_vary_takes_a_list(run, tmp_path, values):
    result = run("sweep", "periodic-competitive", "--vary", f"pricing.interval={values}", "--csv", tmp_path / "s.csv")
    assert result.exit_code == 0
    assert pd.read_csv(tmp_path / "s.csv")["pricing.interval"].tolist() == [5, 15, 30]


@pytest.mark.parametrize("values", ["5,,30", "5,x", "0,5:1,5:3", "5,inf", "5,nan", ""])
def test_a_bad_list_is_refused(run, values):
    result = run("sweep", "periodic-competitive", "--vary", f"pricing.interval={values}")
    assert result.exit_code == 2 and "--vary pricing.interval=" in result.stderr


def test_blocks_cut_from_a_line_have_its_inertia():
    blocks = [(size, 90 - 0.2 * middle) for size, middle in [(100, 50), (50, 125), (200, 250)]]
    line = Consumer(name="D", intercept=90, slope=-0.2, response_time=7)
    assert inertia(Consumer(name="D", blocks=blocks, response_time=7)) == pytest.approx(inertia(line))


def test_a_load_in_blocks_moves_at_its_response_time():
    load = Consumer(name="D", blocks=[(400, 30)], response_time=8)
    case = Case(suppliers=SUPPLY, consumers=[load], scenarios=[Scenario(name="twice", load_scale=2)])
    stability = analyse(solve(case))
    assert stability.growth_rate == pytest.approx(-0.1 / (1 + 8 * 10 / 800))
    assert any("blocks' mean slope" in line for line in stability.equilibrium.assumptions)


def test_a_weight_may_be_zero():
    scenarios = [Scenario(name="a", hours=0, load_scale=2), Scenario(name="b", hours=3), Scenario(name="c", hours=1)]
    case = Case(suppliers=SUPPLY, consumers=DEMAND, scenarios=scenarios)
    market = solve(case)
    assert [point.probability for point in market.points.values()] == [0, 0.75, 0.25]
    assert market.prices["market"].tolist() == pytest.approx([10 + 80 / 1.5, 50, 50])
    with pytest.raises(CaseError, match="all their hours are 0"):
        load_case(case, ["scenario.*.hours=0"])
    with pytest.raises(CaseError, match=r"'a'.*must last some time"):
        load_case(case, ["market.sequence=true"])


def test_a_factor_names_those_whom_it_cannot_change():
    case = Case(suppliers=[*SUPPLY, Supplier(name="B", blocks=[(10, 5)])], consumers=DEMAND)
    assert "no intercept: B." in solve(load_case(case, ["supplier.*.intercept*=2"])).warnings[0]
