"""Seeded damage to each format that the project parses: every input gives a case or a clear error.

Each input is held to a cap on memory and on processor time, both far beyond what a sound one takes.
PRICECHASE_FUZZ=20000 tries that many inputs of each format.
"""

import io
import os
import random
import re
import signal
import sys
import warnings
import zipfile
from contextlib import contextmanager

import pytest
from markets import GRID

from equilibrium import CaseError, load_case
from equilibrium.io.writing import write_case

resource = pytest.importorskip("resource")
SEEDS = range(int(os.environ.get("PRICECHASE_FUZZ", "80")))
MOST_SECONDS, MOST_BYTES = 60, 1_000_000_000

SCRIPT = (
    GRID
    + """define_constants; fuel = {'coal', 'gas', 'gas', 'wind'}';
mpc.dcline = [1 7 1 0 0 0 0 1 1 -5 10 0 0 0 0 0.5 0.01];
[n, m] = size(mpc.gen); other = struct('a', [1 2], 'b', 'x');
for i = 1:n
    if mpc.gen(i, PMAX) > 100 && ~strcmp(fuel{i}, 'wind'), mpc.gen(i, PMAX) *= 0.5; else continue; end
end
mpc.branch(end+1, :) = [mpc.branch(1, 1:5), max(sum(mpc.bus(:, PD)), 2^3), zeros(1, 4), 1, -360, 360];
mpc.branch(find(mpc.branch(:, 11) == 0), :) = [];
mpc.bus(ismember(mpc.bus(:, 1), [2 7]), 3:4) = repmat([5, 1], 2, 1) .* (ones(2) * [1; 2]);
"""
)
CURVES = """OMIE - Mercado de electricidad;Fecha Emisión :14/10/2025 - 13:32;;15/10/2025;Mercado diario;;;;

Periodo;Fecha;Pais;Unidad;Tipo Oferta;Potencia Compra/Venta;Precio Compra/Venta;Ofertada (O)/Casada (C);Tipología;
""" + "".join(
    f"H9Q1;15/10/2025;MI;;{row};\n"
    for row in [
        *["C;1.000,0;1.500,00;O;S", "C;100,0;20,00;O;S", "V;800,0;0,00;O;S", "V;400,0;40,00;O;S", "V;90,0;99,00;O;C01"],
        *["C;1.000,0;1.500,00;C;S", "C;50,0;0,00;C;Exp FR", "V;800,0;0,00;C;S", "V;160,0;40,00;C;S"],
        "V;90,0;99,00;C;C01",
    ]
)
TABLES = {
    "settings": "key,value\nmarket.sequence,true\npricing.rule,periodic\npricing.interval (min),7.5\n",
    "buses": "name;load (MW)\nN;120,5\nS;1.250,25\nE;(40)\n",
    "lines": "name,from,to,reactance,limit\nL,N,S,0.1,1000\n",
    "links": "name,from,to,max,min,efficiency\nDC,N,E,1200,300-,97%\n",
    "suppliers": "name,bus,intercept,slope,max,curve\nA,N,10.5,,2000,\nP,E,,,,\nC,S,,,90,20 + q^2\n",
    "consumers": "name,bus,response_time\nK,S,10\n",
    "points": "name,MW,price\nP,0,-12.5\nP,400.5,20\n",
    "blocks": "name,MW,price\nK,100.5,250\nK,400,$20.25\n",
    "storage": "name,bus,power,energy,initial\nB,S,100.5,1400,200\n",
    "scenarios": "time,load:S,inflow:B,outage\n2025-01-31 23:00,1200.5,10,\n2025-02-01 00:00,990,0,L\n",
    "shocks": 'at,load_scale,outage\n5,1.1,"[""L""]"\n',
}
DEMAND = "date;hour;load (GW)\n" + "".join(f"31.01.2025;{hour};1,{hour}5\n" for hour in range(1, 7))
SETTINGS = [
    *[
        "supplier.*.intercept*=1.5",
        "supplier.P.points=[[0, 1], [5, 2]]",
        "supplier.C.curve=10 + q",
        "line.L.limit=none",
    ],
    *["scenario.*.load.S*=2", "pricing.states.E=imbalance", "market.model='spot'", "link.DC.max=inf", "name=x"],
    *["shock.1.outage=['L']", "storage.B.energy=1e3", "scenario.*.max={A = 5}", "grid.file=g.m", "pricing.price*=2"],
]
PIECES = [
    *"[](){};,:'\"%#=*/^~&|<>@!.-+ \t\n\r\\\0é\u00a0\u2212\ud800",
    *[
        "",
        "0",
        "-1",
        "0.5",
        "1e9",
        "1e308",
        "1e999",
        "1e-320",
        "9" * 30,
        "9" * 5000,
        "Inf",
        "NaN",
        "inf",
        "nan",
        "none",
    ],
    *["[]", "{}", "''", "true", "end", "...", "if", "else", "while 1", "mpc", "1:1e7", "zeros(0, 3)", "(" * 400],
    *["Total", "31/02/2025", "9999-12-31 23:00", "0001-01-01", "24:00", "H25Q4", "MWh", "(kW)", "# decimal comma\n"],
]


def damaged(text, rng):
    """One to three changes: a word or sign replaced, added, dropped or moved, a line repeated, or the end cut off."""
    parts = re.findall(r"[\w.]+|.", text, re.DOTALL)
    for _ in range(rng.choice([1, 1, 2, 3])):
        at, kind = rng.randrange(len(parts)), rng.random()
        if kind < 0.7:
            at = rng.choice([i for i, part in enumerate(parts) if part[:1].isalnum()] or [at]) if kind < 0.45 else at
            parts[at : at + (kind < 0.6)] = [rng.choice(PIECES if rng.random() < 0.7 else parts)]
        elif kind < 0.85:
            parts[at : at + rng.randrange(1, 9)] = [""]
        elif kind < 0.97:
            parts[at:at] = [rng.choice(text.splitlines(keepends=True))]
        else:
            del parts[at + 1 :]
    return "".join(parts)


def encoded(text):
    return text.encode("utf-8", "surrogatepass")


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


@contextmanager
def capped():
    before = peak_bytes()
    handler = signal.signal(signal.SIGPROF, lambda *_: pytest.fail("the input ran away"))
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        assert peak_bytes() - before < MOST_BYTES


def write_tables(folder, **changed):
    for title, text in (TABLES | changed).items():
        (folder / f"{title}.csv").write_bytes(encoded(text))
    return folder


def matpower(folder, change):
    (folder / "grid.m").write_bytes(encoded(change(SCRIPT)))
    return folder / "grid.m", ()


def matpower_statements(folder, change):
    (folder / "grid.m").write_bytes(encoded(GRID + change(SCRIPT.removeprefix(GRID))))
    return folder / "grid.m", ()


def omie(folder, change):
    (folder / "curves.1").write_bytes(encoded(text := change(CURVES)))
    return folder / "curves.1", ["exchange.curves=offered"] * (len(text) % 2)


def tables(folder, change):
    title = change(list(TABLES))
    return write_tables(folder, **{title: change(TABLES[title])}), ()


def crossings(folder, change):
    if not (folder / "case").exists():
        write_case(folder / "case", load_case(*omie(folder, str)))
        (folder / "case/crossings.csv").rename(folder / "sound")
    (folder / "case/crossings.csv").write_bytes(encoded(change((folder / "sound").read_text("utf-8"))))
    return folder / "case", ()


def workbook(folder, change):
    if not (folder / "sound.xlsx").exists():
        write_case(folder / "sound.xlsx", load_case(write_tables(folder)))
    with zipfile.ZipFile(folder / "sound.xlsx") as sound, zipfile.ZipFile(data := io.BytesIO(), "w") as book:
        part = change([name for name in sound.namelist() if "worksheets" in name])
        for name in sound.namelist():
            xml = sound.read(name).decode()
            if name == part and (cell := change(re.findall(r">[^<>]+<", xml) or [""])):
                xml = xml.replace(cell, f">{change(cell[1:-1])}<", 1)
            book.writestr(name, encoded(xml))
    (folder / "book.xlsx").write_bytes(data.getvalue())
    return folder / "book.xlsx", ()


def demand(folder, change):
    (folder / "load.csv").write_bytes(encoded(change(DEMAND)))
    supplier = '[[supplier]]\nname = "G"\nintercept = 1\nslope = 1'
    (folder / "case.toml").write_text(f'[demand]\nfile = "load.csv"\nbase = 1000\n{supplier}')
    return folder / "case.toml", ()


def overrides(folder, change):
    return write_tables(folder), [change(SETTINGS[:3]), change(change(SETTINGS))]


@pytest.mark.thorough
@pytest.mark.parametrize("form", [matpower, matpower_statements, omie, tables, crossings, workbook, demand, overrides])
def test_damage_gives_a_case_or_a_clear_error(form, tmp_path):
    load_case(*form(tmp_path, lambda given: given[0] if isinstance(given, list) else given))
    outcomes = set()
    for seed in SEEDS:
        rng = random.Random(seed)
        given = form(tmp_path, lambda given, r=rng: r.choice(given) if isinstance(given, list) else damaged(given, r))
        try:
            with capped():
                outcomes.add(type(load_case(*given)).__name__)
        except CaseError as error:
            outcomes.add("error")
            assert all(str(tmp_path) in problem or "--set" in problem for problem in error.problems), seed
        except BaseException as error:
            error.add_note(f"seed {seed}")
            raise
    assert outcomes == {"Case", "error"}


@pytest.mark.parametrize(
    "statement",
    [
        "x = ones(3000); x = x * x;",
        "x = 1:1e12;",
        "x = repmat(mpc.bus, 1e5, 1e5);",
        "x = 1; while 1, x = [x x]; end",
        "x = zeros(1e9, 0); for i = x', end",
        "x = (1:1e6)' + (1:1e6);",
        "x = ones(1, 1e6); y = x(x, x);",
        "x(1e8, 1e8) = 1;",
        "x = [ones(1, 1e7); 1];",
    ],
)
def test_a_grid_cannot_run_away(tmp_path, statement):
    (tmp_path / "grid.m").write_text(GRID + statement)
    with capped(), pytest.raises(CaseError, match=r"line 28: .* limit"):
        load_case(tmp_path / "grid.m")
