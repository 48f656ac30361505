"""Derive the chasing equations from the profits, and write them as Python: `python tools/derive.py`."""

from pathlib import Path

from equilibrium.components import profits

MODULE = Path(profits.__file__).with_name("chasing_terms.py")

if __name__ == "__main__":
    MODULE.write_text(profits.as_python(), encoding="utf-8")
