# Illustrative terms, for two independent lives on the SOA's Standard Ultimate Life Table.
name: Joint-life assurance
lives:
  x: [../graphs/alive-dead.yaml, ../bases/soa-ultimate.yaml]
  y: [../graphs/alive-dead.yaml, ../bases/soa-ultimate.yaml]
policy: {entry_x_age: 60, entry_y_age: 70, sum_insured: 100000}
term: life
cashflows:
  premium: {type: premium, state: both alive, amount: P, every: year}
  death: {transition: first death, amount: sum_insured, paid: end of year}
solve: P
