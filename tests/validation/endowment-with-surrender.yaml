name: Claims taken to fall in mid-year
states: [active, dead, surrendered]
tables:
  am92: {soa: 2360}
transitions:
  active -> dead: am92(age)
  active -> surrendered: 0.05 + 0.05 * (policy_year == 1)
policy: {entry_age: 50}
term: 3
interest: 3%
cashflows:
  death: {transition: active -> dead, amount: 10000, paid: mid-year}
  maturity: {state: active, amount: 10000, at: term}
  surrender: {transition: active -> surrendered, amount: 75% * 3000 * policy_year, paid: mid-year}
