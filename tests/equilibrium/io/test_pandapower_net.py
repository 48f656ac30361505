"""pandapower networks, against its own DC prices."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from markets import only_point

from equilibrium import CaseError, load_case, solve

pytestmark = pytest.mark.filterwarnings("ignore")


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


def test_what_pandapower_has_and_a_case_cannot(pp, net):
    pp.create_storage(net, 1, 2, 10)
    pp.create_asymmetric_load(net, 1, 1)
    cautions = " ".join(load_case(net).cautions)
    assert "storage0" in cautions and "asymmetric_load0" in cautions
    pp.create_dcline(net, 0, 1, 5, 0, 0, 1, 1)
    with pytest.raises(CaseError, match=r"1 dcline \(dcline0\) cannot be represented"):
        load_case(net)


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
