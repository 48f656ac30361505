"""Cases kept as a folder of CSV files or as a workbook."""

import csv
import io
import json
import re
import zipfile
from datetime import datetime, timedelta
from itertools import pairwise

import openpyxl
import pandas as pd
import pytest
from markets import grid_file, random_case

from equilibrium import Bus, Case, CaseError, Line, Market, Scenario, Shock, Supplier, load_case, solve
from equilibrium.io.loading import bundled_cases
from equilibrium.io.writing import write_case

TABLES = {
    "buses": "name,load\n1,0\n2,1250.5\n",
    "lines": "name,from,to,reactance,limit\nL,1,2,0.1,1000\n",
    "suppliers": "name,bus,intercept,slope,max,strategic\nLiège,1,10,0.01,2000,false\nB,2,30,0.125,,false\n",
}


@pytest.fixture
def read(tmp_path):
    def load(encoding="utf-8", only=False, **tables):
        (folder := tmp_path / f"{len(list(tmp_path.iterdir()))}" / "study").mkdir(parents=True)
        for title, text in (tables if only else TABLES | tables).items():
            (folder / f"{title}.csv").write_bytes(text.encode(encoding))
        return load_case(folder)

    return load


@pytest.fixture
def read_book(tmp_path):
    def load(change=lambda book: None):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, text in TABLES.items():
            sheet = book.create_sheet(title.title())
            for row in csv.reader(io.StringIO(text)):
                sheet.append([float(cell) if cell[:1].isdigit() else cell or None for cell in row])
        change(book)
        book.save(tmp_path / "study.xlsx")
        return load_case(tmp_path / "study.xlsx")

    return load


def test_a_folder_gives_the_closed_form_prices(read):
    assert solve(read()).prices.iloc[0].to_dict() == pytest.approx({"1": 20, "2": 30 + 0.125 * 250.5})


def test_only_the_suppliers_are_needed(read):
    assert read(only=True, suppliers="name,intercept,slope\nG,1,2").buses == (Bus(name="market"),)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("delimiter", "ending"), [(";", "\r\n"), ("\t", "\r")])
def test_encodings_delimiters_and_decimal_commas(read, encoding, delimiter, ending):
    marks = str.maketrans({",": delimiter, ".": ",", "\n": ending})
    case = read(encoding, **{title: text.translate(marks) for title, text in TABLES.items()})
    assert dict(case) | {"cautions": ()} == dict(read())
    assert bool(case.cautions) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "buses",
    [
        'name,load\n1,0\n2,"1,250.5"\n',
        "name;load\n1;0\n2;1.250,5\n",
        "name;load\n1;0\n2;1\u202f250,5\n",
        "name;load\n1;0\n2;1'250.5\n",
        "sep=|\nname|load\n1|0\n2|1.2505E+03",
        "Loads, by bus, 2025\nSource: a, b\n\nname;load\n1;0\n\n;\n2;1250,5\n;;\n",
        ' NAME , Load \n "1" ,0\n 2 , "1250.5"\n',
        "Bus,Load (kW)\n1.0,0\n2.0,1250500\n",
        "name,load [GW]\n1,0\n2,1.2505\n",
        "name,load_kw\n1,0\n2,1250500\n",
        "name,load\n,kW\n1,0\n2,1250500\n",
        "name,load\n1\n2,1250.5 MW\n",
        "load,name,\n0,1,\n1250.5,2,\n",
        '# a "remark\nname,load,# why\n1,0,"two\nlines"\n# 3,4\n2,1250.5,\n',
        "# decimal comma\nname;load (GW)\n1;0\n2;1,2505\n",
    ],
)
def test_a_table_as_people_save_it(read, buses):
    assert read(buses=buses) == read()


@pytest.mark.parametrize(
    ("heading", "cell", "key", "value"),
    [
        ("Slope (€/MWh/MW)", "3", "slope", 3),
        ("slope [$/(MW²·h)]", "3", "slope", 3),
        ("slope ($/kWh per kW)", "3", "slope", 3e6),
        ("rho (ct/kWh per GW)", "-3", "rho", -0.03),
        ("Response time (s)", "90", "response_time", 1.5),
        ("response_time_min", "2", "response_time", 2),
        ("ramp in MW/h", "120", "ramp", 2),
        ("tau ($/MWh per MW/min)", "3", "tau", 3),
        ("Capacity (GW)", "500 MW", "max", 500),
        ("max", "unlimited", "max", None),
        ("fixed cost", "$12", "fixed_cost", 12),
        ("concern (%)", "25%", "concern", 0.25),
        ("min", "−5", "min", -5),
    ],
)
def test_units(read, heading, cell, key, value):
    rest = ("", "") if key == "slope" else (",slope", ",1")
    case = read(only=True, suppliers=f"name,intercept,{heading}{rest[0]}\nG,1,{cell}{rest[1]}\n")
    assert getattr(case.suppliers[0], key) == pytest.approx(value)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"buses": "name;load\n1;0\n2;1.250\n"}, r"buses.csv: line 3: bus '2', load: '1.250' could be 1250 or about 1"),
        ({"buses": 'name,load\n1,0\n2,"1,250"\n'}, "could be 1250"),
        ({"buses": "name,load\n1,0\n2,1250,5\n"}, "line 3: there are 3 fields under 2 headings"),
        ({"buses": "name,load,zone\n1,0,\n2,1250,5,\n"}, "line 3: there are 4 fields"),
        ({"buses": 'name,load,x\n1,0,"a\n2,5,b\n'}, "line 2: a quotation mark is not closed"),
        ({"buses": "name,load\n1,0\n2,NaN\n"}, "line 3: bus '2', load: should be a number"),
        ({"buses": "name,load\n1,0\n2,12.5.1\n"}, "should be a number"),
        ({"buses": "name,load\n1,0\n2,=1+1\n"}, "should be a number"),
        ({"buses": "name,load\n1,0\n2,5\nTotal,5\n"}, "line 4: this looks like a row of totals"),
        ({"buses": "name,load\n1,0\n2,5\n#3,5\n"}, "line 4: '#3' begins with #"),
        ({"buses": "name,load\n1,0\n3,1\n2"}, "cut short"),
        ({"buses": "name,loads\n1,0\n2,5\n"}, "unknown column 'loads'; did you mean 'load'"),
        ({"buses": "name,load,Load (MW)\n1,0,0\n"}, "say the same"),
        ({"buses": "name,load (MVAr)\n1,0\n"}, "'MVAr' is not a unit that converts to MW"),
        ({"buses": "1,0\n2,5\n"}, "no row holds the headings"),
        ({"lines": "name,from,to,x (ohm)\nL,1,2,5\n"}, "'ohm' is not a unit that converts to pu"),
        ({"consumers": "name,intercept (€/MWh),slope ($/MWh/MW)\n"}, "mix € and \\$"),
        ({"consumrs": "name\n"}, "did you mean 'consumers'"),
        ({"Bus": "name\n"}, "is the same table"),
        ({"blocks": "name,MW,price\nC,1,2\n"}, "blocks.csv: line 2: name: unknown participant 'C'"),
        ({"settings": "key,value\nmarket.modle,spot\n"}, "line 2: unknown key 'market.modle'; did you mean"),
        ({"settings": "key,value\nname,x\nmarket.model,nash\n"}, "settings.csv: line 3: market, model: should be"),
        ({"scenarios": "name,load\ns,5\n"}, "should say whose it is"),
        ({"scenarios": "name,load:3\ns,5\n"}, "scenarios.csv: line 2: scenario 's', load: unknown bus '3'"),
        ({"scenarios": "time,load:2\n01/02/2025 00:00,5\n"}, "could be in February or in January"),
        ({"scenarios": "time,load:2\n2025-01-01 00:00,5\n2025-01-01 00:00,5\n"}, "line 3: .* more than once"),
        ({"scenarios": "time,load:2\n2025-01-01 00:00,5\n2025-01-01 01:00,\n"}, "line 3: .* has no value here"),
        ({"scenarios": "time,load:2 (MWh)\n2025-01-01 00:00,5\n2025-01-01 00:15,5\n"}, "is an energy"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(read, tables, message):
    with pytest.raises(CaseError, match=message):
        read(**tables)


def test_problems_in_several_files_come_together(read):
    with pytest.raises(CaseError) as raised:
        read(buses="name,load\n1,x\n2,5\n", lines="name,from,to,reactance\n\nL,1,3,0\n")
    assert [problem.split("study/")[1][:27] for problem in raised.value.problems] == [
        "buses.csv: line 2: bus '1',",
        "lines.csv: line 3: line 'L'",
        "lines.csv: line 3: line 'L'",
    ]


def test_unused_columns_and_tables_are_reported(read):
    warnings = solve(read(buses="name,load,Country\n1,0,BE\n2,1250.5,BE\n", results="a\n")).warnings
    assert "results.csv" in warnings[0]
    assert warnings[1] == "Not used in buses.csv: 1 column ('Country')."


def test_rows_that_a_sort_has_put_above_the_headings_are_reported(read):
    assert "above the headings, from line 1" in read(buses="0,7\n" + TABLES["buses"]).cautions[0]


def test_one_stray_byte_leaves_the_other_accents_alone(read):
    text = TABLES["suppliers"].replace("B,", "Köln,").encode().decode("latin-1") + "# \xe9"
    assert [unit.name for unit in read("latin-1", suppliers=text).suppliers] == ["Liège", "Köln"]


def test_settings_blocks_and_an_imported_grid(read):
    settings = f"Rule;periodic\npricing.interval (h);0,25\ngrid.file;{grid_file('case5')}\nmarket.offer.F1;50%\n"
    blocks = "unit,MW,price\ng1,10,50\nG1,30,12\n"
    case = read(only=True, settings=settings, suppliers="name,firm\nG1,F1\n", blocks=blocks)
    assert (case.pricing.rule, case.pricing.interval, case.market.offer) == ("periodic", 15, {"F1": 0.5})
    assert (len(case.buses), case.suppliers[0].blocks) == (5, ((30, 12), (10, 50)))


SPELLINGS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S+01:00",
    "%Y/%m/%d %H:%M:%S.000",
    "%d/%m/%Y %H:%M",
    "%m/%d/%y %I:%M %p",
    "%d.%m.%Y %H:%M - later",
    "%d-%b-%Y %H:%M",
    '"%a, %B %d, %Y %H:%M"',
    "%Y%m%dT%H%M%SZ",
]
TIMES = [datetime(2025, 1, 31, 11) + timedelta(hours=hour) for hour in range(15)]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_series_has_one_scenario_an_hour(read, spelling):
    case = read(scenarios="Time,Load 2 (GW)\n" + "".join(f"{time:{spelling}},{i}\n" for i, time in enumerate(TIMES)))
    assert [(s.name, s.hours, s.load) for s in case.scenarios] == [
        (f"{time:%Y-%m-%d %H:%M}", 1, {"2": 1000 * i}) for i, time in enumerate(TIMES)
    ]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_demand_series_is_decoded_in_the_same_way(read, spelling):
    def folded(title, row):
        rows = "".join(row(time, i + 1) for i, time in enumerate(TIMES))
        return read(settings="key,value\ndemand.file,load.csv\n", load=title + rows).scenarios

    saved = folded("Load 2025\n\nTime;Load (GW)\n", lambda time, i: f"{time:{spelling}};{i},5\n")
    assert saved == folded("time,MW\n", lambda time, i: f"{time},{1000 * i + 500}\n")


@pytest.mark.parametrize(
    ("text", "names", "hours"),
    [
        ("date,hour\n2025-01-31,1\n2025-01-31,2", ["2025-01-31 00:00", "2025-01-31 01:00"], 1),
        ("date,time\n31.01.2025,00:00\n31.01.2025,00:15", ["2025-01-31 00:00", "2025-01-31 00:15"], 0.25),
        ("# month first\ntime\n01/02/2025 05:00", ["2025-01-02 05:00"], 1),
        ("time\n45688.5", ["2025-01-31 12:00"], 1),
        ("hour\n1\n2", ["1", "2"], 1),
    ],
)
def test_other_ways_of_giving_the_hours(read, text, names, hours):
    assert [(s.name, s.hours) for s in read(scenarios=text).scenarios] == [(name, hours) for name in names]


@pytest.mark.thorough
def test_a_year_keeps_every_hour_through_the_clock_changes(read):
    times = pd.date_range("2025-01-01", periods=8760, freq="h", tz="Europe/Madrid")
    case = read(scenarios=pd.DataFrame({"time": times, "load_scale": 1}).to_csv(index=False))
    assert (sum(s.hours for s in case.scenarios), case.cautions) == (8760, ())
    assert "1 gap" in read(scenarios=pd.DataFrame({"time": times.delete(9)}).to_csv(index=False)).cautions[0]


def test_a_workbook_equals_the_folder(read, read_book):
    def as_people_keep_it(book):
        book["Buses"].insert_rows(1, 2)
        book["Buses"].insert_cols(1)
        book["Buses"]["A1"], book["Buses"]["C5"] = "Loads of the study", " 1.250,5 "

    assert read_book() == read_book(as_people_keep_it) == read()


def test_merged_cells_percentages_and_dates_in_a_workbook(read_book):
    def change(book):
        sheet = book["Suppliers"]
        sheet["G1"], sheet["G2"], sheet["H1"], sheet["H2"], sheet["H3"] = "firm", "Acme", "concern (%)", 0.25, 50
        sheet["H2"].number_format = "0%"
        sheet.merge_cells("G2:G3")
        book.create_sheet("Time series").append(["time", "load:2"])
        book["Time series"].append([datetime(2025, 1, 2, 2, 59, 59, 998_000), 7])

    case = read_book(change)
    assert [(unit.firm, unit.concern) for unit in case.suppliers] == [("Acme", 0.25), ("Acme", 0.5)]
    assert case.scenarios[0].name == "2025-01-02 03:00"


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("E2", "=2*500", "limit: this formula has no saved result"),
        ("E2", "#DIV/0!", "limit: the cell holds the error #DIV/0!"),
        ("E2", datetime(2025, 5, 1), "limit: should be a number, and the spreadsheet has made it a date"),
        ("A2", datetime(2025, 1, 2), "name: the spreadsheet has made this a date"),
    ],
)
def test_what_a_spreadsheet_does_to_a_cell(read_book, place, value, message):
    with pytest.raises(CaseError, match=f"study.xlsx: sheet Lines, row 2: line .*, {message}"):
        read_book(lambda book: book["Lines"].__setitem__(place, value))


def test_a_formula_gives_its_saved_result(read_book, tmp_path):
    expected, path = read_book(), tmp_path / "study.xlsx"
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, re.sub(b"<v>1000</v>", b"<f>2*500</f><v>1000</v>", data))
    assert any(b"<v>1000</v>" in data for data in parts.values())
    assert load_case(path) == expected


def awkward():
    names = ["=1+1", "1.0", "007", "#2", "'s-Hertogenbosch", "Total", 'a,b;"c"', "N (kW)", "-", "nan", "東京"]
    return Case(
        name="2025",
        description='Two lines,\n# with "quotes"',
        notes=["one", "+two"],
        market=Market(offer={"a.b": 0.5}, offer_grid=[0, 0.125], path="ud", real_time=False),
        buses=[Bus(name=name, load=1.234) for name in names],
        lines=[Line(name=name, from_bus=name, to_bus=names[0], reactance=1 / 3) for name in names[1:]],
        suppliers=[Supplier(name=name, bus=name, firm=name, blocks=[(1, 2), (1e-9, 2)]) for name in names],
        scenarios=[Scenario(name="1.0", load=dict.fromkeys(names, 0), limit={"007": None}, outage=names[1:])],
        shocks=[Shock(at=0, restore=["007", "東京"], max={"1.0": 3})],
    )


@pytest.mark.parametrize("form", ["copy.toml", "copy.xlsx", "copy"])
@pytest.mark.parametrize("source", [*bundled_cases(), "random", "grid", "awkward"])
def test_a_round_trip_changes_nothing(tmp_path, source, form):
    made = {
        "random": lambda: random_case(0, blocks=True),
        "grid": lambda: load_case(grid_file("case30pwl"), ["grid.elasticity=0.1"]),
        "awkward": awkward,
    }
    case = made.get(source, lambda: load_case(source))()
    write_case(tmp_path / form, case)
    assert load_case(tmp_path / form) == case
    assert [path.name for path in tmp_path.iterdir()] == [form]


def test_new_goes_from_each_form_to_the_next(run, tmp_path):
    forms = ["three-bus-cournot", *(tmp_path / name for name in ("a.xlsx", "b", "c.toml"))]
    for source, target in pairwise(forms):
        assert [run("new", target, "--from", source).exit_code for _ in range(2)] == [0, 2]
    reports = [json.loads(run("analyse", form, "--json", "-").stdout) for form in forms]
    assert all(report == reports[0] for report in reports)


def test_no_name_is_written_as_a_formula(tmp_path):
    write_case(tmp_path / "a.xlsx", awkward())
    write_case(tmp_path / "a", awkward())
    assert {cell.data_type for row in openpyxl.load_workbook(tmp_path / "a.xlsx")["buses"] for cell in row} == {
        "s",
        "n",
    }
    assert "\n'=1+1," in (tmp_path / "a" / "buses.csv").read_text("utf-8")


def test_a_case_that_a_form_would_change_is_not_written(tmp_path):
    case = Case(suppliers=[Supplier(name="bell\x07", intercept=1, slope=1)])
    with pytest.raises(CaseError, match="its suppliers would change"):
        write_case(tmp_path / "a.xlsx", case)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suppliers", ["name,intercept,slope\nA,20,\n", "name,marginal cost\nA,20\n"])
def test_a_blank_slope_is_a_flat_offer(read, suppliers):
    case = read(only=True, suppliers=suppliers, consumers="name,intercept,slope,max\nD,90,,50\n")
    assert [p.slope for p in case.participants] == [0, 0] and "No slope is given for A and D" in case.notes[0]
    assert solve(load_case(case, ["market.conjecture=price-taker"])).prices.iloc[0, 0] == pytest.approx(20)


def test_a_blank_slope_leaves_an_imported_one_alone(read):
    settings = f"key,value\ngrid.file,{grid_file('case9')}\n"
    case = read(only=True, settings=settings, suppliers="name,bus,intercept,slope\nG1,,7,\nNew,2,9,\n")
    assert [(unit.intercept, unit.slope) for unit in case.suppliers[::3]] == [(7, 0.22), (9, 0)]


@pytest.mark.parametrize(
    ("cell", "load"),
    [
        *[(cell, -200) for cell in ("(200)", "200-", "( 200 )", "(200) MW", "(200 MW)", "200- MW", "(0.2 GW)")],
        *[(cell, -1200.5) for cell in ("(1,200.50)", "1.200,5-", "(1 200,5)")],
    ],
)
def test_negative_numbers_as_accountants_write_them(read, cell, load):
    assert read(buses=f"name;load\n1;{cell}\n2;0\n").buses[0].load == load


@pytest.mark.parametrize("cell", ["($20)", "$(20)", "$ (20.00)", "$20-"])
def test_negative_money(read, cell):
    assert read(suppliers=f"name;bus;intercept;slope\nA;1;{cell};1\n").suppliers[0].intercept == -20


@pytest.mark.parametrize("cell", ["(-200)", "-200-", "(200", "200-300", "(200-)", "-(200)", "(2)(3)"])
def test_signs_that_contradict_are_refused(read, cell):
    with pytest.raises(CaseError, match=r"line 2: .*should be a number"):
        read(buses=f"name;load\n1;{cell}\n2;0\n")


@pytest.mark.parametrize(
    "suppliers",
    [
        *(f"name,bus,max\nA,1,10\nB,2,30\n{label},,40\n" for label in ("Total", "Total MW", "Summe", "Subtotal", "")),
        "bus,name,max\n1,A,10\n2,B,30\n,TOTAL:,41\n",
        "bus,name,max\n1,A,10\n2,B,30\nTotal,,40\n",
        "name,bus,max\nA,1,10\nB,2,30\nAverage,,20\n",
    ],
)
def test_a_row_of_totals_gives_one_message(read, suppliers):
    with pytest.raises(CaseError, match=r"suppliers\.csv: line 4: this looks like a row of totals") as raised:
        read(suppliers=suppliers, blocks="name,MW,price\nA,10,5\nB,30,6\n")
    assert len(raised.value.problems) == 1


def test_a_name_may_begin_like_a_total(read, tmp_path):
    case = read(suppliers="firm,name,bus,intercept,max\nTotal,A,1,5,10\nTotal,B,1,6,10\nX,Total Gas,2,7,15\n")
    assert [unit.name for unit in case.suppliers] == ["A", "B", "Total Gas"]
    write_case(tmp_path / "copy", load_case(case, ["supplier.Total Gas.max=20"]))
    assert load_case(tmp_path / "copy").suppliers[2].name == "Total Gas"


def test_a_table_in_another_form_is_named(read):
    folder = read().origin.path
    for name in ("consumers.ods", "scenarios.parquet", "links.csv.gz", "plot.png"):
        (folder / name).write_bytes(b"")
    (caution,) = load_case(folder).cautions
    assert caution.endswith("CSV files: consumers.ods, links.csv.gz and scenarios.parquet.")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"buses": "load\n0\n5\n"}, "buses.csv: line 1: 'name' is missing from every row"),
        (
            {"suppliers": "name,max\n,1\n,5\n", "points": "name,MW,price\nA,0,1\nA,1,2\n"},
            "'name' is missing from every",
        ),
        ({"blocks": "name,MW\nB,1\nB,2\n"}, "'price' is missing from every row"),
        ({"points": "name,MW,price\nB,inf,1\n"}, "points.csv: line 2: .* finite"),
    ],
)
def test_one_fault_in_a_table_gives_one_message(read, tables, message):
    with pytest.raises(CaseError, match=message) as raised:
        read(**tables)
    assert len(raised.value.problems) == 1


def test_a_price_in_money_alone_is_per_mwh(read):
    assert read(only=True, suppliers="name\nA\n", blocks="name,MW,price (€)\nA,5,20\n").suppliers[0].blocks == (
        (5, 20),
    )


def test_a_crossing_keeps_a_date_that_the_spreadsheet_recognised(read_book):
    def change(book):
        sheet = book.create_sheet("crossings")
        sheet.append(["name", "date", "window", "price", "volume", "supply_slope", "demand_slope"])
        sheet.append(["P1", datetime(2025, 10, 15), 0.05, 40, 1000, 0.1, -0.1])

    assert read_book(change).crossings[0].date == "2025-10-15"
