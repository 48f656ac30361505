"""Write docs/case-format.md from the schema."""

import json
import re
from pathlib import Path

from equilibrium.case.market_case import Case
from equilibrium.case.overrides import IMPORTS
from equilibrium.case.records import Record, keys_of, table_of

PAGE = Path(__file__).parent.parent / "docs" / "case-format.md"
INTRODUCTION = """# Case format

<!-- Written from the schema by tools/case_format.py; run `make docs` after changing either. -->

A case is a TOML file with `format = 1`, or the same keys as [tables](tables.md). Units are MW, $/MWh and minutes.
An unknown key or name is an error. With no bus there is one, named `market`;
with no scenario there is one, named `base`.
A supplier or consumer needs `intercept` and `slope`, or else `blocks`, `points` or a `curve`, and may have one
[speed](speeds.md).

## Points and curves

`points = [[0, 10], [50, 20], [50, 30], [100, 45]]` is a marginal curve, straight between the points and with a step
at 50 MW. MW must not fall. Prices must not fall for a supplier, or rise for a consumer. The last MW caps the
quantity, and from `min` to the first point the curve is flat.

`curve = "10 + (q/5)^(1/1.2)"` is a marginal cost or benefit as an expression in the quantity `q`. It must be real and
finite strictly between `min` and the highest `max` that the case, a scenario or a shock gives it, and may be infinite
at either end. With no `max`, it is examined up to 10⁷ MW. A consumer's curve may rise only with `rising = true`.

Only the `spot` model takes points and curves. They have no `intercept` for a scenario or a shock to change.

## Expressions

A `curve`, and the `states` and `price` of a `custom` rule, are text made of numbers, the names that the key allows,
brackets, `+ - * /`, `^` or `**`, and the functions `exp`, `log` (natural), `sqrt`, `tanh`, `abs`, `min` and `max`.
Precedence is as in Python, so `-q^2` is −(q²). The text is parsed and never run, within
[limits](limits.md#expressions). In Python it may be given as a SymPy expression, which is stored as text.
`--set "supplier.G1.curve*=1.1"` multiplies an expression.
"""


def _rows(record: type[Record]) -> list[str]:
    rows = []
    for key, name in keys_of(record).items():
        field = record.model_fields[name]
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
    parts = [INTRODUCTION, "## Top level\n", *_rows(Case)]
    tables = {key: record for key in keys_of(Case) if (record := table_of(Case, key))} | IMPORTS
    for key, record in tables.items():
        many = any(field.alias == key for field in Case.model_fields.values())
        summary = (record.__doc__ or "").strip().splitlines()[0]
        parts += [f"\n## {key}\n", f"`{'[' * many}[{key}]{']' * many}`: {summary}\n", *_rows(record)]
    return "\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
