# Each is paid to y after the death of x. Compare them, or keep the one that you need. Illustrative
# terms, for two independent lives on the SOA's Standard Ultimate Life Table.
name: Reversionary annuities
lives:
  x: [../graphs/alive-dead.yaml, ../bases/soa-ultimate.yaml]
  y: [../graphs/alive-dead.yaml, ../bases/soa-ultimate.yaml]
policy: {entry_x_age: 65, entry_y_age: 60, income: 10000, n: 10}
term: life
cashflows:
  deferred: {state: only y alive, per_year: income, start: n}
  ending: {state: only y alive, per_year: income, end: n}
  if_early_death: {state: only y alive, per_year: income, entered_by: n}
  limited: {state: only y alive, per_year: income, limit: n}
  with_guarantee: {state: only y alive, per_year: income, guaranteed: n}
  # The last form is these two: for y's life, and then for n years more.
  for_life: {state: only y alive, per_year: income}
  after_death: {state: none alive, per_year: income, after: y dies second, limit: n}
