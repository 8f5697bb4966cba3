# Illustrative terms, on the SOA's Standard Ultimate Life Table. It reserves the non-unit part only.
name: Unit-linked endowment
extends: [../graphs/alive-dead.yaml, ../bases/soa-ultimate.yaml]
states: [surrendered]
transitions:
  alive -> surrendered: {probability: 5% if t < term - 1 else 0, every: year}
define: {unit_growth: 6%, allocated: 70% if policy_year == 1 else 100%}
policy: {entry_age: 45, P: 3000, minimum: 20000}
term: 10
funds:
  units: {type: unit-linked, paid_in: P, allocation: allocated, spread: 4%, growth: unit_growth, charge: 0.75%}
cashflows:
  premium: {type: premium, state: alive, amount: P, every: year}
  setup: {type: expense, state: alive, amount: 200 + 30% * P, at: 0}
  upkeep: {type: expense, state: alive, amount: 60 * 1.03^t, every: year}
  death: {transition: alive -> dead, amount: "max(minimum, units)", paid: end of year}
  surrender: {transition: alive -> surrendered, amount: units}
  maturity: {state: alive, amount: units, at: term}
bases:
  reserving: {interest: 3%, define: {unit_growth: 3%}}
