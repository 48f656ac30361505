"""Price files as people have them: each gives the clean series, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest
from observed_markets import observed

from equilibrium import CaseError
from equilibrium.io.prices.history import read_history

DATA = observed(0, days=14)[12 * 24 * 10 :].reset_index(drop=True)  # from 11 to 15 January


@pytest.fixture
def read(tmp_path):
    def read(*texts, **options):
        paths = [tmp_path / f"{i}.csv" for i in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_history(paths, **options)

    return read


def csv(table=DATA, **options):
    return table.to_csv(index=False, **options)


def aemo(table=DATA, region="SA1"):
    columns = {"REGION": region, "SETTLEMENTDATE": table["time"], "TOTALDEMAND": table["demand"], "RRP": table["price"]}
    return csv(pd.DataFrame(columns).assign(PERIODTYPE="TRADE"), date_format="%Y/%m/%d %H:%M:%S")


def assert_clean(history, table=DATA):
    assert list(history.times) == list(table["time"])
    assert history.prices == pytest.approx(table["price"].to_numpy())
    assert history.demand == pytest.approx(table["demand"].to_numpy())
    assert history.interval == 5


FORMS = {
    "aemo": aemo(),
    "quoted": csv(quoting=1),
    "german": csv(
        DATA.set_axis(["Datum", "Preis", "Last"], axis=1), sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"
    ),
    "american": csv(date_format="%m/%d/%Y %I:%M %p"),
    "british": csv(date_format="%d/%m/%y %H:%M"),
    "worded": csv(date_format="%d %b %Y %H:%M", sep="\t"),
    "iso": csv(date_format="%Y-%m-%dT%H:%M:%S+10:00"),
    "titled": "Prices and demand, 2025\nSource: the operator\n\n" + csv(),
    "units": csv().replace("demand\n", "demand\n,$/MWh,MW\n", 1),
    "gigawatts": csv(DATA.assign(demand=DATA["demand"] / 1000)).replace("demand", "Load (GW)"),
    "energy": csv(DATA.assign(demand=DATA["demand"] / 12)).replace("demand", "Consumption [MWh]"),
    "two columns": csv(DATA.assign(date=DATA["time"].dt.date, time=DATA["time"].dt.strftime("%H:%M"))),
    "serials": csv(DATA.assign(time=(DATA["time"] - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1))),
    "backwards": csv(DATA[::-1]),
    "joined": csv(DATA[:500]) + csv(DATA[500:]),
    "utf-16": csv(lineterminator="\r\n").encode("utf-16"),
    "late stamps": csv(DATA.assign(time=DATA["time"] + pd.to_timedelta(np.arange(len(DATA)) % 3, "s"))),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_spelling_gives_the_clean_series(read, form):
    assert_clean(read(FORMS[form]))


def test_a_workbook_and_a_frame(tmp_path):
    DATA.to_excel(tmp_path / "prices.xlsx", index=False, startrow=2)
    for source in (tmp_path / "prices.xlsx", DATA, DATA.set_index("time").rename_axis(None), DATA.astype(str)):
        assert_clean(read_history([source]))


def test_overlapping_files_in_any_order(read):
    history = read(aemo(DATA[700:]), aemo(DATA[:400]), aemo(DATA[300:800]))
    assert_clean(history)
    assert "200 rows that repeat" in history.warnings[0]


def test_overlaps_that_disagree_name_both_places(read):
    with pytest.raises(CaseError, match=r"1\.csv: line 2: 2025-01-11 08:25 has other values at .*0\.csv: line 102"):
        read(csv(), csv(DATA[100:200].assign(price=1)))


def test_regions(read):
    both = aemo(), aemo(DATA.assign(price=1.0), "VIC1")
    assert_clean(read("".join(both), region="sa1"))
    with pytest.raises(CaseError, match="SA1 and VIC1; choose one with --region"):
        read(*both)
    with pytest.raises(CaseError, match="did you mean 'SA1'"):
        read(*both, region="SA")


def test_gaps_and_empty_cells_are_left_empty(read):
    table = DATA.drop(range(100, 300)).astype({"price": object})
    table.loc[[500, 900], "price"] = "", "N/A"
    history = read(csv(table))
    known = history.times.notna()
    assert list(history.times[known]) == list(table["time"].drop([500, 900]))
    assert np.isnan(history.prices[~known]).all() and np.count_nonzero(np.diff(known)) == 6
    assert "2 rows with no price" in history.warnings[0] and "3 gaps" in history.warnings[1]


@pytest.mark.parametrize("start", ["2025-03-28", "2025-10-24"])
def test_clock_changes(read, start):
    local = pd.date_range(start, periods=len(DATA), freq="5min", tz="Europe/Berlin")
    for history in (read(csv(DATA.assign(time=local))), read_history([DATA.assign(time=local)])):
        assert history.prices == pytest.approx(DATA["price"].to_numpy())
        assert not history.warnings
    naive = read(csv(DATA.assign(time=local.tz_localize(None))))
    kept = DATA["price"][~local.tz_localize(None).duplicated(keep=False)]
    assert naive.prices[naive.times.notna()] == pytest.approx(kept.to_numpy())
    assert "1 gap" in naive.warnings[-1]


def test_a_change_of_interval_keeps_the_larger_part(read):
    history = read(csv(pd.concat([DATA[:600:6], DATA[600:]])))
    assert "30 minutes apart" in history.warnings[0]
    assert history.prices[-len(DATA) + 601 :] == pytest.approx(DATA["price"][601:].to_numpy())
    assert history.times.notna().sum() <= len(DATA) - 599


def test_forecast_rows_are_left_out_aloud(read):
    history = read(aemo()[:-6] + "PD\n")
    assert_clean(history, DATA[:-1])
    assert "1 row of forecasts" in history.warnings[0]


def test_columns_can_be_named(read):
    text = csv(DATA.assign(forecast_price=0).set_axis(["when", "spot price", "MW", "forecast price"], axis=1))
    assert_clean(read(text, time="when", price="Spot Price", demand="MW"))
    with pytest.raises(CaseError, match=r"several columns could be the price.*--price"):
        read(text)
    with pytest.raises(CaseError, match="did you mean 'spot price'"):
        read(text, price="spot")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row of headings"),
        (csv(header=False), "no row of headings"),
        (csv(DATA[["time", "price"]]), "no row of headings with rows of a time, a price and a demand"),
        (csv() + "Total,5,6\n", r"line 1154: 'Total' is not a time"),
        (csv() + "2025-02-01 00:00,cheap,6\n", r"line 1154, price: should be a number \(got 'cheap'\)"),
        (csv() + "2025-02-01 00:00,inf,6\n", "should be finite"),
        (csv() + "2025-02-01 25:70,1,6\n", "line 1154: '25:70' is not a time of day"),
        (csv() + "2025-02-01 00:00Z,1,6\n", "line 2: this time has no zone"),
        (csv(DATA[:1]), "1 usable row"),
    ],
)
def test_a_refusal_names_the_cause(read, text, message):
    with pytest.raises(CaseError, match=message):
        read(text)
