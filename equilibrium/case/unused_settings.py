"""Keys of `[market]` that are set, although they belong to another model."""

from equilibrium.case.records import Record
from equilibrium.case.schema import Market
from equilibrium.case.settings.contracts import ContractSettings
from equilibrium.case.settings.long_term import LongTermSettings
from equilibrium.case.settings.two_settlement import TwoSettlementSettings
from equilibrium.runtime.wording import listed

_OWNERS: dict[type[Record], tuple[str, ...]] = {
    ContractSettings: ("forward", "futures"),
    TwoSettlementSettings: ("two-settlement",),
    LongTermSettings: ("long-term",),
}


def unused_settings(market: Market) -> list[str]:
    """One warning for each model whose keys they are."""
    warnings = []
    for settings, models in _OWNERS.items():
        given = market.model_dump(include=set(settings.model_fields), exclude_defaults=True)
        if given and market.model not in models:
            who = f"{listed(models)} {'model uses' if len(models) == 1 else 'models use'}"
            warnings.append(f"Only the {who} {listed(f'market.{key}' for key in given)}; this one does not.")
    return warnings
