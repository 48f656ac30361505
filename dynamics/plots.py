"""Every plot as a function. Each draws on `ax`, or on a new figure, returns the figure, and shows nothing."""

from dynamics.report.column_plots import sweep_column
from dynamics.report.fit_plots import episode, response_path
from dynamics.report.market_plots import network, supply_and_demand
from dynamics.report.mode_plots import participation, spectrum
from dynamics.report.model_plots import contracts, iteration, mark_to_market
from dynamics.report.recovery_plot import recovery, shock_margins
from dynamics.report.sequence_plots import sequence
from dynamics.report.sweep_plots import root_locus, stability_map
from dynamics.report.time_series import time_series

__all__ = [
    "contracts",
    "episode",
    "iteration",
    "mark_to_market",
    "network",
    "participation",
    "recovery",
    "response_path",
    "root_locus",
    "sequence",
    "shock_margins",
    "spectrum",
    "stability_map",
    "supply_and_demand",
    "sweep_column",
    "time_series",
]
