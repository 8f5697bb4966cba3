"""The printed text, solved by a reader that knows nothing of the engine, gives its numbers."""

import math
import re

import numpy as np
import pytest

import msm

ASIDE, TERM, MONTH = 1e-9, 3, 1 / 12
FUNCTIONS = dict(exp=math.exp, log=math.log, floor=math.floor, ceil=math.ceil, min=min)


def python(text):
    """V[sick](t-) becomes V_sick(t, -1)."""
    text = re.sub(r"\[(.*?)\]", lambda found: "_" + re.sub(r"\W+", "_", found[1]), text)
    text = re.sub(r"\(t([-+])\)", r"(t, \g<1>1)", text)
    return re.sub(r"([\d.]+)%", r"(\1 / 100)", text).replace("^", "**")


class Reader:
    """Steps through the equations a month at a time. `found` holds p, V and U by time and side."""

    def __init__(self, model):
        self.states, self.found = list(model.states), {}
        self.sections, self.meanings = {}, {}
        for record in msm.equations(model).records():
            left, _, rest = record["text"].partition(" = ")
            right, _, remark = rest.partition("   ")
            if right and " is " not in left:
                row = python(left), compile(python(right), "", "eval"), remark
                self.sections.setdefault(record["section"], []).append(row)
                if record["section"] in ("Where", "Dates", "Payments"):
                    self.meanings.setdefault(row[0].removesuffix("(t)"), []).append(row)

    def read(self, code, t):
        reader = self

        class Names(dict):
            def __missing__(self, name):
                return FUNCTIONS.get(name) or reader.meaning(name, t)

        return eval(code, {}, Names(t=t))

    def meaning(self, name, t):
        if name == "v" or name.startswith("v_"):
            return lambda at: self.discount(self.meanings[f"d/dt {name}"][0][1], at)
        if name not in self.meanings:
            return lambda at, side=0: self.found[name, round(at / MONTH), side]
        if self.meanings[name][0][0].endswith("(t)"):
            return lambda at, side=0: self.look_up(name, at + 3 * side * ASIDE)
        return self.look_up(name, t)

    def look_up(self, name, t):
        for _, code, remark in self.meanings[name]:
            if remark.startswith("read just"):
                return self.read(code, round(t, 6) + (ASIDE if "after" in remark else -ASIDE))
            if name.startswith(("S_", "arrears_", "advance_")):
                t = round(t / MONTH) * MONTH + (ASIDE if name.startswith("advance") else -ASIDE)
            if self.holds(remark, t):
                return self.read(code, t)
        assert remark.endswith("otherwise 0")
        return 0

    def holds(self, remark, t):
        if remark.startswith("for "):
            return self.read(remark[4:], t)
        if not (found := re.fullmatch(r"at t = (.*?)(?: with (.*?))?(; otherwise 0)?", remark)):
            return True
        t, dates = round(t, 6), self.read(f"[{found[1]}]", 0)
        if dates[-1] is ...:
            dates = dates[0] + (dates[1] - dates[0]) * np.arange(40)
        return np.isclose(dates, t, atol=1e-5).any() and self.read(found[2] or "True", t)

    def discount(self, slope, t):
        """The forces of interest in these tests are level within each month."""
        (force,) = [name for name in slope.co_names if name.startswith("delta")]
        edges = np.append(np.arange(0, t - 1e-7, MONTH), t)
        middles = (edges[1:] + edges[:-1]) / 2
        return math.exp(-np.diff(edges) @ [self.look_up(force, middle) for middle in middles])

    def put(self, letter, month, side, values):
        for state, value in zip(self.states, values, strict=True):
            self.found[f"{letter}_{state}", month, side] = value

    def get(self, letter, month, side=0):
        return np.array([self.found[f"{letter}_{state}", month, side] for state in self.states])

    def runge_kutta(self, title, letter, y, t, h):
        def slope(at, values):
            self.put(letter, round(at / MONTH), 0, values)
            return np.array([self.read(code, at) for _, code, _ in self.sections[title]])

        kept, nudge = dict(self.found), math.copysign(ASIDE, h)
        a = slope(t + nudge, y)
        b = slope(t + h / 2, y + h / 2 * a)
        c = slope(t + h / 2, y + h / 2 * b)
        d = slope(t + h - nudge, y + h * c)
        self.found = kept
        return y + h / 6 * (a + 2 * b + 2 * c + d)

    def jump(self, title, pattern, month, shift):
        """The equations with such a left side, where they hold."""
        t = month * MONTH
        for left, code, remark in self.sections.get(title, []):
            if (found := re.fullmatch(pattern, left)) and self.holds(remark, t):
                side = -1 if "-1" in left else 0
                self.found[found[1], month, side] = self.read(code, t + shift)

    def forward(self):
        self.put("p", 0, 0, [self.read(row[1], 0) for row in self.sections["Initial conditions"]])
        for month in range(1, 12 * TERM + 1):
            p = self.get("p", month - 1)
            if (title := "Kolmogorov forward equations") in self.sections:
                p = self.runge_kutta(title, "p", p, (month - 1) * MONTH, MONTH)
            self.put("p", month, -1, p)
            self.put("p", month, 0, p)
            self.jump("Jumps in the probabilities", r"(p_\w+)\(t\)", month, -ASIDE)
            for left, code, remark in self.sections.get("Kolmogorov forward recursion", []):
                name, later = left.removesuffix(")").split("(")
                if self.holds(remark, start := month * MONTH - self.read(later, 0)):
                    self.found[name, month, 0] = self.read(code, start)

    def backward(self):
        title = next((title for title in self.sections if re.match("Jumps.*(val|pay)", title)), "")
        value = np.zeros(len(self.states))
        for month in range(12 * TERM, -1, -1):
            self.put("V", month, 1, value)
            self.put("V", month, 0, value)
            self.jump("Thiele difference equations", r"(V_\w+)\(t\)", month, 0)
            self.jump(title, r"(V_\w+)\(t\)", month, ASIDE)
            self.put("U", month, 0, self.get("V", month))
            self.put("V", month, -1, self.get("V", month))
            if month and "Thiele equations" in self.sections:
                self.jump(title, r"(U_\w+)\(t\)", month, -ASIDE)
                self.put("V", month, -1, self.get("U", month))
                self.jump(title, r"(V_\w+)\(t, -1\)", month, -ASIDE)
                before = self.get("V", month, -1)
                value = self.runge_kutta("Thiele equations", "V", before, month * MONTH, -MONTH)


def assert_agrees(model, months):
    reader, p, v = Reader(model), msm.probabilities(model), msm.value(model)
    reader.forward()
    reader.backward()
    for month in months:
        t = month / 12
        solved = [p.at(t, state) for state in model.states]
        assert reader.get("p", month) == pytest.approx(solved, abs=1e-7)
        solved = [v.policy_value(t, state) for state in model.states]
        assert reader.get("V", month) == pytest.approx(solved, abs=1e-4)
    return reader


def test_a_mixed_model(mixed):
    reader, v = assert_agrees(mixed, range(37)), msm.value(mixed)
    for month in (6, 12, 24, 36):
        solved = [v.policy_value(month / 12, state, side="before") for state in mixed.states]
        assert reader.get("V", month, -1) == pytest.approx(solved, abs=1e-4)


@pytest.mark.parametrize("every", ["year", "quarter"])
@pytest.mark.parametrize(
    "interest",
    [
        {"nominal": "6%", "every": "month", "states": {"sick": {"force": 0.1}}},
        {"forward": {1: "2%", 2: "5%"}, "states": {"dead": {"spot": {1: "1%", 2.5: "7%"}}}},
    ],
)
def test_a_pure_chain(chain, every, interest):
    reader = assert_agrees(chain(every, interest), range(0, 37, 12))
    assert "Thiele difference equations" in reader.sections
    assert "Kolmogorov forward recursion" in reader.sections


@pytest.mark.parametrize(
    "keys",
    [
        dict(per_year=70),
        dict(amount=7, every="month"),
        dict(amount=70, at=1.5),
        dict(amount=70, every="year", start=0.5),
    ],
)
@pytest.mark.filterwarnings("ignore:.*lives move only at the end")
def test_a_chain_that_pays_between_its_dates_has_differential_equations(chain, keys):
    model = chain()
    model.add_cashflow("between", state="sick", **keys)
    assert "Thiele equations" in assert_agrees(model, range(0, 37, 5)).sections


@pytest.mark.parametrize("method", ["woolhouse", "woolhouse-3", "udd"])
@pytest.mark.parametrize(
    "keys",
    [
        dict(per_year=100),
        dict(per_year="100 * policy_year", every="month", start=1),
        dict(amount=25, every="quarter", timing="arrears", end=2),
    ],
)
def test_an_approximation_prints_what_is_solved(method, keys):
    model = msm.Model(
        transitions={
            "well -> ill": "0.1 * policy_year",
            "ill -> well, worse": 0.3,
            "ill, worse -> dead": "0.05 + 0.1 * t",
        },
        term=TERM,
        interest={"effective": "9%", "states": {"worse": "3%"}},
        cashflows={"income": dict(state=["ill", "worse"], approximation=method, **keys)},
    )
    assert_agrees(model, [0, 6, 12, 24])
