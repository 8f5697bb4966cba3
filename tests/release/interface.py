"""Describes the public interface: each name with its signature, and each command with its flags.

At a release, `python tests/release/interface.py COMMIT` writes `COMMIT/interface.json` beside it.
"""

import inspect
import json
import sys
import typing
from enum import Enum
from pathlib import Path

import pandas as pd
import typer

import msm
from msm.cli.app import app
from msm.errors import collected

LIBRARY = Path(__file__).parents[2] / "models"


def parameters(function):
    """As Python spells them, without their annotations, and with `*` before those by keyword."""
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    spelt = []
    for parameter in bare:
        if parameter.kind is parameter.KEYWORD_ONLY and not any(p[0] == "*" for p in spelt):
            spelt.append("*")
        spelt.append(str(parameter))
    return spelt


def members(instance):
    """The public methods with their parameters, and the public attributes."""
    names = [name for name in dir(instance) if not name.startswith("_")]
    names += ["__call__"] * callable(instance)
    declared = {name: inspect.getattr_static(instance, name, None) for name in names}
    return {
        name: parameters(getattr(instance, name)) if inspect.isfunction(member) else "attribute"
        for name, member in declared.items()
    }


def examples():
    """An object of each public class, by the call that gives it."""
    model = msm.load(LIBRARY / "products/endowment.yaml")
    unreachable = msm.Model(states=["a", "b", "c"], transitions={"a -> b": 0.1}, term=1)
    start, dead = model.states
    unfitted = msm.Model(transitions={"a -> b": "mu"}, define={"mu": 0.1}, fit=["mu"], term=5)
    stays = pd.DataFrame({"id": [1, 2, 3], "from": "a", "to": "b", "start": 0, "stop": [1, 2, 4]})
    counts = pd.DataFrame({"age": range(60, 66), "exposure": 900, "events": [9, 8, 13, 12, 17, 18]})
    return {
        "Model": model,
        "Makeham": msm.Makeham(1e-4, 1e-5, 1.1),
        "MsmError": msm.MsmError("cause"),
        "aalen_johansen": msm.aalen_johansen(unfitted, stays),
        "alter": msm.alter(model, 2, {"policy": {"P": 0}, "solve": "sum_insured"}),
        "check": msm.check(unreachable)[0],
        "diagram": msm.diagram(model),
        "diff": msm.diff(model, model),
        "equations": msm.equations(model),
        "fit": msm.fit(unfitted, stays),
        "graduate": msm.graduate(counts),
        "portfolio_risk": msm.portfolio_risk(model, 1000),
        "probabilities": msm.probabilities(model),
        "profit_test": msm.profit_test(model, experience={"interest": "9%"}),
        "read_table": msm.read_table(rows={60: 0.01, 61: 0.02}),
        "report": msm.report(model),
        "sensitivities": msm.sensitivities(model),
        "simulate": msm.simulate(model, lives=100, seed=1),
        "strain": msm.strain(model, year=2, lives={start: 9}, moves={f"{start} -> {dead}": 1}),
        "surplus": msm.surplus(model, 2, {"interest": "9%"}),
        "value": msm.value(model),
    }


def choices(annotation):
    """The values of the enumeration in a parameter's type, if it has one."""
    if isinstance(annotation, type) and issubclass(annotation, Enum):
        return [member.value for member in annotation]
    return [value for inner in typing.get_args(annotation) for value in choices(inner)]


def commands():
    """Each command's arguments in order, and its options with their defaults."""
    group = typer.main.get_command(app)
    described = {}
    for name, command in {"": group, **group.commands}.items():
        hints = typing.get_type_hints(command.callback)
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        described[name] = {"arguments": [p.name + "?" * (not p.required) for p in arguments]}
        for option in (p for p in command.params if p not in arguments):
            default = getattr(option.default, "value", option.default)
            for flag in [*option.opts, *option.secondary_opts]:
                described[name][flag] = {
                    "default": "required" if option.required else default,
                    "takes": "nothing" if option.is_flag else "many" if option.multiple else "one",
                    "choices": choices(hints[option.name]),
                }
    return described


def describe():
    with collected():
        objects = examples()
    # The class of a result is public, but its constructor is not.
    results = {type(result).__name__ for call, result in objects.items() if call.islower()}
    return {
        "names": {n: [] if n in results else parameters(getattr(msm, n)) for n in msm.__all__},
        "results": {call: members(result) for call, result in objects.items()},
        "commands": commands(),
    }


if __name__ == "__main__":
    sections = (
        f" {json.dumps(section)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n }"
        for section, entries in describe().items()
    )
    record = Path(__file__).parent / sys.argv[1] / "interface.json"
    record.write_text("{\n" + ",\n".join(sections) + "\n}\n", encoding="utf-8")
