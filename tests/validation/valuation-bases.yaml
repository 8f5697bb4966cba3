name: Priced at 6%, reserved at 5%
extends: makeham-life.yaml
policy: {entry_age: 50}
term: life
cashflows:
  premium: {type: premium, state: alive, amount: P, every: year, end: 15}
  death: {transition: alive -> dead, amount: 10000, paid: end of year}
  initial: {type: expense, state: alive, amount: 100, at: 0}
  collection: {type: expense, state: alive, amount: 1% * P, every: year, end: 15}
solve: P
bases:
  reserving: {interest: 5%}
