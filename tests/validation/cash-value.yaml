name: Whole life with a cash value
extends: makeham-life.yaml
define:
  mortality: makeham(0.0007, 0.00005, 10 ^ 0.04, age)
  cash_value: 90% * V - 100
policy: {entry_age: 40, S: 10000}
term: life
cashflows:
  premium: {type: premium, state: alive, amount: P, every: year}
  death: {transition: alive -> dead, amount: S, paid: end of year}
solve: P
bases:
  annuity:
    cashflows:
      premium: {type: premium, state: alive, amount: P, every: year, end: 25}
      death: {transition: alive -> dead, amount: S, paid: end of year, end: 25}
      pension: {state: alive, amount: X, every: year, start: 25}
