# Illustrative rates and terms. The pool is in years of the maximum. P is the premium for a year.
name: Long-term care with a pool of money
description: Care is paid from a rising pool, at half speed at home, after an elimination period
  served once. Six months of recovery restore the pool. Premiums are waived during care.
extends: [../graphs/care-levels.yaml, ../bases/illustrative-care.yaml]
policy: {entry_age: 60, benefit: 54000, inflation: 3%, elimination: 90 days, pool: 3}
define:
  drawing: served >= elimination and used < pool
  maximum: benefit * (1 + inflation) ^ (policy_year - 1)
accumulators:
  served: {state: [home, facility], per_year: 1}
  used:
    adds: [{state: home, per_year: 50% * drawing}, {state: facility, per_year: drawing}]
    reset: {state: active, waiting: 6 months}
term: 100 - entry_age
cashflows:
  premium: {type: premium, state: active, per_year: P, every: month}
  home_care: {state: home, per_year: 50% * maximum * drawing}
  facility_care: {state: facility, per_year: maximum * drawing}
solve: P
