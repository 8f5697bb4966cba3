# Illustrative rates. A total that grows with time.
transitions:
  healthy -> sick: 0.1
  sick -> healthy: 0.3
  healthy, sick -> dead: 0.02
accumulators:
  paid: {state: sick, per_year: 1}
term: 6
interest: {force: 4%}
cashflows:
  income: {state: sick, per_year: 1000 * (paid < 2)}
