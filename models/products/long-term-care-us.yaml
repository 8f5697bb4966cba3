# Illustrative rates and terms. The pool is in years of the maximum. P is the premium for a year.
name: Long-term care as sold in the US
description: Costs are repaid from a rising pool, up to a daily maximum, after a wait each claim.
extends: [../graphs/care-levels.yaml, ../bases/illustrative-care.yaml]
states: [lapsed]
transitions: {active -> lapsed: force(5% if policy_year == 1 else 2% if policy_year <= 5 else 1%)}
keep_duration: home -> facility
policy: {entry_age: 60, daily: 150, inflation: 3%, elimination: 90 days, pool: 3, utilisation: 65%}
define: {maximum: 365 * daily * (1 + inflation) ^ (policy_year - 1) * (used < pool)}
accumulators:
  used:
    adds: [{state: home, per_year: utilisation, waiting: elimination},
           {state: facility, per_year: 1, waiting: elimination}]
term: 100 - entry_age
cashflows:
  premium: {type: premium, state: active, per_year: P * (used < pool), every: month}
  home_care: {state: home, per_year: utilisation * maximum, waiting: elimination}
  facility_care: {state: facility, per_year: maximum, waiting: elimination}
solve: P
