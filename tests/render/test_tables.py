import pytest

import msm


def glossary(model):
    records = msm.equations(model).records()
    return [record["text"] for record in records if record["section"] == "Tables"]


def on_table(**keys):
    return msm.Model(tables={"own": keys}, transitions={"alive -> dead": "own(age)"})


def test_each_table_in_use_is_told_with_its_assumptions(tabled):
    assert "mu[alive, dead](t) = base(age, year)" in str(msm.equations(tabled))
    assert glossary(tabled) == [
        "base is a table, from rows in the model. It holds probabilities q, for ages 60 to 62. "
        "A call gives the force, assuming exits spread evenly over each year (UDD), and base.q "
        "gives q. Each q is multiplied by 75% and improved by the factor "
        "(1 - trend(age))^(floor(year) - 2020) for the age and year of the call, up to at most 1. "
        "It closes with q = 1 at age 62, which is not adjusted: all leave within that year. "
        "Any other call outside it is an error.",
        "trend is a table, from rows in the model. It holds values, for ages 60 to 61. A call "
        "gives the value, level within each row. An earlier age is an error. A later age takes "
        "the nearest value.",
        "lapse is a table, from rows in the model. It holds forces, for ages 0 to 1. A call gives "
        "the force, level within each row, and lapse.q gives 1 - exp(-force). An earlier age is "
        "an error. A later age gives 0.",
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (dict(rows={60: 0.5, 61: 1, 62: 1}, after="zero"), "q = 1 at age 61: all leave just after"),
        (dict(rows={60: 100, 61: 40, 62: 0}, holds="l"), "q = 1 at age 61"),
        (dict(rows={60: 0.5, 61: 0.6}, after="close"), "A later age means that all leave at once"),
        (dict(rows={60: 0.5, 61: 0.6}), "A call outside it is an error"),
    ],
)
def test_the_end_of_a_table_is_told(keys, words):
    assert words in glossary(on_table(**keys))[0]


def test_a_file_is_named_with_the_keys_that_pick_its_rates(tmp_path):
    (tmp_path / "rates.csv").write_text("age,male,female\n60,0.2,0.1\n61,0.3,0.2\n")
    (told,) = glossary(on_table(file=str(tmp_path / "rates.csv"), column="female", holds="q"))
    assert "from the file rates.csv (column: female)" in told


def test_a_callable_may_scale_a_table():
    def loading(t):
        return 1 + t

    assert (
        "multiplied by loading(t)" in glossary(on_table(rows={60: 0.1, 61: 0.2}, scale=loading))[0]
    )


def test_a_table_that_stands_as_an_intensity_is_told_too(tmp_path):
    (tmp_path / "rates.csv").write_text("age,q\n60,0.2\n61,0.3\n")
    table = msm.read_table(tmp_path / "rates.csv", between="balducci")
    (told,) = glossary(msm.Model(transitions={"alive -> dead": table}))
    assert told.startswith("Table is") and "Balducci's assumption within each year" in told
