# Illustrative rates and terms, for two independent lives. P is the premium for a year.
name: Joint long-term care, paid monthly
description: A monthly benefit for each of two lives in care, after its own elimination period. It
  rises on each policy anniversary. Premiums are waived while either is in care.
lives:
  x: [../graphs/care-levels.yaml, ../bases/illustrative-care.yaml]
  y: [../graphs/care-levels.yaml, ../bases/illustrative-care.yaml]
policy: {entry_x_age: 68, entry_y_age: 65, benefit: 40000, elimination: 13 weeks, escalation: 3%}
define: {indexed_benefit: benefit * (1 + escalation) ^ (policy_year - 1)}
term: 100 - min(entry_x_age, entry_y_age)
cashflows:
  premium:
    {type: premium, state: any active and none home and none facility, per_year: P, every: month}
  x_care:
    {state: x home or x facility, per_year: indexed_benefit, waiting: elimination,
     every: month, timing: arrears, counted_from: entry}
  y_care:
    {state: y home or y facility, per_year: indexed_benefit, waiting: elimination,
     every: month, timing: arrears, counted_from: entry}
solve: P
