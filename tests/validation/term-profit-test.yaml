name: Ten-year term insurance at a given premium
states: [alive, dead]
define: {q: 0.01 + 0.001 * floor(t)}
transitions:
  alive -> dead: {probability: q, every: year}
term: 10
interest: 5.5%
policy: {P: 1500}
cashflows:
  premium: {type: premium, state: alive, amount: P, every: year}
  death: {transition: alive -> dead, amount: 100000}
  initial: {type: expense, state: alive, amount: 400 + 20% * P, at: 0}
  renewal: {type: expense, state: alive, amount: 3.5% * P, every: year, start: 1}
solve: P
bases:
  reserving: {interest: 4%, define: {q: 0.011 + 0.001 * floor(t)}}
