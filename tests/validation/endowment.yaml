name: Five-year endowment, yearly
extends: makeham-life.yaml
policy: {entry_age: 50}
term: 5
cashflows:
  premium: {type: premium, state: alive, amount: P, every: year}
  death: {transition: alive -> dead, amount: 10000, paid: end of year}
  maturity: {state: alive, amount: 10000, at: term}
solve: P
