# Illustrative rates and terms. P is the premium for a year.
name: Long-term care with two levels, paid monthly
description: A monthly benefit in care, at half rate at home, which rises on each policy
  anniversary. One elimination period and one benefit period run across both levels of care.
  Premiums are waived after the elimination period.
extends: [../graphs/care-levels.yaml, ../bases/illustrative-care.yaml]
keep_duration: home -> facility
policy: {entry_age: 65, benefit: 60000, elimination: 13 weeks, benefit_period: 3, escalation: 3%}
define: {indexed_benefit: benefit * (1 + escalation) ^ (policy_year - 1)}
term: life
cashflows:
  premium: {type: premium, state: active, per_year: P, every: month}
  unwaived: {type: premium, state: [home, facility], per_year: P, every: month, limit: elimination}
  home_care:
    {state: home, per_year: 50% * indexed_benefit, waiting: elimination, limit: benefit_period,
     every: month, timing: arrears, counted_from: entry}
  facility_care:
    {state: facility, per_year: indexed_benefit, waiting: elimination, limit: benefit_period,
     every: month, timing: arrears, counted_from: entry}
solve: P
