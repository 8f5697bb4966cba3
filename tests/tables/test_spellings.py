"""One small table of illustrative rates, written in the many ways that people save one."""

import pytest
from pytest import approx

import msm

PLAIN = "age,qx\n60,0.011\n61,0.0125\n62,0.014\n"
SAME = {
    "no header": "60,0.011\n61,0.0125\n62,0.014",
    "unknown headers": PLAIN.replace("age,qx", "Vek,Pravdepodobnost"),
    "capitals": PLAIN.replace("age,qx", "X,QX"),
    "padding": " Age , q(x) \n 60 , 0.011\n61 ,\u00a00.0125\n62, 0.014 \n",
    "quotes": '"age", "q_x"\n"60", "0.011"\n"61" ,"0.0125"\n"62","0.014"\n',
    "swapped": "qx,age\n0.011,60\n0.0125,61\n0.014,62\n",
    "falling ages": "age,qx\n62,0.014\n61,0.0125\n60,0.011\n",
    "index": ",age,qx\n0,60,0.011\n1,61,0.0125\n2,62,0.014\n",
    "offset": ",,\n,Table,\n,age,qx,\n,60,0.011,\n,61,0.0125,\n,62,0.014,\n",
    "semicolons": "Alter;qx\n60;0,011\n61;0,0125\n62;0,014\n",
    "declared": "sep=|\nage|qx\n60|0.011\n61|0.0125\n62|0.014\n",
    "quoted commas": 'age,qx\n60,"0,011"\n61,"0,0125"\n62,"0,014"\n',
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", " "),
    "spaces and commas": PLAIN.replace(",", " ").replace(".", ","),
    "aligned": "Table 3, 2020\n\nAge  Death rate\n---  ----------\n 60  0.011\n 61  0.0125\n"
    " 62  0.014\n\n1 Source: a survey in 2020\n",
    "percentages": "age;q\n60;1,1 %\n61;1,25%\n62;1,4%\n",
    "unit in the header": "age,1000 qx\n60,11\n61,12.5\n62,14\n",
    "unit under the header": "age,qx\nyears,%\n60,1.1\n61,1.25\n62,1.4\n",
    "exponents": "age,qx\n60.0,1.1E-02\n61.0,1.25e-2\n62.0,.014\n",
    "titles and notes": "Mortality, males\nYear:,2020\n\nage,qx\n\n60,0.011\n,\n61,0.0125\n"
    'age,qx\n62,0.014\nTotal,0.0375\n\nSource: survey, 2020 edition\n"Note:\nprovisional"\n',
    "ranges": "Age,Probability of dying\n60–61,0.011\n61–62,0.0125\n62–63,0.014\n",
    "blank ends": "age,qx\n59,\n60,0.011\n61,0.0125\n62,0.014\n63,-\n",
    "remarks": "age,qx,note\n60,0.011,\n61,0.0125,smoothed\n62,0.014,\n",
    "life table": 'x,mx,qx,lx,dx,Lx,Tx,ex\n60,.1,0.011,"9,000",99,8950,1,20.5\n'
    "61,.1,0.0125,8901,1,1,1,1\n62,.1,0.014,8790,1,1,1,1\n",
    "grouped lives": "Age   lx        qx\n60    100 000   0.011\n61    98 900    0.0125\n"
    "62    97 664    0.014\n",
    "utf-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252": PLAIN.replace("age", "Âge").replace("\n", "\r").encode("cp1252"),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_every_spelling_gives_the_same_rates(write, text):
    frame = msm.read_table(write("t.csv", text)).to_frame()
    assert frame.to_dict("list") == {"age": [60, 61, 62], "q": approx([0.011, 0.0125, 0.014])}


@pytest.mark.parametrize(
    "text, message, keys, q",
    [
        ("age,male,female\n60,.1,.2\n", "line 1: 2 columns.*`column`", {"column": "Female"}, 0.2),
        ("age,qx,lapse\n60,.1,.2\n", "`column`", {"column": "lapse"}, 0.2),
        ("age,qx,qy\n60,.1,.2\n", "`column`", {"column": "QY"}, 0.2),
        ("60,.1,.2\n61,.1,.3\n", "`column`", {"column": 3}, 0.2),
        ("age,qx\n59,0.9\n60,11\n", "line 3: '11'.*`per: 1000`", {"per": 1000}, 0.011),
        ("Deaths per 1,000\nage,qx\n60,0.9\n", "line 1.*`per: 1000`", {"per": 1000}, 0.0009),
        ("age,qx\n59,1%\n60,0.5\n", "line 3.*no % sign.*`per`", {"per": 100}, 0.005),
        (
            "age;lx\n60;1,000\n61;900\n",
            "line 2: '1,000' could mean 1 or 1000.*`decimal",
            {"decimal": "."},
            0.1,
        ),
        ("age;lx\n60;1.000\n61;900\n", "`decimal", {"decimal": ","}, 0.1),
        ("age,qx,rx\n60,.1,.2\n", "`column`", {"column": "rx"}, 0.2),
        ("age,Term,Annuity\n60,.1,.2\n61,.3,.4\n", "`column`", {"column": "Term"}, 0.1),
        ("Central death rates\nage,men\n60,0\n", "line 1.*`holds`", {"holds": "force"}, 0),
        ("age,monthly intensity\n60,0\n", "`scale`", {"scale": 12}, 0),
        ("sex,age,q\nM,60,.1\nTotal,60,.2\n", "twice", {"where": {"sex": "Total"}}, 0.2),
        ("age,Lx\n60,1000\n61,900\n", "`holds`", {"holds": "l"}, 0.1),
        ("age,mx\n60,0\n", "central rates.*`holds: force`", {"holds": "force"}, 0),
        ("age,qx\n60,.1\n65,.2\n", "line 3.*60 to 65.*`steps`", {"steps": "level"}, 0.1),
        ("age,qx\n60-64,.1\n65-69,.2\n", "`steps`", {"steps": "whole"}, 0.1),
        ("n,vek,p1\n1,60,.1\n2,61,.2\n", "`by`", {"by": "vek", "column": "p1"}, 0.1),
        (
            "sex,age,qx\nM,60,.1\nM,61,.3\nF,60,.2\nF,61,.4\n",
            "line 4.*twice.*`where: {sex: M}`",
            {"where": {"Sex": "f"}},
            0.2,
        ),
        (
            "age,qx\n" + "".join(f"{x},{(x - 20) / 100}\n" for x in range(30, 61)),
            "looks like mortality per cent or per mille.*`per`",
            {"per": 100},
            0.004,
        ),
    ],
)
def test_a_doubt_is_refused_until_the_key_that_it_names_is_given(write, text, message, keys, q):
    with pytest.raises(msm.FileError, match=f"t.csv.*{message}"):
        msm.read_table(write("t.csv", text))
    assert msm.read_table("t.csv", **keys).q(60) == approx(q)


@pytest.mark.parametrize(
    "text, keys, message",
    [
        ("", {}, "no table"),
        ("age,qx\n", {}, "no table"),
        (PLAIN.replace("0.0125", "0.O125"), {}, "line 3: '0.O125' under 'qx' is not a number"),
        (PLAIN.replace("0.011", "#REF!"), {}, "line 2: '#REF!'"),
        (PLAIN.replace("0.014", "nan"), {}, "line 4: 'nan'"),
        (PLAIN.replace("60", "6O"), {}, "line 2: '6O' is not an age"),
        (PLAIN.replace("62", ""), {}, "line 4: the row has no age"),
        (PLAIN.replace("61,", "61;"), {"holds": "force"}, "line 3.*not a row"),
        (PLAIN.replace("62,", "62;"), {}, "line 4.*not a row"),
        (PLAIN.replace("0.0125", "0,0125"), {}, "line 3: the row has more cells"),
        (PLAIN.replace("0.0125", '"0,0125"'), {}, "line 3.*decimal mark"),
        (PLAIN.replace("0.0125", '"0.0125'), {}, "line 3: a quotation mark"),
        (PLAIN.replace("0.0125", "-0.0125"), {}, "line 3.*negative"),
        (PLAIN.replace("62", "61.0"), {}, "line 4: age 61 is given twice"),
        (PLAIN + "age,lx\n63,0.5\n", {}, "line 5.*not a row"),
        ("age a b\n60 0.1 0.2\n61 0.25\n100 0.125 0.3\n", {"column": "a"}, "line 3.*too few"),
        ("age,lx\n60,100\n61,\n62,80\n", {}, "line 3.*blank"),
        ("year,q\n2020,.1\n6e10,.2\n", {"steps": "interpolate"}, "line 3.*not a possible year"),
        ("age,px\n60,0.99\n", {}, "survival"),
        (PLAIN, {"column": "qq"}, "no column 'qq'"),
        (PLAIN, {"where": {"age": 70}}, "no row has '70'"),
        (PLAIN, {"year": 2020}, "no calendar years"),
        (PLAIN, {"sheet": "a"}, "not a workbook"),
        (PLAIN, {"part": 2}, "`part`"),
        ("sex,age,q\nM,60,.1\n,61,.2\n", {"where": {"sex": "M"}}, "line 3: 'sex' is blank"),
        (b"\xd0\xcf\x11\xe0", {}, "old Excel"),
        ("<html><table>", {}, "web page"),
    ],
)
def test_a_spoilt_file_is_refused_with_its_line(write, text, keys, message):
    with pytest.raises(msm.FileError, match=message):
        msm.read_table(write("t.csv", text), **keys)


def test_a_unit_is_never_applied_twice(write):
    assert msm.read_table(write("t.csv", "age,q (%)\n60,1.5%\n"), per=100).q(60) == 0.015


def test_amounts_in_thousands_are_not_rates_per_mille(write):
    assert msm.read_table(write("t.csv", "age,pay (x 1000)\n60,45\n"), holds="plain")(60) == 45


def test_a_rate_of_interest_in_a_title_is_not_a_unit(write):
    assert msm.read_table(write("t.csv", "At 2.3 percent interest\n" + PLAIN)).q(60) == 0.011


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS"])
def test_a_file_past_a_limit_is_refused(write, monkeypatch, limit):
    monkeypatch.setattr(f"msm.tables.page.{limit}", 7)
    with pytest.raises(msm.FileError, match="limit of 7"):
        msm.read_table(write("t.csv", PLAIN))
