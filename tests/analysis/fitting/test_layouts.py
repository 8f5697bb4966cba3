"""One body of experience gives one study, however its file is laid out."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msm

ILLNESS = {"healthy -> sick": 0.1, "healthy -> dead": 0.02, "sick -> dead": "exp(-duration)"}
MODEL = msm.Model(transitions=ILLNESS)
RECOVERY = msm.Model(transitions={"sick -> well": "2 * exp(-duration)"})
DEATH = msm.Model(transitions={"alive -> dead": 0.1})
# Life 1 is sick from 3 to its death at 4, life 2 is healthy until 5, and life 3 dies at 2.
TOTALS = [[10, 1, 1], [10, 1, 0.2], [1, 1, 1 - np.exp(-1)]]


def totals(model, data, columns=None, **keys):
    study = msm.actual_to_expected(model, data, columns, **keys)
    return study[["exposure", "actual", "expected"]].to_numpy()


def frame(text):
    header, *rows = (line.split(",") for line in text.split())
    return pd.DataFrame(rows, columns=header)


LONG = frame("""id,from,to,Tstart,Tstop,status
    1,healthy,sick,0,3,1 1,healthy,dead,0,3,0 1,sick,dead,3,4,1
    2,healthy,sick,0,5,0 2,healthy,dead,0,5,0 3,healthy,sick,0,2,0 3,healthy,dead,0,2,1""")
WIDE = frame("""id,issue_date,sick_date,dead_date
    1,2015-01-01,2018-01-01,2019-01-01 2,2015-01-01,, 3,2015-01-01,NA,2017-01-01""")


@pytest.mark.parametrize(
    ("data", "columns"),
    [
        (LONG, None),
        (LONG[::-1].rename(columns={"id": "patid", "status": "Event"}), None),
        (LONG.replace({"status": {"1": "Yes", "0": "No"}}), None),
        (LONG.assign(status=LONG["status"].astype(int) + 1), {"status": "status == 2"}),
        (frame("sick_time,sick.s,dead_time,dead.s 3,1,4,1 5,0,5,0 2,0,2,1"), None),
        (frame("rel,rel.s,srv,srv.s 3,1,4,1 5,0,5,0 2,0,2,1"), {"sick": "rel", "dead": "srv"}),
        (frame("start,stop,sick_time,dead 0,4,3,1 0,5,,0 0,2,,1"), None),
    ],
)
def test_a_status_says_which_moves_were_made(data, columns):
    assert totals(MODEL, data, columns) == approx(np.array(TOTALS))


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        ({}, None),
        ({"sick_date": "Date of sickness", "dead_date": "DOD", "id": "Policy No"}, None),
        ({"sick_date": "sick", "dead_date": "death_date", "issue_date": "start"}, None),
        ({"issue_date": "healthy_date"}, None),
        ({"sick_date": "A", "dead_date": "B"}, {"sick": "A", "dead": "B"}),
    ],
)
def test_a_row_for_each_life_has_a_date_for_each_event(names, columns):
    found = totals(MODEL, WIDE.rename(columns=names), columns, valuation_date="2020-01-01")
    assert found == approx(np.array(TOTALS))


def test_an_event_before_the_start_gives_the_state_and_its_duration():
    data = frame("start,stop,sick_date,dead_date 2020-01-01,2021-01-01,2018-01-01,")
    assert totals(MODEL, data) == approx(np.array([[1, 0, np.exp(-2) - np.exp(-3)]]))


def test_a_row_for_each_life_may_have_a_recovery_or_hold_ages():
    model = msm.Model(transitions={"healthy -> sick": 0.1, "sick -> healthy": 1})
    data = frame("issue_date,sick_date,healthy_date 2020-01-01,2021-01-01,2021-07-01")
    found = totals(model, data, valuation_date="2023-01-01")
    assert found[:, :2] == approx(np.array([[2.5, 1], [0.5, 1]]))
    assert totals(DEATH, frame("entry_age,age_at_death 60,70 65,72"))[0] == approx([17, 2, 1.7])


def test_events_of_one_day_follow_the_graph():
    data = frame("issue_date,dead_date,sick_date 2020-01-01,2021-01-01,2021-01-01")
    assert totals(MODEL, data)[:, 1].tolist() == [1, 0, 1]


def test_a_model_with_one_transition_needs_only_a_status():
    assert totals(DEATH, frame("start,stop,status 0,2,1 0,8,0"))[0] == approx([10, 1, 1])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (LONG.drop(columns="id"), "no column 'id'"),
        (LONG.drop(columns="id").assign(row_id=range(7)), "no column 'id'"),
        (LONG.rename(columns={"status": "made"}), "a move at risk"),
        (LONG.assign(status=[1, 1, 1, 0, 0, 0, 1]), "row 0 ends this stay by another move"),
        (LONG.assign(status=[1, 0, 2, 0, 0, 0, 1]), "a status is 1"),
        (WIDE.assign(stop="2018-06-01"), "row 0: an event is dated after 'stop'"),
        (WIDE.assign(sick_date=["2019-06-01", "", ""]), "row 0: .* no transition dead -> sick"),
        (WIDE.assign(death_date=""), "both 'dead_date' and 'death_date'"),
        (WIDE.assign(id=1), "overlaps"),
        (frame("a,b 1,2"), "one row for each life"),
    ],
)
def test_a_layout_that_is_not_clear_is_refused(data, cause):
    with pytest.raises(msm.ModelError, match=cause):
        totals(MODEL, data, valuation_date="2020-01-01")


def test_a_bad_row_does_not_change_how_the_status_is_read():
    data = pd.concat([LONG, frame("id,from,to,Tstart,Tstop,status Total,,,,,1")])
    with pytest.warns(msm.MsmWarning, match="1 bad row left out"):
        assert totals(MODEL, data, skip_bad_rows=True) == approx(np.array(TOTALS))


def test_an_event_with_no_column_and_a_date_with_no_event_are_named():
    with pytest.warns(msm.MsmWarning) as caught:
        totals(MODEL, WIDE.rename(columns={"sick_date": "claim"}), valuation_date="2020-01-01")
    first, second = (str(each.message) for each in caught)
    assert "entry to 'sick'" in first
    assert "STATE=claim" in second


CLAIM = frame("""from,to,start,stop
    sick,,2020-01-01,2021-01-01 sick,,2021-01-01,2022-01-01 sick,well,2022-01-01,2023-01-01""")


@pytest.mark.parametrize("header", ["claim_id", "Member No", "life", "USUBJID", "case_ref"])
def test_a_column_under_which_the_rows_run_on_is_the_id(header):
    data = CLAIM.assign(**{header: "A"})
    assert totals(RECOVERY, data)[0] == approx([3, 1, 2 * (1 - np.exp(-3))])


def test_a_first_column_of_any_name_may_be_the_id():
    data = pd.concat([pd.Series(["A"] * 3, name="Vertrag"), CLAIM], axis=1)
    assert totals(RECOVERY, data)[0, 2] == approx(2 * (1 - np.exp(-3)))


def test_a_column_under_which_the_rows_overlap_is_not_the_id():
    data = frame("from,to,start,stop,branch_id alive,dead,0,2,7 alive,,0,8,7")
    assert totals(DEATH, data)[0] == approx([10, 1, 1])
    with pytest.warns(msm.MsmWarning, match="'policy_no' is not an id .*overlaps"):
        assert totals(DEATH, data.assign(policy_no=1))[0] == approx([10, 1, 1])


@pytest.mark.parametrize("header", ["date_of_disability", "Onset", "incurred_dt", "state_date"])
def test_a_date_of_onset_gives_the_duration(header):
    data = CLAIM.assign(id=1, **{header: "2018-01-01"})
    assert totals(RECOVERY, data)[0, 2] == approx(2 * (np.exp(-2) - np.exp(-5)))


def test_one_duration_for_all_rows_is_for_the_first_of_each_life():
    found = totals(RECOVERY, CLAIM.assign(id=1), {"duration": "0"})
    assert found[0, 2] == approx(2 * (1 - np.exp(-3)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"claim_date": "2019-01-01"}, "state_date=claim_date"),
        ({"accident": "2019-01-01"}, "state_date=accident"),
        ({"onset": "2020-06-01"}, "'onset' is after the start"),
        ({"id": [1, 2, 3], "to": "well", "well": [1, 0, 1]}, "status=well"),
        ({"wt": 2}, "weight=wt"),
        ({"No of lives": 2}, "count=No of lives"),
        ({"id": [1, 2, 3], "to": "well", "cens": [1, 0, 1]}, "status=cens"),
        ({"id": [1, 2, 3], "to": "well", "status": [1, 2, 2]}, "'status' is not used"),
        ({"duration": 366}, "it is the length of each row"),
        ({"duration": [0, 5, 6]}, "'duration' disagrees with the life's row before"),
        ({"duration": [0, 1, 2], "state_date": "2015-01-01"}, "disagrees with 'state_date'"),
    ],
)
def test_a_column_that_looks_meant_or_disagrees_is_named(changes, message):
    with pytest.warns(msm.MsmWarning, match=message):
        totals(RECOVERY, CLAIM.assign(**{"id": 1} | changes))


def test_columns_that_mean_nothing_to_the_model_are_left_in_peace():
    data = CLAIM.assign(id=1, region="", status=["open", "open", "closed"], benefit=None, rate=0)
    model = msm.Model(transitions={"sick -> well": 0.5}, policy={"benefit": 1}, define={"rate": 1})
    assert totals(model, data)[0] == approx([3, 1, 1.5])


def test_many_claims_first_seen_on_one_day_were_likely_under_way():
    with pytest.warns(msm.MsmWarning, match="duration is taken as 0"):
        totals(RECOVERY, CLAIM.iloc[[2] * 12])


def test_a_column_that_hides_a_definition_or_the_basis_is_named():
    model = msm.Model(transitions={"sick -> well": "recovery"}, define={"recovery": 0.5})
    data = {"from": "sick", "to": "well", "start": 0, "stop": [1, 3], "recovery": [1, 0]}
    with pytest.warns(msm.MsmWarning, match="'recovery' overrides"):
        totals(model, data)
    with pytest.warns(msm.MsmWarning, match="basis"):
        totals(model, data, {"recovery": "recovery"}, basis={"define": {"recovery": 1}})
    assert totals(model, data, {"status": "recovery"})[0] == approx([4, 1, 2])


def test_a_field_may_be_blank_in_a_state_that_does_not_read_it():
    moves = {"healthy -> sick": 0.1, "sick -> dead": "severity / 10"}
    model = msm.Model(transitions=moves, policy={"severity": 1})
    data = frame("id,from,to,start,stop,severity 1,healthy,sick,0,1, 1,sick,,1,3,4")
    assert totals(model, data)[:, 2] == approx([0.1, 0.8])
    with pytest.raises(msm.ModelError, match="row 1: column 'severity': the cell is blank"):
        totals(model, data.assign(severity=[4, None]))


def test_moves_of_one_day_are_read_in_any_order():
    model = msm.Model(transitions=ILLNESS | {"sick -> healthy": 1})
    data = frame("""id,from,to,start,stop 1,healthy,sick,0,2
        1,sick,healthy,2,2 1,healthy,sick,2,2 1,sick,dead,2,2""")
    for order in itertools.permutations(range(4)):
        assert totals(model, data.iloc[list(order)])[:, 1].tolist() == [2, 0, 1, 1]
    assert msm.aalen_johansen(model, data[::-1]).at(2, "dead") == 1


def test_the_commands_read_a_row_for_each_life_within_a_window(command):
    WIDE.to_csv("lives.csv", index=False)
    fitted = {"define": {"a": 1}, "fit": ["a"]}
    msm.save(msm.Model(transitions=ILLNESS | {"healthy -> sick": "a"}, **fitted), "m.yaml")
    window = "--study-start", "2016-01-01", "--study-end", "2020-01-01", "--exclusive-ends"
    status, out, _ = command("study", "m.yaml", "lives.csv", *window, "--full-credibility", 4)
    [row] = [line.split() for line in out.splitlines() if "healthy -> sick" in line]
    assert (status, float(row[3]), float(row[-1])) == (0, 7, 0.5)
    assert "0.142857" in command("fit", "m.yaml", "lives.csv", *window)[1]


EXITS = msm.Model(transitions={"alive -> dead": 0.1, "alive -> lapsed": 0.2})


@pytest.mark.parametrize("header", ["status", "Exit reason", "outcome"])
@pytest.mark.parametrize("start", ["start", "issue_date", "Commencement date"])
def test_a_status_that_names_the_state_entered_serves_as_to(start, header):
    data = {"id": [1, 2, 3], start: "2015-01-01", "exit_date": ["2016-01-01", "2017-01-01", ""]}
    data[header] = ["Dead", "L", "In force"]
    states = {"L": "lapsed", "In force": None}
    table = msm.actual_to_expected(EXITS, data, states=states, study_end="2020-01-01")
    assert table[["exposure", "actual"]].to_numpy().tolist() == [[8, 1], [8, 1]]


@pytest.mark.parametrize("life", ["id", "name"])
def test_a_status_that_may_be_the_state_held_is_not_taken_for_a_move(life):
    data = {life: 1, "start": [0, 5], "stop": [5, 9], "status": ["alive", "dead"]}
    with pytest.raises(msm.ModelError, match="there is no column"):
        msm.actual_to_expected(EXITS, data)


@pytest.mark.parametrize("header", ["is_censored", "death_flag", "outcome", "Status code", "d"])
def test_an_unused_column_that_may_be_the_status_is_named(header):
    data = {"from": "alive", "to": "dead", "start": 0, "stop": [1, 2], "smoker_flag": [0, 1]}
    msm.actual_to_expected(EXITS, data)
    with pytest.warns(msm.MsmWarning, match=f"'{header}' is not used"):
        msm.actual_to_expected(EXITS, data | {header: [1, 0]})


def test_a_date_of_sickness_within_a_healthy_stay_is_named():
    data = frame("from,to,start,stop,sick_date healthy,censored,2015-01-01,2020-01-01,2018-01-01")
    with pytest.warns(msm.MsmWarning, match="'sick_date' disagrees with the life's stays"):
        totals(MODEL, data)


@pytest.mark.parametrize("first", ["healthy", "active"])
@pytest.mark.parametrize("lapsed", [None, "lapsed", "surrendered"])
def test_a_row_for_each_life_may_date_a_recovery_and_a_lapse(first, lapsed):
    moves = {f"{first} -> sick": 0.1, f"sick -> {first}": 1, "sick -> dead": 0.3}
    moves |= {f"{first} -> {lapsed}": 0.05} if lapsed else {}
    data = frame("""issue_date,sick_date,recovery_date,lapse_date,date_of_death
        2015-01-01,2016-01-01,2018-01-01,2019-01-01,
        2015-01-01,2017-01-01,,,2018-01-01
        2015-01-01,,,,""")
    table = msm.actual_to_expected(msm.Model(transitions=moves), data, valuation_date="2020-01-01")
    expected = dict(zip(moves, [[9, 2], [3, 1], [3, 1], [9, 1]], strict=False))
    assert {x: table.loc[x].iloc[:2].tolist() for x in moves} == expected


def test_a_row_for_each_claim_may_date_its_recovery():
    data = frame("sick_date,recovery_date 2015-01-01,2016-01-01 2018-01-01,")
    assert totals(RECOVERY, data, valuation_date="2020-01-01")[0, :2] == approx([3, 1])


def test_a_recovery_with_no_sickness_is_a_bad_row():
    model = msm.Model(transitions={"well -> sick": 0.1, "sick -> well": 1})
    data = frame("issue_date,sick_date,recovery_date 2015-01-01,2017-01-01,2016-01-01")
    with pytest.raises(msm.ModelError, match="enters 'well', but is in it already"):
        totals(model, data, valuation_date="2020-01-01")


@pytest.mark.parametrize("header", ["id,time,status", "id,futime,event", "id,t,status"])
@pytest.mark.parametrize("died, lived", [(1, 0), ("dead", "alive")])
def test_a_time_and_a_status_for_each_life(header, died, lived):
    data = frame(f"{header} 1,2,{died} 2,5,{lived} 3,3,{died}")
    assert totals(DEATH, data)[0] == approx([10, 2, 1])


def test_a_time_is_not_counted_from_0_beside_another():
    with pytest.raises(msm.ModelError, match="there is no column"):
        totals(DEATH, frame("id,time,time2,status 1,1,2,1 2,3,5,0"))


@pytest.mark.parametrize("header", ["id,time,status", "id,time,dead"])
def test_a_time_in_days_is_named_and_may_be_mapped(header):
    data = frame(f"{header} 1,300,1 2,9,0")
    assert totals(DEATH, data, {"stop": "time / 365.25"})[0, :2] == approx([309 / 365.25, 1])
    with pytest.warns(msm.MsmWarning, match="'time' is read as years"):
        totals(DEATH, data)


@pytest.mark.parametrize("died, lived", [(1, 0), (0, 1), ("Deceased", "In_force")])
def test_a_status_beside_a_date_of_death_is_compared_with_it(died, lived):
    good = f"issue_date,status,dod 2015-01-01,{died},2016-01-01 2015-01-01,{lived},"
    assert totals(DEATH, frame(good), valuation_date="2020-01-01")[0, :2] == approx([6, 1])
    for row in (f"{lived},2017-01-01", f"{died},"):
        with pytest.warns(msm.MsmWarning, match="'status' disagrees with the dates"):
            totals(DEATH, frame(f"{good} 2015-01-01,{row}"), valuation_date="2020-01-01")


@pytest.mark.parametrize(
    "text, cause",
    [
        ("to,start,stop,issue_date,dod censored,0,4,2015-01-01,2017-01-01", "'dod' disagrees"),
        ("start,stop,dead,dod 2015-01-01,2019-01-01,0,2017-01-01", "'dead' is 0"),
        ("to,start,stop,lapse_date censored,2015-01-01,2019-01-01,2017-01-01", "runs on after"),
    ],
)
def test_an_event_within_a_censored_stay_is_named(text, cause):
    with pytest.warns(msm.MsmWarning, match=cause):
        assert totals(DEATH, frame(text))[0, :2] == approx([4, 0])


def test_the_first_of_several_ways_to_leave_ends_the_observation():
    data = frame("""issue_date,lapse_date,surrender_date,death_date
        2015-01-01,2016-01-01,,2018-01-01 2015-01-01,,2017-01-01, 2015-01-01,,,2019-01-01""")
    assert totals(DEATH, data, valuation_date="2020-01-01")[0, :2] == approx([7, 1])


def test_a_date_of_death_that_no_visit_shows_is_named():
    model = msm.Model(transitions={"alive -> dead": "mu"}, define={"mu": 0.1}, fit=["mu"])
    data = frame("""id,date,state,dod 1,2015-01-01,alive,2017-01-01 1,2016-01-01,alive,2017-01-01
        2,2015-01-01,alive, 2,2016-01-01,dead,""")
    with pytest.warns(msm.MsmWarning, match="'dod' is not used, and no visit shows 'dead'"):
        msm.fit(model, data)
