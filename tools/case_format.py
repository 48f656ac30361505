"""Write docs/case-format.md from the schema."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

from equilibrium.case.market_case import Case
from equilibrium.case.overrides import IMPORTS
from equilibrium.case.records import Record, keys_of, table_of

PAGE = Path(__file__).parent.parent / "docs" / "case-format.md"
INTRODUCTION = """# Case format

<!-- Written from the schema by tools/case_format.py; run `make docs` after changing either. -->

A case describes one market. It is a TOML file, or the same keys in a [workbook or CSV folder](tables.md). Units are MW,
$/MWh and minutes. This is a whole case, with one bus, a fixed load and two load levels:

```toml
# small.toml
format = 1

[market]                  # single brackets: there is one such table
conjecture = "price-taker"

[[supplier]]              # double brackets: one for each supplier
name = "Gas"
intercept = 20
slope = 0.05

[[scenario]]
name = "night"
load = { market = 400 }   # by bus

[[scenario]]
name = "day"
load = { market = 900 }
```

With no `[[bus]]` there is one bus, named `market`, and with no `[[scenario]]` there is one, named `base`. A supplier or
consumer needs `intercept` and `slope`, or [another form of curve](curves.md), and may have one [speed](speeds.md).
An unknown key or name is an error. Where a meaning below begins with the name of a model or a pricing rule, the key
belongs to that one.
"""
EXPRESSIONS = """
## Expressions

A `curve`, and the `states` and `price` of a `custom` rule, are text made of numbers, the names that the key allows,
brackets, `+ - * /`, `^` or `**`, and the functions `exp`, `log` (natural), `sqrt`, `tanh`, `abs`, `min` and `max`.
Precedence is as in Python, so `-q^2` is −(q²). The text is parsed and never run, within
[limits](limits.md#expressions). In Python it may be given as a SymPy expression, which is stored as text.
`--set "supplier.G1.curve*=1.1"` multiplies an expression.
"""
# What most cases need comes first. A table that is not named here goes last.
ORDER = ("supplier", "consumer", "bus", "line", "link", "storage", "market", "pricing", "scenario", "shock", "grid")
# The second of each pair has the keys of their common base class, which are listed only under the first.
SHARED = {"consumer": "supplier", "shock": "scenario"}


def _rows(record: type[Record], keys: Iterable[str]) -> list[str]:
    rows = []
    for key in keys:
        field = record.model_fields[keys_of(record)[key]]
        if table_of(record, key):
            continue
        default = (
            "required"
            if field.is_required()
            else ""
            if field.default in (None, (), {}, "")
            else f"`{json.dumps(field.default)}`"
        )
        choices = re.search(r"Literal\[('.*?)\]", str(field.annotation))
        listed = f" One of {choices[1].replace(chr(39), '`')}." if choices else ""
        rows.append(f"| `{key}` | {default} | {field.description}{listed} |")
    return ["| key | default | meaning |", "| --- | --- | --- |", *rows]


def page() -> str:
    parts = [INTRODUCTION, "## Top level\n", *_rows(Case, keys_of(Case))]
    tables = {key: record for key in keys_of(Case) if (record := table_of(Case, key))} | IMPORTS
    for table in dict.fromkeys([*ORDER, *tables]):
        record, keys = tables[table], list(keys_of(tables[table]))
        many = any(field.alias == table for field in Case.model_fields.values())
        summary = (record.__doc__ or "").strip().splitlines()[0]
        if first := SHARED.get(table):
            shared = keys_of(record.__bases__[0])
            start, *_, end = shared
            summary += f" It has a [{first}](#{first})'s keys from `{start}` to `{end}`, and these:"
            keys = [key for key in keys if key not in shared]
        if table == "market":  # its own keys, before those that it inherits from each model
            keys.sort(key=lambda key: key not in record.__annotations__)
        parts += [f"\n## {table}\n", f"`{'[' * many}[{table}]{']' * many}`: {summary}\n", *_rows(record, keys)]
    return "\n".join(parts) + "\n" + EXPRESSIONS


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
