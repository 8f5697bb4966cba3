name: Profit test with surrenders, on net premium reserves
states: [active, dead, surrendered]
tables:
  am92: {soa: 2360}
  deaths: {rows: {55: 0.005, 56: 0.006, 57: 0.007, 58: 0.008, 59: 0.009}}
  surrenders: {rows: {55: 0.1, 56: 0.05, 57: 0.05, 58: 0.01, 59: 0}}
define: {q_death: am92.q(age), q_surrender: 0}
transitions:
  active -> dead: {probability: q_death, every: year}
  active -> surrendered: {probability: q_surrender, every: year}
policy: {entry_age: 55}
term: 5
interest: 4%
cashflows:
  premium: {type: premium, state: active, amount: P, every: year}
  death: {transition: active -> dead, amount: 10000}
  maturity: {state: active, amount: 10000, at: term}
  surrender: {transition: active -> surrendered, amount: P * policy_year}
  initial: {type: expense, state: active, amount: 50% * P, at: 0}
  renewal: {type: expense, state: active, amount: 5% * P, every: year, start: 1}
solve: P
bases:
  experience:
    define: {q_death: deaths.q(age), q_surrender: surrenders.q(age)}
