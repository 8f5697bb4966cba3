format: 1
states: [healthy, sick, dead]
transitions:
  healthy -> sick: 0.1 + 0.2 * (linked > 0)
  sick -> healthy: 1
  healthy -> dead: 0.01
  sick -> dead: 0.01
term: 5
interest: 3%
accumulators:
  linked:
    transition: sick -> healthy
    amount: 1
    waiting: 3 months
    limit: 2
    reset: {state: healthy, waiting: 6 months}
cashflows:
  income: {state: sick, per_year: 1000}
