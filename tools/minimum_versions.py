"""Print each dependency at the least version that pyproject.toml allows, as a requirements file.

python tools/minimum_versions.py [EXTRA…]
"""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [requirement for extra in sys.argv[1:] for requirement in project["optional-dependencies"][extra]]
for requirement in (*project["dependencies"], *extras):
    bound = re.match(r"([\w.-]+)>=([\d.]+)", requirement) or sys.exit(f"{requirement} has no lower bound")
    print(f"{bound[1]}=={bound[2]}")
