"""The paper's matrices and formulas, derived symbolically."""

import numpy as np
import pytest
import sympy as sp
from markets import crowd, only_point, regular_market

from dynamics import analyse, equations
from equilibrium import CaseError, load_case, solve


def derived(name, *settings):
    result = equations(solve(load_case(name, settings)), symbols=True)
    return result, result.symbols


def same(left, right):
    return sp.simplify(left - right) == 0


def test_the_matrices_for_suppliers_and_consumers():
    result, s = derived("oligopoly", "supplier.G3.strategic=true")
    others = {"G2": 1, "G3": 1, "D1": -1, "D2": -1}
    assert list(result.P) == [s[f"P_{name}"] for name in others]
    first = s["c_G1"] - s["rho_G1"]
    for i, (name, side) in enumerate(others.items()):
        own = s[f"c_{name}"] - s[f"rho_{name}"] if side > 0 else -s[f"c_{name}"]
        for j, other_side in enumerate(others.values()):
            assert same(result.T[i, j], side * other_side * s["tau_G1"] + int(i == j) * s[f"tau_{name}"])
            assert same(result.C[i, j], -side * other_side * first - int(i == j) * own)
        # The paper's D has balanced forward positions, which makes the net real-time demand zero.
        assert same(
            result.D[i], side * (s["b_G1"] - s[f"b_{name}"] + s["c_G1"] * s["f_G1"] - s[f"c_{name}"] * s[f"f_{name}"])
        )
    faced = 1 / (1 / s["c_D1"] + 1 / s["c_D2"] - 1 / (s["c_G2"] - s["rho_G2"]) - 1 / (s["c_G3"] - s["rho_G3"]))
    assert same(result.rho["G1"], faced)


def test_the_matrices_for_fixed_demand():
    result, s = derived("fixed-demand")
    first = s["c_G1"] - s["rho_G1"]
    assert same(result.D[1], s["L"] * first + s["b_G1"] - s["b_G3"])
    assert same(result.C[0, 1], -first)
    assert same(result.rho["G1"], -1 / (1 / (s["c_G2"] - s["rho_G2"]) + 1 / (s["c_G3"] - s["rho_G3"])))


def test_one_supplier_and_one_consumer():
    (result, s), (plain, _) = derived("pair-monopoly"), derived("pair-monopoly", "market.conjecture=price-taker")
    b_g, c_g, b_d, c_d, sold, inertia = s["b_G"], s["c_G"], s["b_D"], s["c_D"], s["f_G"], s["tau_G"] + s["tau_D"]
    assert result.rho == {"G": c_d}
    given = {s["rho_G"]: c_d, s["f_D"]: sold}
    assert same(result.equilibrium[s["P_G"]].subs(given), (b_d - b_g - sold * (c_g - c_d)) / (c_g - 2 * c_d))
    assert same(
        result.equilibrium[s["lambda"]].subs(given), b_d + (c_d * (b_d - b_g) - c_d**2 * sold) / (c_g - 2 * c_d)
    )
    assert same(plain.equilibrium[s["P_G"]].subs(given), (b_d - b_g) / (c_g - c_d) - sold)
    assert same(plain.equilibrium[s["lambda"]].subs(given), (c_g * b_d - b_g * c_d) / (c_g - c_d))
    assert same(plain.eigenvalue, (c_d - c_g) / inertia)
    assert same(result.eigenvalue - plain.eigenvalue, s["rho_G"] / inertia)
    assert result.stability_condition.subs(given) == (c_g - 2 * c_d > 0)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("symbols", [False, True])
@pytest.mark.parametrize(
    "case", [*map(load_case, ["five-bus-firms", "three-bus-cournot", "oligopoly"]), regular_market(2)[0]]
)
def test_the_equations_agree_with_the_numeric_path(case, symbols):
    point = only_point(solve(case))
    result = equations(point, symbols)

    def value(expression):
        return np.array(expression.xreplace(result.values), float)

    inertia, stiffness, drive = value(result.T), value(result.C), value(result.D)
    found = np.sort(np.linalg.eigvals(np.linalg.solve(inertia, stiffness)).real)[::-1]
    np.testing.assert_allclose(found, analyse(point).worst.eigenvalues.real, rtol=1e-9)
    traded = (point.quantities - point.forward).add_prefix("P_")
    np.testing.assert_allclose(np.linalg.solve(stiffness, -drive).ravel(), traded[list(map(str, result.P))], rtol=1e-8)
    for symbol, expression in result.equilibrium.items():
        expected = point.prices.iloc[0] if symbol.name == "lambda" else traded.get(symbol.name)
        assert expected is None or value(expression) == pytest.approx(expected)
    for name, expression in result.rho.items():
        assert value(expression) == pytest.approx(point.rho[name])
    assert value(result.minors[-1]) == pytest.approx(np.linalg.det(-stiffness))


@pytest.mark.parametrize(("name", "holds"), [("scale-economies-stable", True), ("scale-economies-unstable", False)])
def test_the_stability_condition_is_exact(name, holds):
    result, _ = derived(name)
    assert bool(result.stability_condition.subs(result.values)) is holds


@pytest.mark.parametrize("flags", [[], ["--symbols"], ["--latex"], ["--latex", "--symbols"]])
@pytest.mark.parametrize(
    "case",
    [
        ["limit-pricing"],
        ["pair-price-taker", "--set", "supplier.G.max=1"],
        ["pair-price-taker", "--set", "supplier.G.max=0"],
        ["fixed-demand", "--set", "supplier.*.slope=0", "--set", "supplier.*.intercept=9"],
    ],
    ids=["kink", "pinned", "idle", "tied"],
)
def test_the_command_copes_with_edge_cases(run, case, flags):
    result = run("equations", *case, *flags)
    assert result.exit_code == 0
    assert ("T \\dot{P}" if "--latex" in flags else "dP/dt") in result.stdout


def test_names_stay_text():
    result, _ = derived("pair-monopoly", "supplier.G.name=exit() #1_$")
    assert r"\tau_{\text{exit() \#1\_\$}}" in result.to_latex()


def test_a_large_market_is_refused_at_once():
    with pytest.raises(CaseError, match="at most 40"):
        equations(solve(crowd(100)))
