"""The MATPOWER reader: what it interprets, and what it refuses."""

import numpy as np
import pytest
from markets import GRID, grid_file, only_point

from equilibrium import CaseError, PricechaseError, load_case, solve


@pytest.fixture
def read(tmp_path):
    def load(text, *settings, encoding="utf-8"):
        (path := tmp_path / "small.m").write_bytes(text.encode(encoding))
        return load_case(path, settings)

    return load


def test_statuses_islands_and_both_kinds_of_cost(read):
    point = only_point(solve(read(GRID)))
    assert point.quantities.to_dict() == pytest.approx({"G1": 50, "G3": 40, "G4": 10})
    assert point.prices.to_dict() == pytest.approx({"1": 11, "2": 30, "7": 40})
    assert point.cost == pytest.approx(625 + 1000 + 400)
    assert any("1 isolated bus (3)" in note for note in point.case.notes)


@pytest.mark.parametrize(
    "spelling",
    [
        "180/2",
        "(100 - 10)",
        "100 - 10",
        "9e1",
        "sqrt(8100)",
        "+3^2*10",
        "-(-90)",
        "... continued\n 90",
        "mpc.baseMVA*0.9",
    ],
)
def test_expressions_in_a_table(read, spelling):
    assert read(GRID.replace("2 1 90 0", f"2 1 {spelling} -1/2")).buses[1].load == pytest.approx(90)


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("cp1252", "\r")])
def test_encodings_and_line_endings(read, encoding, ending):
    assert read((GRID + "% Liège\n").replace("\n", ending), encoding=encoding) == read(GRID)


def test_comments_and_constant_conditions(read):
    scaled = "mpc.bus(2, 3) = 2 * mpc.bus(2, 3);\n"
    assert read(f"{GRID}%{{\n{scaled}%}}\nif 0\n while true\n end\n{scaled}end\n") == read(GRID)
    assert read(f"{GRID}on = 1;\nif on\n{scaled}end\nend\n").buses[1].load == 180


def test_unit_conversions_after_the_tables():
    assert sum(bus.load for bus in load_case(grid_file("case33bw")).buses) == pytest.approx(3.715)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = rand(4, 1);",
        "for k = 1:3",
        "add_more_loads",
        "load('more.mat')",
        "x = evalc('mpc.bus(2, 3) = 0');",
        "mpc.bus(2, 3) == 50;",
        "mpc(1).bus(2, 3) = 50;",
        "mpc.bus(:, 3) = [1 2];",
        "mpc.gencost = {'a'};",
        "mpc.userfcn.formulation = @more_limits;",
        "global k; mpc.bus(2, 3) = k;",
        "other = mystery(); other.bus(1, 1) = 1; mpc.bus = other.bus;",
        "mpc = loadcase('case9');",
        "mpc = small;",
        "while true, zero = zeros(1000); end",
        "x = zeros(1e5, 1e5);",
        "mpc.bus(2, ones(1, [])) = 0;",
        "mpc.bus(1e9, 1) = 1;",
        "mpc.gen(9, 9) = 1;",
        "mpc.bus = mpc.bus';",
        "mpc.A = [1 2];",
        "mpc.bus = [1 2",
    ],
)
def test_a_statement_that_is_not_understood_is_refused_with_its_line(read, statement):
    with pytest.raises(CaseError, match=r"small\.m: line 28: "):
        read(GRID + statement)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 1 90 0", "2 1 90", "line 6: this row has 12 values"),
        ("2 1 90 0", "2 1 NaN 0", "line 6: PD is NaN"),
        ("1 2 0.03 0.1", "1 9 0.03 0.1", "line 17: bus 9 is not in mpc.bus"),
        ("1 2 0.03 0.1", "1 2 0.03 0", "line 17: L1 has zero reactance"),
        ("30 700", "30 1200", "line 24: G3 has a piecewise cost that is not convex"),
        ("mpc.gencost", "unused", "G1 has no cost"),
        ("1 2 0.03 0.1", "1 2 0,03 0,1", "line 17: .*decimal commas"),
        ("2 1 90 0 0", "2 1 1\u00a0090 0", "line 6: .*thousands separators"),
        ("1 60 10", "1 60 70", r"line 13: supplier 'G3': min \(70\) is above"),
        ("mpc.bus_name", "mpc.convdc = [1];\nmpc.bus_name", "line 27: .*HVDC grid"),
        ("mpc.bus_name", "chgtab = [1];\nmpc.bus_name", "table of changes"),
        ("'2'", "'3'", "versions 1 and 2, and not 3"),
        ("1 -360 360;\n    1 7", "1 30 0;\n    1 7", "line 17: ANGMIN .*solved case's flows"),
        ("mpc.bus_name", "mpc.gen(2, :) = [];\nmpc.bus_name", "4 rows for 3 units"),
        ("mpc.bus_name", "mpc.gen(1, :) = []; mpc.gen(1, 1) = 9;\nmpc.bus_name", "line 12: bus 9 is not"),
        ("mpc.bus_name", "mpc = scale_load(2, mpc);\nmpc.bus_name", "'scale_load' is not among the functions"),
    ],
)
def test_faults_in_the_tables(read, old, new, message):
    with pytest.raises(CaseError, match=message):
        read(GRID.replace(old, new))


def test_a_cubic_cost_is_its_derivative(read):
    unit = read(GRID.replace("3 0.01 10 100 0 0 0", "5 1e-7 -0.001 0 10 100 0")).suppliers[0]
    assert (unit.curve, unit.fixed_cost) == ("10.0 - 0.003*q^2 + 4e-07*q^3", 100)


def test_a_cubic_unit_sets_the_price_at_its_marginal_cost(read):
    square, cubic = (
        only_point(solve(read(text))) for text in (GRID, GRID.replace("3 0.01 10 100 0", "4 1e-4 0.01 10 100"))
    )
    assert cubic.quantities["G1"] == pytest.approx(50)  # the line is full
    assert cubic.prices["1"] == pytest.approx(3e-4 * 50**2 + 0.02 * 50 + 10)
    assert cubic.cost - square.cost == pytest.approx(1e-4 * 50**3)


def test_faults_in_several_tables_come_together(read):
    with pytest.raises(CaseError) as raised:
        read(GRID.replace("2 1 90 0", "2 1 NaN 0").replace("1 2 0.03", "1 9 0.03").replace("    7 0 0", "    8 0 0"))
    assert [problem.split(": ")[1] for problem in raised.value.problems] == ["line 6", "line 14", "line 17"]


def test_a_unit_with_no_minimum_buys_what_is_cheaper(read):
    text = GRID.replace("7 0 0 0 0 1 100 1 Inf 0", "1 0 0 0 0 1 100 1 Inf -Inf").replace("7 2 10", "7 4 10")
    point = only_point(solve(read(text)))
    assert point.quantities.to_dict() == pytest.approx({"G1": 200, "G3": 60, "G4": -170})
    assert any("no minimum for G4" in note for note in point.case.notes)


@pytest.mark.slow
def test_case8387pegase_costs_one_dollar_for_each_mw():
    case = load_case(grid_file("case8387pegase"))
    assert only_point(solve(case)).cost == pytest.approx(sum(bus.load + bus.shunt for bus in case.buses))


def test_define_constants(read):
    assert read(GRID + "define_constants;\nmpc.bus(:, PD) = mpc.bus(:, PD) / 2;").buses[1].load == 45


def test_a_fault_can_be_amended(read):
    case = read(
        GRID.replace("3 0.01 10 100 0", "4 1 0.01 10 100"), "supplier.G1.intercept=10", "supplier.G1.slope=0.02"
    )
    assert solve(case).prices["1"].item() == pytest.approx(11)


def test_fields_that_are_not_used_are_reported(read):
    assert "mpc.reserves is not used" in solve(read(GRID + "mpc.reserves = [1 7 1];")).warnings[0]


def test_a_case_file_amends_the_grid_by_name(read, tmp_path):
    read(GRID)
    (path := tmp_path / "study.toml").write_text(
        '[grid]\nfile = "small.m"\n[[line]]\nname = "L1"\nlimit = 70\n'
        '[[supplier]]\nname = "G3"\nintercept = 35\nslope = 0\n'
    )
    assert solve(load_case(path)).prices.iloc[0].tolist() == pytest.approx([11.4, 35, 40])
    path.write_text('[grid]\nfile = "small.m"\n[[supplier]]\nname = "G33"\ntau = 1\n')
    with pytest.raises(CaseError, match="did you mean 'G3'"):
        load_case(path)


def test_any_damage_gives_a_case_or_a_clear_error(read):
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(300):
        text = list(GRID)
        for at in rng.integers(len(text), size=2):
            text[at] = rng.choice([*"[]();,'%=-^e.:09 \n", "", "Inf", "..."])
        try:
            outcomes.add(type(solve(read("".join(text)))).__name__)
        except PricechaseError as error:
            outcomes.add(type(error).__name__)
    assert {"Equilibrium", "CaseError"} <= outcomes
