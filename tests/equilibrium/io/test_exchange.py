"""OMIE's curve files, on small ones of the same form."""

import json
import os
import pickle
import re

import pytest

from dynamics import analyse, simulate, sweep
from equilibrium import Case, CaseError, Pricing, load_case, solve
from equilibrium.io.writing import write_case

OLD = "Hora;Fecha;Pais;Unidad;Tipo Oferta;Energía Compra/Venta;Precio Compra/Venta;Ofertada (O)/Casada (C);"
NEW = OLD.replace("Hora", "Periodo").replace("Energía", "Potencia") + "Tipología de Oferta;"

# The offer at 20 has a condition that fails, so the matched curves cross above the offered ones.
STEPS = [
    *[("C", size, price, "O") for size, price in [(1500.5, 180), (499.5, 60), (400, 25)]],
    *[("V", size, price, "O") for size, price in [(1200, 0), (300, 20), (700, 30), (500, 45), (900, 70)]],
    *[("C", size, price, "C") for size, price in [(1500.5, 180), (499.5, 60)]],
    *[("V", size, price, "C") for size, price in [(1200, 0), (700, 30), (100, 45)]],
]


def rows(steps=STEPS, period="1", day="02/01/2009", zone="MI", cents=True):
    def spanish(value, digits):
        return f"{value:,.{digits}f}".translate(str.maketrans(",.", ".,"))

    return [
        f"{period};{day};{zone};;{side};{spanish(size, 1)};{spanish(price / 10**cents, 2 + cents)};{kind};"
        for side, size, price, kind in steps
    ]


@pytest.fixture
def write(tmp_path):
    def write(lines, headings=OLD, name="curve.TXT", encoding="latin-1"):
        title = "OMIE - Mercado de electricidad;Fecha Emisión :01/01/2009 - 10:55;;02/01/2009;Mercado diario;;;;"
        (tmp_path / name).write_bytes("\r\n".join([title, "", headings, *lines, ";;;;;;;;"]).encode(encoding))
        return tmp_path / name

    return write


def outcome(path, *overrides):
    market = solve(load_case(path, overrides))
    return pytest.approx((market.prices.iloc[0, 0], market.quantities["sales"].iloc[0]))


def test_matched_and_offered_rows_are_separate_curves(write):
    path = write(rows())
    assert outcome(path) == (45, 2000)
    assert outcome(path, "exchange.curves=offered") == (30, 2000)
    assert outcome(path, "exchange.unit=EUR/MWh") == (4.5, 2000)
    assert outcome(write(rows(STEPS[:8]), encoding="utf-8")) == (30, 2000)


@pytest.mark.parametrize(("day", "cents"), [("02/01/2010", True), ("02/12/2010", False), ("02/01/2020", False)])
def test_units(write, day, cents):
    assert outcome(write(rows(day=day, cents=cents))) == (45, 2000)


def test_a_bid_cut_short_sets_the_price(write):
    steps = [("C", 100, 90, "O"), ("C", 100, 50, "O"), ("V", 150, 10, "O"), ("V", 100, 70, "O")]
    steps += [("C", 100, 90, "C"), ("C", 50, 50, "C"), ("V", 150, 10, "C")]
    assert outcome(write(rows(steps)), "exchange.window=0.5") == (50, 150)


def test_slopes_are_chords_over_the_window(write):
    path = write(rows())
    matched = solve(load_case(path, ["exchange.window=0.3"])).crossings.iloc[0]
    assert matched[["supply_slope", "demand_slope"]].tolist() == pytest.approx([(45 - 30) / 600, (45 - 180) / 600])
    market = solve(load_case(path, ["exchange.window=0.15", "exchange.curves=offered"]))
    supply, demand = (45 - 30) / 600, (60 - 25) / 600
    assert market.crossings.iloc[0][["supply_slope", "demand_slope"]].tolist() == pytest.approx([supply, -demand])
    assert analyse(market).growth_rate == pytest.approx(-(supply + demand) / (5 * supply + 15 * demand))


def test_the_command_runs_on_the_file_and_shows_each_window(run, write, tmp_path):
    path = write(rows())
    text = run("analyse", path, "--full").stdout
    assert "cross at 45 EUR/MWh and 2,000 MW" in text and all(f"P1 ±{w}%" in text for w in (1, 2, 5, 10, 20))
    data = json.loads(run("analyse", path, "--json", "-").stdout)
    assert [crossing["window"] for crossing in data["crossings"]] == [0.05, 0.01, 0.02, 0.1, 0.2]
    assert run("new", tmp_path / "lines.toml", "--from", path).exit_code == 0
    assert outcome(tmp_path / "lines.toml") == (45, 2000)
    assert simulate(solve(load_case(path))).prices.iloc[0, 0] == pytest.approx(45)


def test_the_verdict_depends_on_the_window(write):
    """Supply climbs 40 EUR/MWh within 20 MW of the crossing and no more; demand falls by 0.1 for every MW."""
    steps = [("V", 980, 10, "O"), ("V", 40, 30, "O"), ("V", 980, 50, "O")]
    steps += [("C", 10, 129.5 - i, "O") for i in range(130)]
    case = load_case(write(rows(steps)), {"pricing.rule": "periodic", "pricing.interval": 240})
    verdicts = analyse(solve(case)).summary["verdict"]
    assert verdicts[["P1 ±1%", "P1 ±5%", "P1 ±10%"]].tolist() == ["stable", "unstable", "unstable"]
    assert sweep(case, {"exchange.window": [0.1, 0.15, 0.25]}).table["verdict"].tolist() == [
        *["unstable"] * 2,
        "stable",
    ]


def test_quarter_hours_zones_and_negative_prices(write):
    def quarter(label, zone, shift):
        steps = [(side, size, price + shift, kind) for side, size, price, kind in STEPS]
        return [row + "S;" for row in rows(steps, label, "15/10/2025", zone, cents=False)]

    lines = quarter("H1Q1", "MI", -50) + quarter("H10Q2", "ES", 0) + quarter("H10Q2", "PT", 1000)
    path = write(lines, NEW, "curva_pbc_20251015.1")
    prices = solve(load_case(path, ["exchange.window=0.1"])).prices["market"]
    assert prices.to_dict() == pytest.approx({"H1Q1 ±10%": -5, "H10Q2 ES ±10%": 45, "H10Q2 PT ±10%": 1045})
    assert outcome(path, "exchange.period=H10Q2") == (45, 2000)
    assert outcome(path, "exchange.period=38.0", "exchange.zone=PT") == (1045, 2000)
    assert outcome(write(lines, OLD)) == (-5, 8000)  # MWh in a quarter of an hour


def typed(*steps, period="H9Q1", zone="MI"):
    return [f"{rows([step], period, '15/10/2025', zone, cents=False)[0]}{order};" for *step, order in steps]


OFFERED = [("C", 950, 1500), ("C", 50, 200), ("C", 100, 20), ("V", 800, 0), ("V", 400, 40), ("V", 400, 70)]
MATCHED = [("C", 950, 1500), ("C", 50, 200), ("V", 800, 0), ("V", 100, 40)]
SIMPLE = [(*step, "O", "S") for step in OFFERED] + [(*step, "C", "S") for step in MATCHED]


@pytest.mark.parametrize("curves", ["matched", "offered"])
@pytest.mark.parametrize("order", ["C01", "C02", "C04", "Imp FR", "C09"])
@pytest.mark.parametrize("limit", [105, 30, -500])
def test_other_orders_set_neither_the_price_nor_a_slope(write, curves, order, limit):
    others = [("V", 100, limit, "O", order), ("V", 100, limit, "C", order), ("V", 300, 5, "O", order)]
    case = load_case(write(typed(*SIMPLE, *others), NEW), {"exchange.curves": curves, "exchange.window": 0.15})
    (crossing,) = case.crossings
    assert (crossing.price, crossing.volume) == (40, 1000)
    assert crossing.supply_slope == pytest.approx(40 / (150 if curves == "matched" else 300))
    assert any("neither the price nor a slope" in note for note in case.notes)
    assert ["'C09'" in caution for caution in case.cautions] == [True] * (order == "C09")


@pytest.mark.parametrize("curves", ["matched", "offered"])
def test_a_zone_keeps_its_imports_and_exports(write, curves):
    offered = [(*step, "O", "S") for step in [("C", 1000, 1500), ("V", 500, 0), ("V", 300, 40), ("V", 400, 150)]]
    taking = [("C", 1000, 1500, "C", "S"), ("V", 500, 0, "C", "S"), ("V", 100, 40, "C", "S")]
    giving = [*taking[:2], ("V", 300, 40, "C", "S"), ("V", 350, 150, "C", "S"), ("C", 150, 0, "C", "Exp PT")]
    lines = typed(*offered, *taking, ("V", 400, -500, "C", "Imp PT"), zone="PT") + typed(*offered, *giving, zone="ES")
    assert outcome(write(lines, NEW), f"exchange.curves={curves}", "exchange.zone=PT") == (40, 1000)
    assert outcome(write(lines, NEW), f"exchange.curves={curves}", "exchange.zone=ES") == (150, 1150)


@pytest.mark.parametrize(
    ("lines", "headings", "warning"),
    [
        (typed(*SIMPLE[:6], ("V", 300, 5, "O", "C01")), NEW, "no matched rows say .* 300.0 MW in H9Q1"),
        (typed(*SIMPLE), NEW, "differ by 100.0 MW in H9Q1"),
        (rows() + rows(STEPS[:8], "2"), OLD, "P2, which has no matched rows"),
        ([row + "7;" for row in rows()], OLD + "Mínimo;", "columns 'Mínimo'"),
    ],
)
def test_nothing_is_dropped_in_silence(write, lines, headings, warning):
    assert re.search(warning, " ".join(solve(load_case(write(lines, headings))).warnings))


def test_files_may_be_joined(write):
    second = write(rows(day="03/01/2009")).read_bytes()
    (path := write(rows())).write_bytes(path.read_bytes() + b"\r\n" + second)
    assert [c.date for c in load_case(path, ["exchange.window=0.1"]).crossings] == ["2009-01-02", "2009-01-03"]


def test_a_case_file_amends_every_point(write, tmp_path):
    write(rows())
    (tmp_path / "case.toml").write_text('[exchange]\nfile = "curve.TXT"\n[[supplier]]\nname = "sales"\ntau = 2')
    case = pickle.loads(pickle.dumps(load_case(tmp_path / "case.toml", ["consumer.purchases.tau=3"])))
    market = solve(case.model_copy(update={"pricing": Pricing()}))
    expected = (market.crossings["demand_slope"] - market.crossings["supply_slope"]) / 5
    assert len(expected) == 5
    assert analyse(market).summary["growth_rate"].tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize("name", ["copy.toml", "copy.xlsx", "copy"])
def test_a_written_case_keeps_its_points(write, tmp_path, name):
    case = load_case(write(rows()), ["consumer.purchases.intercept*=1.1"])
    write_case(tmp_path / name, case)
    for changes in ([], ["supplier.sales.slope*=2"]):
        market = solve(load_case(case, changes))
        assert len(set(market.prices["market"])) > 2
        for copy in (load_case(tmp_path / name), Case(**case.model_dump())):
            again = solve(load_case(copy, changes))
            assert again.prices.equals(market.prices) and again.crossings.equals(market.crossings)


def test_an_amended_line_holds_at_every_crossing(write, tmp_path):
    write(rows())
    (tmp_path / "case.toml").write_text('[exchange]\nfile = "curve.TXT"\n[[supplier]]\nname = "sales"\nslope = 0.01')
    market = solve(load_case(tmp_path / "case.toml", ["supplier.sales.intercept=7"]))
    assert market.prices["market"].tolist() == pytest.approx((7 + 0.01 * market.quantities["sales"]).tolist())
    assert len(market.points) == 5


def test_a_line_changed_by_hand_sets_the_crossings_aside(write):
    data = load_case(write(rows())).model_dump()
    data["suppliers"][0]["slope"] += 0.01
    market = solve(Case(**data))
    assert list(market.points) == ["base"] and "crossings are not used" in market.warnings[0]


@pytest.mark.parametrize(
    ("lines", "overrides", "message"),
    [
        ([], [], "no rows"),
        (["1;02/01/2009;MI;;V;1.5;3;O;"], [], "line 4: '1.5' is not a number"),
        (["1;02/01/2009;MI;;V;-1;3;O;"], [], "negative"),
        (["1;02/01/2009;MI;;X;1;3;O;"], [], "C for a purchase"),
        (["1;02/01/2009;MI;;V;1;3;Z;"], [], "O for offered"),
        (["1;2009;MI;;V;1;3;O;"], [], "not a date"),
        (["1h;02/01/2009;MI;;V;1;3;O;"], [], "not a period"),
        (["1;02/01/2009;MI;;V;1;3;O;C01;"], [], "more fields than the 8 headings"),
        (["1;02/01/2009;MI"], [], "too few"),
        (rows(STEPS[:3]), [], "do not cross"),
        (rows([("C", 100, 5, "O"), ("V", 100, 5, "O")]), [], "both curves are flat"),
        (rows(STEPS[:8]), ["exchange.curves=matched"], "no 'matched' rows"),
        (rows(), ["exchange.period=2"], "it has only 1"),
        (rows(), ["exchange.zone=ES"], "only MI"),
        (rows(), ["exchange.window=5"], "window"),
        (rows(), ["market.model=long-term"], "spot market"),
        (rows(), ["supplier.sales.slope=steep"], "slope: should be a number"),
        (rows(), ["exchange.curves=offered", "supplier.sales.response_time=1"], "response_time needs a slope"),
    ],
)
def test_bad_files(write, lines, overrides, message):
    with pytest.raises(CaseError, match=message):
        load_case(write(lines), overrides)


def test_another_omie_file_is_named_as_such(run, write):
    result = run("analyse", write(["Precio marginal;5,369;"], ";1;2;3;"))
    assert result.exit_code == 2 and "not a file of OMIE's aggregate curves" in result.stderr


@pytest.mark.skipif("OMIE_CURVE_20090102_H1" not in os.environ, reason="needs OMIE's own file")
def test_the_published_price_of_2_january_2009():
    path = os.environ["OMIE_CURVE_20090102_H1"]
    assert outcome(path) == (53.69, 25312.1)
    assert outcome(path, "exchange.curves=offered") == (49.94, 25347.1)
