"""Amounts that read V, against the models that Cantelli's theorem says they equal."""

import pytest

import msm


def cover(lapse, surrender=None, recovery="1.5"):
    flows = {
        "premium": {"type": "premium", "state": "well", "per_year": "P", "every": "quarter"},
        "income": {"state": "sick", "per_year": 1000},
        "maturity": {"state": "well", "amount": 5000, "at": 4},
    }
    if surrender:
        flows["surrender"] = {"transition": "well -> lapsed", "amount": surrender}
    moves = {"well -> sick": "0.05 * 1.1 ^ t", "sick -> well": recovery, "well -> lapsed": lapse}
    return msm.Model(transitions=moves, cashflows=flows, term=4, interest="4%", solve="P")


@pytest.mark.parametrize("recovery", ["1.5", "2 * exp(-duration)"])
@pytest.mark.parametrize("amount", ["0.9 * V", "max(0, 0.9 * V)", "min(0.9 * V, 1e6)"])
def test_to_refund_a_share_of_v_is_to_lose_fewer_lives(amount, recovery):
    refunded, fewer = (
        msm.value(cover(0.2, amount, recovery)),
        msm.value(cover(0.02, None, recovery)),
    )
    assert refunded.solved["P"] == pytest.approx(fewer.solved["P"], rel=1e-6)


def test_an_amount_in_pieces_agrees_with_the_same_one_written_otherwise():
    newton = msm.value(cover(0.2, "max(V - 1500, 0)"))
    plain = msm.value(cover(0.2, "(V - 1500 + abs(V - 1500)) / 2"))
    assert newton.solved["P"] == pytest.approx(plain.solved["P"], rel=1e-7)


def claim(commuting, share=None, **keys):
    flows = {"income": {"state": "sick", "amount": 100, "every": "quarter", "waiting": "4 weeks"}}
    if share:
        flows["commuted"] = {"transition": "sick -> out", "amount": f"{share} * V", **keys}
    moves = {"well -> sick": 0.2, "sick -> well": "duration ^ 0.5", "sick -> out": commuting}
    return msm.Model(transitions=moves, cashflows=flows, term=0.75, interest="4%")


@pytest.mark.parametrize("wait", [0, 0.25])
def test_to_commute_a_claim_for_a_share_of_v_is_to_end_fewer_claims(wait):
    keys = {"waiting": wait} if wait else {}
    models = claim(0.5, 0.6, **keys), claim(f"0.2 + 0.3 * (duration < {wait})")
    commuted, fewer = (sum(msm.value(m).epv.values()) for m in models)
    assert commuted == pytest.approx(fewer, rel=1e-6)
