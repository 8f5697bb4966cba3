name: Whole life to the end of the table, where q is 1
states: [alive, dead]
tables:
  am92: {soa: 2360}
transitions:
  alive -> dead: am92(age)
policy: {entry_age: 65, i: 4%}
term: life
interest: i
cashflows:
  annuity_due: {state: alive, amount: 1, every: year}
  assurance: {transition: alive -> dead, amount: 1, paid: end of year}
