# Illustrative rates and terms, for two independent lives. The pool is in years of one life's
# benefit. P is the premium for a year.
name: Shared care
description: A couple draw on one pool, at twice the speed while both are in care. No premium is
  due while either is in care, or once the pool is used up.
lives:
  x: [../graphs/care-levels.yaml, ../bases/illustrative-care.yaml]
  y: [../graphs/care-levels.yaml, ../bases/illustrative-care.yaml]
policy: {entry_x_age: 68, entry_y_age: 65, benefit: 54000, pool: 6}
accumulators:
  used:
    adds: [{state: x home or x facility, per_year: 1}, {state: y home or y facility, per_year: 1}]
term: 100 - min(entry_x_age, entry_y_age)
cashflows:
  premium:
    {type: premium, state: any active and none home and none facility, per_year: P * (used < pool)}
  x_care: {state: x home or x facility, per_year: benefit * (used < pool)}
  y_care: {state: y home or y facility, per_year: benefit * (used < pool)}
solve: P
