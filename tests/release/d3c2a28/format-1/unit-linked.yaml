format: 1
name: Unit-linked endowment
states: [alive, dead, surrendered]
transitions:
  alive -> dead: mortality
  alive -> surrendered: {probability: 5% if t < term - 1 else 0, every: year}
define:
  mortality: makeham(0.00022, 2.7e-6, 1.124, age)
  unit_growth: 6%
  allocated: 70% if policy_year == 1 else 100%
policy: {entry_age: 45, P: 3000, minimum: 20000}
term: 10
interest: 5%
funds:
  units:
    type: unit-linked
    paid_in: P
    allocation: allocated
    spread: 4%
    growth: unit_growth
    charge: 0.75%
cashflows:
  premium: {type: premium, state: alive, amount: P, every: year}
  setup: {type: expense, state: alive, amount: 200 + 30% * P, at: 0}
  upkeep: {type: expense, state: alive, amount: 60 * 1.03^t, every: year}
  death: {transition: alive -> dead, amount: "max(minimum, units)", paid: end of year}
  surrender: {transition: alive -> surrendered, amount: units}
  maturity: {state: alive, amount: units, at: term}
bases:
  reserving: {define: {unit_growth: 3%}, interest: 3%}
