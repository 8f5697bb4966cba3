"""The library against published figures, and against solutions written here with SciPy alone."""

import json
import re
import shutil
from math import exp, log
from pathlib import Path

import numpy as np
import pytest
from library_solutions import (
    LIBRARY,
    assert_priced,
    critical_rates,
    integral,
    occupancy,
    product,
    ultimate_force,
    ultimate_survival,
)
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import msm
from msm.files.library import listing
from msm.render.gallery import page_text, refresh, stale

GALLERY = Path(__file__).parent.parent / "diagrams"
PAGE = GALLERY.parent / "docs/library.md"
GRAPH_OF_BASIS = {
    "dhw-critical-illness": "critical-illness",
    "dhw-disability": "disability",
    "g82-disability": "permanent-disability",
    "g82-mortality": "alive-dead",
    "illustrative-care": "care-levels",
    "illustrative-severity": "illness-severity",
    "sherris-wei": "long-term-care",
    "soa-select": "alive-dead",
    "soa-service": "pension-scheme",
    "soa-sickness-death": "disability",
    "soa-ultimate": "alive-dead",
}
ANNUITY_DUE = "{state: alive, amount: 1, every: year}"


def names(kind):
    return sorted(path.stem for path in (LIBRARY / kind).glob("*.yaml"))


def text_of(name):
    return (LIBRARY / "products" / f"{name}.yaml").read_text("utf-8")


def assert_loaded(name, annuity, upkeep, refund=0, policy=None, **benefits):
    """With the riders: `upkeep` and `refund` are the EPVs of 1.02^t a year, and of t on death."""
    premium = (sum(benefits.values()) + 200 + 60 * upkeep) / (annuity - 0.5 - refund)
    riders = {"setup": 200 + 0.5 * premium, "upkeep": 60 * upkeep}
    riders |= {"refund": premium * refund} if refund else {}
    assert_priced(name, annuity, policy, **benefits, **riders)


@pytest.fixture
def on_basis(tmp_path):
    """A basis on its graph, with at most one cash flow, which is named `flow`."""
    shutil.copytree(LIBRARY, tmp_path, dirs_exist_ok=True)

    def build(basis, age, term, flow=None):
        path = tmp_path / "model.yaml"
        path.write_text(
            f"extends: [graphs/{GRAPH_OF_BASIS[basis]}.yaml, bases/{basis}.yaml]\n"
            f"policy: {{entry_age: {age}}}\nterm: {term}\n"
            + (f"cashflows:\n  flow: {flow}\n" if flow else "")
        )
        return msm.load(path)

    return build


@pytest.mark.parametrize("name", names("products"))
def test_a_product_is_clean_and_says_where_its_rates_come_from(name):
    slow = name == "long-term-care-pool"
    assert msm.check(product(name), {"term": 5} if slow else None) == []
    comment = " ".join(re.findall(r"^# (.*)", text_of(name), re.MULTILINE))
    assert re.search("SOA's Standard|Dickson|G82|Sherris|Illustrative rates", comment)


@pytest.mark.parametrize("name", names("products"))
def test_a_product_is_short(name):
    lines = len(text_of(name).splitlines())
    assert lines <= 20


@pytest.mark.parametrize("name", [x for x in names("products") if "accumulators" not in text_of(x)])
def test_a_product_gives_its_whole_table_of_policy_values(command, name):
    slow = "care" in name and name.endswith("-monthly")
    options = ["--format", "json", *["--set", "term=10"] * slow]
    status, out, err = command("value", LIBRARY / "products" / f"{name}.yaml", *options)
    assert (status, err) == (0, "")
    found = json.loads(out)
    rows, at_stake = found["policy_values"], sum(found["epv"].values())
    assert len(rows) > 10 and None not in [cell for row in rows for cell in row.values()]
    if product(name).solve:
        assert rows[0][next(iter(product(name).states))] == approx(0, abs=1e-6 * at_stake)
    assert max(found["accuracy"].values()) < 1e-6


def test_the_index_lists_every_file_once_and_leads_with_health_cover():
    listed = listing(LIBRARY)
    files = [path.relative_to(LIBRARY) for path in LIBRARY.rglob("*.yaml")]
    assert sorted(each.path for each in listed) == sorted(files), "Edit models/index.toml."
    groups = list(dict.fromkeys(each.group for each in listed))
    assert groups[:3] == ["Disability", "Long-term care", "Critical illness"]


@pytest.mark.parametrize("name", names("riders"))
def test_several_products_share_a_rider(name):
    assert sum(f"riders/{name}.yaml" in text_of(each) for each in names("products")) >= 2


@pytest.mark.parametrize("name", names("graphs"))
def test_a_graph_lacks_only_its_rates(name):
    (finding,) = msm.check(msm.load(LIBRARY / "graphs" / f"{name}.yaml"))
    assert "no value yet" in finding.cause


@pytest.mark.parametrize("name", [name for name in names("bases") if "solvency" not in name])
def test_a_basis_gives_just_the_rates_of_its_graph(on_basis, name):
    assert msm.check(on_basis(name, 50, 10)) == []


@pytest.mark.parametrize(
    ("basis", "age", "term", "flow", "printed"),
    [
        ("soa-ultimate", 20, "life", ANNUITY_DUE, "19.9664"),
        ("soa-sickness-death", 50, "life", "{state: healthy, per_year: 1}", "11.7446"),
        ("g82-mortality", 30, 30, "{transition: any -> dead, amount: 1}", "0.06834"),
        ("g82-disability", 30, 30, "{transition: any -> dead, amount: 1}", "0.06834"),
    ],
)
def test_a_basis_gives_its_known_present_value(on_basis, basis, age, term, flow, printed):
    epv = msm.value(on_basis(basis, age, term, flow)).epv["flow"]
    assert f"{epv:.{len(printed.partition('.')[2])}f}" == printed


def test_the_critical_illness_basis_gives_its_published_probability(on_basis):
    found = msm.probabilities(on_basis("dhw-critical-illness", 30, 35))
    assert found.at(35, "healthy") == approx(0.580895, abs=5e-7)


def test_the_demo_premium():
    assert msm.value(product("disability-income")).solved["P"] == approx(3260.224325, rel=1e-8)


def test_selection_lasts_two_years(on_basis):
    def force(t):
        return ultimate_force(70 + t) * (0.9 ** (2 - t) if t < 2 else 1)

    found = msm.probabilities(on_basis("soa-select", 70, 5))
    assert found.at(5, "alive") == approx(exp(-integral(force, 5, points=[2])), rel=1e-8)


def test_term_insurance():
    def discounted(t):
        return 1.05**-t * ultimate_survival(40, t)

    annuity = sum(discounted(k / 12) for k in range(240)) / 12
    death = 250_000 * integral(lambda t: discounted(t) * ultimate_force(40 + t), 20)
    assert_priced("term-insurance", annuity, death=death)


def test_endowment():
    alive = np.array([ultimate_survival(45, k) for k in range(21)])
    v = 1.05 ** -np.arange(21.0)
    assert_priced(
        "endowment",
        0.97 * v[:20] @ alive[:20],
        setup=500,
        death=100_000 * v[1:] @ -np.diff(alive),
        maturity=100_000 * v[20] * alive[20],
    )


def test_endowment_with_surrender():
    """Thiele's equation, a year at a time, since the cash value depends on its solution."""

    def slope(t, value, year):
        claim, cash = 50_000 * 1.05 ** (t - year - 1), np.maximum(0, 0.9 * value - 100)
        return log(1.05) * value - ultimate_force(45 + t) * (claim - value) - 0.04 * (cash - value)

    def values(premium):
        found = [50_000]
        for year in reversed(range(15)):
            solved = solve_ivp(
                slope, (year + 1, year), found[:1], args=(year,), rtol=1e-12, atol=1e-8
            )
            found.insert(0, solved.y[0, -1] - (0.97 if year else 0.6) * premium)
        return found

    premium = brentq(lambda premium: values(premium)[0], 1000, 5000, xtol=1e-7)
    valued = msm.value(product("endowment-with-surrender"))
    assert valued.solved["P"] == approx(premium, rel=1e-7)
    assert valued.policy_value(range(1, 15)) == approx(values(premium)[1:15], rel=1e-7)


def test_disability_pension():
    def staying(a, b, c, t):
        return exp(-a * t - 10 ** (b * 30 - c) * (10 ** (b * t) - 1) / (b * log(10)))

    def alive(t):
        return 1.045**-t * staying(0.0005, 0.038, 4.12, t)

    healthy = integral(lambda t: alive(t) * staying(0.0004, 0.06, 5.46, t), 35)
    pension = 30_000 * (integral(alive, 35) - healthy)
    assert_priced("disability-pension", healthy, pension=pension)
    assert_loaded(
        "disability-pension-with-refund",
        healthy,
        upkeep=integral(lambda t: 1.02**t * alive(t) * staying(0.0004, 0.06, 5.46, t), 35),
        refund=integral(lambda t: t * alive(t) * (0.0005 + 10 ** (0.038 * (30 + t) - 4.12)), 35),
        pension=pension,
    )


def test_disability_income():
    def rates(x):
        onset, death = 4e-4 + 3.4674e-6 * exp(0.138155 * x), 5e-4 + 7.5858e-5 * exp(0.087498 * x)
        return {(0, 1): onset, (1, 0): 0.1 * onset, (0, 2): death, (1, 2): death}

    p = occupancy(rates, 3, 60, 10)
    assert_priced(
        "disability-income",
        integral(lambda t: 1.05**-t * p(t)[0], 10),
        income=20_000 * integral(lambda t: 1.05**-t * p(t)[1], 10),
        death=50_000 * integral(lambda t: 1.05**-t * p(t)[:2].sum() * rates(60 + t)[0, 2], 10),
    )


def test_accelerated_critical_illness():
    name, rates = "critical-illness-accelerated", critical_rates

    def claims(to):
        return 100_000 * integral(lambda t: 1.05**-t * p(t)[:2].sum() * rates(30 + t)[0, to], 35)

    p = occupancy(rates, 4, 30, 35)
    annuity = sum(1.05 ** (-k / 12) * p(k / 12)[0] for k in range(420)) / 12
    assert_priced(name, annuity, illness=claims(2), death=claims(3))
    upkeep = integral(lambda t: (1.02 / 1.05) ** t * p(t)[0], 35)
    assert_loaded(
        "critical-illness-with-expenses", annuity, upkeep, illness=claims(2), death=claims(3)
    )
    assert msm.probabilities(product(name)).at(35, "critical") == approx(p(35)[2])


@pytest.mark.parametrize(("sex", "female"), [("F", 1), ("M", 0)])
def test_long_term_care(sex, female):
    coefficients = {
        (0, 1): (-4.8548, 0.0268, -0.3174),
        (0, 2): (-9.8826, 0.0768, 0.2679),
        (0, 3): (-12.2934, 0.0936, 0.1402),
        (0, 4): (-11.1331, 0.1006, -0.5518),
        (1, 3): (-7.2304, 0.0523, 0.3831),
        (1, 4): (-9.2935, 0.0841, -0.2716),
        (2, 0): (0.4045, -0.0323, -0.0318),
        (2, 1): (-1.9752, -0.0229, -0.1688),
        (2, 3): (-4.3002, 0.0144, 0.1459),
        (2, 4): (-7.9428, 0.0736, -0.4648),
        (3, 1): (-0.0146, -0.0302, 0.0016),
        (3, 4): (-6.2404, 0.0578, -0.3129),
    }

    def rates(x):
        return {edge: exp(b + g * x + f * female) for edge, (b, g, f) in coefficients.items()}

    p = occupancy(rates, 5, 65, 75)
    assert p(75)[:4].sum() < 1e-12
    annuity = integral(lambda t: 1.03**-t * p(t)[:2].sum(), 20)
    care = 36_000 * integral(lambda t: (1.02 / 1.03) ** t * p(t)[2:4].sum(), 75)
    assert_priced("long-term-care", annuity, {"sex": sex}, care=care)

    def dying(t):
        return sum(p(t)[state] * rates(65 + t)[state, 4] for state in range(4))

    upkeep = integral(lambda t: (1.02 / 1.03) ** t * p(t)[0], 75)
    refund = integral(lambda t: t * 1.03**-t * dying(t), 10)
    assert_loaded("long-term-care-with-refund", annuity, upkeep, refund, {"sex": sex}, care=care)


def test_the_service_table_has_its_published_lives(on_basis):
    table = msm.decrement_table(on_basis("soa-service", 20, "life"), radix=1e6)
    assert table.lives[55] == approx(104_687.7, abs=0.05)
    assert (table.index[-1], table.lives[65]) == (65, 0)


def test_pension_scheme():
    def active(t):
        """Discounted, from 35, and before the last retirements at t = 30."""
        left = 0.001 * t + 0.05 * min(t, 10) + 0.02 * np.clip(t - 10, 0, 15) + 0.1 * max(t - 25, 0)
        return 1.05**-t * ultimate_survival(35, t) * exp(-left) * (0.7 if t > 25 else 1)

    def annuity(t):
        return integral(lambda s: 1.05**-s * ultimate_survival(35 + t, s), 100)

    def in_service(rate):
        return integral(lambda t: active(t) * rate(t), 30, points=[10, 25])

    pensions = in_service(lambda t: (0.001 + 0.1 * (t > 25)) * annuity(t))
    pensions += 0.3 * active(25) * annuity(25) + active(30) * annuity(30)
    assert_priced(
        "pension-scheme",
        in_service(lambda t: 50_000 * 1.03**t),
        pension=20_000 * pensions,
        death_in_service=in_service(lambda t: 150_000 * 1.03**t * ultimate_force(35 + t)),
    )


def test_the_diagrams_are_up_to_date():
    assert list(stale(LIBRARY, GALLERY)) == [], "Run `make diagrams`."


def test_the_gallery_page_is_up_to_date_and_shows_every_product():
    text = PAGE.read_text("utf-8")
    assert text == page_text(LIBRARY, GALLERY, PAGE), "Run `make diagrams`."
    assert sorted(re.findall(r"diagrams/products/(.*)\.svg", text)) == names("products")


def test_a_gallery_follows_its_library_and_leaves_other_pictures_alone(tmp_path):
    (tmp_path / "graphs").mkdir()
    first, second = tmp_path / "graphs/first.yaml", tmp_path / "graphs/second.yaml"
    gallery = tmp_path / "gallery"
    drawn = [gallery / "graphs/first.svg", gallery / "graphs/second.svg"]
    for path in (first, second):
        path.write_text("transitions: {a -> b: 0.1}")
    assert refresh(tmp_path, gallery) == drawn
    assert refresh(tmp_path, gallery) == []

    first.write_text("transitions: {a -> b: 0.2}")
    second.unlink()
    (gallery / "graphs/logo.svg").write_text("<svg/>")
    assert sorted(refresh(tmp_path, gallery)) == drawn
    assert "0.2" in drawn[0].read_text("utf-8").partition("<text")[2]
    assert sorted(path.stem for path in gallery.rglob("*.svg")) == ["first", "logo"]


def test_a_folder_with_no_models_does_not_empty_the_gallery(tmp_path):
    with pytest.raises(msm.FileError, match="no graphs or products"):
        stale(tmp_path, GALLERY)
