name: Deferred whole life; premiums are returned on earlier death
extends: makeham-life.yaml
policy: {entry_age: 50, initial: 13%, renewal: 2%, claim: 100}
term: life
cashflows:
  premium: {type: premium, state: alive, amount: P, every: year, end: 15}
  refund: {transition: alive -> dead, amount: P * policy_year, paid: end of year, end: 15}
  death: {transition: alive -> dead, amount: 100000, paid: end of year, start: 15}
  initial: {type: expense, state: alive, amount: initial * P, at: 0}
  renewal: {type: expense, state: alive, amount: renewal * P, every: year, end: 15}
  claim: {type: expense, transition: alive -> dead, amount: claim, paid: end of year}
solve: P
bases:
  actual:
    interest: {forward: {1: 6%, 2: 5.5%, 3: 6.5%, 4: 6%, 5: 7%}}
    define: {mortality: force(0.014)}
    policy: {initial: 9%, renewal: 1%, claim: 50}
