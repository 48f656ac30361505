"""Write docs/glossary.md from the terms that the HTML report explains."""

from pathlib import Path

from dynamics.report.glossary import Term, terms

PAGE = Path(__file__).parent.parent / "docs" / "glossary.md"
INTRODUCTION = """# Glossary

<!-- Written from dynamics/report/glossary.toml by tools/glossary.py; run `make docs` after changing either. -->

The terms of the reports and of this manual. The HTML report explains those that it uses in the same words.
"""


def _entry(term: Term) -> str:
    heading = term.name[0].upper() + term.name[1:]
    text = " ".join(filter(None, [term.symbol and f"Written {term.symbol}.", term.short, term.more]))
    return f"## {heading}\n\n{text} [More]({term.page})\n"


def page() -> str:
    return "\n".join([INTRODUCTION, *map(_entry, terms())])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
