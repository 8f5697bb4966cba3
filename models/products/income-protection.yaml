# Onset and death follow the SOA's Standard Sickness-Death Model; the recovery, which fades as a
# claim ages, and the terms are illustrative.
name: Income protection
description: An income in sickness, which starts after the deferred period and rises on each
  anniversary of its start. Premiums are waived only once it starts.
extends: [../graphs/disability.yaml, ../bases/soa-sickness-death.yaml]
policy: {entry_age: 40, benefit: 24000, deferred_period: 13 weeks, escalation: 3%}
define:
  recovery: 2 * exp(-1.5 * duration) + 0.05
  indexed_benefit: benefit * (1 + escalation) ^ floor(duration - deferred_period)
term: 65 - entry_age
cashflows:
  premium: {type: premium, state: healthy, per_year: P}
  premium_until_waived: {type: premium, state: sick, per_year: P, limit: deferred_period}
  income: {state: sick, per_year: indexed_benefit, waiting: deferred_period}
solve: P
