name: Three-year cover on dependent probabilities; half the premiums are returned
states: [active, dead, lapsed]
tables:
  deaths: {rows: {65: 20, 66: 27.9, 67: 33.9}, holds: plain}
  lapses: {rows: {65: 50, 66: 55.8, 67: 59.2}, holds: plain}
  lives: {rows: {65: 1000, 66: 930, 67: 846.3}, holds: plain}
transitions:
  active -> dead: {probability: deaths(age) / lives(age), every: year}
  active -> lapsed: {probability: lapses(age) / lives(age), every: year}
policy: {entry_age: 65}
term: 3
interest: 8%
cashflows:
  premium: {type: premium, state: active, amount: P, every: year}
  death: {transition: active -> dead, amount: 10000}
  surrender: {transition: active -> lapsed, amount: P * policy_year / 2}
  maturity: {state: active, amount: 3 * P / 2, at: term}
solve: P
