name: Accumulating with-profits
states: [alive]
define:
  bonus: 2.9% if t < 1 else 3.1% if t < 2 else 3.2% if t < 3 else 3.4%
  charges: 1000 if policy_year == 1 else 100
term: 4
interest: 0
funds:
  fund: {type: with-profits, paid_in: 20000, fee: charges, growth: bonus}
cashflows:
  maturity: {state: alive, amount: 104.5% * fund, at: term}
