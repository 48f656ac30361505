import pytest

from equilibrium import Case, CaseError, Market, Scenario, Storage, Supplier, load_case
from equilibrium.io.writing import write_case

STORE = {"name": "B", "power": 10, "energy": 40}


def document(store=(), **tables):
    supplier = {"name": "G", "intercept": 10, "slope": 0.1}
    return {"market": {"sequence": True}, "supplier": [supplier], "storage": [STORE | dict(store)]} | tables


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (document({"initial": 41}), r"storage 'B'.*initial \(41 MWh\) is above its energy \(40 MWh\)"),
        (document({"charge_efficiency": 1.1}), "storage 'B', charge_efficiency: should be less than or equal to 1"),
        (document({"discharge_efficiency": 0}), "storage 'B', discharge_efficiency: should be greater than 0"),
        (document({"duration": 2}), "storage 'B': give either energy or duration, not both"),
        (document({"bus": "Z"}), "storage 'B', bus: unknown bus 'Z'"),
        (document({"name": "G"}), "2 participants are named 'G'"),
        (document(market={}), "storage 'B': .*set market.sequence = true"),
        (document(market={"model": "forward"}), "the forward model cannot take storage"),
        (document(market={"model": "futures", "sequence": True}), "the futures model cannot take a sequence"),
        (document(market={"window": 3}, storage=[]), "only a sequence is cleared in windows"),
        (document(market={"sequence": True, "window": 3, "overlap": 3}), "less than the window of 3"),
        (document(scenario=[{"name": "a", "probability": 1}]), "have hours, and no probability"),
        (document(scenario=[{"name": "a", "inflow": {"G": 1}}]), "inflow: unknown storage 'G'"),
        (document(scenario=[{"name": "a", "min_level": {"B": 50}}]), "at least 50 MWh, and at most 40"),
        (document(scenario=[{"name": "a", "intercept": {"B": 5}}]), "'B' has the value of its stored energy"),
        (document(scenario=[{"name": "a", "min": {"B": -11}}]), "below where its offer starts, at -10 MW"),
    ],
)
def test_bad_input_names_the_component_and_the_cause(data, message):
    with pytest.raises(CaseError, match=message):
        Case.parse(data)


@pytest.mark.parametrize("name", ["copy.toml", "copy.xlsx", "copy"])
def test_every_form_holds_a_sequence(tmp_path, name):
    costs = {"cost": 1, "charge_cost": 2, "spill_cost": 3, "holding_cost": 0.1}
    case = Case(
        market=Market(sequence=True, window=2, overlap=1),
        suppliers=[Supplier(name="G", intercept=10, slope=0.1, ramp_limit=2, ramp_limit_up=1, initial=5, chases=False)],
        storage=[Storage(**STORE, **costs, charge_power=5, initial=3, final=4, standing_loss=0.01, chases=True)],
        scenarios=[
            Scenario(name="a", hours=2, min={"G": 1}, inflow={"B": 2}, min_level={"B": 1}, max_level={"B": 30}),
            Scenario(name="b"),
        ],
    )
    write_case(tmp_path / name, case)
    assert load_case(tmp_path / name) == case
    changed = load_case(tmp_path / name, ["storage.*.power*=2", "scenario.b.inflow.B=7"])
    assert (changed.storage[0].power, changed.scenarios[1].inflow) == (20, {"B": 7})


def test_a_duration_makes_the_energy_follow_the_power():
    case = load_case(Case.parse(document()), ["storage.B.duration=3", "storage.B.power=50"])
    assert (case.storage[0].energy, case.storage[0].most_held) == (None, 150)


def test_a_faulty_store_does_not_hide_other_problems(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text('[[storage]]\nname = "B"\npower = "much"\nbus = "Z"\n')
    with pytest.raises(CaseError) as caught:
        load_case(path)
    for words in ("power: should be a number", "'energy' is missing", "unknown bus 'Z'", "market.sequence"):
        assert words in str(caught.value)


def test_a_demand_series_is_not_folded_for_a_sequence(tmp_path):
    (tmp_path / "load.csv").write_text("MW\n" + "100\n200\n" * 24)
    supplier = '[[supplier]]\nname = "G"\nintercept = 10\nslope = 0.1\n'
    (tmp_path / "case.toml").write_text(
        f'[market]\nsequence = true\n[demand]\nfile = "load.csv"\nbase = 100\n{supplier}'
    )
    assert [scenario.load_scale for scenario in load_case(tmp_path / "case.toml").scenarios] == [1, 2] * 24
