# Onset and death follow the SOA's Standard Sickness-Death Model; the rest is illustrative.
# P is the premium for a year.
name: Income protection, paid monthly
description: A monthly income in sickness, from the end of the deferred period, which rises after
  each twelve payments. Premiums are monthly, and waived after the deferred period.
extends: [../graphs/disability.yaml, ../bases/soa-sickness-death.yaml]
policy: {entry_age: 40, benefit: 24000, deferred_period: 13 weeks, escalation: 3%}
define:
  recovery: 2 * exp(-1.5 * duration) + 0.05
  indexed_benefit: benefit * (1 + escalation) ^ floor(duration - deferred_period)
term: 65 - entry_age
cashflows:
  premium: {type: premium, state: healthy, per_year: P, every: month}
  unwaived: {type: premium, state: sick, per_year: P, every: month, limit: deferred_period}
  income:
    {state: sick, per_year: indexed_benefit, waiting: deferred_period,
     every: month, timing: arrears, counted_from: entry}
solve: P
