# Illustrative lapses, expenses and surrender terms, on the SOA's Standard Ultimate Life Table.
name: Endowment with surrender values
extends: [../graphs/alive-dead.yaml, ../bases/soa-ultimate.yaml]
states: [surrendered]
transitions:
  alive -> surrendered: lapse
define: {lapse: 4%, cash_value: "max(0, 90% * V - 100)"}
policy: {entry_age: 45, sum_assured: 50000}
term: 15
cashflows:
  premium: {type: premium, state: alive, amount: P, every: year}
  death: {transition: alive -> dead, amount: sum_assured, paid: end of year}
  maturity: {state: alive, amount: sum_assured, at: term}
  surrender: {transition: alive -> surrendered, amount: cash_value}
  initial: {type: expense, state: alive, amount: 40% * P, at: 0}
  renewal: {type: expense, state: alive, amount: 3% * P, every: year, start: 1}
solve: P
bases:
  reserving: {interest: 4%, define: {lapse: 0}}
  experience: {interest: 6%, define: {lapse: 6%}}
