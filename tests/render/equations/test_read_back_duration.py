"""Equations with a second clock, stepped on a grid by a reader that knows nothing of the engine."""

import math
import re
from collections import defaultdict

import numpy as np
import pytest

import msm

ASIDE = 1e-9


def python(text):
    """V[sick](t-, z) becomes V_sick(t, z, side=-1)."""
    text = re.sub(r"\[(.*?)\]", lambda found: "_" + re.sub(r"\W+", "_", found[1]), text)
    text = re.sub(r"\(t([-+])(, \w)?\)", r"(t\2, side=\g<1>1)", text)
    text = re.sub(r"([\d.]+)%", r"(\1 / 100)", re.sub(r"(\d+) months", r"(\1 / 12)", text))
    text = text.replace("integral(", "integral(lambda z: ").replace(" dz)", ")")
    return text.replace("duration", "z")


def function(text):
    return f"lambda t=0, z=0: {text}"


class Reader:
    """Euler's method on the first year, along the lines on which t and z grow together."""

    def __init__(self, model, steps):
        self.h, self.steps = 1 / steps, steps
        self.names = dict(exp=math.exp, log=math.log, integral=self.integral)
        self.names["atom"] = lambda z: (z < self.h / 4) / self.h
        self.rows, self.now = defaultdict(list), defaultdict(float)
        records = msm.equations(model).records()
        for record in sorted(records, key=lambda record: record["section"] != "Where"):
            left, _, rest = record["text"].partition(" = ")
            if rest and " is " not in left and " has " not in left and left != "duration":
                right, _, remark = map(python, rest.partition("   "))
                self.learn(record["section"], python(left), right, remark)

    def learn(self, section, left, right, remark):
        name, read = re.search(r"(\w+)(\([^(]*)?$", left)[1], eval(function(right), self.names)
        due = self.dates(remark)
        if section == "Dates":
            self.names[name] = (lambda z: due(0, z)) if left.endswith("(z)") else due
        elif section != "Where":
            self.rows[section].append((left, name, read, due))
            for each in (name, "U" + name[1:]) if name[0] == "V" else (name,):
                self.names[each] = lambda t, z=0, side=0, key=each: self.look_up(key, z, side)
        elif "summed over" in remark:
            self.names[name] = lambda t: sum(read(t, z) for z in self.grid() if due(t, z))
        else:
            self.names[name] = read if "(" in left else read()

    def dates(self, remark):
        pattern = r"(?:at|summed over) (\w) = (.*?)(?: with (.*?))?(;.*)?"
        if not (found := re.fullmatch(pattern, remark)):
            return lambda t, z=0: True
        dates = eval(f"[{found[2]}]", self.names)
        if dates[-1] is ...:
            dates = dates[0] + (dates[1] - dates[0]) * np.arange(20)
        steps = {round(date / self.h) for date in dates}
        holds = eval(function(found[3] or "True"), self.names)
        return lambda t, z=0: (
            round((t if found[1] == "t" else z) / self.h) in steps
            and holds(round(t, 7), round(z, 7))
        )

    def grid(self):
        return [m * self.h for m in range(self.steps + 1)]

    def look_up(self, name, z, side):
        return self.now[name, side, math.floor(z / self.h + self.rounding)]

    def integral(self, integrand):
        return self.h * sum(integrand(z + self.h / 2) for z in self.grid())

    def places(self, left, n):
        return range(n + 1) if re.search(r"\bz\b", left) else [0]

    def forward(self):
        h, self.rounding = self.h, 0.25
        equations = self.rows["Kolmogorov forward equations"]

        def add_up(side):
            for left, name, *_ in equations:
                if left.startswith("p_"):
                    own = (self.now["f" + name[1:], side, m] for m in range(self.steps + 1))
                    self.now[name, side, 0] = h * sum(own)

        for _, name, read, _ in self.rows["Initial conditions"]:
            self.now[name, 0, 0] = read()
        for n in range(self.steps):
            add_up(0)
            new, t = {}, (n + 0.5) * h
            for left, name, read, _ in equations:
                if "d/dt" in left:
                    for m in self.places(left, n):
                        moved = self.now[name, 0, m] + h * read(t, (m + 0.5) * h)
                        new[name, m + ("d/dz" in left)] = moved
                elif name[0] == "f":
                    new[name, 0] = read(t)
            self.now.update({(name, s, m): x for (name, m), x in new.items() for s in (-1, 0)})
            add_up(-1)
            for left, name, read, due in self.rows["Jumps in the probabilities"]:
                for m in self.places(left, n + 1):
                    if due((n + 1) * h, m * h):
                        self.now[name, 0, m] = read((n + 1) * h, m * h)
        add_up(0)
        return {name: x for (name, side, _), x in self.now.items() if name[0] == "p" and not side}

    def backward(self):
        h, self.rounding = self.h, 0.75
        jumps = self.rows["Jumps in the policy values"] + self.rows["Jumps at payment dates"]
        after = {}

        def jump(n, letter, side):
            shift = ASIDE if (letter, side) == ("V", 0) else -ASIDE
            for left, name, read, due in jumps:
                if name[0] == letter and ("side" in left) == bool(side):
                    for m in (m for m in self.places(left, n) if due(n * h, m * h)):
                        self.now[name, side, m] = read(n * h + shift, max(m * h + shift, 0))

        for n in range(self.steps, -1, -1):
            self.now = defaultdict(float)
            self.now.update({(name, s, m): x for (name, m), x in after.items() for s in (0, 1)})
            jump(n, "V", 0)
            struck = {(name, m): x for (name, side, m), x in self.now.items() if side == 0}
            if n == 0:
                return {name: x for (name, m), x in struck.items() if m == 0}
            self.now.update({("U" + name[1:], 0, m): x for (name, m), x in struck.items()})
            jump(n, "U", 0)
            self.now.update(
                {("V" + k[1:], -1, m): x for (k, _, m), x in self.now.items() if k[0] == "U"}
            )
            jump(n, "V", -1)
            # A life that moves within the step is paid in arrears at duration 0 only as V(t-, 0).
            self.now.update({(k, 0, m): x for (k, s, m), x in self.now.items() if s == -1 and m})
            self.now.update(
                {
                    (name, 0, 0): self.now[name, -1, 0]
                    for left, name, *_ in self.rows["Thiele equations"]
                    if "d/dz" not in left
                }
            )
            after = {
                (name, m): self.now[name, -1, m + ("d/dz" in left)]
                - h * read((n - 0.5) * h, (m + 0.5) * h)
                for left, name, read, _ in self.rows["Thiele equations"]
                for m in self.places(left, n - 1)
            }


def limit(model, direction, prefix):
    """The sum of what starts with each prefix, extrapolated to steps of no length."""
    found = [getattr(Reader(model, steps), direction)() for steps in (16, 32, 64)]
    sums = [
        [sum(x for name, x in own.items() if re.match(p, name)) for p in prefix] for own in found
    ]
    return np.array([1, -6, 8]) @ sums / 3


def test_the_forward_equations_give_the_probabilities(clocked):
    solved = msm.probabilities(clocked)
    printed = limit(clocked, "forward", [f"p_{state}" for state in clocked.states])
    assert printed == pytest.approx([solved.at(1, state) for state in clocked.states], abs=3e-4)


def test_thiele_gives_the_policy_values(clocked):
    solved, states = msm.value(clocked), ["healthy", "mild"]
    printed = limit(clocked, "backward", [f"V_{state}$" for state in states])
    assert printed == pytest.approx([solved.policy_value(0, state) for state in states], rel=5e-4)


def test_the_parts_on_different_clocks_add_up_to_the_policy_value():
    life = msm.Model(transitions={"well -> sick": 1, "sick -> well": 0.5})
    flows = {
        "x_income": dict(state="x sick", per_year=10, waiting=0.25),
        "y_income": dict(state="y sick", per_year=7, limit=0.5),
        "premium": dict(type="premium", state="both well", amount=1, every="quarter"),
    }
    model = msm.compose({"x": life, "y": life}, term=1, interest=0.09, cashflows=flows)
    (printed,) = limit(model, "backward", ["V_well_well_part_[12]$"])
    assert printed == pytest.approx(msm.value(model).policy_value(0), abs=5e-4)
