"""Write docs/api.md from the docstrings.

A function's docstring has `Args:`, `Returns:` and perhaps `Raises:`. A field's is the string after it.
"""

import ast
import inspect
import itertools
import re
import textwrap
from collections.abc import Callable
from pathlib import Path

import dynamics
import equilibrium
from dynamics import plots
from dynamics.large_signal.aftermath import Cycle
from dynamics.large_signal.pulses import Headroom
from dynamics.large_signal.recovery import Recovery, Unserved
from dynamics.rules.balancing.coupling import Alone, Bound, Coupling
from dynamics.rules.margins import Margins
from dynamics.small_signal.linear_model import LinearModel
from dynamics.studies.local_remedies import Remedy
from dynamics.studies.merger import MergerFigure
from equilibrium.case.records import Record
from equilibrium.market_power.price_range import PriceRange
from equilibrium.results.incentives import Offer
from equilibrium.results.unsolved import Unsolved

PAGE = Path(__file__).parent.parent / "docs" / "api.md"
INTRODUCTION = """# Python API

<!-- Written from the docstrings by tools/api_reference.py; run `make docs` after changing either. -->

This page is the public API: what `equilibrium`, `dynamics` and `dynamics.plots` export, with the attributes named here
and on the market models' pages. Programs written against it keep working. Submodules, and names with a leading
underscore, are internal. So are the names of the classes shown here without a package, such as `Margins`: you get them
from a result, and only their members are public. The [tutorial](tutorial.md#the-same-in-python) shows the API in use.

| to | call | which gives |
| --- | --- | --- |
| read or change a case | [`load_case`](#load_case) | a [`Case`](#case) |
| find where it settles | [`solve`](#solve) | an [`Equilibrium`](#equilibrium) |
| judge whether it stays there | [`analyse`](#analyse) | a [`Stability`](#stability) |
| follow a shock | [`simulate`](#simulate) | a [`Trajectory`](#trajectory) |
| vary one or two values | [`sweep`](#sweep) | a [`Sweep`](#sweep-result) |
| set two designs side by side | [`compare`](#compare) | a [`Comparison`](#comparison) |
| screen a merger | [`merger`](#merger) | a [`Merger`](#merger-result) |
| measure demand's response | [`fit`](#fit) | a [`Fit`](#fit-result) |
| derive the equations | [`equations`](#equations) | [`Equations`](#equations-result) |
| draw a result | [`dynamics.plots`](#plots) | a Matplotlib figure |

Tables are pandas objects. `print` gives a result's whole report, and so does Jupyter. The
[glossary](glossary.md) explains the terms.
"""
RECORDS = """The lists of a case are plural, as in `Case(suppliers=[…])`, and a line or a link has `from_bus` and
`to_bus`. Otherwise these records have the keys of the [case format](case-format.md). They are immutable too."""
PLOTS = """Import them with `from dynamics import plots`. Each draws on `ax`, which is a Matplotlib `Axes`, or else on a
new figure. It returns the figure, and shows nothing."""

# The page's sections. A class comes with the members that are public: adding one here is a promise to keep it.
SECTIONS = {
    "Cases": [equilibrium.load_case, (equilibrium.Case, "")],
    "Equilibria": [
        equilibrium.solve,
        (
            equilibrium.Equilibrium,
            "case points prices quantities forward flows rho doubt unsolved assumptions warnings",
        ),
        (
            equilibrium.OperatingPoint,
            """case name probability prices mean_price congestion_prices quantities forward flows line_prices cost
            welfare at_limit binding_lines conjecture rho rho_residual markups hhi firms nash deviations offers
            price_range other_prices status switching price_spread unique_prices residual warnings""",
        ),
        (Offer, "response holds_quantity"),
        (PriceRange, "low high price_taking cournot"),
        (Unsolved, "probability reason"),
    ],
    "Verdicts and margins": [
        dynamics.analyse,
        (
            dynamics.Stability,
            """verdict growth_rate probability_unstable loop_gain margins proved_interval recovery recoveries remedies
            points worst weakest summary modes tables equilibrium pricing assumptions warnings to_html to_json to_dict
            text to_csv to_xlsx""",
        ),
        (
            dynamics.PointStability,
            """verdict growth_rate time_constant frequency damping settling_time loop_gain margins recovery headroom
            drivers sensitivities price_effects price_modes modes participation eigenvalues multipliers spectral_radius
            coupling mode_kinds without_market_power point pricing linear_model""",
        ),
        (Margins, "interval bears_any_interval delay gain"),
        (Remedy, "path present boundary value verdict growth_rate recovery shock_margin"),
        (Recovery, "status reason shock_margin minutes held cycle unserved pulses"),
        (Cycle, "period low high cost"),
        (Unserved, "side share megawatts"),
        (Headroom, "down up"),
        (Coupling, "coupled grid market reserve_slope frequency_price chasing_demand"),
        (Alone, "verdict growth_rate"),
        (Bound, "present limit area"),
        (LinearModel, "A A_delayed B C D states inputs outputs dt delay to_control to_mat"),
    ],
    "Simulations": [
        dynamics.simulate,
        (dynamics.Noise, "demand wind minutes seed"),
        (
            dynamics.Trajectory,
            """prices quantities flows events response areas frequency_response stopped point pricing assumptions
            warnings plot text to_csv to_xlsx""",
        ),
    ],
    "Studies": [
        dynamics.sweep,
        (dynamics.Sweep, "table boundaries branches solves case paths plot text to_csv to_xlsx"),
        dynamics.compare,
        (dynamics.Comparison, "table a b text to_csv to_xlsx"),
        dynamics.merger,
        (
            dynamics.Merger,
            "figures table points prices price_changes disagreement case firms to_json to_dict text to_csv to_xlsx",
        ),
        (MergerFigure, "before after reason table price_change unsolved"),
        dynamics.fit,
        (dynamics.Fit, "to_case plot to_html to_json to_dict text to_csv to_xlsx"),
        dynamics.equations,
        (
            dynamics.Equations,
            "T C D P rho equilibrium eigenvalue minors stability_condition symbols values point to_latex",
        ),
    ],
    "Errors": [(equilibrium.PricechaseError, ""), (equilibrium.CaseError, "problems"), (equilibrium.NoEquilibrium, "")],
}
CLASSES = [entry[0] for entries in SECTIONS.values() for entry in entries if isinstance(entry, tuple)]


def _title(item: Callable) -> str:
    """A class whose name is also a function's would otherwise share its anchor."""
    return item.__name__ + " (result)" * (inspect.isclass(item) and item.__name__.lower() in dynamics.__all__)


def _anchor(title: str) -> str:
    return re.sub(r"[()]", "", title.lower()).replace(" ", "-")


def _linked(text: str, own: object = None) -> str:
    """With links to the other classes of this page, and to the pages that it names as docs/NAME.md."""
    for kind in CLASSES:
        if kind is not own:
            text = text.replace(f"`{kind.__name__}`", f"[`{kind.__name__}`](#{_anchor(_title(kind))})")

    def page_link(match: re.Match) -> str:
        title = (PAGE.parent / match[1]).read_text("utf-8").splitlines()[0].removeprefix("# ")
        return f"[{title}]({match[1]}{match[2] or ''})"

    return re.sub(r"docs/([\w/-]+\.md)(#[\w-]+)?", page_link, text)


def _table(headings: tuple[str, str], rows: dict[str, str], own: object = None) -> str:
    cells = [(name, _linked(" ".join(text.split()), own).replace("|", "&#124;")) for name, text in rows.items()]
    return "\n".join(f"| {name} | {text} |" for name, text in [headings, ("---", "---"), *cells])


def _call(function: Callable) -> str:
    """The name and the parameters, without their types."""
    given = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return f"{function.__name__}{inspect.Signature(given)}"


def _heading(item: Callable) -> str:
    homes = [module.__name__ for module in (equilibrium, dynamics) if item.__name__ in module.__all__]
    if inspect.isclass(item):
        return f"### {_title(item)}\n\n" + "".join(f"`{home}.{item.__name__}`. " for home in homes)
    return f"### {_title(item)}\n\n```text\n{homes[0]}.{_call(item)}\n```\n\n"


def _function(function: Callable) -> str:
    lead, *rest = re.split(r"^(Args|Returns|Raises):\n", inspect.getdoc(function), flags=re.M)
    parts = {key: textwrap.dedent(text) for key, text in zip(rest[::2], rest[1::2], strict=True)}
    arguments, errors = (
        dict(re.findall(r"^(\w+): (.*(?:\n .*)*)", parts.get(key, ""), re.M)) for key in ("Args", "Raises")
    )
    if list(arguments) != list(inspect.signature(function).parameters) or "Returns" not in parts:
        raise ValueError(f"the docstring of {function.__name__} should give each argument, and what it returns")
    table = _table(("argument", "meaning"), {f"`{name}`": text for name, text in arguments.items()})
    ends = [("**Returns**", parts["Returns"]), *((f"**Raises** `{name}`", text) for name, text in errors.items())]
    closing = [_linked(f"{label} {' '.join((text[0].lower() + text[1:]).split())}") for label, text in ends]
    return "\n\n".join([_heading(function) + _linked(lead.strip()), table, *closing])


def _field_docstrings(kind: type) -> dict[str, str]:
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith(("equilibrium.", "dynamics.")):
            for field, after in itertools.pairwise(ast.parse(inspect.getsource(base)).body[0].body):
                if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                    found[field.target.id] = after.value.value
    return found | {name: field.description for name, field in getattr(kind, "model_fields", {}).items()}


def _class(kind: type, members: str) -> str:
    fields, rows = _field_docstrings(kind), {}
    for name in members.split():
        member = inspect.getattr_static(kind, name, None)
        text = fields.get(name) or (hasattr(member, "__get__") and member.__doc__)
        if not text:
            raise ValueError(f"{kind.__name__}.{name} has no docstring")
        rows[f"`{_call(member) if inspect.isfunction(member) else name}`"] = text
    parts = [_heading(kind) + _linked(inspect.getdoc(kind), kind)]
    if kind is equilibrium.Case:
        exports = [getattr(equilibrium, name) for name in equilibrium.__all__]
        records = [item for item in exports if inspect.isclass(item) and issubclass(item, Record) and item is not kind]
        parts += [RECORDS, _table(("class", "is"), {f"`{item.__name__}`": item.__doc__ for item in records})]
    return "\n\n".join(parts + [_table(("member", "meaning"), rows, kind)] * bool(rows))


def page() -> str:
    parts = [INTRODUCTION.rstrip()]
    for title, entries in SECTIONS.items():
        parts += [f"## {title}", *(_class(*e) if isinstance(e, tuple) else _function(e) for e in entries)]
    drawn = {f"`{_call(function)}`": function.__doc__ for function in (getattr(plots, name) for name in plots.__all__)}
    return "\n\n".join([*parts, "## Plots", PLOTS, _table(("function", "draws"), drawn)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
