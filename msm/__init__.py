"""Multi-state models for actuaries: draw the graph, get its equations, prices and reserves."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from msm._version import __version__ as __version__

# The whole public surface. Each name loads on first use, so that a command starts quickly.
_HOMES = {
    "Model": "model.model",
    "compose": "model.lives.compose",
    "from_networkx": "model.graphs",
    "to_networkx": "model.graphs",
    "check": "analysis.check",
    "Gompertz": "rates.laws",
    "Makeham": "rates.laws",
    "Weibull": "rates.laws",
    "PiecewiseConstant": "rates.laws",
    "load": "files.load",
    "save": "files.save",
    "read_table": "model.table",
    "read_decrements": "files.decrements",
    "convert_decrements": "files.decrements",
    "decrement_table": "analysis.decrements",
    "equations": "render.equations.equations",
    "diagram": "render.diagram.diagram",
    "report": "render.report.report",
    "probabilities": "analysis.probabilities",
    "value": "analysis.valuation.value",
    "profit_test": "analysis.experience.profit",
    "simulate": "analysis.simulation.simulate",
    "alter": "analysis.valuation.alterations",
    "surplus": "analysis.experience.surplus",
    "strain": "analysis.strain.strain",
    "portfolio_risk": "analysis.risk.pooling",
    "diff": "analysis.diff",
    "sensitivities": "analysis.risk.sensitivities",
    "value_portfolio": "analysis.portfolio.calls",
    "portfolio_totals": "analysis.portfolio.calls",
    "portfolio_cashflows": "analysis.portfolio.calls",
    "rate_card": "analysis.portfolio.calls",
    "MsmError": "errors",
    "FileError": "errors",
    "ModelError": "errors",
    "SolverError": "errors",
    "MsmWarning": "errors",
    "AccuracyWarning": "errors",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'msm' has no attribute '{name}'")
    globals()[name] = getattr(import_module(f"msm.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
