"""Multi-state models for actuaries: draw the graph, get its equations, prices and reserves."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from msm._version import __version__ as __version__

# The whole public interface, by module. Each name loads on first use, so that a command starts
# quickly. Type checkers and editors read the same names from the imports below.
_EXPORTS = {
    "analysis.check": ["check"],
    "analysis.compare": ["compare"],
    "analysis.decrement_table": ["decrement_table"],
    "analysis.diff": ["Diff", "diff"],
    "analysis.profit.profit": ["ProfitTest", "profit_test"],
    "analysis.profit.surplus": ["Surplus", "surplus"],
    "analysis.fitting.fit": ["Fit", "fit"],
    "analysis.fitting.aalen_johansen": ["AalenJohansen", "aalen_johansen"],
    "analysis.fitting.study": ["actual_to_expected"],
    "analysis.graduation.graduate": ["Graduation", "graduate"],
    "analysis.portfolio.calls": [
        "portfolio_cashflows",
        "portfolio_totals",
        "rate_card",
        "value_portfolio",
    ],
    "analysis.probabilities": ["Probabilities", "probabilities"],
    "analysis.risk.pooling": ["PortfolioRisk", "portfolio_risk"],
    "analysis.risk.sensitivities": ["Sensitivities", "sensitivities"],
    "analysis.simulation.simulate": ["Simulation", "simulate"],
    "analysis.strain.strain": ["Strain", "strain"],
    "analysis.valuation.alterations": ["Alteration", "alter"],
    "analysis.valuation.value": ["Valuation", "value"],
    "errors": [
        "AccuracyWarning",
        "FileError",
        "ModelError",
        "MsmError",
        "MsmWarning",
        "SolverError",
    ],
    "files.decrement_files": ["convert_decrements", "read_decrements"],
    "files.load": ["load"],
    "model.save": ["save"],
    "model.mistakes.finding": ["Finding"],
    "model.convert.matrix": ["from_matrix"],
    "model.convert.graphs": ["from_networkx", "to_networkx"],
    "model.lives.compose": ["compose"],
    "model.model": ["Model"],
    "model.table": ["Table", "read_table"],
    "rates.laws": ["Gompertz", "Makeham", "PiecewiseConstant", "Weibull"],
    "render.diagram.diagram": ["Diagram", "diagram"],
    "render.equations.equations": ["Equations", "equations"],
    "render.report.report": ["Report", "report"],
}

if TYPE_CHECKING:
    from msm.analysis.check import check as check
    from msm.analysis.compare import compare as compare
    from msm.analysis.decrement_table import decrement_table as decrement_table
    from msm.analysis.diff import Diff as Diff
    from msm.analysis.diff import diff as diff
    from msm.analysis.fitting.aalen_johansen import AalenJohansen as AalenJohansen
    from msm.analysis.fitting.aalen_johansen import aalen_johansen as aalen_johansen
    from msm.analysis.fitting.fit import Fit as Fit
    from msm.analysis.fitting.fit import fit as fit
    from msm.analysis.fitting.study import actual_to_expected as actual_to_expected
    from msm.analysis.graduation.graduate import Graduation as Graduation
    from msm.analysis.graduation.graduate import graduate as graduate
    from msm.analysis.portfolio.calls import portfolio_cashflows as portfolio_cashflows
    from msm.analysis.portfolio.calls import portfolio_totals as portfolio_totals
    from msm.analysis.portfolio.calls import rate_card as rate_card
    from msm.analysis.portfolio.calls import value_portfolio as value_portfolio
    from msm.analysis.probabilities import Probabilities as Probabilities
    from msm.analysis.probabilities import probabilities as probabilities
    from msm.analysis.profit.profit import ProfitTest as ProfitTest
    from msm.analysis.profit.profit import profit_test as profit_test
    from msm.analysis.profit.surplus import Surplus as Surplus
    from msm.analysis.profit.surplus import surplus as surplus
    from msm.analysis.risk.pooling import PortfolioRisk as PortfolioRisk
    from msm.analysis.risk.pooling import portfolio_risk as portfolio_risk
    from msm.analysis.risk.sensitivities import Sensitivities as Sensitivities
    from msm.analysis.risk.sensitivities import sensitivities as sensitivities
    from msm.analysis.simulation.simulate import Simulation as Simulation
    from msm.analysis.simulation.simulate import simulate as simulate
    from msm.analysis.strain.strain import Strain as Strain
    from msm.analysis.strain.strain import strain as strain
    from msm.analysis.valuation.alterations import Alteration as Alteration
    from msm.analysis.valuation.alterations import alter as alter
    from msm.analysis.valuation.value import Valuation as Valuation
    from msm.analysis.valuation.value import value as value
    from msm.errors import AccuracyWarning as AccuracyWarning
    from msm.errors import FileError as FileError
    from msm.errors import ModelError as ModelError
    from msm.errors import MsmError as MsmError
    from msm.errors import MsmWarning as MsmWarning
    from msm.errors import SolverError as SolverError
    from msm.files.decrement_files import convert_decrements as convert_decrements
    from msm.files.decrement_files import read_decrements as read_decrements
    from msm.files.load import load as load
    from msm.model.convert.graphs import from_networkx as from_networkx
    from msm.model.convert.graphs import to_networkx as to_networkx
    from msm.model.convert.matrix import from_matrix as from_matrix
    from msm.model.lives.compose import compose as compose
    from msm.model.mistakes.finding import Finding as Finding
    from msm.model.model import Model as Model
    from msm.model.save import save as save
    from msm.model.table import Table as Table
    from msm.model.table import read_table as read_table
    from msm.rates.laws import Gompertz as Gompertz
    from msm.rates.laws import Makeham as Makeham
    from msm.rates.laws import PiecewiseConstant as PiecewiseConstant
    from msm.rates.laws import Weibull as Weibull
    from msm.render.diagram.diagram import Diagram as Diagram
    from msm.render.diagram.diagram import diagram as diagram
    from msm.render.equations.equations import Equations as Equations
    from msm.render.equations.equations import equations as equations
    from msm.render.report.report import Report as Report
    from msm.render.report.report import report as report
else:
    _MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'msm' has no attribute '{name}'")
        globals()[name] = getattr(import_module(f"msm.{_MODULES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
