"""What the report of a merger says: the three figures, whether they agree, and if not, why."""

import math
from collections.abc import Iterator
from importlib.metadata import version
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from dynamics.report.basis import basis, ignored
from dynamics.report.content import Content, Section
from dynamics.report.json import FORMAT
from dynamics.report.run_sections import MEASURES
from dynamics.report.text import DECIMALS
from dynamics.report.wording import about_case
from dynamics.rules.registry import rule_of
from dynamics.studies.merger import NO_CHANGE, MergerFigure, MergerStudy
from equilibrium import OperatingPoint
from equilibrium.models.spot import BEHAVIOUR
from equilibrium.results.equilibrium import by_point
from equilibrium.runtime.wording import apart, counted, listed, number, percent

TITLES = {
    "best_response": "Best response, with all other offers held",
    "residual": "New residual equilibrium",
    "cournot": "New Cournot equilibrium",
}
_LABELS = MEASURES | {
    "hhi": "HHI",
    "hhi_added": "HHI, with the shares simply added",
    "output": "the firms' output (MW)",
    "profit": "the firms' profit ($/h)",
}


def merger_content(study: MergerStudy) -> Content:
    rule = rule_of(study.case.pricing)
    return Content(
        _lead(study),
        chain(_sections(study), [Section("Assumptions", bullets=_assumptions(study))]),
        _sections(study),
        basis(study.case, rule, ["no change in costs, and no entry"]),
        _warnings(study),
        ignored(study.case, rule),
        about_case(study.case),
    )


def _lead(study: MergerStudy) -> list[str]:
    changes, merging = study.price_changes, f"Merging {listed(study.firms)}"
    sizes = list(dict.fromkeys(map(number, sorted(map(abs, changes.values())))))
    if not changes:
        verdict = f"{merging} leaves none of the three figures with an answer."
    elif study.disagreement == "direction":
        verdict = f"{merging} has no clear effect: the figures disagree on which way the price moves."
    else:
        way = int(np.sign(next(iter(changes.values()))))
        amount = sizes[0] + f" to {sizes[-1]}" * (len(sizes) > 1)
        moves = f"{'raises' if way > 0 else 'lowers'} the price by {amount} $/MWh" if way else "leaves the price alone"
        scope = ["the one figure that has an answer", "both figures that have an answer", "all three figures"]
        verdict = f"{merging} {moves} on {scope[len(changes) - 1]}"
        verdict += ", which disagree on how much." if study.disagreement else "."
    return [verdict, *(f"{TITLES[name]}: {_outcome(figure)}." for name, figure in study.figures.items())]


def _outcome(figure: MergerFigure) -> str:
    if not (figure.before and figure.after):
        return f"no answer; {figure.reason}"
    before, after, _ = figure.table.loc["mean_price"]
    text = f"the price stays at {number(before)} $/MWh"
    if figure.price_change:
        text = "the price {} from {} to {} $/MWh".format("rises" if after > before else "falls", *apart(before, after))
    if figure.before.verdict != figure.after.verdict:
        text += f", and the market turns from {figure.before.verdict} to {figure.after.verdict}"
    if lost := figure.unsolved:
        text += f", leaving out {len(lost):,} of {counted(len(lost) + len(figure.pairs), 'point')} with no answer"
    sides = {"before": figure.before, "after": figure.after}
    if doubtful := [when for when, side in sides.items() if side.equilibrium.doubt]:
        text += f"; but no equilibrium was found {' or '.join(doubtful)} the merger"
    return text


def _sections(study: MergerStudy) -> Iterator[Section]:
    if study.disagreement:
        yield Section("Why the figures disagree", bullets=_explanations(study))
    for name, figure in study.figures.items():
        if not figure.table.empty:
            table = figure.table.dropna(how="all")
            table = table.drop(["cost", *["probability_unstable"] * (len(figure.pairs) == 1)])
            labels = {
                key: _LABELS.get(key, key).removeprefix("expected " * (len(figure.pairs) == 1)) for key in table.index
            }
            yield Section(TITLES[name], table=table.rename(labels).rename_axis("").reset_index())
    yield from _buses(study)
    yield from _points(study)


def _changes(title: str, noun: str, changes: pd.DataFrame, text: str) -> Section:
    changes = changes.astype(float).round(DECIMALS)
    order = np.argsort(-changes.max(axis=1).to_numpy(), kind="stable")
    table = changes.rename(columns=lambda name: name.replace("_", " ")).rename_axis(noun).reset_index()
    low, high = apart(changes.min().min(), changes.max().max())
    return Section(
        title, [f"{text} from {low} to {high} $/MWh."], table, ranking=order, ranked_by="most raised", noun=noun
    )


def _buses(study: MergerStudy) -> Iterator[Section]:
    prices = study.prices
    changes = pd.DataFrame({name: prices.loc[name, "change"] for name in study.price_changes})
    if ((changes.max() - changes.min()) > NO_CHANGE * prices["before"].abs().max()).any():
        yield _changes("Buses", "bus", changes, "Congestion spreads the change in price unevenly,")


def _points(study: MergerStudy) -> Iterator[Section]:
    table = study.points.set_index(["figure", "point"])
    change = table["mean_price_after"].astype(float) - table["mean_price_before"].astype(float)
    changes = pd.DataFrame({name: change[name] for name in study.price_changes})
    if len(changes) > 1:
        yield _changes("Points", "point", changes, "The change in the mean price, where there is an answer, runs")


def _explanations(study: MergerStudy) -> list[str]:
    first, residual, cournot = study.figures.values()
    texts = []
    if first.pairs:
        texts.append(
            "The best response is a first move, to which no rival has replied."
            if first.price_change
            else "While its rivals keep their offers, the merged firm has no move that pays and shifts the mean price."
        )
        texts += _gains_before(first)
    if residual.pairs:
        texts += _about_residual(residual)
    if cournot.pairs:
        start = f"Its baseline is {number(cournot.table.loc['mean_price', 'before'])} $/MWh"
        if residual.pairs or first.pairs:
            start += f", against {number((residual if residual.pairs else first).table.loc['mean_price', 'before'])}"
        texts.append(
            "Under cournot, a firm expects no rival to answer the price, and no line to shield it. "
            f"Its ρ does not jump at their limits, and each unit's markup follows its owner's output. {start}."
        )
    return texts


def _gains_before(figure: MergerFigure) -> Iterator[str]:
    """What the parties could gain alone, at the point where the first move raises the price most."""
    point, _ = max(figure.pairs, key=lambda pair: pair[1].mean_price - pair[0].mean_price)
    moves = point.deviations.loc[list(figure.acquisition.parties)]
    if len(gains := moves["gain"][moves["gain"] > moves["tolerance"]]):
        yield (
            f"Part of the best response is not due to the merger: {f'at {point.name}, ' * (len(figure.pairs) > 1)}"
            f"{listed(f'{firm} would gain {number(gain)} $/h' for firm, gain in gains.items())} by a large move alone."
        )


def _about_residual(figure: MergerFigure) -> Iterator[str]:
    """At the point where the merger does least to raise the price."""
    before, after = min(figure.pairs, key=lambda pair: pair[1].mean_price - pair[0].mean_price)
    sides, at = {"before": before, "after": after}, f" at {before.name}" * (len(figure.pairs) > 1)
    kinks, changed = [when for when, p in sides.items() if p.status == "kink"], _limits(before) ^ _limits(after)
    if changed:
        yield (
            f"Under residual, the merger changes which limits hold{at}: those of {listed(sorted(changed))}. A firm's "
            "ρ depends on who is free to replace its output, and so it jumps."
        )
    if kinks:
        spans = [f"{span} {when}" for when, point in sides.items() if (span := _span(point))]
        yield (
            f"Under residual, the market{at} is at a kink {listed(kinks)} the merger. There the price is set by "
            "a limit as much as by the firms' sizes, and there can be many equilibria, of which the lowest-priced one "
            "found is shown. So the change may be a step from one to another."
            + f" Those found run {listed(spans)}."
            * bool(spans)
        )
    if not (changed or kinks):
        yield "Under residual, rivals replace some of what is withheld; but their own offers steepen in reply."


def _span(point: OperatingPoint) -> str:
    found = point.price_range
    if found is None or number(found.low) == number(found.high):
        return ""
    return f"from {number(found.low)} to {number(found.high)} $/MWh"


def _limits(point: OperatingPoint) -> set[str]:
    return {*point.at_limit, *(f"line {line}" for line in point.binding_lines)}


def _warnings(study: MergerStudy) -> list[str]:
    merging, texts = study.acquisition, []
    if merging.enlisted:
        texts.append(
            f"The owners of {listed(merging.enlisted)} had no strategic unit. The merged firm is taken to run "
            "them strategically, and the changes include that."
        )
    if merging.passive:
        texts.append(
            f"The merged firm does not run {listed(merging.passive)} strategically, as the case gives "
            "strategic = false or a rho. It does not count their profit when it chooses its outputs."
        )
    if (first := study.figures["best_response"]).pairs and not study.disagreement:
        texts += _gains_before(first)
    markets = {}
    for name, figure in study.figures.items():
        if figure.unsolved and not figure.reason:
            lost = sum(point.probability for point in figure.unsolved.values())
            causes = by_point({"": (), **{n: (f"{point.reason}.",) for n, point in figure.unsolved.items()}})
            texts.append(
                f"{TITLES[name]}: points with {percent(lost)} of the probability are left out, both before and "
                f"after, and the means are over the rest. {causes[0]}"
                + f" The table of points has {counted(len(causes) - 1, 'more cause')}."
                * (len(causes) > 1)
            )
        if figure.before and figure.after:
            baseline = "residual" if name == "best_response" else name
            markets[f"{baseline} before the merger"] = figure.before.equilibrium
            if name != "best_response":
                markets[f"{name} after the merger"] = figure.after.equilibrium
    own = {
        key: tuple(filter(None, (m.doubt, *(w for w in m.warnings if w != m.omission)))) for key, m in markets.items()
    }
    return [*texts, *rule_of(study.case.pricing).ignored(study.case), *by_point(own, "Under")]


def _assumptions(study: MergerStudy) -> list[str]:
    texts = [
        "The merger changes who owns the units, and no cost. No one enters the market or leaves it.",
        "The best response starts from the residual equilibrium. Each new equilibrium is set against the same "
        "conjecture's before the merger.",
    ]
    if (own := study.case.market.conjecture) not in (None, "residual", "cournot"):
        texts.append(f"The case's own conjecture, {own}, is not used.")
    if any(len(figure.pairs) > 1 for figure in study.figures.values()):
        texts.append("Speeds and margins are the worst point's. The other measures are weighted by probability.")
    if any(unit.forward for unit in study.case.suppliers):
        texts.append("The firms act on their forward positions, but the profits shown do not count them.")
    if study.case.market.sequence:
        texts.append("The best response is made in each period alone, while stores keep to their schedule.")
    sides = [figure.before for figure in study.figures.values() if figure.before]
    return list(
        dict.fromkeys([*texts, *(t for side in sides for t in side.assumptions if t not in BEHAVIOUR.values())])
    )


def merger_tables(study: MergerStudy) -> dict[str, pd.DataFrame]:
    notes = {
        "summary": _lead(study),
        "explanation": _explanations(study) if study.disagreement else [],
        "warning": _warnings(study),
        "assumption": _assumptions(study),
    }
    table = study.table.reset_index()
    reasons = [(name, "no_answer", None, f.reason, None) for name, f in study.figures.items() if f.reason]
    return {
        "merger": pd.DataFrame([*table.itertuples(index=False, name=None), *reasons], columns=table.columns),
        "points": study.points,
        "prices": study.prices.reset_index(),
        "notes": pd.DataFrame([(kind, t) for kind, texts in notes.items() for t in texts], columns=["kind", "text"]),
    }


def merger_data(study: MergerStudy) -> dict[str, Any]:
    points, prices = study.points, study.prices

    def figure_data(name: str, figure: MergerFigure) -> dict[str, Any]:
        table, answered = figure.table, figure.reason is None
        return {
            "reason": figure.reason,
            **{column: _plain(table[column].to_dict()) if answered else None for column in table},
            "prices": _plain(prices.loc[name].to_dict("index")) if answered else None,
            "points": list(map(_plain, points[points["figure"] == name].drop(columns="figure").to_dict("records"))),
        }

    return {
        "format": FORMAT,
        "version": version("pricechase"),
        "case": study.case.name,
        "firms": list(study.firms),
        "merged_firm": study.acquisition.name,
        "summary": _lead(study),
        "disagreement": study.disagreement,
        "explanations": _explanations(study) if study.disagreement else [],
        "figures": {name: figure_data(name, figure) for name, figure in study.figures.items()},
        "assumptions": _assumptions(study),
        "warnings": _warnings(study),
    }


def _plain(value: Any) -> Any:
    """For strict JSON: a number that is not finite is null."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
