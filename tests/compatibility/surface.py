"""What a release promises, as plain data. `python surface.py FOLDER` records the installed version's."""

import gzip
import inspect
import json
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import typer
from typer.testing import CliRunner

import dynamics
import equilibrium
from dynamics import plots
from dynamics.cli import app

STORED_CASE = "periodic-five-bus"


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def parameters(function):
    """Each parameter's name, kind and default, in order."""
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)] for p in found]


def members(kind):
    """A class's public attributes. Those that are methods come with their parameters."""
    own = [base for base in kind.__mro__ if base.__module__.split(".")[0] in ("equilibrium", "dynamics")]
    names = {name for base in own for name in vars(base)} | set(getattr(kind, "model_fields", ()))
    names |= {field.name for field in fields(kind)} if is_dataclass(kind) else set()
    return {
        name: parameters(member) if inspect.isfunction(member := inspect.getattr_static(kind, name, None)) else None
        for name in sorted(names)
        if not name.startswith(("_", "model_"))
    }


def api():
    """The exports, and the classes that users get from them without importing."""
    surface = {}
    for module in (equilibrium, dynamics, plots):
        for name in module.__all__:
            value = getattr(module, name)
            surface[f"{module.__name__}.{name}"] = members(value) if inspect.isclass(value) else parameters(value)
    unstable = dynamics.analyse(equilibrium.solve(equilibrium.load_case("periodic-monopoly")))
    results = {"margins": unstable.margins, "remedy": unstable.remedies[0], "model": unstable.worst.linear_model()}
    for name in ("forward-five-bus", "futures-three-area", "allaz-vila", "long-term-cournot"):
        market = equilibrium.solve(equilibrium.load_case(name))
        results |= {name: market, f"{name} point": next(iter(market.points.values()))}
    return surface | {name: members(type(result)) for name, result in results.items()}


def flags():
    """Each command's arguments and options, with their defaults."""
    root = typer.main.get_command(app)
    return {
        name: {flag: repr(p.default) for p in each.params for flag in p.opts}
        for name, each in {"": root, **root.commands}.items()
    }


def report(case):
    result = command("analyse", case, "--json", "-")
    return {"exit": result.exit_code, "json": json.loads(result.stdout or "null")}


def record(folder):
    (folder / "reports").mkdir(parents=True)
    (folder / "api.json").write_text(json.dumps(api(), indent=1) + "\n")
    (folder / "flags.json").write_text(json.dumps(flags(), indent=1) + "\n")
    for line in command("cases").stdout.splitlines():
        name = line.split()[0]
        (folder / "reports" / f"{name}.json.gz").write_bytes(gzip.compress(json.dumps(report(name)).encode(), mtime=0))
    for stored in ("case.toml", "case.xlsx", "case"):
        command("new", folder / stored, "--from", STORED_CASE)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
