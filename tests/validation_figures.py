"""Our side of docs/validation.md: for each row's label, its figures in the page's order."""

from pathlib import Path

from library_solutions import LIBRARY, product

import msm
from msm.analysis.profit.fund_tables import fund_sheets
from msm.analysis.valuation.value import policy_of
from msm.files.extends import read_layers
from msm.io.paths import file_name
from msm.model.layer import make_layer
from msm.model.model import from_layer

FOLDER = Path(__file__).parent / "validation"
COUNTS = {"age": [40, 41], "lives": [10_000, 9855], "death": [25, 27], "withdrawal": [120, 144]}


def load(name):
    return msm.load(FOLDER / f"{name}.yaml")


def value(name, *arguments, **keys):
    return msm.value(load(name), *arguments, **keys)


def on_basis(graph, basis, age, term, **flow):
    files = [LIBRARY / "graphs" / f"{graph}.yaml", LIBRARY / "bases" / f"{basis}.yaml"]
    layer = [entry for file in files for entry in read_layers(file_name(file))[0]]
    own = {"policy": {"entry_age": age}, "term": term, "cashflows": {"flow": flow} if flow else {}}
    return from_layer((*layer, *make_layer(own)))


def epv(*arguments, **flow):
    return msm.value(on_basis(*arguments, **flow)).epv["flow"]


def bases():
    yearly = {"state": "alive", "amount": 1, "every": "year"}
    yield "Annuity-due at 20", [epv("alive-dead", "soa-ultimate", 20, "life", **yearly)]
    v = msm.value(product("joint-life-assurance"))
    yield "Joint annuity-due at 60 and 70", [v.epv["premium"] / v.solved["P"]]
    healthy = epv("disability", "soa-sickness-death", 50, "life", state="healthy", per_year=1)
    yield "Continuous annuity while healthy, from 50", [healthy]
    table = msm.decrement_table(on_basis("pension-scheme", "soa-service", 20, "life"), radix=1e6)
    yield "Active at 55, of a million at 20", [table.lives[55]]
    cover = epv("alive-dead", "g82-mortality", 30, 30, transition="any -> dead", amount=1)
    yield "30-year term insurance at 30", [cover]
    p = msm.probabilities(on_basis("critical-illness", "dhw-critical-illness", 30, 35))
    yield "Healthy at 65, from 30", [p.at(35, "healthy")]


def textbook():
    v = value("endowment")
    yield "Premium; V(1); V(2)", [v.solved["P"], *v.policy_value([1, 2])]
    yield "V(4); V(5) before maturity", [v.policy_value(4), v.policy_value(5, side="before")]
    year = v.premium_split().loc[2]
    at_risk = v.sum_at_risk(2, "alive", "dead")
    yield "Year 2: sum at risk; savings premium; risk premium", [at_risk, year.savings, year.risk]
    v = value("return-of-premium")
    yield "Premium; V(5)", [v.solved["P"], v.policy_value(5)]
    found = msm.surplus(load("return-of-premium"), 5, "actual", order=["expenses", "any -> dead"])
    yield "Asset share at 5; surplus", [found.asset_share, found.total]
    yield "Surplus from expenses; mortality; interest", list(found.parts.values())
    v = value("valuation-bases")
    yield "Premium; V(20)", [v.solved["P"], v.policy_value(20)]
    yield "Gross V(10) at 5%", [value("valuation-bases", basis="reserving").policy_value(10)]
    v = value("valuation-bases", basis="reserving", method="net")
    yield "Net premium; net V(10) at 5%", [v.solved["P"], v.policy_value(10)]
    v = value("term-profit-test", basis="reserving", method="net")
    r = msm.profit_test(load("term-profit-test"), reserving="reserving", method="net")
    yield "Net premium; V(2); profit at issue", [v.solved["P"], v.policy_value(2), r.signature[0]]


def on_am92():
    v = value("am92-whole-life")
    yield "Annuity-due; assurance at 65", [v.epv["annuity_due"], v.epv["assurance"]]
    table = msm.read_table(soa=2513).life_table("4%", radix=10_000, entry_age=17)
    yield "D(65); D(35), on table 2513", [table.D[65], table.D[35]]
    v = value("am92-select")
    yield "Select premium", [v.solved["P"]]
    yield "Select V(2)", [v.policy_value(2)]
    found = msm.strain(load("am92-select"), year=2, lives={"alive": 50}, moves={"alive -> dead": 1})
    yield "Mortality profit in year 2", [found.profit]
    v = value("endowment-with-surrender")
    benefits = v.epv["death"] + v.epv["maturity"]
    yield "EPV of death and maturity; of surrender", [benefits, v.epv["surrender"]]
    r = msm.profit_test(load("endowment-profit-test"), experience="experience", method="net")
    first = r.signature[0] * 1.04 + r.signature[1]
    yield "Premium; profit in year 1", [value("endowment-profit-test").solved["P"], first]
    yield "Profit in year 3; in year 5", [r.vector["active"][k] for k in (3, 5)]
    fund = closing("unit-linked")
    yield "Fund after years 1 to 3", fund[:3]
    yield "Fund after years 4 and 5", fund[3:]
    at_issue, *vector = msm.profit_test(load("unit-linked"), method="none").vector["alive"]
    yield "Profit in years 1 to 4", [vector[0] + 1.06 * at_issue, *vector[1:4]]
    yield "Profit in year 5", vector[4:]


def closing(name):
    (sheet,) = fund_sheets(policy_of(value(name)).batch, 100)
    return sheet.to_frame()["closing"].tolist()


def products():
    v = value("term-insurance")
    yield "Premium; V(3)", [v.solved["P"], v.policy_value(3)]
    v = value("permanent-disability")
    yield "Premium; V(10) when disabled", [v.solved["P"], v.policy_value(10, "disabled")]
    yield "EPV of income; of death", [v.epv["income"], v.epv["death"]]
    v, p = value("yearly-chain"), msm.probabilities(load("yearly-chain"))
    yield "EPV of death; sickness; renewal", [v.epv[x] for x in ("death", "sickness", "renewal")]
    yield "Premium annuity; healthy throughout", [v.epv["premium"], p.unbroken(2)]
    v = value("surrender-refund")
    yield "EPV of death; premium", [v.epv["death"], v.solved["P"]]
    v = value("generational-annuity")
    parts = [v.epv[name] / v.epv["premium"] for name in ("premium", "annuity", "refund_after")]
    yield (
        "Premium; its part for the annuity; for the later refund",
        [v.solved["P"] * x for x in parts],
    )
    paid_up = msm.alter(load("paid-up"), 1, solve="S").solved["S"]
    yield "Premium; paid-up sum at 1", [value("paid-up").solved["P"], paid_up]
    paid_up = msm.alter(load("cash-value"), 20, solve="S")
    annuity = msm.alter(load("cash-value"), 20, "annuity", "X").solved["X"]
    yield (
        "At 20: cash value; paid-up sum; annuity",
        [paid_up.cash_value, paid_up.solved["S"], annuity],
    )
    yield (
        "Fund; maturity value",
        [closing("with-profits")[-1], value("with-profits").epv["maturity"]],
    )
    yield (
        "The higher rate, in %",
        [100 * max(msm.profit_test(load("two-returns"), method="none").irrs)],
    )


def two_lives():
    name = "two-lives-constant"
    v = value(name)
    yield "Assurance if x dies first; second", [v.epv["x_dies_first"], v.epv["x_dies_second"]]
    forces = {"mu_x": 0.01, "mu_y": 0.02}
    reversion = value(name, forces | {"delta": 0.04}).epv["reversion_to_x"]
    last = value(name, {"mu_y": 0.015, "delta": 0.05}).epv["last_survivor"]
    yield "Reversionary annuity; last-survivor annuity", [reversion, last]
    p = msm.probabilities(load(name), forces)
    yield "x dies first, within 10 years", [p.transitions(10, "both", "y_only")]
    p = msm.probabilities(load("two-lives-de-moivre"))
    yield "x dies second, within 30 years", [p.transitions(30, "x_only", "neither")]
    yield "Premium with a common shock", [value("common-shock").solved["P"]]
    x, y = (
        msm.Model(transitions={"alive -> dead": {"probability": q, "every": "year"}})
        for q in ("0.02 + 0.005 * floor(t)", "0.03 + 0.005 * floor(t)")
    )
    p = msm.probabilities(msm.compose({"x": x, "y": y}, term=2))
    yield "Both survive two years; at least one", [p.at(2, "alive/alive"), 1 - p.at(2, "dead/dead")]


def decrements():
    def dependent(**keys):
        rates = {"death": 0.01, "lapse": 0.1}
        return list(msm.convert_decrements(rates, "independent", "dependent", **keys).values())

    yield "Dependent rates at constant forces", dependent()
    yield "With UDD in each single table", dependent(between="udd")
    yield "With lapses at the year's end", dependent(year_end="lapse")
    counts = {key: column[0] for key, column in COUNTS.items() if key != "age"}
    yield "Forces at 40", list(msm.convert_decrements(counts, "counts", "force").values())
    model = msm.read_decrements(COUNTS)
    model.transitions["active", "withdrawal"] = "75% * withdrawal(age)"
    table = msm.decrement_table(model, radix=10_000)
    yield "Withdrawal force cut to 75%: lives at 41; 42", [table.lives[41], table.lives[42]]
    yield "Then deaths at 40; 41; withdrawals at 40; 41", [*table.death[:2], *table.withdrawal[:2]]
    counts = {"lives": 5000, "a": 86, "b": 52, "c": 14}
    yield "First independent rate", [msm.convert_decrements(counts, "counts", "independent")["a"]]
    forces = {"dead": {50: 0.011, 51: 0.012}, "sick": {50: 0.075, 51: 0.081}}
    table = msm.decrement_table(msm.read_decrements(forces, "force"))
    yield "Deaths at 50; sick at 50; lives at 52", [table.dead[50], table.sick[50], table.lives[52]]
    yield "Leaving by the first cause", [msm.probabilities(load("exact-age-decrement")).at(1, "a")]


SECTIONS = {
    "The library's bases": bases,
    "Dickson, Hardy and Waters": textbook,
    "Examples on AM92": on_am92,
    "Other products": products,
    "Two lives": two_lives,
    "Decrements": decrements,
}
