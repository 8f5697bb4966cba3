name: Pure endowment on a select table
states: [alive, dead]
tables:
  am92: {soa: 2360}
transitions:
  alive -> dead: am92(entry_age, t)
policy: {entry_age: 30}
term: 10
interest: 4%
cashflows:
  premium: {type: premium, state: alive, amount: P, every: year}
  maturity: {state: alive, amount: 40000, at: term}
solve: P
