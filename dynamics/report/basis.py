"""What a result rests on, in brief: the settings in force, and the defaults for what a case leaves out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from dynamics.report.advice import is_about_another_rule
from dynamics.report.content import Section
from dynamics.rules.balancing.typical import assumed_keys
from dynamics.rules.base import PricingRule
from equilibrium import Case
from equilibrium.case.areas import AreaTable
from equilibrium.case.speeds import default_speeds
from equilibrium.case.unused_settings import unused_settings
from equilibrium.results.equilibrium import by_point
from equilibrium.runtime.wording import counted, listed

MOST_NAMED = 2
SET = "Set: "  # opens the note in which a case records what --set changed
_CONJECTURES = {
    "residual": "firms foresee how the price responds (residual)",
    "cournot": "firms take rivals' output as given (cournot)",
    "nodal-cournot": "units see only their own bus's demand (nodal-cournot)",
    "price-taker": "suppliers take the price",
}


def basis(
    case: Case, rule: PricingRule, phrases: Iterable[str] = (), notes: Sequence[str] = (), swept: Sequence[str] = ()
) -> Section:
    """`phrases` are a model's or a study's own defaults. `notes` are whole sentences, shown as far as there is room."""
    every = [*_pricing(rule, swept), *phrases, *_market(case), *_speeds(case, rule), *_areas(case, rule)]
    return Section("Rests on", ["; ".join(dict.fromkeys(every)) + "."], bullets=[*notes, *case.notes])


def joined_basis(sides: Mapping[str, Section]) -> Section:
    """That of several results, with what they share said once. The lead tells what was set."""
    phrases = {key: side.text[0].removesuffix(".").split("; ") for key, side in sides.items()}
    shared = [phrase for phrase in next(iter(phrases.values())) if all(phrase in own for own in phrases.values())]
    own = {key: [phrase for phrase in all_of if phrase not in shared] for key, all_of in phrases.items()}
    sentences = ["; ".join(shared), *(f"In {key}: {'; '.join(rest)}" for key, rest in own.items() if rest)]
    notes = by_point(
        {key: tuple(t for t in side.bullets if not t.startswith(SET)) for key, side in sides.items()}, "In"
    )
    return Section("Rests on", [". ".join(filter(None, sentences)) + "."], bullets=notes)


def conjecture_phrase(conjecture: str) -> str:
    return _CONJECTURES[conjecture]


def ignored(case: Case, rule: PricingRule) -> list[str]:
    """The warnings of settings that the pricing rule or the market model does not use."""
    return [*rule.ignored(case), *unused_settings(case.market)]


def _pricing(rule: PricingRule, swept: Sequence[str]) -> Iterator[str]:
    """With each number that the rule reads, given or not."""
    values = {key: value for key in rule.settings if isinstance(value := getattr(rule.pricing, key), float)}
    smoothing = values.pop("smoothing") if is_about_another_rule(rule) else 1
    settings = ", ".join(f"{key} {value:g}" for key, value in values.items() if f"pricing.{key}" not in swept)
    yield f"{rule.pricing.rule} pricing" + f" ({settings})" * bool(settings)
    if smoothing != 1:
        yield f"smoothing {smoothing:g} under periodic clearing"


def _market(case: Case) -> Iterator[str]:
    market, first = case.market, next(iter(case.scenarios), None)
    if market.model in ("forward", "futures") or any(participant.forward for participant in case.participants):
        yield f"{market.delivery} delivery"
    if market.copper_plate or case.lines:
        yield "one price, with the network ignored" if market.copper_plate else "lossless DC flows"
    if not market.copper_plate and any(link.max is None for link in case.links):
        yield "no limit on links that give none"
    if wind := case.wind:
        yield f"{counted(wind.scenarios, 'wind draw')} (seed {wind.seed}, mean {wind.mean:g} ± {wind.deviation:g})"
    elif first and len(case.scenarios) > 1 and first.probability is None and first.hours is None:
        yield "periods of one hour" if market.sequence else "equally likely scenarios"


def _speeds(case: Case, rule: PricingRule) -> Iterator[str]:
    """Those of the participants whose speed counts under this rule."""
    paced = list(filter(rule.has_pace, case.participants))
    speeds = [f"{speed} for {_few(names)}" for speed, names in default_speeds(paced).items()]
    whose = " of those who chase" * (len(paced) < len(case.participants))
    yield f"default speeds{whose} ({', '.join(speeds)})" if speeds else f"the speeds{whose} as given"


def _few(names: list[str]) -> str:
    return listed(names) if len(names) <= MOST_NAMED else listed(names, 1)


def _areas(case: Case, rule: PricingRule) -> Iterator[str]:
    if "frequency" not in rule.settings:
        return
    keys = list(dict.fromkeys(key for area in AreaTable(case.areas, case.buses).areas for key in assumed_keys(area)))
    if keys:
        yield f"typical figures for the areas' {listed(keys, len(keys))}"
