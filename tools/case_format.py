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
A supplier or consumer needs `intercept` and `slope`, or else `blocks`, and may have one
[speed](speeds.md).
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
