"""The `[[link]]` table in every form of input, and what is refused."""

import pytest
from linked_markets import two_zones
from markets import grid_file

from equilibrium import CaseError, Line, Market, Scenario, Shock, load_case, solve
from equilibrium.io.writing import write_case


@pytest.mark.parametrize(
    ("link", "tables", "message"),
    [
        ({"to": "b2"}, {}, "link 'K1', to: unknown bus 'b2'"),
        ({"to": "A"}, {}, "link 'K1': both ends are at bus 'A'"),
        ({"efficiency": 0}, {}, "link 'K1': efficiency should be above 0 and at most 1"),
        ({"efficiency": 97}, {}, "link 'K1': .* for 97%, write 0.97"),
        ({"max": -5}, {}, "link 'K1': max .-5. is negative"),
        ({"max": 5, "min": 6}, {}, "link 'K1': min .6. is above max"),
        ({"cost": -1}, {}, "link 'K1': a negative cost"),
        ({}, {"lines": [Line(name="K1", from_bus="A", to_bus="B", reactance=1)]}, "2 lines or links are named 'K1'"),
        ({}, {"scenarios": [Scenario(name="s", outage=["K2"])]}, "scenario 's', outage: unknown line or link 'K2'"),
        ({}, {"shocks": [Shock(at=1, link_max={"K2": 1})]}, "shock at 1, link_max: unknown link 'K2'"),
        ({"max": 5}, {"scenarios": [Scenario(name="s", link_min={"K1": 6})]}, "least flow of 'K1' .6. would be above"),
        ({}, {"market": Market(model="two-settlement")}, "link 'K1': the two-settlement model cannot take links"),
    ],
)
def test_bad_input_names_the_link_and_the_cause(link, tables, message):
    with pytest.raises(CaseError, match=message):
        two_zones(link, **tables)


def test_a_faulty_value_hides_no_other_problem(tmp_path):
    write_case(path := tmp_path / "case.toml", two_zones({"max": 5, "efficiency": 0.5}))
    path.write_text(path.read_text().replace("0.5", '"half"').replace('to = "B"', 'to = "X"'))
    with pytest.raises(CaseError) as error:
        load_case(path)
    assert ["efficiency" in error.value.problems[0], "unknown bus 'X'" in error.value.problems[1]] == [True, True]


@pytest.mark.parametrize("form", ["copy.toml", "copy.xlsx", "copy"])
def test_links_go_through_every_form(tmp_path, form):
    case = two_zones(
        {"max": 50, "min": 0, "efficiency": 0.9, "cost": 2},
        {},
        scenarios=[Scenario(name="s", limit={"K1": 5}, link_min={"K2": -7}, link_max={"K2": 8}, outage=["K1"])],
        shocks=[Shock(at=1, restore=["K1"], link_max={"K1": None})],
    )
    write_case(tmp_path / form, case)
    assert load_case(tmp_path / form) == case


def test_a_table_of_links_may_use_units_and_other_headings(tmp_path):
    write_case(tmp_path / "case", two_zones())
    (tmp_path / "case" / "links.csv").write_text("name,from,to,capacity (GW),efficiency (%)\nCable,a,b,0.1,95\n")
    (link,) = load_case(tmp_path / "case").links
    assert (link.from_bus, link.max, link.efficiency) == ("A", pytest.approx(100), pytest.approx(0.95))


def test_set_reaches_links():
    links = load_case("zonal-market", ["link.*.max*=2", "link.Pass.max=none", "link.Sound.efficiency=0.9"]).links
    assert (links[0].flow_range, links[0].efficiency, links[1].max) == ((-1400, 1400), 0.9, None)


def test_a_link_is_added_to_an_imported_grid(tmp_path):
    grid = f'format = 1\n[grid]\nfile = "{grid_file("case5").as_posix()}"\n[[link]]\nname = "DC"\nmax = 500\n'
    (path := tmp_path / "case.toml").write_text(grid + "from = 5\nto = 4\n")
    assert solve(load_case(path)).points["base"].cost < solve(load_case(grid_file("case5"))).points["base"].cost - 1000
    path.write_text(grid)
    with pytest.raises(CaseError, match="link 'DC' is not in service in the grid"):
        load_case(path)
