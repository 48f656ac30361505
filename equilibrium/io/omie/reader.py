"""OMIE's files of aggregate bid and offer curves, in the layouts used since the market was OMEL."""

import re
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from equilibrium.io.text import plain, read_text
from equilibrium.runtime.errors import CaseError
from equilibrium.solvers.arrays import Floats

# How each column's heading may begin, without accents or capitals.
ROUNDING = 1e-4  # MW, far below the files' last digit
_HEADINGS = (
    ("hora", "periodo"),
    ("fecha",),
    ("pais",),
    ("tipo oferta",),
    ("energia", "potencia"),
    ("precio",),
    ("ofertada",),
)
_NUMBER = re.compile(r"[+-]?([1-9]\d{0,2}(\.\d{3}){1,3}|\d{1,12})(,\d+)?")
_CURVES = {"O": "offered", "C": "matched"}
_OLD_CAP = 18.03  # cent/kWh


@dataclass(frozen=True, eq=False)
class Auctioned:
    """One pair of curves. Each step is a row of MW and a price in the file's unit."""

    day: date
    period: int
    label: str
    zone: str
    curves: str
    sales: Floats
    purchases: Floats


@dataclass(frozen=True, eq=False)
class OmieFile:
    auctions: tuple[Auctioned, ...]
    unit: str
    from_energy: bool  # whether MWh per quarter-hour were turned into MW


def is_omie(path: Path) -> bool:
    """By its first lines, as these files end in .TXT or in a version number."""
    try:
        with path.open("rb") as file:
            head = file.read(2000).replace(b"\0", b"")  # so that UTF-16 is recognised too
    except OSError:
        return False
    return path.suffix.lower() != ".toml" and bool(re.search(rb"(?i)^\W*OM(IE|EL)\b.*;|;Tipo Oferta;", head))


def read_omie(path: Path) -> OmieFile:
    try:
        return _parsed(read_text(path))
    except CaseError as error:
        raise error.within(str(path)) from None


@lru_cache(maxsize=1)  # a sweep reads the same file again and again
def _parsed(text: str) -> OmieFile:
    lines = text.split("\n")
    top, columns, energy = _header(lines)
    steps: dict[tuple[date, tuple[int, str], str, str], dict[str, list[tuple[float, float]]]] = {}
    day_of, period_of, number_of = cache(_day), cache(_period), cache(_number)
    for number, line in enumerate(lines[top + 1 :], top + 2):
        if not line.strip("; \t*\x1a"):
            continue
        cells = line.split(";")
        try:
            if len(cells) <= max(columns):
                raise ValueError(f"there are {len(cells)} fields, too few for the headings")
            period, day, zone, side, size, price, kind = (cells[column].strip() for column in columns)
            if side not in ("C", "V"):
                raise ValueError(f"the type should be C for a purchase or V for a sale (got {side[:20]!r})")
            if kind not in _CURVES:
                raise ValueError(f"the row should be marked O for offered or C for matched (got {kind[:20]!r})")
            if number_of(size) < 0:
                raise ValueError(f"the quantity is negative ({size})")
            key = day_of(day), period_of(period), zone, _CURVES[kind]
            steps.setdefault(key, {"V": [], "C": []})[side].append((number_of(size), number_of(price)))
        except ValueError as error:
            raise CaseError(f"line {number}: {error}") from None
    if not steps:
        raise CaseError("there are no rows under the headings")
    from_energy = energy and any("Q" in label or period > 25 for _, (period, label), _, _ in steps)
    scale = [4 if from_energy else 1, 1]
    auctions = tuple(
        Auctioned(day, *period, zone, curves, *(np.reshape(sides[side], (-1, 2)) * scale for side in "VC"))
        for (day, period, zone, curves), sides in sorted(steps.items())
    )
    return OmieFile(auctions, _unit(plain(" ".join(lines[: top + 1])), auctions), from_energy)


def _header(lines: list[str]) -> tuple[int, list[int], bool]:
    """The line of headings, where each needed column stands, and whether quantities are energies."""
    for top, line in enumerate(lines[:10]):
        cells = [plain(cell) for cell in line.split(";")]
        if "tipo oferta" in cells:
            columns = [next((i for i, cell in enumerate(cells) if cell.startswith(h)), -1) for h in _HEADINGS]
            if -1 in columns:
                missing = " or ".join(word.capitalize() for word in _HEADINGS[columns.index(-1)])
                raise CaseError(f"line {top + 1}: no column is headed {missing}")
            return top, columns, cells[columns[4]].startswith("energia")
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
