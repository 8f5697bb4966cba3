# Illustrative rates, as the starting values of a fit.
transitions:
  alive -> dead: exp(a + b * (age - 60))
define: {a: -4, b: 0.05}
fit: [a, b]
policy: {entry_age: 60}
term: 5
interest: 3%
cashflows:
  annuity: {state: alive, amount: 1000, every: year}
