# The sum is paid when x dies, if y is then alive. Illustrative terms, for two independent lives on
# the SOA's Standard Ultimate Life Table.
name: Contingent assurance
lives:
  x: [../graphs/alive-dead.yaml, ../bases/soa-ultimate.yaml]
  y: [../graphs/alive-dead.yaml, ../bases/soa-ultimate.yaml]
policy: {entry_x_age: 60, entry_y_age: 70, sum_insured: 100000}
term: life
cashflows:
  premium: {type: premium, state: both alive, amount: P, every: year}
  death: {transition: x dies first, amount: sum_insured}
solve: P
