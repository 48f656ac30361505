"""OMIE's files of aggregate bid and offer curves, in the layouts used since the market was OMEL."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from equilibrium.io.text import plain, read_text
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Floats

ROUNDING = 1e-4  # MW, far below the files' last digit
MATCHED_ROUNDING = 1e-4  # the share by which matched totals can differ from the rounding of their rows
# How each column's heading may begin, without accents or capitals.
_HEADINGS = (
    ("hora", "periodo"),
    ("fecha",),
    ("pais",),
    ("tipo oferta",),
    ("energ", "potencia"),
    ("precio",),
    ("ofertada",),
)
_NUMBER = re.compile(r"[+-]?([1-9]\d{0,2}(\.\d{3}){1,3}|\d{1,12})(,\d+)?")
_CURVES = {"O": "offered", "C": "matched"}
_SIMPLE = ("", "S")
_KNOWN_TYPE = re.compile(r"C0[124]|(IMP|EXP)\b.*")  # blocks, scalable complex orders, exclusive blocks and flows
_TITLE = re.compile(r"\W*OM(IE|EL)\b")
_OLD_CAP = 18.03  # cent/kWh


@dataclass(frozen=True, eq=False)
class Auctioned:
    """One pair of curves. Each step is a simple offer or bid: a row of MW and a price in the file's unit.

    Orders of any other type, and flows over the borders, count as the fixed MW that were matched.
    """

    day: date
    period: int
    label: str
    zone: str
    curves: str
    sales: Floats
    purchases: Floats
    fixed_sales: float
    fixed_purchases: float
    undecided: float  # MW offered in such orders, where the file has no matched rows to say what became of them

    @property
    def surplus(self) -> float:
        """All sales less all purchases, MW."""
        return float(self.sales[:, 0].sum() + self.fixed_sales - self.purchases[:, 0].sum() - self.fixed_purchases)


@dataclass(frozen=True, eq=False)
class OmieFile:
    auctions: tuple[Auctioned, ...]
    unit: str
    from_energy: bool  # whether MWh per quarter-hour were turned into MW
    cautions: tuple[str, ...]


@dataclass
class _Rows:
    """Those of one pair of curves, by side: V for sales and C for purchases."""

    steps: dict[str, list[tuple[float, float]]] = field(default_factory=lambda: {"V": [], "C": []})
    fixed: dict[str, float] = field(default_factory=lambda: {"V": 0.0, "C": 0.0})


_Key = tuple[date, tuple[int, str], str, str]  # the day, the period and its label, the zone, and which curves


def is_omie(path: Path) -> bool:
    """By its first lines, as these files end in .TXT or in a version number."""
    try:
        with path.open("rb") as file:
            head = file.read(2000).replace(b"\0", b"")  # so that UTF-16 is recognised too
    except OSError:
        return False
    return path.suffix.lower() != ".toml" and bool(re.search(rb"(?i)^\W*OM(IE|EL)\b.*;|\WTipo Oferta\W", head))


def read_omie(path: Path) -> OmieFile:
    try:
        return _parsed(read_text(path))
    except CaseError as error:
        raise error.within(str(path)) from None


@lru_cache(maxsize=1)  # a sweep reads the same file again and again
def _parsed(text: str) -> OmieFile:
    lines = text.split("\n")
    top, headings, columns = _header(lines)
    typed = next((i for i, heading in enumerate(headings) if heading.startswith("tipolog")), None)
    known = {*columns, typed, *(i for i, heading in enumerate(headings) if heading in ("", "unidad"))}
    needed = max(*columns, typed or 0) + 1
    rows: dict[_Key, _Rows] = defaultdict(_Rows)
    types = set()
    day_of, period_of, number_of = cache(_day), cache(_period), cache(_number)
    for number, line in enumerate(lines[top + 1 :], top + 2):
        if not line.strip('; \t*\x1a"') or line == lines[top] or _TITLE.match(line):  # files may be joined
            continue
        cells = _cells(line)
        try:
            if len(cells) < needed:
                raise ValueError(f"there are {len(cells)} fields, too few for the headings")
            if any(cell not in _SIMPLE for cell in cells[len(headings) :]):
                raise ValueError(f"there are more fields than the {len(headings)} headings")
            period, day, zone, side, size, price, kind = (cells[column] for column in columns)
            if side not in ("C", "V"):
                raise ValueError(f"the type should be C for a purchase or V for a sale (got {side[:20]!r})")
            if kind not in _CURVES:
                raise ValueError(f"the row should be marked O for offered or C for matched (got {kind[:20]!r})")
            step = number_of(size), number_of(price)
            if step[0] < 0:
                raise ValueError(f"the quantity is negative ({size})")
            own = rows[day_of(day), period_of(period), zone, _CURVES[kind]]
        except ValueError as error:
            raise CaseError(f"line {number}: {error}") from None
        if typed is None or (order := cells[typed].upper()) in _SIMPLE:
            own.steps[side].append(step)
        else:
            own.fixed[side] += step[0]
            types.add(order)
    if not rows:
        raise CaseError("there are no rows under the headings")
    quarters = any("Q" in label or period > 25 for _, (period, label), _, _ in rows)
    from_energy = quarters and headings[columns[4]].startswith("energ")
    auctions = tuple(_auctioned(key, rows, 4 if from_energy else 1) for key in sorted(rows))
    unused = [f"'{cell[:40]}'" for i, cell in enumerate(_cells(lines[top])[: len(headings)]) if i not in known]
    unknown = [f"'{order[:20]}'" for order in sorted(types) if not _KNOWN_TYPE.fullmatch(order)]
    cautions = [f"Not used in OMIE's file: the columns {listed(unused)}."] * bool(unused)
    cautions += [f"Offer types that are not known count as fixed volumes: {listed(unknown)}."] * bool(unknown)
    return OmieFile(auctions, _unit(plain(" ".join(lines[: top + 1])), auctions), from_energy, tuple(cautions))


def _cells(line: str) -> list[str]:
    return [cell.strip(' \t\u00a0"') for cell in line.split(";")]


def _auctioned(key: _Key, rows: dict[_Key, _Rows], scale: float) -> Auctioned:
    day, period, zone, curves = key
    own, matched = rows[key], rows.get((day, period, zone, "matched"))
    sales, purchases = (np.reshape(own.steps[side], (-1, 2)) * [scale, 1] for side in "VC")
    sold, bought = (scale * matched.fixed[side] if matched else 0.0 for side in "VC")
    undecided = 0.0 if matched else scale * sum(own.fixed.values())
    return Auctioned(day, *period, zone, curves, sales, purchases, sold, bought, undecided)


def _header(lines: list[str]) -> tuple[int, list[str], list[int]]:
    """The line of headings, the headings in plain letters, and where each needed column stands."""
    for top, line in enumerate(lines[:10]):
        cells = [plain(cell) for cell in _cells(line.rstrip("; \t"))]
        if "tipo oferta" in cells:
            columns = [next((i for i, cell in enumerate(cells) if cell.startswith(h)), -1) for h in _HEADINGS]
            if -1 in columns:
                missing = " or ".join(word.capitalize() for word in _HEADINGS[columns.index(-1)])
                raise CaseError(f"line {top + 1}: no column is headed {missing.replace('Energ', 'Energía')}")
            return top, cells, columns
        if "tipo oferta" in plain(line):
            raise CaseError(f"line {top + 1}: the columns should be parted by semicolons, as OMIE publishes them")
    raise CaseError("this is not a file of OMIE's aggregate curves: no line has the heading 'Tipo Oferta'")


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{text[:20]!r} is not a number in the form 1.234,5")
    return float(text.replace(".", "").replace(",", "."))


def _day(text: str) -> date:
    try:
        return datetime.strptime(text, "%d/%m/%Y").date()
    except ValueError:
        raise ValueError(f"{text[:20]!r} is not a date in the form 31/12/2025") from None


def _period(text: str) -> tuple[int, str]:
    """Its number within the day, and its label."""
    if quarter := re.fullmatch(r"H(\d{1,2})Q([1-4])", text):
        return 4 * (int(quarter[1]) - 1) + int(quarter[2]), text
    if re.fullmatch(r"\d{1,3}", text):
        return int(text), str(int(text))
    raise ValueError(f"{text[:20]!r} is not a period such as 7 or H7Q2")


def _unit(title: str, auctions: tuple[Auctioned, ...]) -> str:
    """The unit that the title names. Otherwise it changed during 2010, when the price cap tells them apart."""
    if "/kwh" in title or "/mwh" in title:
        old = "/kwh" in title
    elif (year := auctions[0].day.year) == 2010:
        old = all((steps[:, 1] <= _OLD_CAP).all() for a in auctions for steps in (a.sales, a.purchases))
    else:
        old = year < 2010
    return "cent/kWh" if old else "EUR/MWh"
