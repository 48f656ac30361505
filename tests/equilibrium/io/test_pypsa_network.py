"""What the PyPSA reader takes, names and refuses."""

import numpy as np
import pandas as pd
import pytest

from equilibrium import CaseError, load_case, solve

pypsa = pytest.importorskip("pypsa")
pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore")]
KNOWS = pypsa.Network().components
piecewise = pytest.mark.skipif(not hasattr(KNOWS["Generator"], "piecewise"), reason="needs PyPSA 1.3")
shifters = pytest.mark.skipif("phase_shift_min" not in KNOWS["Transformer"].defaults.index, reason="needs PyPSA 1.3")


@pytest.fixture(autouse=True)
def offline():
    with pypsa.option_context("general.allow_network_requests", False):
        yield


@pytest.fixture
def network():
    """Two voltages, a loop, a line type, and most things that can change by the hour."""
    n = pypsa.Network(name="loop")
    n.set_snapshots(pd.date_range("2025-01-01", periods=3, freq="h"))
    n.snapshot_weightings.loc[:, :] = np.array([[1.0], [2.0], [3.0]])
    n.add("Bus", ["1", "2", "3", "4"], v_nom=[380, 380, 220, 220])
    n.add("Line", "a", bus0="1", bus1="2", type="Al/St 240/40 4-bundle 380.0", length=80, s_nom=500)
    n.add("Line", "b", bus0="3", bus1="4", x=12, s_nom=100, s_max_pu=[0.4, 0.7, 1])
    n.add("Transformer", ["a", "t"], bus0=["1", "2"], bus1=["3", "4"], x=0.1, s_nom=[400, 160], tap_ratio=[1, 1.05])
    n.add("Generator", "coal", bus="1", p_nom=600, p_min_pu=0.05, marginal_cost=20, marginal_cost_quadratic=0.02)
    n.add("Generator", "gas", bus="4", p_nom=400, marginal_cost=[50, 60, 70], marginal_cost_quadratic=0.05)
    n.add("Generator", "wind", bus="3", p_nom=100, p_max_pu=[0.9, 0.2, 0])
    n.add("Generator", "river", bus="2", p_nom=20, p_max_pu=[1, 0.5, 0.2], p_min_pu=[1, 0.5, 0.2], marginal_cost=99)
    n.add("Generator", "plant", bus="2", sign=-1, p_nom=90, marginal_cost=-45, marginal_cost_quadratic=0.2)
    n.add("Load", "city", bus="4", p_set=[150, 300, 420])
    n.add("Load", ["town", "village"], bus="2", p_set=[60, 15])
    return n


def test_pypsa_prices_and_flows(network):
    before = network.lines.copy()
    market = solve(load_case(network))
    pd.testing.assert_frame_equal(network.lines, before)
    assert network.optimize(log_to_console=False)[0] == "ok"
    np.testing.assert_allclose(market.prices, network.buses_t.marginal_price, atol=1e-3)
    np.testing.assert_allclose(market.flows[["a", "b"]], network.lines_t.p0[["a", "b"]], atol=1e-2)
    assert all(point.binding_lines for point in market.points.values())
    assert [(s.name[-5:], s.hours) for s in market.case.scenarios] == [("00:00", 1), ("01:00", 2), ("02:00", 3)]


@pytest.mark.parametrize("name", ["loop.nc", "loop"])
def test_saved_pypsa_networks(network, tmp_path, name):
    (network.export_to_netcdf if "." in name else network.export_to_csv_folder)(tmp_path / name)
    assert load_case(tmp_path / name) == load_case(network)


def test_an_imported_network_takes_firms_and_elastic_demand(network):
    case = load_case(load_case(network), ["grid.firms=2", "grid.elasticity=0.2", "supplier.gas.ramp=5"])
    assert [consumer.name for consumer in case.consumers] == ["plant", "D2", "D4"]
    assert all(point.residual < 1e-8 for point in solve(case).points.values())


def test_inactive_components_are_left_out_and_listed(network):
    before = load_case(network)
    network.add("Line", "off", bus0="3", bus1="4", x=1, s_nom=100, active=False)
    network.add("Load", "shut", bus="3", p_set=9, active=False)
    after = load_case(network)
    assert (after.lines, after.scenarios) == (before.lines, before.scenarios)
    assert "1 inactive line (off)" in " ".join(after.notes)


def test_a_radial_pypsa_network_needs_no_reactances():
    n = pypsa.Network()
    n.add("Bus", ["A", "B"])
    n.add("Line", "L", bus0="A", bus1="B", s_nom=5)
    n.add("Generator", ["a", "b"], bus=["A", "B"], p_nom=50, marginal_cost=[1, 2])
    n.add("Load", "d", bus="B", p_set=9)
    assert solve(load_case(n)).prices.iloc[0].tolist() == pytest.approx([1, 2])


def two_buses(snapshots=1, carrier="AC"):
    """60 MW can reach the dear bus, so the prices are 10 and 50."""
    n = pypsa.Network()
    n.set_snapshots(range(snapshots))
    n.add("Bus", ["A", "B"], v_nom=100, carrier=carrier)
    n.add("Line", "L", bus0="A", bus1="B", x=10, r=4, s_nom=60)
    n.add("Generator", ["cheap", "dear"], bus=["A", "B"], p_nom=300, marginal_cost=[10, 50])
    n.add("Load", "d", bus="B", p_set=150)
    return n


def prices_at_b(n, *settings):
    return solve(load_case(n, settings)).prices["B"].tolist()


def warned(source, *words):
    return any(all(word in text for word in words) for text in load_case(source).cautions)


@pytest.mark.parametrize(("carrier", "price"), [("AC", 50), ("DC", 10), ("electricity", 10)])
def test_any_carrier_but_ac_uses_the_resistance(carrier, price):
    n = two_buses(carrier=carrier)
    n.add("Line", "M", bus0="A", bus1="B", x=10, r=1, s_nom=500)
    assert prices_at_b(n) == pytest.approx([price])
    assert warned(n, "uses r", "'electricity'", "L and M") == (carrier == "electricity")


def test_loops_with_no_impedance_leave_their_flows_free():
    n = two_buses()
    n.lines["x"] = 0.0
    n.add("Line", "M", bus0="A", bus1="B", s_nom=100)
    assert prices_at_b(n) == pytest.approx([10])


def test_a_line_with_no_circuits_is_left_out():
    n = two_buses()
    n.add("Line", "unbuilt", bus0="A", bus1="B", type="243-AL1/39-ST1A 110.0", length=80, num_parallel=0, s_nom=0)
    assert solve(load_case(n)).prices.iloc[0].tolist() == pytest.approx([10, 50])
    assert "1 line (unbuilt)" in " ".join(load_case(n).notes)


def test_fixed_phase_shifts_count_whether_given_or_from_a_type():
    given, typed = two_buses(), two_buses()
    given.add("Transformer", "T", bus0="A", bus1="B", x=0.3, s_nom=100, phase_shift=-13)
    typed.add("TransformerType", "pst", s_nom=100, v_nom_0=100, v_nom_1=100, vsc=30, phase_shift=-13)
    typed.add("Transformer", "T", bus0="A", bus1="B", type="pst")
    assert prices_at_b(given) == prices_at_b(typed) == pytest.approx([10])


@shifters
@pytest.mark.parametrize(
    ("keys", "prices"),
    [
        ({"phase_shift_min": -20, "phase_shift_max": 20}, [10, 10]),
        ({"phase_shift_min": -5, "phase_shift_max": 20}, [50, 50]),
        ({"phase_shift": [-13, 0]}, [10, 50]),
    ],
)
def test_phase_shifts_that_change(keys, prices):
    n = two_buses(2)
    n.add("Transformer", "T", bus0="A", bus1="B", x=0.3, s_nom=100, **keys)
    market = solve(load_case(n))
    assert market.prices["B"].tolist() == pytest.approx(prices)
    n.optimize(log_to_console=False)
    np.testing.assert_allclose(market.quantities, n.generators_t.p, atol=1e-6)


def test_an_angle_limit():
    n = two_buses()
    n.lines["v_ang_max"] = np.degrees(0.04)
    assert solve(load_case(n)).flows["L"].item() == pytest.approx(40)


@piecewise
@pytest.mark.parametrize(("name", "square", "price"), [("net.nc", 0, 80), ("net", 0, 80), ("net", 0.1, 94)])
def test_a_piecewise_cost(tmp_path, name, square, price):
    n = pypsa.Network()
    n.add("Bus", "B")
    curve = {"marginal_cost": {0: 60, 0.5: 60, 1: 80}, "marginal_cost_quadratic": square}
    n.add("Generator", "stepped", bus="B", p_nom=100, **curve)
    n.add("Generator", "flat", bus="B", p_nom=100, marginal_cost=20)
    n.add("Load", "d", bus="B", p_set=170)
    (n.export_to_netcdf if "." in name else n.export_to_csv_folder)(tmp_path / name)
    assert prices_at_b(tmp_path / name) == prices_at_b(n) == pytest.approx([price])
    assert not load_case(tmp_path / name).cautions


@piecewise
def test_piecewise_curves_that_a_case_cannot_hold():
    n = two_buses()
    n.add("Link", "cable", bus0="A", bus1="B", p_nom=5, efficiency={0: 0, 0.5: 0.9, 1: 0.8})
    assert warned(n, "piecewise efficiency", "cable")
    n.add("Generator", "falling", bus="B", p_nom=100, marginal_cost={0: 0, 0.5: 60, 1: 40})
    with pytest.raises(CaseError, match=r"falling has a piecewise marginal_cost that falls"):
        load_case(n)


OTHER_VALUES = {"boolean": lambda usual: not usual, "int": lambda usual: usual + 2}


@pytest.mark.parametrize("kind", ["Generator", "Link", "StorageUnit", "Store", "Load"])
def test_every_attribute_that_changes_pypsas_program_changes_the_case_or_its_warnings(kind):
    """These are all the installed version's inputs, less those that label, or serve only an investment, the AC power
    flow, a global constraint or a switch that is off."""
    n = two_buses(2)
    keys = {"bus0": "A", "bus1": "B"} if kind == "Link" else {"bus": "B"}
    n.add(kind, "new", **keys, **{"Store": {"e_nom": 9}, "Load": {"p_set": 1}}.get(kind, {"p_nom": 9}))
    table, before, silent = n.components[kind], load_case(n), set()
    idle = r"_nom_(m..|set)|capital|overnight|fom|discount|build|lifetime|period|^q_|_time|^weight|length|terrain"
    idle += r"|(start_up|shut_down|stand_by)_cost|maintenance_|cyclic_delay|p_init" + "|^efficiency" * (
        kind == "Generator"
    )
    inputs = table.defaults[table.defaults.status.str.contains("Input") & (table.defaults.type != "string")]
    for key, attribute in inputs[~inputs.index.str.contains(idle)].iterrows():
        usual = table.static.at["new", key]
        table.static.at["new", key] = OTHER_VALUES.get(attribute.type, lambda _: 0.5)(usual)
        try:
            silent |= {key} if load_case(n) == before else set()
        except CaseError as error:
            assert "new" in str(error)
        table.static.at["new", key] = usual
    assert not silent


def test_an_attribute_of_a_later_pypsa_is_named_where_it_is_set(network):
    table = network.components["Generator"]
    known = table.defaults.copy()
    table.defaults.loc["reserve_share"] = known.loc["p_min_pu"]
    try:
        table.static["reserve_share"] = 0.0
        assert not load_case(network).cautions
        table.dynamic["reserve_share"] = pd.DataFrame({"gas": 0.1}, network.snapshots)
        assert warned(network, "reserve_share", "(gas)")
    finally:
        table.defaults.drop("reserve_share", inplace=True)


@pytest.mark.parametrize(
    ("component", "keys", "words"),
    [
        ("GlobalConstraint", {"constant": 5}, "Global constraints"),
        ("Generator", {"bus": "1", "p_nom": 5, "committable": True, "p_min_pu": 0.5}, "Commitment"),
        ("Generator", {"bus": "1", "p_nom": 5, "e_sum_max": 3}, "total energy"),
        ("Generator", {"bus": "1", "p_nom": 5, "maintainable": True}, "maintainable"),
        ("Generator", {"bus": "1", "p_nom": 5, "ramp_limit_up": 0.1}, "differ in length"),
        ("Generator", {"bus": "1", "p_nom": 5, "marginal_costs": 3}, "did you mean 'marginal_cost'"),
        ("Generator", {"bus": "1", "p_nom": 5, "mc": 3}, "no column 'mc'"),
        ("Generator", {"bus": "1", "p_nom": 5, "p_max": [1, 0, 1]}, "no series generators_t.p_max"),
        ("Line", {"bus0": "1", "bus1": "4", "x": 5, "snom": 3}, "did you mean 's_nom'"),
        ("Link", {"bus0": "1", "bus1": "4", "p_nom": 5, "ramp_limit_up": 0.1}, "ramp_limit_up"),
        ("Link", {"bus0": "1", "bus1": "4", "p_nom": 5, "efficiency": [1, 0.9, 0.8]}, "its mean is used"),
        ("Link", {"bus0": "1", "bus1": "4", "p_nom": 5, "efficiency": 0.9, "p_min_pu": -1}, "reverse flow loses"),
        ("StorageUnit", {"bus": "1", "p_nom": 5, "p_store_set": [1, 0, 0]}, "p_store_set"),
        ("ShuntImpedance", {"bus": "1", "g": 1}, "Shunts draw nothing"),
    ],
)
def test_what_a_case_cannot_hold_is_named(network, component, keys, words):
    network.add(component, "new", **keys)
    assert warned(network, words, "new")


def test_columns_that_only_describe_are_listed_under_assumptions(network):
    network.buses["country"], network.lines["cables"], network.generators["owner"] = "DE", 3, "town"
    case = load_case(network)
    assert not case.cautions and all(f"'{key}'" in " ".join(case.notes) for key in ("country", "cables", "owner"))


@pytest.mark.parametrize(
    ("component", "keys", "message"),
    [
        ("Link", {"bus0": "1", "bus1": "4", "bus2": "3", "p_nom": 5}, r"link new: more than two ends \(bus2\)"),
        ("Link", {"bus0": "1", "bus1": "4", "efficiency": 3, "p_nom": 5}, "'new'.* at most 1"),
        ("Link", {"bus0": "1", "bus1": "9", "p_nom": 5}, "'new'.*'9'"),
        ("Generator", {"bus": "1", "p_nom_extendable": True}, "new: an extendable p_nom .* not been solved"),
        ("Store", {"bus": "1", "e_nom_extendable": True}, "new: an extendable e_nom"),
        ("Generator", {"bus": "1", "p_nom": 10, "p_set": 100}, "generator new, snapshot .*: p_set is outside"),
        ("Link", {"bus0": "1", "bus1": "4", "p_nom": 10, "p_set": -1}, "link new, snapshot .*: p_set is outside"),
        ("StorageUnit", {"bus": "1", "p_nom": 1, "state_of_charge_set": 2}, "new, .*state_of_charge_set is outside"),
        ("StorageUnit", {"bus": "1", "p_nom": 1, "state_of_charge_initial": 2}, "'new'.* above its energy"),
        ("Generator", {"bus": "1", "p_nom": 5, "p_min_pu": 0.5, "p_max_pu": [1, 1, 0]}, "new, .* 02:00:00: the min"),
        ("Generator", {"bus": "1", "p_nom": 5, "marginal_cost_quadratic": [0, 1, 2]}, "new: a quadratic cost"),
        ("Load", {"bus": "9", "p_set": 1}, "new: the bus is not in the network"),
        ("Load", {"bus": "1", "p_set": [1, np.nan, 1]}, "load new, snapshot 2025-01-01 01:00:00: p_set is missing"),
        ("Generator", {"bus": "1", "p_nom": 5, "p_max_pu": [1, 1, np.nan]}, "new, .* 02:00:00: p_max_pu is missing"),
        ("Line", {"bus0": "1", "bus1": "4", "s_nom": 5}, "new has zero reactance"),
    ],
)
def test_or_refused(network, component, keys, message):
    network.add(component, "new", **keys)
    with pytest.raises(CaseError, match=message):
        load_case(network)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "buses.csv").write_text("name,v_nom\nB,110\n")
    (tmp_path / "generators.csv").write_text("name,bus,p_nom,marginal_cost\nCheap,B,60,10\nDear,B,200,50\n")
    (tmp_path / "loads.csv").write_text("name,bus,p_set\nTown,B,100\n")
    (tmp_path / "snapshots.csv").write_text(",snapshot\n0,2025-01-01 00:00\n1,2025-01-01 01:00\n")
    return tmp_path


def test_a_mistyped_cost_column_is_named(folder):
    assert prices_at_b(folder) == pytest.approx([50, 50])
    units = folder / "generators.csv"
    units.write_text(units.read_text().replace("marginal_cost", "marginal cost"))
    with pytest.raises(CaseError, match=r"(?s)no unit has a cost.*'marginal cost'.*did you mean 'marginal_cost'"):
        load_case(folder)
    assert prices_at_b(folder, "supplier.Dear.intercept=50") == pytest.approx([50, 50])


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("loads-p_set.csv", ",Twon\n0,1\n1,2\n", "no load is named 'Twon'"),
        ("loads-p_set.csv", ",Town\n2025-01-01 01:00,1\n2025-01-01 00:00,2\n", "taken in order"),
        ("loads-pset.csv", ",Town\n0,1\n1,2\n", "no series loads_t.pset"),
        ("generators-p_nom.csv", ",Cheap\n0,1\n1,2\n", "no series generators_t.p_nom"),
        ("loads_p_set.csv", ",Town\n0,1\n1,2\n", "loads_p_set.csv"),
        ("links-p_max_pu.csv", ",Cable\n0,1\n1,1\n", "links-p_max_pu.csv"),
        ("storage-units.csv", "name,bus\nDam,B\n", "storage-units.csv"),
    ],
)
def test_a_file_that_pypsa_would_pass_over_is_named(folder, name, text, words):
    (folder / name).write_text(text)
    assert warned(folder, words)


def test_a_series_labelled_by_its_times_needs_no_warning(folder):
    (folder / "loads-p_set.csv").write_text(",Town\n2025-01-01 00:00:00,1\n2025-01-01 01:00:00,90\n")
    assert prices_at_b(folder) == pytest.approx([10, 50]) and not load_case(folder).cautions


@pytest.mark.parametrize("snapshots", [1, 2])
def test_a_store_of_unlimited_size(snapshots):
    n = two_buses(snapshots)
    n.add("Store", "cave", bus="B", e_nom=np.inf, e_initial=500, marginal_cost=30)
    assert prices_at_b(n) == pytest.approx([30] * snapshots)
    assert prices_at_b(n, "grid.elasticity=0.1") == pytest.approx([30] * snapshots)


def test_storage_and_ramps_make_a_sequence_unless_the_case_says_otherwise(network):
    before = load_case(network)
    network.add("StorageUnit", "gas", bus="1", p_nom=5, inflow=[0, 1, 2])
    network.generators.loc["coal", ["ramp_limit_up", "p_init"]] = 0.1, 30
    case = load_case(network)
    assert case.market.sequence and not before.market.sequence
    assert (case.storage[0].name, case.suppliers[0].ramp_limit_up, case.suppliers[0].initial) == (
        "storage unit gas",
        1,
        30,
    )
    apart = load_case(network, ["market.sequence=false"])
    assert (apart.suppliers, apart.scenarios, apart.storage) == (before.suppliers, before.scenarios, ())
    assert "Storage is left out" in apart.cautions[-2] and "(coal)" in apart.cautions[-1]
