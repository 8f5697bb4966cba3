# Illustrative rates and terms. One elimination period and one benefit period run across both levels
# of care. The benefit is paid monthly in arrears, at half rate at home, and rises on each policy
# anniversary. P is the premium for a year, paid monthly and waived after the elimination period.
name: Long-term care with two levels, paid monthly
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
