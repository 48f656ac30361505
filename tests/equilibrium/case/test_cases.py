"""Case files, cases built in Python, and overrides."""

import pytest
from markets import grid_file, random_case

from equilibrium import Case, CaseError, Consumer, Scenario, Shock, Supplier, load_case, solve
from equilibrium.io.loading import bundled_cases
from equilibrium.io.toml import toml_text

SUPPLIER = '[[supplier]]\nname = "G"\nintercept = 2\nslope = 0.5\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SUPPLIER + "slop = 1", "supplier 'G': unknown key 'slop'; did you mean 'slope'"),
        (SUPPLIER + "[markt]", "unknown key 'markt'; did you mean 'market'"),
        (SUPPLIER.replace("[[supplier]]", "[supplier]"), r"headed \[\[supplier\]\]"),
        (SUPPLIER + 'bus = "markit"', "unknown bus 'markit'; did you mean 'market'"),
        (SUPPLIER + "min = 5\nmax = 3", r"min \(5\) is above max \(3\)"),
        (SUPPLIER + "tau = -1", "supplier 'G', tau: should be greater than or equal to 0"),
        (SUPPLIER + "tau = 1\nramp = 2", "give one speed"),
        (SUPPLIER + "max = nan", "should be a finite number"),
        (SUPPLIER + "max = true", "should be a number"),
        (SUPPLIER + "max = 3\nforward = 4", "above its capacity"),
        (SUPPLIER + "rho = 0.1", "less than or equal to 0"),
        (SUPPLIER + SUPPLIER, "2 participants are named 'G'"),
        (SUPPLIER + '[[consumer]]\nname = "D"\nintercept = 9\nslope = 1', "write -1, or set rising = true"),
        ('[[supplier]]\nname = "G"\nblocks = [[5, 30], [5, 20]]', "cheapest first"),
        (SUPPLIER + '[[scenario]]\nname = "s"\nprobability = 0.5', "sum to 0.5"),
        (SUPPLIER + '[[scenario]]\nname = "s"\nmax = {H = 1}', "scenario 's', max: unknown participant 'H'"),
        (SUPPLIER + '[market]\nconjecture = "nash"', "market, conjecture: should be 'residual'"),
        ("format = 2\n" + SUPPLIER, "format 2 is not known"),
        ("name = \n", "not valid TOML.*line 1"),
        ("", "there is no supplier"),
    ],
)
def test_errors_name_the_file_the_place_and_the_cause(tmp_path, text, message):
    (path := tmp_path / "bad.toml").write_text(text)
    with pytest.raises(CaseError, match=f"bad.toml: .*{message}"):
        load_case(path)


FAULTY = """colour = "red"
[[bus]]
name = "A"
[[bus]]
name = "A"
[[supplier]]
name = "G"
bus = "B"
intercept = nan
slope = 1
min = 5
max = 3
tau = -1
[[scenario]]
name = "s"
probability = 0.5
"""


def test_errors_of_every_kind_come_together_with_their_lines(tmp_path):
    (path := tmp_path / "bad.toml").write_text(FAULTY)
    with pytest.raises(CaseError) as raised:
        load_case(path)
    expected = [
        "line 1: unknown key 'colour'",
        "line 9: supplier 'G', intercept: should be a finite number",
        "line 13: supplier 'G', tau: should be greater than or equal to 0",
        "line 11: supplier 'G': min (5) is above max (3)",
        "line 5: 2 buses are named 'A'",
        "line 8: supplier 'G', bus: unknown bus 'B'",
        "line 16: scenarios: the probabilities sum to 0.5",
    ]
    for problem, start in zip(raised.value.problems, expected, strict=True):
        assert problem.startswith(f"{path}: {start}")


def test_a_fault_that_a_flag_brings_is_laid_at_the_flag():
    with pytest.raises(CaseError, match=r"^--set supplier.G\?.tau=-1: supplier 'G1', tau"):
        load_case("oligopoly", ["supplier.G?.tau=-1"])


def test_unbalanced_forwards_are_a_warning():
    assert "do not balance" in solve(load_case("pair-monopoly", ["supplier.G.forward=1"])).warnings[0]


CLEAN = """name = "x"
[market]
conjecture = "price-taker"
[[bus]]
name = "1"
[[supplier]]
name = "Liège"
bus = "1"
intercept = 2
slope = 0.5
[[scenario]]
name = "s"
max = { "Liège" = 4 }
"""


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        *(("\n", "\r\n", encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("\n", "\r", "utf-8"),
        ('bus = "1"', "bus = 1.0", "utf-8"),
        ('bus = "1"', 'Bus = " 1.0 "', "utf-8"),
        ("[[supplier]]", "[[Supplier]]", "utf-8"),
        ("price-taker", "Price Taker", "utf-8"),
        ("slope = 0.5", 'slope = "0.5"', "utf-8"),
        ('{ "Liège"', "{ LIEGE", "utf-8"),
        ("è", "e\u0300", "utf-8"),
    ],
)
def test_toml_as_people_save_it(tmp_path, old, new, encoding):
    (tmp_path / "clean.toml").write_bytes(CLEAN.encode())
    (tmp_path / "saved.toml").write_bytes(CLEAN.replace(old, new).encode(encoding))
    assert load_case(tmp_path / "saved.toml") == load_case(tmp_path / "clean.toml")


def test_an_assumed_code_page_is_stated(tmp_path):
    (path := tmp_path / "case.toml").write_bytes(CLEAN.encode("cp1252"))
    case = load_case(path)
    assert case.suppliers[0].name == "Liège"
    assert "Windows-1252). If 'Liège' is misspelt" in case.cautions[0]


@pytest.mark.parametrize(
    ("new", "fix"),
    [("0,5", "decimal point"), ("1 000", "no separators"), ("“0.5”", "straight quotes"), (".5", "write a zero")],
)
def test_slips_in_toml_get_their_fix(tmp_path, new, fix):
    (path := tmp_path / "case.toml").write_bytes(CLEAN.replace("0.5", new).encode())
    with pytest.raises(CaseError, match=f"line 10.*{fix}"):
        load_case(path)


def test_one_firm_in_two_spellings_is_one_firm():
    case = load_case("oligopoly", ["supplier.G1.firm=ACME", "supplier.G2.firm=Acme"])
    assert [unit.firm for unit in case.suppliers[:2]] == ["Acme", "Acme"]
    assert "'ACME' as 'Acme'" in case.cautions[0]


def test_a_case_built_in_python_equals_its_file_and_is_immutable():
    bundled = load_case("pair-monopoly")
    case = Case(
        name="pair-monopoly",
        description=bundled.description,
        suppliers=[Supplier(name="G", intercept=2, slope=0.5, tau=0.3, forward=3)],
        consumers=[Consumer(name="D", intercept=10, slope=-0.5, tau=0.2, forward=3)],
    )
    assert case == bundled
    with pytest.raises(ValueError, match="frozen"):
        case.suppliers[0].slope = 1
    with pytest.raises(CaseError, match="supplier 'G': unknown key 'slop'"):
        Supplier(name="G", intercept=2, slop=0.5)


def test_overrides():
    case = load_case(
        "five-bus-firms", ["line.*.limit*=0.5", "supplier.P1.ramp=4", "supplier.P?.max=none", "supplier.P2.firm=7"]
    )
    assert [line.limit for line in case.lines[:2]] == [1000, 750]
    assert (case.suppliers[0].tau, case.suppliers[0].ramp, case.suppliers[0].max) == (None, 4, None)
    assert case.suppliers[1].firm == "7"
    assert "line.*.limit*=0.5" in case.notes[-1]
    assert load_case(case, {"line.A1-A2.limit*": 3}).lines[0].limit == 3000


def test_overrides_reach_into_scenarios_and_dotted_names():
    case = Case(
        suppliers=[Supplier(name="G.1", intercept=1, slope=1)], scenarios=[Scenario(name="s")], shocks=[Shock(at=1)]
    )
    changed = load_case(case, ["supplier.G.1.slope=.5", "scenario.s.max.G.1=4", "shock.1.at=9"])
    assert (changed.suppliers[0].slope, changed.scenarios[0].max, changed.shocks[0].at) == (0.5, {"G.1": 4}, 9)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("supplier.G1", "write PATH=VALUE"),
        ("suplier.G1.slope=1", "did you mean 'supplier'"),
        ("supplier.G11.slope=1", "did you mean 'G1'"),
        ("supplier.G1.slpe=1", "did you mean 'slope'"),
        ("supplier.G1.slope=__import__('os')", "should be a number"),
        ("supplier.*.max*=2", "no max to multiply"),
        ("grid.firms=2", "imports no grid"),
    ],
)
def test_bad_overrides(setting, message):
    with pytest.raises(CaseError, match=message):
        load_case("oligopoly", [setting])


@pytest.mark.parametrize(("speed", "tau"), [({"response_time": 4}, 2), ({"ramp": 5}, 2), ({"tau": None}, 2.5)])
def test_speeds_and_their_default(speed, tau):
    market = solve(load_case("pair-price-taker", {f"supplier.G.{key}": value for key, value in speed.items()}))
    assert market.points["base"].description.state.tau[0] == pytest.approx(tau)
    assert any("No speed is given for G" in note for note in market.assumptions) == ("tau" in speed)


@pytest.mark.parametrize("source", [*bundled_cases(), "random", "grid"])
def test_a_written_case_reads_back_the_same(tmp_path, source):
    if source == "random":
        extras = {
            "scenarios": [Scenario(name="a b", limit={"L0": None}, outage=["L1"])],
            "shocks": [Shock(at=1, load={"0": 5})],
        }
        case = Case(**dict(random_case(0, blocks=True)) | extras)
    else:
        case = load_case(grid_file("case30pwl"), ["grid.elasticity=0.1"]) if source == "grid" else load_case(source)
    (path := tmp_path / "copy.toml").write_text(toml_text(case), encoding="utf-8")
    assert load_case(path) == case
