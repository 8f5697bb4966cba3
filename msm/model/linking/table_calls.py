"""Turn a model's tables into functions that its formulas can call."""

from __future__ import annotations

from collections.abc import Mapping

from msm.errors import ModelError, MsmError
from msm.formula.expr import ONE, ZERO, evaluate
from msm.formula.operators import FUNCTIONS, UNRESERVED
from msm.formula.parse import is_name
from msm.model.model import Model, place_of
from msm.model.quantities import Quantity, quantity
from msm.rates.tables import RateTable, TableCall, cached_rate_table
from msm.tables.source import data_of


def table_formulas(model: Model, name: str) -> dict[str, Quantity]:
    """Return the formulas among a table's keys: `scale`, `improvement` and `base_year`."""
    keys, place = model.tables[name], place_of(model, "tables", name)
    given = {key: getattr(keys, key) for key in ("scale", "improvement", "base_year")}
    if improvement_table(model, name):
        del given["improvement"]
    return {
        key: quantity(f"`{key}` of the table '{name}'", place.at(key), value)
        for key, value in given.items()
        if value is not None
    }


def improvement_table(model: Model, name: str) -> str | None:
    """Return the name of the table that gives this table's improvement rates, if any."""
    improvement = model.tables[name].improvement
    return improvement if isinstance(improvement, str) and improvement in model.tables else None


def table_calls(model: Model, name: str, linked: Mapping[str, Quantity]) -> dict[str, TableCall]:
    """Return the functions `name` and `name.q`, given the table's linked formulas."""
    place = place_of(model, "tables", name)
    if not is_name(name) or (name in FUNCTIONS and name not in UNRESERVED):
        fix = "Use letters, digits and underscores, and not the name of a built-in function."
        raise ModelError(f"tables: '{name}' cannot be called in a formula", place, fix)
    exprs = {key: formula.expr for key, formula in linked.items()}
    scale = exprs.get("scale", ONE)
    try:
        rates = _rates(model, name)
        too_large = rates.holds == "q" and rates.max_value > 1
        if too_large and (scale.variables or rates.max_value * evaluate(scale, {}) > 1 + 1e-9):
            raise ModelError(
                f"it holds {rates.max_value:g}, which is too large for a probability",
                fix="If its rates are per mille, give `per: 1000`. Otherwise give `holds`.",
            )
        other = improvement_table(model, name)
        improvement = _improvement(model, other) if other else exprs.get("improvement")
        if improvement is not None and (
            {"year", "cohort"} & {*rates.kinds} or rates.kinds[0] != "age"
        ):
            raise ModelError("`improvement` is for a table by age with no calendar years")
    except MsmError as error:
        raise error.located(place, f"the table '{name}'") from None
    return {
        name + ".q" * as_q: TableCall(rates, as_q, scale, improvement, exprs.get("base_year", ZERO))
        for as_q in (False, True)
    }


def _rates(model: Model, name: str) -> RateTable:
    keys = model.tables[name]
    return cached_rate_table(name, data_of(keys), keys.between, keys.before, keys.after)


def _improvement(model: Model, name: str) -> RateTable:
    """Return the rates of an improvement scale, after checking that the table is one."""
    rates = _rates(model, name)
    if rates.holds != "plain" or rates.kinds not in (("age",), ("age", "year")):
        raise ModelError(
            f"'{name}' is not an improvement scale",
            fix="It must be by age, or by age and year, with `holds: plain`.",
        )
    if rates.max_value >= 1 or model.tables[name].scale is not None:
        raise ModelError(
            f"the improvement scale '{name}' must hold rates below 1, with no `scale`",
            fix="If they are percentages, give it `per: 100`.",
        )
    return rates
