"""pandapower networks, against its own DC prices."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from markets import only_point

from equilibrium import CaseError, load_case, solve

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore")]


@pytest.fixture
def pp():
    module = pytest.importorskip("pandapower")
    pytest.importorskip("pandapower.networks")
    return module


def agrees(pp, net):
    point = only_point(solve(load_case(net)))
    pp.rundcopp(net, PDIPM_GRADTOL=1e-9, PDIPM_COMPTOL=1e-9, PDIPM_COSTTOL=1e-10)
    names = net.bus.name.astype(str) if net.bus.name.notna().all() else net.bus.index.astype(str)
    theirs = net.res_bus.lam_p.set_axis(names)
    shared = point.prices.index.intersection(theirs.index)
    assert len(shared) > 2
    np.testing.assert_allclose(point.prices[shared], theirs[shared], atol=1e-4)
    return point


@pytest.mark.parametrize("name", ["case5", "case9", "case39", "case118"])
def test_pandapower_prices_on_its_own_cases(pp, name):
    net = getattr(pp.networks, name)()
    assert agrees(pp, net).cost == pytest.approx(net.res_cost, rel=1e-7)


@pytest.fixture
def net(pp):
    """Switches, both kinds of transformer, scaled and controllable loads, and an unlimited external grid."""
    net = pp.create_empty_network(name="town", sn_mva=10)
    a, b, c, fused, middle, low, _ = (pp.create_bus(net, kv) for kv in (110, 110, 110, 110, 20, 10, 110))
    for start, end, loading in ((a, b, 100), (b, c, 100), (a, c, 25), (a, c, 100)):
        pp.create_line(net, start, end, 20, "149-AL1/24-ST1A 110.0", max_loading_percent=loading)
    pp.create_switch(net, a, 3, "l", closed=False)
    pp.create_switch(net, c, fused, "b")
    pp.create_transformer3w(net, fused, middle, low, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100)
    pp.create_transformer(net, b, middle, "25 MVA 110/20 kV", shift_degree=0, max_loading_percent=100)
    net.trafo["shift_degree"] = 1.0
    pp.create_load(net, fused, 60, scaling=0.8)
    pp.create_load(net, low, 12)
    pp.create_sgen(net, middle, 3)
    pp.create_shunt(net, b, 0, p_mw=1)
    limits = {"min_p_mw": 0, "controllable": True}
    pp.create_poly_cost(net, pp.create_ext_grid(net, a), "ext_grid", 20, cp2_eur_per_mw2=0.01)
    pp.create_poly_cost(net, pp.create_gen(net, c, 0, max_p_mw=90, **limits), "gen", 40, cp2_eur_per_mw2=0.1)
    pp.create_poly_cost(net, pp.create_load(net, b, 0, max_p_mw=90, **limits), "load", -45, cp2_eur_per_mw2=-0.4)
    return net


def test_pandapower_prices_with_switches_transformers_and_a_controllable_load(pp, net):
    point = agrees(pp, net)
    assert point.binding_lines
    assert point.quantities["load2"] == pytest.approx(net.res_load.p_mw[2], abs=1e-4) != 0
    assert "no slack reaches them: 1 bus (6)" in point.case.cautions[0]
    assert any("3 to 2" in note for note in point.case.notes)


def test_pandapower_piecewise_costs(pp, net):
    net.poly_cost = net.poly_cost[:0]
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = 0.0, 200.0
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 10, 15], [10, 200, 20]])
    pp.create_pwl_cost(net, 0, "gen", [[0, 5, 30], [5, 90, 50]])
    pp.create_pwl_cost(net, 2, "load", [[0, 90, -60]])
    assert agrees(pp, net).quantities["load2"] == pytest.approx(net.res_load.p_mw[2], abs=1e-4) != 0


def test_the_cost_of_a_unit_out_of_service_goes_to_no_other(pp, net):
    before = load_case(net)
    net.gen.loc[1] = net.gen.loc[0]
    net.poly_cost.loc[1, "element"], net.gen.loc[0, "in_service"] = 1, False
    pp.create_poly_cost(net, 0, "gen", 999)
    after = load_case(net)
    assert [p.intercept for p in after.participants] == [p.intercept for p in before.participants]


@pytest.fixture
def pair(pp):
    """100 MW of load, from a grid that offers 20 MW at 30 and then 50."""
    net = pp.create_empty_network()
    a, b = pp.create_bus(net, 100), pp.create_bus(net, 100)
    pp.create_line_from_parameters(net, a, b, 1, 0.1, 10, 0, 9)
    source = pp.create_ext_grid(net, a, min_p_mw=0, max_p_mw=300)
    pp.create_pwl_cost(net, source, "ext_grid", [[0, 20, 30], [20, 300, 50]])
    pp.create_load(net, b, 100, controllable=False)
    return net


def quantity(net, name, *settings):
    return solve(load_case(net, settings)).quantities[name].item()


def flexible_load(pp, net):
    return pp.create_load(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=30)


def test_a_load_bids_minus_its_piecewise_cost(pp, pair):
    pp.create_pwl_cost(pair, flexible_load(pp, pair), "load", [[0, 10, -90], [10, 30, -40]])
    assert quantity(pair, "load1") == pytest.approx(10)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[0, 10, -40], [10, 30, -90]], "not convex"),
        ([[0, 10, -60], [10, 30, -90]], "not convex"),
        ([[0, 10, -90], [15, 30, -40]], "each from the end of the one before"),
        ([[0, -90], [30, -40]], "not rows of"),
    ],
)
def test_other_piecewise_bids_are_refused(pp, pair, points, message):
    pp.create_pwl_cost(pair, flexible_load(pp, pair), "load", points)
    with pytest.raises(CaseError, match=f"load1 has .*{message}"):
        load_case(pair)


@pytest.mark.parametrize(("square", "words"), [(1, "as written"), (-1, "sign turned")])
def test_a_loads_quadratic_cost_is_convex_with_either_sign(pp, pair, square, words):
    pp.create_poly_cost(pair, flexible_load(pp, pair), "load", -90, cp2_eur_per_mw2=square)
    assert quantity(pair, "load1") == pytest.approx(20) and words in load_case(pair).cautions[0]


def test_units_that_cannot_move_beside_a_piecewise_cost(pp, pair):
    pp.create_poly_cost(pair, pp.create_gen(pair, 1, 10, controllable=False, min_p_mw=0, max_p_mw=50), "gen", 20)
    pp.create_poly_cost(pair, pp.create_sgen(pair, 1, 0, controllable=True, min_p_mw=0, max_p_mw=0), "sgen", 1)
    pp.create_pwl_cost(pair, pp.create_sgen(pair, 1, 0, controllable=True, min_p_mw=0, max_p_mw=0), "sgen", [[0, 0, 1]])
    point = only_point(solve(load_case(pair)))
    assert point.prices.tolist() == pytest.approx([50, 50]) and point.cost == pytest.approx(600 + 3500 + 200)


@pytest.mark.parametrize(
    ("ends", "p_mw", "losses", "most"),
    [((0, 2), 5, (4, 0.5), 60), ((0, 2), 5, (4, 0.5), 5), ((2, 0), -5, (0, 0), 5), ((2, 0), 5, (0, 0), 60)],
)
def test_dc_lines(pp, net, ends, p_mw, losses, most):
    net.sn_mva = 1  # rundcopp takes loss_mw per unit
    pp.create_poly_cost(net, pp.create_dcline(net, *ends, p_mw, *losses, 1, 1, max_p_mw=most), "dcline", 0.5)
    point = agrees(pp, net)
    assert point.quantities["ext_grid0"] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-4)


@pytest.mark.parametrize(("value", "percent", "output"), [(40, 50, 10), (60, 50, -8), (40, 15, 5), (60, 97, -3)])
def test_a_controllable_store_keeps_within_its_energy(pp, pair, value, percent, output):
    limits = {"min_p_mw": -10, "max_p_mw": 8, "min_e_mwh": 10, "soc_percent": percent, "controllable": True}
    pp.create_poly_cost(pair, pp.create_storage(pair, 1, 0, 100, **limits), "storage", -value)
    assert load_case(pair).market.sequence and quantity(pair, "storage0") == pytest.approx(output)
    pp.rundcopp(pair)
    assert quantity(pair, "storage0", "market.sequence=false") == pytest.approx(-pair.res_storage.p_mw[0], abs=1e-3)


def test_a_stores_piecewise_cost_is_of_the_power_that_it_takes(pp, pair):
    store = pp.create_storage(pair, 1, 0, 100, min_p_mw=-10, max_p_mw=8, controllable=True)
    pp.create_pwl_cost(pair, store, "storage", [[-10, -4, -70], [-4, 8, -45]])
    assert quantity(pair, "storage0") == pytest.approx(4) and "no limit on its energy" in load_case(pair).cautions[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda pp, net: pp.create_asymmetric_load(net, 1, 1), "asymmetric_load0"),
        (lambda pp, net: pp.create_load(net, 1, 5, controlable=True), "did you mean 'controllable'"),
        (lambda pp, net: pp.create_sgen(net, 1, 5, cost=3.0), "no column 'cost'"),
        (lambda pp, net: net.line.insert(0, "max_loading_pct", 50.0), "did you mean 'max_loading_percent'"),
        (lambda pp, net: net.update(poly_costs=net.pwl_cost), "table 'poly_costs'"),
        (lambda pp, net: net.update(profiles={"load": pd.DataFrame({"H0": [1.0]})}), "table 'profiles'"),
        (lambda pp, net: pp.create_poly_cost(net, 7, "gen", 5), "given for gen 7"),
        (lambda pp, net: pp.create_poly_cost(net, pp.create_sgen(net, 1, 5), "sgen", 5), "not controllable"),
        (lambda pp, net: pp.create_gen(net, 1, 5, controllable=False, scaling=0.5), "no scaling"),
        (lambda pp, net: pp.create_dcline(net, 0, 1, 0, 0, 0, 1, 1), "p_mw is zero"),
    ],
)
def test_what_rundcopp_passes_over_is_named(pp, pair, tmp_path, change, words):
    change(pp, pair)
    pp.to_json(pair, str(tmp_path / "net.json"))
    assert words in " ".join(load_case(tmp_path / "net.json").cautions)


def test_converters_and_a_grid_with_no_costs_are_refused(pp, pair):
    pair.pwl_cost.at[0, "points"] = [[0, 300, 0]]
    with pytest.raises(CaseError, match="no unit has a cost"):
        load_case(pair)
    pp.create_tcsc(pair, 0, 1, 1, -10, 5, 140)
    with pytest.raises(CaseError, match=r"1 tcsc \(tcsc0\) cannot be represented"):
        load_case(pair)


@pytest.mark.parametrize("version", ["2.14.0", "3.1.0"])
def test_a_file_of_an_earlier_version_with_a_controller(pp, pair, tmp_path, version):
    pair.pwl_cost = pair.pwl_cost[:0]
    pp.create_poly_cost(pair, 0, "ext_grid", 20, cp2_eur_per_mw2=0.05)
    pp.control.ConstControl(pair, "load", "p_mw", 0)
    pair.version = pair.format_version = version
    pp.to_json(pair, str(tmp_path / "net.json"))
    point = only_point(solve(load_case(tmp_path / "net.json")))
    assert point.prices.tolist() == pytest.approx([30, 30]) and "controller0" in point.case.cautions[0]


@pytest.mark.slow
def test_pandapowers_own_files_of_every_version(pp):
    """PRICECHASE_PANDAPOWER_VERSIONS is the folder test_files/old_versions of its repository."""
    from equilibrium.io.pandapower_net.reader import convert
    from equilibrium.io.pandapower_net.saved import read_json

    folder = os.environ.get("PRICECHASE_PANDAPOWER_VERSIONS") or pytest.skip("the folder of old files is not set")
    files = sorted(Path(folder).glob("*.json"))
    assert files
    for file in files:
        ours, theirs = convert(read_json(file)), convert(pp.from_json(str(file)))
        rated = any("follows the tap" in text for text in ours.cautions)
        for table in ("buses", "suppliers", "consumers", *["lines"] * (not rated)):
            expected = [pytest.approx(row) for row in getattr(theirs, table)]
            assert getattr(ours, table) == expected, file.name


def test_a_saved_pandapower_network_cannot_name_code_to_run(pp, net, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    saved, planted = json.loads(pp.to_json(net)), {"_module": "planted", "_class": "Thing", "_object": "{}"}
    table = {"columns": ["object"], "index": [0], "data": [[planted]]}
    saved["_object"]["controller"]["_object"] = json.dumps(table)
    saved["_object"]["bus"]["_module"] = "planted"
    saved["_object"]["extra"] = planted
    (tmp_path / "town.json").write_text(json.dumps(saved))
    ours, theirs = solve(load_case(tmp_path / "town.json")), solve(load_case(net))
    pd.testing.assert_frame_equal(ours.prices, theirs.prices)
    assert "planted" not in sys.modules


@pytest.mark.parametrize(("name", "message"), [("net.p", "a pickle"), ("net.h5", "HDF5"), ("net.mat", "savecase")])
def test_files_that_are_never_opened(tmp_path, name, message):
    (tmp_path / name).write_bytes(b"")
    with pytest.raises(CaseError, match=message):
        load_case(tmp_path / name)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypsa", None)
    (tmp_path / "net.nc").write_bytes(b"")
    with pytest.raises(CaseError, match="needs pypsa; install pricechase with its 'pypsa' extra"):
        load_case(tmp_path / "net.nc")
