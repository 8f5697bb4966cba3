# Illustrative terms and expenses, on the SOA's Standard Ultimate Life Table.
name: Endowment
extends: [../graphs/alive-dead.yaml, ../bases/soa-ultimate.yaml]
policy: {entry_age: 45, sum_insured: 100000}
term: 20
cashflows:
  premium: {type: premium, state: alive, amount: P, every: year}
  setup: {type: expense, state: alive, amount: 500, at: 0}
  commission: {type: expense, state: alive, amount: 3% * P, every: year}
  death: {transition: alive -> dead, amount: sum_insured, paid: end of year}
  maturity: {state: alive, amount: sum_insured, at: term}
solve: P
