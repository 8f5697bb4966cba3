"""Turn a parsed formula into an expression, by resolving its names and functions."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping
from functools import lru_cache, partial

from msm.errors import FormulaError, suggest
from msm.formula.callables import PythonFunction
from msm.formula.copulas import FAMILIES, copula_factor
from msm.formula.expr import ONE, Expr, apply, constant, evaluate, external
from msm.formula.operators import FUNCTIONS
from msm.formula.parse import as_formula
from msm.formula.periods import PERIOD_FUNCTIONS
from msm.formula.syntax import Call, Formula, Name, Number, Operation, Python, Text, leaves_first

Functions = Mapping[str, Callable[..., Expr]]

_SYNONYMS = {"ln": "log", "int": "floor", "ceiling": "ceil"}
# Functions that formulas lack, whose nearest spelling would give another value.
_REWRITTEN = {
    "log10": "log(x) / log(10)",
    "log2": "log(x) / log(2)",
    "log1p": "log(1 + x)",
    "expm1": "exp(x) - 1",
    "exp2": "2 ^ x",
    "round": "floor(x + 0.5)",
    "pow": "a ^ b",
    "power": "a ^ b",
    "mod": "a - b * floor(a / b)",
    "if": "a if test else b",
}


def names_in(formula: Formula, known: Container[str]) -> list[str]:
    """Return the names that a formula reads. `known` decides which a callable is passed."""
    if isinstance(formula, Python):
        return PythonFunction(formula.function, known).names
    return _names(formula)


@lru_cache(maxsize=1024)
def _names(formula: Formula) -> list[str]:
    return [node.name for node in leaves_first([formula]) if isinstance(node, Name)]


@lru_cache(maxsize=1024)
def _text_comparisons(formula: Formula) -> list[tuple[str, str]]:
    """Return a (name, text) pair for each comparison of a name with a text."""
    return [
        (name.name, text.value)
        for node in leaves_first([formula])
        if isinstance(node, Operation) and node.operator in ("==", "!=")
        for name, text in (node.args, node.args[::-1])
        if isinstance(name, Name) and isinstance(text, Text)
    ]


def names_compared_with_text(formula: Formula) -> set[str]:
    """Return the names that a formula compares with a text, such as `sex` in `sex == "F"`."""
    return {name for name, _ in _text_comparisons(formula)}


def names_passed_as_text(formula: Formula, positions: Mapping[str, list[int]]) -> set[str]:
    """Return the names that a formula passes to functions at the `positions` that take text."""
    return {
        arg.name
        for node in (leaves_first([formula]) if positions else ())
        if isinstance(node, Call)
        for k, arg in enumerate(node.args)
        if k in positions.get(node.function, ()) and isinstance(arg, Name)
    }


def texts_compared(formula: Formula, name: str) -> list[str]:
    """Return the texts that a formula compares `name` with."""
    return [text for other, text in _text_comparisons(formula) if other == name]


def link(
    formula: Formula,
    resolve: Callable[[str], Expr],
    known: Container[str] = (),
    texts: Iterable[str] = (),
    functions: Functions | None = None,
) -> Expr:
    """Return the expression for a formula.

    `resolve` gives the expression for a name; `known` decides which names a callable is passed;
    `texts` are the variables that hold text; `functions` build calls beyond the built-in ones.
    """
    if isinstance(formula, Python):
        function = PythonFunction(formula.function, known)
        return external(function, *map(resolve, function.names))
    names = tuple(map(resolve, _names(formula)))
    return _link_cached(formula, names, frozenset(texts), tuple((functions or {}).items()))


@lru_cache(maxsize=1024)
def _link_cached(
    formula: Formula,
    names: tuple[Expr, ...],
    texts: frozenset[str],
    functions: tuple[tuple[str, Callable[..., Expr]], ...],
) -> Expr:
    exprs: dict[Formula, Expr] = {}
    resolved = iter(names)
    for node in leaves_first([formula]):
        if isinstance(node, Number | Text):
            exprs[node] = constant(node.value)
        elif isinstance(node, Name):
            exprs[node] = next(resolved)
        elif isinstance(node, Operation):
            exprs[node] = _operation(node.operator, [exprs[arg] for arg in node.args], texts)
        elif isinstance(node, Call):
            wanted = getattr(dict(functions).get(node.function), "text_arguments", ())
            args = [
                (_require_text if k in wanted else require_number)(exprs[arg], texts)
                for k, arg in enumerate(node.args)
            ]
            exprs[node] = _call(node.function, args, dict(functions))
    return exprs[formula]


def require_number(expr: Expr, texts: Container[str]) -> Expr:
    """Return `expr`, or raise FormulaError if its value is text."""
    if _is_text(expr, texts):
        what = {"variable": f"'{expr.value}' holds text", "constant": f"{expr.value!r} is text"}
        raise FormulaError(
            f"{what.get(expr.operator, 'the formula gives text')}, where a number is needed",
            fix='Give it a number. Text can only be compared, as in sex == "F".',
        )
    return expr


def _require_text(expr: Expr, texts: Container[str]) -> Expr:
    if not _is_text(expr, texts):
        fix = 'Check the order of the arguments, and put a text in quotes, as in "F".'
        raise FormulaError("a number is given, where the table has text", fix=fix)
    return expr


def _is_text(expr: Expr, texts: Container[str]) -> bool:
    while expr.operator == "if":
        expr = expr.args[1]
    if expr.operator == "variable":
        return expr.value in texts
    return isinstance(expr.value, str)


def _operation(operator: str, args: list[Expr], texts: Container[str]) -> Expr:
    """Return the expression for an operator. Text may only be compared, or chosen by `if`."""
    if operator in ("==", "!=") and all(_is_text(arg, texts) for arg in args):
        same = apply("same text", *args)
        return same if operator == "==" else apply("not", same)
    if operator in ("==", "!=") and all(arg.operator == "variable" for arg in args):
        for text, other in (args, args[::-1]):
            if _is_text(text, texts):
                raise FormulaError(
                    f"'{text.value}' holds text, but is compared with the name {other.value}",
                    fix=f'Put a text in quotes: {text.value} {operator} "{other.value}".',
                )
    if operator == "if" and all(_is_text(arg, texts) for arg in args[1:]):
        return apply("if", require_number(args[0], texts), *args[1:])
    if operator == "-" and args[0] is ONE and args[1].operator == "normal_cdf":
        return apply("normal_cdf", apply("neg", *args[1].args))  # the tail keeps its digits
    return apply(operator, *[require_number(arg, texts) for arg in args])


def _call(name: str, args: list[Expr], functions: Functions) -> Expr:
    """Return the expression for a call, after checking its name and number of arguments."""
    if name in functions:
        return functions[name](*args)
    if name in FAMILIES:
        return copula_factor(name, *args)
    if name not in FUNCTIONS and name not in PERIOD_FUNCTIONS:
        candidates = [
            other for other in (*functions, *FUNCTIONS) if ("." in other) == ("." in name)
        ]
        meant = _SYNONYMS.get(name.lower())
        fix = f"Did you mean '{meant}'?" if meant else suggest(name, candidates)
        if name.lower() in _REWRITTEN:
            fix = f"Write `{_REWRITTEN[name.lower()]}`."
        elif name.lower() in ("sin", "sign", "sinh"):  # no misspelling of `min`
            fix = f"Choose from: {', '.join(candidates)}."
        raise FormulaError(f"there is no function '{name}'", fix=fix)
    build, wanted = PERIOD_FUNCTIONS.get(name) or (partial(apply, name), FUNCTIONS[name])
    if len(args) < len(wanted) - 1 if wanted[-1] == "..." else len(args) != len(wanted):
        raise FormulaError(
            f"{name} was given {len(args)} argument{'s' * (len(args) != 1)}",
            fix=f"Write {name}({', '.join(wanted)})."
            + " For another base, write `log(x) / log(base)`." * (name == "log"),
        )
    return build(*args)


def functions_in(formula: Formula) -> list[str]:
    """Return the functions that a formula calls; `name.q` counts as `name`."""
    calls = [node for node in leaves_first([formula]) if isinstance(node, Call)]
    return [call.function.removesuffix(".q") for call in calls]


def constant_value(value: float | str) -> float:
    """Return the value of a number, or of a formula with no names, such as `5%` or `3 months`."""

    def refuse(name: str) -> Expr:
        raise FormulaError(f"expected a number, but found '{name}'")

    return float(evaluate(require_number(link(as_formula(value), refuse), ()), {}))
