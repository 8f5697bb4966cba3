# The Danish G82 rates, with illustrative terms. P is the premium for a year.
name: Disability pension, paid monthly
description: A monthly pension in disability, from the end of the deferred period, which rises after
  each twelve payments. Premiums are monthly, and waived after the deferred period.
extends: [../graphs/permanent-disability.yaml, ../bases/g82-disability.yaml]
policy: {entry_age: 30, benefit: 30000, deferred_period: 26 weeks, escalation: 2%}
define:
  indexed_benefit: benefit * (1 + escalation) ^ floor(duration - deferred_period)
term: 65 - entry_age
cashflows:
  premium: {type: premium, state: healthy, per_year: P, every: month}
  unwaived: {type: premium, state: disabled, per_year: P, every: month, limit: deferred_period}
  pension:
    {state: disabled, per_year: indexed_benefit, waiting: deferred_period,
     every: month, timing: arrears, counted_from: entry}
solve: P
