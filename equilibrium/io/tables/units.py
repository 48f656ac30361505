"""Units in headings and cells, converted to the case's own by their dimensions."""

import re
from dataclasses import dataclass
from functools import lru_cache

from equilibrium.io.text import plain

# The unit of each key that has one. A table's own entry comes first.
_UNITS = {
    "MW": "load shunt limit min max forward nominal_load wind capacity base mw volume power charge_power inflow"
    " initial link_min link_max primary_limit reserve_up reserve_down",
    "MWh": "energy min_level max_level storage.initial final",
    "$/MWh": "intercept step reference_price spot_cap forward_cap price curve cost charge_cost spill_cost",
    "$/MWh per MW": "slope rho supply_slope demand_slope reserve_slope",
    "$/MWh per MW/min": "tau",
    "MW min2 per $/MWh": "pricing.tau",
    "$/MWh per MW min": "gain",
    "MW/min": "ramp ramp_limit ramp_limit_up ramp_limit_down",
    "$/h": "fixed_cost",
    "$/h per MWh": "holding_cost",
    "min": "response_time response_time_range at interval delay",
    "h": "hours duration",
    "s": "governor_s turbine_s agc_s reserve_s",
    "MW s": "kinetic_energy",
    "days": "trading_days delivery_day",
    "degrees": "shift angle_min angle_max",
    "MVA": "base_mva",
    "pu": "reactance",
}
_OF_KEY = {key: unit for unit, keys in _UNITS.items() for key in keys.split()}
_CURRENCIES = {"$": "$", "us$": "$", "usd": "$", "€": "€", "eur": "€", "euro": "€", "£": "£", "gbp": "£"}
_CURRENCIES |= {code: code.upper() for code in ("chf", "aud", "cad", "nzd", "dkk", "nok", "sek", "pln", "inr", "brl")}
_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
# Each word's size, and its powers of money, power, time and angle.
_WORDS: dict[str, tuple[float, tuple[int, ...]]] = {
    word: (size, powers)
    for words, size, powers in [
        (" ".join(_CURRENCIES), 1.0, (1, 0, 0, 0)),
        ("c ct cent cents ¢", 0.01, (1, 0, 0, 0)),
        *((f"{prefix}w {prefix}va", size, (0, 1, 0, 0)) for prefix, size in _PREFIXES.items()),
        *((f"{prefix}wh", size, (0, 1, 1, 0)) for prefix, size in _PREFIXES.items()),
        ("h hr hrs hour hours", 1.0, (0, 0, 1, 0)),
        ("min mins minute minutes", 1 / 60, (0, 0, 1, 0)),
        ("s sec second seconds", 1 / 3600, (0, 0, 1, 0)),
        ("d day days", 24.0, (0, 0, 1, 0)),
        ("° deg degree degrees", 1.0, (0, 0, 0, 1)),
        ("rad radians", 57.29577951308232, (0, 0, 0, 1)),
        ("pu -", 1.0, (0, 0, 0, 0)),
        ("% percent pct", 0.01, (0, 0, 0, 0)),
    ]
    for word in words.split()
}
_TOKEN = re.compile(r"\s*([a-z$€£¢°%-]+)(?:\^?([1-3]))?|\s*([()/*·×])")


@dataclass(frozen=True)
class Unit:
    size: float = 1.0
    powers: tuple[int, ...] = (0, 0, 0, 0)
    currency: str | None = None

    @property
    def is_energy(self) -> bool:
        return self.powers == (0, 1, 1, 0)


def unit_of(table: str, key: str) -> str:
    return _OF_KEY.get(f"{table}.{key}") or _OF_KEY.get(key, "")


@lru_cache(maxsize=1000)
def parse_unit(text: str) -> Unit | None:
    """All that follows a `/` divides, as far as the next `per` or closing bracket."""
    text = re.sub(r"\bp\.u\.?|\bper unit\b", "pu", plain(text)).replace("_", " ")
    tokens = list(_TOKEN.finditer(text)) if len(text) < 50 else []
    if not tokens or sum(len(token[0]) for token in tokens) != len(text):
        return None
    size, powers, currency = 1.0, Unit().powers, None
    groups, part, sign = [1], 1, 1  # the sign of each open bracket, of the part after `per`, and of the next word
    for word, power, mark in (token.groups() for token in tokens):
        if word == "per":
            part = sign = -groups[-1]
        elif mark == "/":
            sign = -part
        elif mark == "(":
            groups.append(part := sign)
        elif mark == ")" and len(groups) > 1:
            sign, part = groups.pop(), groups[-1]
        elif word in _WORDS:
            times = sign * int(power or 1)
            size *= _WORDS[word][0] ** times
            powers = tuple(old + times * new for old, new in zip(powers, _WORDS[word][1], strict=True))
            currency = currency or _CURRENCIES.get(word)
        elif word:
            return None
    return Unit(size, powers, currency)


@lru_cache(maxsize=1000)
def factor(given: str, wanted: str) -> float:
    """What turns a number in the unit `given` into one in `wanted`. An hour's MWh are its MW."""
    ours, theirs = parse_unit(wanted) or Unit(), parse_unit(given)
    if theirs is not None:
        by_the_hour = wanted in ("MW", "$/MWh", "$/MWh per MW", "$/h") and not re.search(
            r"min|\b[sd](ec|ay)?", given.lower()
        )
        if theirs.powers == ours.powers or (by_the_hour and theirs.powers[:2] == ours.powers[:2]):
            return float(f"{theirs.size / ours.size:.15g}")
    raise ValueError(f"'{given[:40]}' is not a unit that converts to {wanted or 'a plain number'}; give it as such")


def split_unit(heading: str) -> tuple[str, str]:
    """'Max (MW)', 'max [MW]', 'max in MW' or 'max_mw' as a label and a unit. Any bracket is split off."""
    heading = heading.strip()
    if heading.endswith((")", "]")):
        depth = 0
        for at in range(len(heading) - 1, 0, -1):
            depth += (heading[at] in ")]") - (heading[at] in "([")
            if not depth:
                return heading[:at].strip(), heading[at + 1 : -1].strip()
    for gap in re.finditer(r"\s*[,/]\s*|[ _]in[ _]|[ _]", heading[:200]):
        if gap.start() and parse_unit(heading[gap.end() :]):
            return heading[: gap.start()], heading[gap.end() :]
    return heading, ""
