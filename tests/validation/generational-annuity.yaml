name: Deferred annuity with a refund; one-year q from a formula in age and calendar year
states: [alive, dead]
define:
  x: floor(age)
  q: exp(23.4544649 + 0.0870547812 * x + 7.50884047e-5 * x^2 - 0.0167917935 * floor(year))
transitions:
  alive -> dead: {probability: "min(q, 1)", every: year}
policy: {entry_age: 30, entry_year: 2024}
term: 80
interest: 2%
cashflows:
  premium: {type: premium, state: alive, amount: P, every: year, end: 35}
  annuity: {state: alive, amount: 60000, every: year, start: 35}
  refund_before: {transition: alive -> dead, amount: P * policy_year, end: 35}
  refund_after: {transition: alive -> dead, amount: "max(0, 35 * P - 60000 * (policy_year - 36))", start: 35}
solve: P
