# Illustrative rates and terms, for two independent lives. Each has an elimination period of its
# own, which runs across the levels of care. No premium is due while either is in care.
name: Joint long-term care
lives:
  x: [../graphs/care-levels.yaml, ../bases/illustrative-care.yaml]
  y: [../graphs/care-levels.yaml, ../bases/illustrative-care.yaml]
policy: {entry_x_age: 68, entry_y_age: 65, benefit: 40000, elimination_period: 90 days}
term: 100 - min(entry_x_age, entry_y_age)
cashflows:
  premium: {type: premium, state: any active and none home and none facility, per_year: P}
  x_care: {state: x home or x facility, per_year: benefit, waiting: elimination_period}
  y_care: {state: y home or y facility, per_year: benefit, waiting: elimination_period}
solve: P
