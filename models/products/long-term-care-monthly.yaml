# The rates of Sherris and Wei (2021), with illustrative terms. P is the premium for a year.
name: Long-term care annuity, paid monthly
description: A monthly income in disability, which rises on each policy anniversary. Falling ill
  does not restart a claim. Premiums are waived after the deferred period.
extends: [../graphs/long-term-care.yaml, ../bases/sherris-wei.yaml]
keep_duration: disabled -> both
policy: {entry_age: 65, benefit: 36000, deferred_period: 13 weeks, escalation: 2%}
define:
  indexed_benefit: benefit * (1 + escalation) ^ (policy_year - 1)
term: life
cashflows:
  premium: {type: premium, state: [healthy, ill], per_year: P, every: month, end: 20}
  unwaived:
    {type: premium, state: [disabled, both], per_year: P, every: month, end: 20,
     limit: deferred_period}
  care:
    {state: [disabled, both], per_year: indexed_benefit, waiting: deferred_period,
     every: month, timing: arrears, counted_from: entry}
solve: P
