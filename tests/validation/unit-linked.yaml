name: Five-year unit-linked endowment
tables:
  am92: {soa: 2360}
transitions:
  alive -> dead: am92(age)
define: {allocated: 60% if policy_year == 1 else 98%}
policy: {entry_age: 50, P: 2000}
term: 5
interest: 6%
funds:
  units: {type: unit-linked, paid_in: P, allocation: allocated, spread: 5%, growth: 6%, charge: 1%}
cashflows:
  premium: {type: premium, state: alive, amount: P, every: year}
  setup: {type: expense, state: alive, amount: 1150, at: 0}
  renewal: {type: expense, state: alive, amount: 75 * 1.04^(t - 1), every: year, start: 1}
  death: {transition: alive -> dead, amount: "max(5000, units)", paid: end of year}
  maturity: {state: alive, amount: units, at: term}
