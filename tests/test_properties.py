"""What must not change a result, on seeded random markets; and any bytes give a case or a clear error."""

import io
import zipfile

import numpy as np
import pytest
from markets import GRID, Dense, only_point, random_case, response_of

from dynamics import analyse
from equilibrium import Case, CaseError, Market, Pricing, Scenario, Shock, load_case, solve
from equilibrium.io.toml import document_of
from equilibrium.io.writing import write_case

CONJECTURES = ["price-taker", "cournot", "nodal-cournot", "residual"]
KINDS = [{}, {"fixed_load": True}, {"flat": True}, {"blocks": True}]
QUICK = [*range(56), 119]  # at the last, the firm that moves first decides the price


@pytest.fixture(params=[pytest.param(seed, marks=[pytest.mark.slow] * (seed not in QUICK)) for seed in range(400)])
def case(request):
    conjecture, kind = CONJECTURES[request.param % 4], KINDS[request.param // 4 % 4]
    possible = conjecture != "nodal-cournot" or "fixed_load" not in kind  # it needs a consumer at every bus
    return random_case(800 + request.param, conjecture, **kind if possible else {})


def outcome(case, scale=1.0):
    """Prices, quantities and flows by name in MW, and the stability."""
    market = solve(case)
    point, stability = only_point(market), analyse(market)
    values = {("price", name): price * scale for name, price in point.prices.items()}
    values |= {("quantity", name): quantity / scale for name, quantity in point.quantities.items()}
    values |= {("flow", name): flow / scale for name, flow in point.flows.items()}
    return values | {("growth when", stability.verdict): stability.worst.growth_rate or 0.0}


def test_the_order_of_rows_changes_nothing(case):
    rng = np.random.default_rng(0)
    tables = {key: getattr(case, key) for key in ("lines", "suppliers", "consumers")}
    shuffled = {key: [rows[i] for i in rng.permutation(len(rows))] for key, rows in tables.items()}
    assert outcome(Case(**dict(case) | shuffled)) == pytest.approx(outcome(case), rel=1e-6, abs=1e-6)


@pytest.mark.quick_cases(2)
def test_the_reference_bus_changes_nothing(case):
    """The first bus is the reference."""
    turned = Case(**dict(case) | {"buses": case.buses[::-1]})
    assert outcome(turned) == pytest.approx(outcome(case), rel=1e-6, abs=1e-6)


@pytest.mark.quick_cases(2)
def test_kw_for_mw_changes_nothing(case):
    """Every quantity is in kW, and every price per kWh."""
    powers = {"load": 1, "limit": 1, "max": 1, "forward": 1, "intercept": -1, "slope": -2, "tau": -2}
    document = document_of(case)
    for row in (row for table in ("bus", "line", "supplier", "consumer") for row in document.get(table, ())):
        row |= {key: row[key] * 1000.0**power for key, power in powers.items() if key in row}
        row |= {"blocks": [(1000 * size, price / 1000) for size, price in row["blocks"]]} if "blocks" in row else {}
    assert outcome(Case(**document), 1000) == pytest.approx(outcome(case), rel=1e-6, abs=1e-6)


def test_identical_firms_get_identical_results(case):
    twins = [case.suppliers[0].model_copy(update={"name": name, "firm": name}) for name in ("X", "Y")]
    point = only_point(solve(Case(**dict(case) | {"suppliers": [twins[0], *case.suppliers[1:], twins[1]]})))
    assert (point.quantities["X"], point.rho["X"]) == pytest.approx((point.quantities["Y"], point.rho["Y"]), abs=1e-6)


def test_every_answer_certifies(case):
    """By its own residual, and by dense mathematics that shares no code with it."""
    point, dense = only_point(solve(case)), Dense(case)
    x = point.quantities.to_numpy()
    assert point.residual < 1e-8
    assert dense.side @ x == pytest.approx(dense.load.sum(), abs=1e-6)
    assert (np.abs(dense.flows(x)) <= dense.limit + 1e-6).all()
    assert (dense.lower - 1e-6 <= x).all() and (x <= dense.upper + 1e-6).all()
    gain = dense.marginal_profit(x, point.prices.to_numpy(), response_of(point))
    linear = np.array([not participant.blocks for participant in case.participants])
    assert (gain[linear & (x < dense.upper - 1e-6)] < 1e-6).all()
    assert (gain[linear & (x > dense.lower + 1e-6)] > -1e-6).all()


SCRAPS = [
    *(bytes([byte]) for byte in b"[](){};,'\"%#=-+^e.:09 \t\n\r\\/\x00\xff\xc3"),
    *(b"", b"nan", b"inf", b"1e999", b"9" * 400, b"true", b"[[", b"]]", b"{}", b"[]", b"2025-01-31", b"(kW)", b"..."),
]


def damaged(data, rng):
    if rng.random() < 0.05:
        return rng.bytes(int(rng.integers(200)))
    for _ in range(rng.integers(1, 4)):
        at, other = rng.integers(len(data) + 1, size=2)
        piece = SCRAPS[rng.integers(len(SCRAPS))] if rng.random() < 0.8 else data[other : other + rng.integers(40)]
        data = data[:at] + piece + data[at + rng.choice([0, 1, 1, 4, 30]) :]
    return data


def damaged_workbook(data, rng):
    """Damage to the archive seldom gets past its checksums, so mostly damage one of its parts."""
    if rng.random() < 0.1:
        return damaged(data, rng)
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(made := io.BytesIO(), "w") as new:
        target = rng.choice([name for name in old.namelist() if "sheet" in name or "Strings" in name])
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), rng) if name == target else old.read(name))
    return made.getvalue()


def samples(folder):
    """By reader: what to load, and the files to damage."""
    extras = {
        "market": Market(offer={"F1": 0.5}, offer_grid=[0, 1]),
        "pricing": Pricing(rule="periodic", interval=5),
        "scenarios": [Scenario(name="s", probability=1, load={"0": 5}, outage=["L0"], max={"G0": 9})],
        "shocks": [Shock(at=1, load_scale=1.1)],
    }
    for name in ("case.toml", "case.xlsx", "case", "series", "demand"):
        plain = name in ("series", "demand")
        write_case(folder / name, Case(**dict(random_case(0, blocks=True)) | ({} if plain else extras)))
    (folder / "grid.m").write_text(GRID + "define_constants;\nmpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n")
    hours = "".join(f"31.01.2025;{hour};1.20{hour},5\n" for hour in range(1, 5))
    (folder / "series" / "scenarios.csv").write_text("date;hour;load:0 (kW)\n" + hours)
    (folder / "demand" / "load.csv").write_text("Load\ndate;hour;MW\n" + hours)
    (folder / "demand" / "settings.csv").write_text("key,value\ndemand.file,load.csv\ndemand.base (GW),1\n")
    omie = "OMIE;\nHora;Fecha;Pais;Unidad;Tipo Oferta;Energia;Precio;Ofertada;\n"
    steps = [("V", 10), ("V", 30), ("V", 60), ("C", 70), ("C", 31), ("C", 5)]
    (folder / "curves.txt").write_text(omie + "".join(f"1;02/01/2024;MI;;{s};1.000,0;{p},0;O;\n" for s, p in steps))
    single = {name: (folder / name, [folder / name]) for name in ("case.toml", "case.xlsx", "grid.m", "curves.txt")}
    return single | {
        "case": (folder / "case", sorted((folder / "case").iterdir())),
        "series": (folder / "series", [folder / "series" / "scenarios.csv"]),
        "demand": (folder / "demand", [folder / "demand" / name for name in ("load.csv", "settings.csv")]),
    }


@pytest.mark.thorough
@pytest.mark.parametrize("rounds", [200, pytest.param(4000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("reader", ["case.toml", "case.xlsx", "grid.m", "curves.txt", "case", "series", "demand"])
def test_any_bytes_give_a_case_or_a_clear_error(tmp_path, reader, rounds):
    (source, files), rng, outcomes = samples(tmp_path)[reader], np.random.default_rng(rounds), set()
    for _ in range(rounds // 2 if reader == "case.xlsx" else rounds):
        file = files[rng.integers(len(files))]
        sound = file.read_bytes()
        file.write_bytes((damaged_workbook if reader == "case.xlsx" else damaged)(sound, rng))
        try:
            outcomes.add(type(load_case(source)))
        except CaseError as error:
            outcomes.add(CaseError)
            assert all(str(tmp_path) in problem for problem in error.problems)
        file.write_bytes(sound)
    assert outcomes == {Case, CaseError}


@pytest.mark.thorough
def test_any_value_in_any_place_gives_a_case_or_a_clear_error(tmp_path):
    """Well-formed TOML, which damaged bytes seldom are."""
    (tmp_path / "grid.m").write_text(GRID)
    values = [
        "[]",
        "{}",
        "[[1]]",
        "[{}]",
        "{a = {}}",
        '""',
        '"x"',
        "true",
        "-1",
        "0",
        "nan",
        "1e308",
        "9" * 400,
        "12:00:00",
    ]
    lines = [
        *('name = "a"', "notes = []", "cautions = []", "format = 1", "[market]", "base_mva = 100", "offer = 1"),
        *("[wind]", "capacity = {1 = 5}", "correlation = 0", "[grid]", 'file = "grid.m"', "elasticity = 0.1"),
        *("firms = 2", "[[bus]]", 'name = "2"', "load = 80", "[[line]]", 'name = "L1"', 'from = "1"'),
        *("[[supplier]]", 'name = "G1"', 'firm = "F"', "blocks = [[200, 5]]", "max = 200", "strategic = true"),
        *("[[scenario]]", 'name = "s"', "probability = 1", "max = {G1 = 150}", "outage = []", "[[shock]]", "at = 1"),
    ]
    refused = 0
    for i, value in ((i, value) for i, line in enumerate(lines) if "=" in line for value in values):
        (tmp_path / "case.toml").write_text(
            "\n".join([*lines[:i], f"{lines[i].split()[0]} = {value}", *lines[i + 1 :]])
        )
        try:
            load_case(tmp_path / "case.toml")
        except CaseError:
            refused += 1
    assert 200 < refused < len(values) * sum("=" in line for line in lines)
