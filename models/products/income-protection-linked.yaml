# A relapse within six months of a paid claim is the same claim, with no deferred period. At most
# three claims are paid in a lifetime. P is the premium for a year, paid monthly and waived in
# sickness. Onset and death follow the SOA's Standard Sickness-Death Model; the rest is
# illustrative.
name: Income protection with linked claims
extends: [../graphs/relapse.yaml, ../bases/soa-sickness-death.yaml]
policy: {entry_age: 40, benefit: 24000, deferred_period: 13 weeks, max_claims: 3}
define: {recovery: 2 * exp(-1.5 * duration) + 0.05, relapse: 0.3}
accumulators:
  claims: {transition: sick -> healthy, amount: 1, waiting: deferred_period}
  linked:
    {transition: sick -> healthy, amount: 1, waiting: deferred_period,
     reset: {state: healthy, waiting: 6 months}}
term: 65 - entry_age
cashflows:
  premium: {type: premium, state: healthy, per_year: P * (claims < max_claims), every: month}
  income: {state: sick, per_year: benefit * (claims < max_claims), waiting: deferred_period}
  linked_income: {state: relapsed, per_year: benefit * (claims <= max_claims)}
solve: P
